"""From RMS velocity in time to interval velocity, and from time to depth.

Dix's formula divides differences of the picks by thin intervals. Here the picks of all gathers are fitted at once
instead, by a model that is smooth but for steps at the picked reflectors, and stray picks lose their weight.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from fwi_cli.earth.grid import Field, Grid

STEPS = 8
LEAST_ERROR, FIRST_ERROR = 0.001, 0.03  # of a pick, relative
AT_REFLECTOR = 0.1  # the likely change of ln v at a pick
# The same between the picks, and over the `length` of `fit`. These are times the picks' error, since scattered picks
# tell of an earth that is not a few flat layers.
ELSEWHERE, SIDEWAYS = 30.0, 1.0
LAYERS = 8  # the sideways penalty counts as that of so many


class VelocityPicks(NamedTuple):
    gather: NDArray[np.int64]
    times: NDArray[np.float64]  # two-way, from the gather's datum, s
    velocities: NDArray[np.float64]  # RMS, m/s
    weights: NDArray[np.float64]


class TimeModel(NamedTuple):
    x: NDArray[np.float64]  # [gather], m
    datum: NDArray[np.float64]  # [gather]: the depth of time zero, m
    step: float  # a cell's two-way time, s
    velocities: NDArray[np.float64]  # [gather, cell], m/s

    def _integral(self, gather: int, power: int, times: Any) -> Any:
        """Of the velocity to a `power`, from time zero. The last cell has no end."""
        values = self.velocities[gather] ** power
        edges = self.step * np.arange(len(values) + 1)
        return np.interp(times, edges, np.append(0, self.step * values.cumsum())) + values[-1] * np.maximum(
            times - edges[-1], 0
        )

    def rms(self, gather: int, times: Any) -> Any:
        times = np.maximum(times, self.step / 2)
        return np.sqrt(self._integral(gather, 2, times) / times)

    def depths(self, gather: int, times: Any) -> Any:
        return self.datum[gather] + self._integral(gather, 1, times) / 2

    def in_depth(self, grid: Grid) -> Field:
        """Each node has its cell's mean slowness, so that vertical times are kept."""
        edges = np.append(grid.z - grid.spacing / 2, grid.z[-1] + grid.spacing / 2)
        times = self.step * np.append(np.arange(self.velocities.shape[1] + 1), 1e9)
        columns = []
        for gather, own in enumerate(self.velocities):
            above = 2 * np.minimum(edges - self.datum[gather], 0) / own[0]
            columns.append(np.diff(np.interp(edges, self.depths(gather, times), times) + above) / (2 * grid.spacing))
        return 1 / np.array([np.interp(grid.x, self.x, row) for row in np.transpose(columns)])


def _roughness(down: Field, across: Field) -> Field:
    """The lower bands of the penalty whose links to the next cell and the next gather have these weights."""
    down[:, -1], bands = 0, np.zeros((down.shape[1] + 1, down.size))
    bands[0] = (down + np.roll(down, 1, axis=1) + across + np.roll(across, 1, axis=0)).ravel() + 1e-6
    bands[1], bands[-1] = -down.ravel(), -across.ravel()
    return bands


def fit(model: TimeModel, picks: VelocityPicks, length: float, limits: tuple[float, float]) -> TimeModel:
    """The least rough change of `model` that fits the `picks`, within `limits` (m/s). `length` (m) is sideways."""
    (gathers, cells), start = model.velocities.shape, np.log(model.velocities)
    shares = np.clip(picks.times[:, None] / model.step - np.arange(cells), 0, 1)
    shares[:, -1] += np.maximum(picks.times / model.step - cells, 0)
    at_reflectors = np.zeros((gathers, cells))
    crossed = np.clip(np.round(picks.times / model.step).astype(int) - 1, 0, cells - 1)
    np.add.at(at_reflectors, (picks.gather, crossed), (AT_REFLECTOR * picks.weights) ** 2)
    across = np.zeros((gathers, cells))
    across[:-1] = (LAYERS / cells * length / np.diff(model.x))[:, None]
    logs, (lower, upper) = start, np.tril_indices(cells)
    for step in range(STEPS):
        squares = shares * np.exp(2 * logs[picks.gather])
        slopes = squares / squares.sum(axis=1, keepdims=True)
        left = np.log(picks.velocities) - np.log(squares.sum(axis=1) / shares.sum(axis=1)) / 2
        error = max(1.5 * float(np.median(np.abs(left))), LEAST_ERROR, FIRST_ERROR / 2**step)
        weights = picks.weights**2 / (error * np.hypot(error, left))
        targets = weights * (left + np.einsum("pc,pc->p", slopes, (logs - start)[picks.gather]))
        down = 1 / (at_reflectors + (ELSEWHERE * error) ** 2 / cells)
        bands, right_side = _roughness(down, across / (SIDEWAYS * error) ** 2), np.zeros((gathers, cells))
        for gather in np.unique(picks.gather):
            own = picks.gather == gather
            bands[lower - upper, gather * cells + upper] += (slopes[own].T * weights[own] @ slopes[own])[lower, upper]
            right_side[gather] = targets[own] @ slopes[own]
        change = linalg.solveh_banded(bands, right_side.ravel(), lower=True).reshape(gathers, cells)
        logs = np.clip(start + change, *np.log(limits))
    return model._replace(velocities=np.exp(logs))
