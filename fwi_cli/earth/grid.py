"""The user's grid, and models on it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

Field = NDArray[np.float64]  # [z, x]
Model = dict[str, Field]  # by parameter, in SI units

UNITS = {"vp": "m/s", "rho": "kg/m3", "q": "1"}
ON_NODE = 1e-6  # cells: positions closer than this differ by rounding alone


@dataclass(frozen=True)
class Grid:
    """Node (i, j) lies at depth `origin[0] + i * spacing` and at x = `origin[1] + j * spacing`, in metres."""

    spacing: float
    shape: tuple[int, int]
    origin: tuple[float, float] = (0.0, 0.0)
    surface: tuple[float, ...] | None = None  # the ground's depth at each x, where it is not the first row

    @property
    def z(self) -> NDArray[np.float64]:
        return self.origin[0] + self.spacing * np.arange(self.shape[0], dtype=float)

    @property
    def x(self) -> NDArray[np.float64]:
        return self.origin[1] + self.spacing * np.arange(self.shape[1], dtype=float)

    @property
    def size(self) -> tuple[float, float]:
        """Depth and width (m), from the first node to the last."""
        return (self.shape[0] - 1) * self.spacing, (self.shape[1] - 1) * self.spacing

    def in_cells(self, positions: NDArray[np.float64]) -> NDArray[np.float64]:
        """Fractional node numbers of `positions` [n, (z, x)] (m)."""
        cells = (positions - self.origin) / self.spacing
        return np.where(np.abs(cells - np.round(cells)) < ON_NODE, np.round(cells), cells)

    def shallower_than(self, depth: float) -> NDArray[np.bool_]:
        """[z, x]: the nodes above `depth` (m)."""
        return np.broadcast_to((self.z < depth - ON_NODE * self.spacing)[:, None], self.shape)

    def inner_columns(self, edge_share: float) -> NDArray[np.bool_]:
        """[x]: all but that share of the width at each end."""
        return np.abs(np.linspace(-0.5, 0.5, self.shape[1])) <= max(0.5 - edge_share + 1e-9, 0.51 / (self.shape[1] - 1))

    @property
    def ground(self) -> NDArray[np.float64]:
        """[x]: its depth (m)."""
        return np.array(self.surface) if self.surface else np.full(self.shape[1], self.origin[0], float)

    def ground_at(self, x: NDArray[np.float64]) -> NDArray[np.float64]:
        """Its depth (m) at any `x`: level past the sides."""
        if not self.surface or len(self.surface) < 3:
            return np.interp(x, self.x, self.ground)
        return self._ground_curve(np.clip(x - self.origin[1], 0, self.size[1]))

    @cached_property
    def _ground_curve(self) -> Any:
        """Akima's is smooth where the ground is, and keeps straight stretches straight."""
        from scipy.interpolate import Akima1DInterpolator

        return Akima1DInterpolator(self.spacing * np.arange(self.shape[1]), self.surface, method="makima")

    @cached_property
    def sky(self) -> NDArray[np.bool_]:
        """[z, x]: the nodes above the ground."""
        return self.z[:, None] < self.ground - ON_NODE * self.spacing

    @cached_property
    def top_nodes(self) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """The index of each column's first node in the ground."""
        return self.sky.sum(axis=0), np.arange(self.shape[1])

    def continued(self, field: Field) -> Field:
        """With the sky replaced by the ground below it, so that filters see rock, and an absorbing top no contrast."""
        return np.where(self.sky, field[self.top_nodes], field) if self.surface else field

    def continued_transposed(self, field: Field) -> Field:
        if not self.surface:
            return field
        rock = np.where(self.sky, 0, field)
        rock[self.top_nodes] += (field - rock).sum(axis=0)
        return rock

    def blanked(self, field: Field) -> Field:
        """With NaN in the sky, as users get it."""
        return np.where(self.sky, np.nan, field) if self.surface else field
