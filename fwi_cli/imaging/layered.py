"""The fundamental mode of a layered earth, from disba; and the layers that fit measured curves along a line."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from fwi_cli.earth.grid import Field, Grid, Model
from fwi_cli.imaging.dispersion import Dispersion

VP_OVER_VS = 2.0  # a Poisson's ratio of a third
LAYERS, DEEPEST = 12, 0.6  # the half-space's top, in longest wavelengths
ERROR, STEP, SIDEWAYS = 0.015, 0.2, 0.15  # in logarithms: of a curve; of vs between layers; and from the line's mean


class Waves(NamedTuple):
    frequencies: NDArray[np.float64]  # Hz, rising
    love: bool
    reference: float  # Hz: where velocities hold


def modal_curve(waves: Waves, thicknesses: Any, vp: Any, vs: Any, rho: Any, q: Any = np.inf) -> NDArray[np.float64]:
    """[frequency]: phase velocities (m/s), or NaN if there is no such wave. The last layer is a half-space."""
    from disba import DispersionError, surf96  # it brings its own kernels

    layers = [np.array(np.broadcast_to(each, len(vs)), float) / 1000 for each in (thicknesses, vp, vs, rho)]
    for speeds in layers[1:3]:  # a slower one would hold no mode
        speeds[-1] = speeds.max() * 1.001
    try:
        found = surf96(1 / waves.frequencies[::-1], *layers, 0, 0, 1 if waves.love else 2, layers[2].min() / 200, 0.025)
    except DispersionError:
        return np.full(len(waves.frequencies), np.nan)
    return 1000 * found[::-1] * (1 + np.log(waves.frequencies / waves.reference) / (np.pi * q))


def _below_ground(grid: Grid, field: Field, x: float, depths: Any) -> NDArray[np.float64]:
    cells = grid.in_cells(np.column_stack([grid.ground_at(np.array([x])) + depths, np.full(len(depths), x)]))
    return ndimage.map_coordinates(field, cells.T, order=1, mode="nearest")


def curves_of(grid: Grid, model: Model, x: NDArray[np.float64], waves: Waves) -> NDArray[np.float64]:
    """[place, frequency]: of the model's column at each `x` (m), as if the earth were layered like it."""
    depths = grid.spacing * (np.arange(grid.shape[0]) + 0.5)
    q, found = model.get("qs", model.get("q")), []
    for at in x.tolist():
        vs, rho = (_below_ground(grid, model.get(name, np.full(grid.shape, 2e3)), at, depths) for name in ("vs", "rho"))
        vp = _below_ground(grid, model["vp"], at, depths) if "vp" in model else VP_OVER_VS * vs
        typical = np.inf if q is None else 1 / np.mean(1 / _below_ground(grid, q, at, depths[: len(depths) // 3 + 1]))
        found.append(modal_curve(waves, grid.spacing, vp, vs, rho, typical))
    return np.array(found)


def _fitted(predict: Any, observed: Any, logs: Any, prior: Any, rows: Any, slopes: Any = None) -> tuple[Any, Any]:
    """Gauss-Newton steps on the logarithms of vs, with `rows` times their change from the `prior` as the penalty.

    Returns them, and the last derivatives [frequency, layer]. Given `slopes` stand in for all of those.
    """
    known, own = np.isfinite(observed), slopes is None

    def residuals(each: Any) -> Any:
        return np.log(observed / predict(each))[known] / ERROR

    def cost(each: Any, left: Any) -> float:
        return float(np.sum(2 * np.sqrt(1 + left**2)) + np.sum((rows @ (each - prior)) ** 2))  # outliers count less

    left = residuals(logs)
    for _ in range(12 if own else 5):
        if own:
            moved = np.log([predict(logs + 0.01 * unit) for unit in np.eye(len(logs))] / predict(logs))
            slopes = np.nan_to_num(moved.T / 0.01)
        weights = (1 + np.nan_to_num(left) ** 2) ** -0.25
        system = np.vstack([weights[:, None] * slopes[known] / ERROR, rows])
        step = np.linalg.lstsq(system, np.append(weights * np.nan_to_num(left), rows @ (prior - logs)), rcond=None)[0]
        for share in (1, 0.4, 0.15):
            trial = residuals(tried := logs + share * step.clip(-0.4, 0.4))
            if cost(tried, trial) < cost(logs, left) - 0.01:
                logs, left = tried, trial
                break
        else:
            break
    return logs, slopes


def section(grid: Grid, measured: Dispersion, waves: Waves, q: float, vp: Field | None) -> tuple[Field, float]:
    """vs on the grid, from a layered fit at each place; and the RMS of the curves' relative misfits.

    `waves` are at the frequencies of the line's curve. Without `vp`, that is taken to follow vs.
    """
    kept, (shortest, longest) = np.isfinite(measured.curve), measured.wavelengths
    bases = np.geomspace(min(shortest, longest / 4) / 4, DEEPEST * longest, LAYERS - 1)
    thicknesses = np.diff(bases, prepend=0, append=1.3 * bases[-1])
    middles, curve = np.cumsum(thicknesses) - thicknesses / 2, measured.curve[kept]

    def predictor(x: Any) -> Any:
        given = None if vp is None else np.mean([_below_ground(grid, vp, at, middles) for at in x], axis=0)

        def predict(logs: Any) -> Any:
            vs = np.exp(logs)
            return modal_curve(
                waves, thicknesses, VP_OVER_VS * vs if given is None else np.maximum(given, 1.5 * vs), vs, 1900, q
            )

        return predict

    # A wave feels mostly what lies at a third of its length. Love waves need some rise of speed to exist at all.
    guess = np.log(1.08 * np.interp(middles, np.sort(curve / waves.frequencies) / 3, np.sort(curve)))
    guess += np.linspace(-0.05, 0.05, LAYERS)
    steps = np.diff(np.eye(LAYERS), axis=0) / STEP
    mean, slopes = _fitted(predictor(measured.x), curve, guess, np.full(LAYERS, guess.mean()), steps)
    rows, columns, misses = np.vstack([2 * steps, np.eye(LAYERS) / SIDEWAYS]), [], []
    for at, own in zip(measured.x, measured.curves[:, kept], strict=True):
        columns.append(_fitted(predict := predictor([at]), own, mean, mean, rows, slopes)[0])
        misses.append(predict(columns[-1]) / own - 1)
    logs = ndimage.gaussian_filter1d(columns, 1.0, axis=0, mode="nearest")
    places = (
        np.interp(grid.x, measured.x, np.arange(len(measured.x))),
        np.interp(grid.depths - grid.ground, middles, np.arange(LAYERS)),
    )
    vs = np.exp(ndimage.map_coordinates(logs, np.broadcast_arrays(*places), order=1, mode="nearest"))
    return grid.continued(vs), float(np.sqrt(np.mean(np.square(misses)[np.isfinite(misses)]))) if np.isfinite(
        misses
    ).any() else np.nan
