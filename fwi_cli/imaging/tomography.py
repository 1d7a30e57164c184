"""First-arrival tomography: the smoothest model that fits the picks to their error, by Gauss-Newton steps."""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, sparse, special
from scipy.sparse.linalg import LinearOperator, lsqr

from fwi_cli.compute.workers import Workers
from fwi_cli.earth.grid import Field, Grid
from fwi_cli.earth.resample import multilinear
from fwi_cli.imaging import eikonal
from fwi_cli.survey.picking import Picks

COOLING, LINEAR_STEPS, MOST_RAYS = 0.7, 40, 600
STALLED = 0.99  # of the RMS two iterations before: what is left is in the picks, and more would only roughen the model
FINEST_MODE = 10.0  # radians in a correlation length; finer modes would have under 1% of the weight
LEAST_SHARE = 1e-3  # of a pick's sensitivity: nodes with less are left out of the derivative
FRONT_BYTES_A_NODE = 40
HARDEST = 6500.0  # m/s: the default upper limit, unless the picks need more
SEEN = 0.1  # of the median coverage: where there is less, no rays are taken to pass


@dataclass(frozen=True, eq=False)
class Tomogram:
    picks: Picks
    vp: Field  # on the user's grid
    times: NDArray[np.float64]  # [pick], s
    coverage: Field  # the length (m) of all rays in each square metre
    rays: Callable[[], NDArray[np.float64]]  # traces [point, ray, (z, x)] of some picks, m

    @property
    def rms(self) -> float:
        """Of the residuals (s)."""
        return float(np.sqrt(np.mean((self.times - self.picks.times) ** 2)))


class TravelTimes:
    """The picks' times in a slowness [z, x] (s/m) on `grid`, and their derivative there."""

    def __init__(self, grid: Grid, picks: Picks, workers: Workers, least_share: float = LEAST_SHARE) -> None:
        self._grid, self._workers, self._least_share, geometry = grid, workers, least_share, picks.geometry
        self._sources, self._scale = grid.in_cells(geometry.sources), eikonal.cell_lengths(grid)
        self._traces = [geometry.traces_of(shot) for shot in range(geometry.shots)]
        # Time over distance is smooth where time is not, so that is what is interpolated.
        corners = sparse.coo_array(multilinear(grid, geometry.receivers))
        self._corners = corners.col.reshape(-1, 4)
        self._weights = corners.data.reshape(-1, 4) * geometry.offsets[:, None] / grid.spacing
        self._at_sources = multilinear(grid, geometry.sources)
        self._paths: Sequence[tuple[eikonal.Paths, NDArray[np.uint32]]] = ()  # with the steps of the corners

    def _read(self, values: Sequence[NDArray[np.float64]]) -> NDArray[np.float64]:
        return np.einsum("pc,pc->p", np.concatenate(values), self._weights)

    def __call__(self, slowness: Field) -> NDArray[np.float64]:
        scaled = self._scale * slowness

        def one_shot(shot: int) -> tuple[NDArray[np.float64], Any]:
            front, corners = eikonal.march(scaled, self._sources[shot]), self._corners[self._traces[shot]]
            shares = np.bincount(corners.ravel(), self._weights[self._traces[shot]].ravel(), scaled.size + 1)
            paths, steps = eikonal.paths_to(front, shares, self._least_share)
            return front.means[corners], (paths, steps[corners])

        times, self._paths = zip(*self._workers.map(one_shot, range(len(self._sources))), strict=True)
        return self._read(times)

    def change(self, slowness: Field) -> NDArray[np.float64]:
        scaled, changes = np.append(self._scale * slowness, 0), []
        for (paths, steps), at_source in zip(self._paths, self._at_sources @ scaled[:-1], strict=True):
            scaled[-1] = at_source
            changes.append(eikonal.time_change(*paths, scaled)[steps])
        return self._read(changes)

    def change_transposed(self, by_time: NDArray[np.float64]) -> Field:
        total, spread, by_source = np.zeros(self._scale.size + 1), self._weights * by_time[:, None], []
        for (paths, steps), traces in zip(self._paths, self._traces, strict=True):
            by_step, total[-1] = np.bincount(steps.ravel(), spread[traces].ravel(), len(paths.nodes)), 0
            eikonal.time_change_transposed(*paths, by_step, total)
            by_source.append(total[-1])
        return self._scale * (total[:-1] + self._at_sources.T @ by_source).reshape(self._grid.shape)


def _refractor_speed(picks: Picks) -> float:
    """The apparent velocity (m/s) of the longer offsets, with a delay of its own for each side of each shot.

    The two sides' see a dip oppositely, so it is near the fastest rock's that the rays meet.
    """
    geometry, far = picks.geometry, picks.geometry.offsets > 0.5 * np.quantile(picks.geometry.offsets, 0.98)
    side = (2 * geometry.shot_of_trace + (geometry.receivers[:, -1] > geometry.sources[geometry.shot_of_trace, -1]))[
        far
    ]
    x = geometry.offsets[far] - (np.bincount(side, geometry.offsets[far]) / np.maximum(np.bincount(side), 1))[side]
    slowness = float(x @ picks.times[far] / (x @ x or np.inf))
    return max(1 / slowness, np.max(geometry.offsets / picks.times)) if slowness > 0 else np.inf


def _held_below_rays(grid: Grid, slowness: Field, coverage: Field, length: float) -> Field:
    """Nothing says that rock gets faster below the rays, so there it is no faster than where they end.

    Where they end early, as at the line's ends, it may be as fast as they find it elsewhere at that depth.
    That is made smooth over `length` (m) along the line. No first arrival changes.
    """
    seen = ndimage.gaussian_filter(coverage, 1.0) > SEEN * np.median(coverage[coverage > 1e-3 * coverage.max()])
    base, columns = len(seen) - 1 - seen[::-1].argmax(axis=0), np.flatnonzero(seen.any(axis=0))
    ends = np.interp(np.arange(grid.shape[1]), columns, np.where(seen, slowness, np.inf).min(axis=0)[columns])
    depth = np.interp(np.arange(grid.shape[1]), columns, base[columns])
    ends, depth = (ndimage.gaussian_filter1d(each, length / grid.spacing, mode="nearest") for each in (ends, depth))
    share = np.clip((np.arange(len(seen))[:, None] - np.maximum(depth, base * seen.any(axis=0))) / 3, 0, 1)
    levels = np.maximum(np.round((grid.depths - grid.ground) / grid.spacing), 0).astype(int)
    usual, known = np.full(levels.max() + 1, np.inf), np.unique(levels[seen])
    usual[known] = ndimage.median(slowness[seen], levels[seen], known)
    return slowness + share * np.maximum(np.minimum(ends, np.minimum.accumulate(usual)[levels]) - slowness, 0)


def _best_gradient(grid: Grid, picks: Picks) -> Field:
    """The velocity, linear in depth below the ground, whose diving waves best fit the picks."""
    offsets, apparent = picks.geometry.offsets, picks.geometry.offsets / picks.times
    tops = np.geomspace(np.quantile(apparent, 0.01) / 3, np.quantile(apparent, 0.9), 60)[:, None, None]
    gradients = np.geomspace(0.01, 100, 60)[:, None] * np.median(apparent) / offsets.max()
    some = slice(None, None, max(len(offsets) // 200, 1))
    errors = np.abs(2 / gradients * np.arcsinh(gradients * offsets[some] / (2 * tops)) - picks.times[some]).sum(axis=2)
    i, j = np.unravel_index(errors.argmin(), errors.shape)
    top, gradient = float(tops[i, 0, 0]), float(gradients[j, 0])
    most = max(min(math.hypot(top, gradient * offsets.max() / 2), 1.1 * _refractor_speed(picks)), top)
    return np.minimum(top + gradient * np.maximum(grid.depths - grid.ground, 0), most)


class _SmoothFields:
    """Sums of a grid's cosines, whose amplitudes fall so that they are correlated over `lengths` (z, x) (m)."""

    def __init__(self, grid: Grid, lengths: tuple[float, float]) -> None:
        bases, squares = [], []
        for count, length in zip(grid.shape, lengths, strict=True):
            wavenumbers = np.pi * np.arange(count) / count
            wavenumbers = wavenumbers[wavenumbers * length <= FINEST_MODE * grid.spacing]
            bases.append(
                np.cos(np.outer(np.arange(count) + 0.5, wavenumbers)) * np.sqrt((1 + (wavenumbers > 0)) / count)
            )
            squares.append((wavenumbers * length / grid.spacing) ** 2)
        (self._down, self._along), self._amplitudes = bases, 1 / (1 + np.add.outer(*squares))
        self.size = self._amplitudes.size

    def __call__(self, modes: Any) -> Field:
        return self._down @ ((self._amplitudes * modes.reshape(self._amplitudes.shape)) @ self._along.T)

    def transposed(self, field: Field) -> NDArray[np.float64]:
        return (self._amplitudes * (self._down.T @ field @ self._along)).ravel()


def invert_picks(
    user_grid: Grid,
    picks: Picks,
    errors: Any,
    limits: tuple[float, float] | None,
    lengths: tuple[float, float],
    iterations: int,
    workers: Workers,
) -> Tomogram:
    """`errors` are the picks' (s). Velocity keeps within `limits` (m/s), correlated over `lengths` (z, x) (m)."""
    grid = eikonal.working_grid(user_grid)
    travel, start, smooth = TravelTimes(grid, picks, workers), _best_gradient(grid, picks), _SmoothFields(grid, lengths)
    low, high = np.log(limits or (0.5 * start.min(), min(1.8 * start.max(), max(HARDEST, 1.2 * start.max()))))
    background = special.logit(np.clip((np.log(start) - low) / (high - low), 0.05, 0.95))

    def slowness_of(modes: Any) -> tuple[Field, Field]:
        """And its derivative by the smooth field that the `modes` make."""
        share = special.expit(background + smooth(modes))
        slowness = np.exp(-low - (high - low) * share)
        return grid.continued(slowness), -(high - low) * share * (1 - share) * slowness

    def jacobian(slope: Field) -> LinearOperator:
        def apply(modes: Any) -> Any:
            return travel.change(grid.continued(slope * smooth(modes))) / errors

        def transposed(by_time: Any) -> Any:
            return smooth.transposed(slope * grid.continued_transposed(travel.change_transposed(by_time / errors)))

        return LinearOperator((len(picks.times), smooth.size), apply, transposed, dtype=float)

    def residuals(modes: Any) -> NDArray[np.float64]:
        return (picks.times - travel(slowness_of(modes)[0])) / errors

    modes, weight = np.zeros(smooth.size), 0.0
    left, fits = residuals(modes), [np.inf] * 2
    for _ in range(iterations):
        fits.append(float(np.sqrt(np.mean(left**2))))
        if fits[-1] <= 1 or fits[-1] > STALLED * fits[-3]:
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
    ratio, slowness = user_grid.spacing / grid.spacing, slowness_of(modes)[0]

    def on_user_grid(field: Field) -> Field:
        return ndimage.affine_transform(grid.continued(field), [ratio] * 2, 0, user_grid.shape, order=1, mode="nearest")

    coverage = grid.continued_transposed(travel.change_transposed(np.ones(len(left)))) / grid.spacing**2
    slowness = _held_below_rays(grid, slowness, coverage, lengths[1])
    vp, rays = user_grid.continued(1 / on_user_grid(slowness)), functools.partial(_rays, grid, picks, slowness)
    return Tomogram(picks, vp, picks.times - left * errors, on_user_grid(coverage), rays)


def _rays(grid: Grid, picks: Picks, slowness: Field) -> NDArray[np.float64]:
    """Down the slope of the times, from the receivers."""
    geometry = picks.geometry.chosen(slice(None, None, -(-len(picks.times) // MOST_RAYS)))
    shots = picks.geometry.shot_of_trace[geometry.whole_numbers]
    fronts = (
        eikonal.march(eikonal.cell_lengths(grid) * slowness, source) for source in grid.in_cells(geometry.sources)
    )
    slopes = np.stack([np.gradient(front.times) for front in fronts], axis=1)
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
