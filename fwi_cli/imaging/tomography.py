"""First-arrival tomography: the smoothest model that fits the picks to their error, by Gauss-Newton steps."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage, sparse, special
from scipy.sparse.linalg import LinearOperator, lsqr

from fwi_cli.earth.grid import Field, Grid
from fwi_cli.earth.resample import multilinear
from fwi_cli.imaging import eikonal
from fwi_cli.survey.picking import Picks

MOST_NODES = 40_000  # a finer grid is coarsened
SKIN, AIR = 1.5, 30.0  # cells above the ground that count as rock, so that stations lie in it; slowness above, over its
COOLING, LINEAR_STEPS, MOST_RAYS = 0.45, 40, 600
FRONT_BYTES_A_NODE = 32


@dataclass(frozen=True, eq=False)
class Tomogram:
    picks: Picks
    vp: Field  # on the user's grid
    times: NDArray[np.float64]  # [pick], s
    coverage: Field  # the length (m) of all rays in each square metre
    rays: NDArray[np.float64]  # [point, ray, (z, x)] of some picks, m

    @property
    def rms(self) -> float:
        """Of the residuals (s)."""
        return float(np.sqrt(np.mean((self.times - self.picks.times) ** 2)))


def working_grid(grid: Grid) -> Grid:
    factor = math.ceil(math.sqrt(math.prod(grid.shape) / MOST_NODES))
    shape = tuple(math.ceil((count - 1) / factor) + 1 for count in grid.shape)
    ground = grid.ground_at(grid.x[0] + factor * grid.spacing * np.arange(shape[1]))
    return Grid(factor * grid.spacing, shape, grid.origin, tuple(ground.tolist()))


class TravelTimes:
    """The picks' times in a slowness [z, x] (s/m) on `grid`, and their derivative there."""

    def __init__(self, grid: Grid, picks: Picks) -> None:
        self._grid, geometry = grid, picks.geometry
        self._sources = grid.in_cells(geometry.sources)
        highest = ndimage.minimum_filter1d(grid.ground, 3)
        self._scale = grid.spacing * np.where(grid.depths < highest - SKIN * grid.spacing, AIR, 1.0)
        self._readings, self._traces = [], [geometry.traces_of(shot) for shot in range(geometry.shots)]
        for source, traces in zip(self._sources, self._traces, strict=True):
            # Time over distance is smooth where time is not, so that is what is interpolated.
            weights = sparse.coo_array(multilinear(grid, geometry.receivers[traces]))
            distances = np.hypot(*(np.stack(np.divmod(weights.col, grid.shape[1])) - source[:, None]))
            weights.data *= geometry.offsets[traces][weights.row] / grid.spacing / np.maximum(distances, 1e-9)
            self._readings.append(weights.tocsr())
        self._transposes = [reading.T.tocsr() for reading in self._readings]
        self.fronts: list[eikonal.Front] = []

    def __call__(self, slowness: Field) -> NDArray[np.float64]:
        self.fronts = [eikonal.march(self._scale * slowness, source) for source in self._sources]
        return np.concatenate(
            [each @ front.times.ravel() for each, front in zip(self._readings, self.fronts, strict=True)]
        )

    def change(self, slowness: Field) -> NDArray[np.float64]:
        scaled = (self._scale * slowness).ravel()
        return np.concatenate(
            [
                each @ eikonal.time_change(*front[1:], scaled)
                for each, front in zip(self._readings, self.fronts, strict=True)
            ]
        )

    def change_transposed(self, by_time: NDArray[np.float64]) -> Field:
        parts = zip(self._transposes, self.fronts, self._traces, strict=True)
        total = sum(eikonal.time_change_transposed(*front[1:], each @ by_time[traces]) for each, front, traces in parts)
        return self._scale * np.reshape(total, self._grid.shape)


def _best_gradient(grid: Grid, picks: Picks) -> Field:
    """The velocity, linear in depth below the ground, whose diving waves best fit the picks."""
    offsets, apparent = picks.geometry.offsets, picks.geometry.offsets / picks.times
    tops = np.geomspace(np.quantile(apparent, 0.01) / 3, np.quantile(apparent, 0.9), 60)[:, None, None]
    gradients = np.geomspace(0.01, 100, 60)[:, None] * np.median(apparent) / offsets.max()
    some = slice(None, None, max(len(offsets) // 1000, 1))
    errors = np.abs(2 / gradients * np.arcsinh(gradients * offsets[some] / (2 * tops)) - picks.times[some]).sum(axis=2)
    i, j = np.unravel_index(errors.argmin(), errors.shape)
    top, gradient = float(tops[i, 0, 0]), float(gradients[j, 0])
    return np.minimum(
        top + gradient * np.maximum(grid.depths - grid.ground, 0), math.hypot(top, gradient * offsets.max() / 2)
    )


def invert_picks(
    user_grid: Grid,
    picks: Picks,
    errors: Any,
    limits: tuple[float, float] | None,
    lengths: tuple[float, float],
    iterations: int,
) -> Tomogram:
    """`errors` are the picks' (s). Velocity keeps within `limits` (m/s), correlated over `lengths` (z, x) (m)."""
    grid = working_grid(user_grid)
    travel, start = TravelTimes(grid, picks), _best_gradient(grid, picks)
    low, high = np.log(limits or (0.5 * start.min(), 1.8 * start.max()))
    background = special.logit(np.clip((np.log(start) - low) / (high - low), 0.05, 0.95))
    squares = [
        (np.pi * length / grid.spacing * np.arange(n) / n) ** 2 for length, n in zip(lengths, grid.shape, strict=True)
    ]
    spectrum = 1 / (1 + np.add.outer(*squares))

    def slowness_of(modes: Any) -> tuple[Field, Field]:
        """And its derivative by the smooth field that the `modes` make."""
        share = special.expit(background + fft.idctn(spectrum * modes.reshape(grid.shape), norm="ortho"))
        slowness = np.exp(-low - (high - low) * share)
        return slowness, -(high - low) * share * (1 - share) * slowness

    def jacobian(slope: Field) -> LinearOperator:
        def apply(modes: Any) -> Any:
            return (
                travel.change(grid.continued(slope * fft.idctn(spectrum * modes.reshape(grid.shape), norm="ortho")))
                / errors
            )

        def transposed(by_time: Any) -> Any:
            by_field = slope * grid.continued_transposed(travel.change_transposed(by_time / errors))
            return (spectrum * fft.dctn(by_field, norm="ortho")).ravel()

        return LinearOperator((len(picks.times), spectrum.size), apply, transposed, dtype=float)

    def residuals(modes: Any) -> NDArray[np.float64]:
        return (picks.times - travel(grid.continued(slowness_of(modes)[0]))) / errors

    modes, weight = np.zeros(spectrum.size), 0.0
    left = residuals(modes)
    for _ in range(iterations):
        if np.mean(left**2) <= 1:
            break
        operator = jacobian(slowness_of(modes)[1])
        # The penalty starts at a tenth of what the residual's own direction can bear, and then relaxes.
        weight = COOLING * weight or 0.1 * float(np.linalg.norm(operator.T @ left) / np.linalg.norm(left))
        step = lsqr(operator, left + operator @ modes, weight, 1e-4, 1e-4, iter_lim=LINEAR_STEPS)[0] - modes
        for share in (1, 0.5, 0.25, 0.1, 0.03, 0):
            trial = residuals(moved := modes + share * step)
            if trial @ trial + weight**2 * moved @ moved < left @ left + weight**2 * modes @ modes:
                break
        modes, left, weight = moved, trial, weight if share >= 0.25 else 2 * weight / COOLING
    ratio = user_grid.spacing / grid.spacing

    def on_user_grid(field: Field) -> Field:
        return ndimage.affine_transform(grid.continued(field), [ratio] * 2, 0, user_grid.shape, order=1, mode="nearest")

    coverage = grid.continued_transposed(travel.change_transposed(np.ones(len(left)))) / grid.spacing**2
    vp = user_grid.continued(1 / on_user_grid(slowness_of(modes)[0]))
    return Tomogram(picks, vp, picks.times - left * errors, on_user_grid(coverage), _rays(grid, picks, travel.fronts))


def _rays(grid: Grid, picks: Picks, fronts: list[eikonal.Front]) -> NDArray[np.float64]:
    """Down the slope of the times, from the receivers."""
    geometry = picks.geometry.chosen(slice(None, None, -(-len(picks.times) // MOST_RAYS)))
    shots = picks.geometry.shot_of_trace[geometry.whole_numbers]
    slopes = np.stack([np.gradient(fronts[shot].times) for shot in np.unique(shots)], axis=1)
    points, sources = [grid.in_cells(geometry.receivers)], grid.in_cells(picks.geometry.sources[shots])
    for _ in range(3 * sum(grid.shape)):
        at = np.vstack([geometry.shot_of_trace, points[-1].T])
        slope = np.stack([ndimage.map_coordinates(each, at, order=1, mode="nearest") for each in slopes], axis=1)
        moved = points[-1] - 0.6 * slope / np.maximum(np.linalg.norm(slope, axis=1, keepdims=True), 1e-30)
        home = np.linalg.norm(moved - sources, axis=1, keepdims=True) < 2
        points.append(np.where(home, sources, np.clip(moved, 0, np.array(grid.shape) - 1)))
        if home.all():
            break
    return grid.origin + grid.spacing * np.array(points)
