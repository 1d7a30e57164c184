"""The user's grid, and models on it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Field = NDArray[np.float64]  # [z, x]
Model = dict[str, Field]  # by parameter, in SI units

UNITS = {"vp": "m/s"}
ON_NODE = 1e-6  # cells: positions closer than this differ by rounding alone


@dataclass(frozen=True)
class Grid:
    """Node (i, j) lies at depth `origin[0] + i * spacing` and at x = `origin[1] + j * spacing`, in metres."""

    spacing: float
    shape: tuple[int, int]
    origin: tuple[float, float] = (0.0, 0.0)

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
