"""Meshes whose free surface is the ground: one that follows it, and a Cartesian staircase for comparison."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from fwi_cli.earth.conformal import ConformalMap, Points, conformal_map
from fwi_cli.earth.grid import ON_NODE, Field
from fwi_cli.earth.resample import Resampler, ScatteredResampler, lanczos_matrix
from fwi_cli.physics.mesh import Mesh, sampled_nodes

METRIC_SAMPLES = 4


class CurvedMesh(Mesh):
    """Evenly spaced in the coordinates of `ConformalMap`. Cells are `spacing` wide at depth, and squares everywhere."""

    @cached_property
    def _map(self) -> ConformalMap:
        return conformal_map(self.grid)

    @property
    def size(self) -> tuple[float, ...]:
        left, right, bottom = self._map.extent
        return bottom * self.grid.spacing, (right - left) * self.grid.spacing

    def _points(self, rows: NDArray[Any], columns: NDArray[Any]) -> Points:
        """[row, column], counted from the ground and the left side."""
        return self._map.extent[0] + self.spacing / self.grid.spacing * (columns + 1j * rows[:, None])

    def _cells(self, points: Points) -> NDArray[np.float64]:
        """The inverse of `_points`: [n, (row, column)]."""
        return np.stack([points.imag, points.real - self._map.extent[0]], axis=1) * (self.grid.spacing / self.spacing)

    def positions(self, rows: NDArray[Any], columns: NDArray[Any]) -> tuple[Field, Field]:
        places = self.grid.spacing * self._map(self._points(rows, columns))
        return self.grid.origin[0] + places.imag, self.grid.origin[1] + places.real

    @cached_property
    def areas(self) -> Field:
        """They keep their size beyond the user's grid, so that meshes of any spacing hold the same medium."""
        points, (left, right, bottom) = self._points(sampled_nodes(self, 0), sampled_nodes(self, 1)), self._map.extent
        return self._map.stretch(np.clip(points.real, left, right) + 1j * np.minimum(points.imag, bottom)) ** 2

    def log_metric_at(self, cells: NDArray[np.float64]) -> NDArray[np.complex128]:
        """The mean over a cell's width, as the ground has finer detail. Such a mean is a conformal map's too."""
        (left, right, bottom), ratio = self._map.extent, self.spacing / self.grid.spacing
        points = np.clip(left + ratio * cells[..., 1], left, right) + 1j * np.clip(ratio * cells[..., 0], 0, bottom)
        shifts = ratio * ((np.arange(METRIC_SAMPLES) + 0.5) / METRIC_SAMPLES - 0.5)
        return np.mean([np.log(self._map.derivative(points + shift)) for shift in shifts], axis=0)

    @cached_property
    def log_metric(self) -> NDArray[np.complex128]:
        return self.log_metric_at(
            np.stack(np.meshgrid(sampled_nodes(self, 0), sampled_nodes(self, 1), indexing="ij"), axis=-1)
        )

    @property
    def largest_stretch(self) -> float:
        """From the second row down: above that, the pressure is small."""
        return float(self._map.stretch_along(2 * self.spacing / self.grid.spacing).max())

    @property
    def roughness(self) -> float:
        high, low = (self._map.stretch_along(share * self.spacing / self.grid.spacing) ** 2 for share in (0.25, 1))
        return float(np.sqrt(np.mean((high - low) ** 2)))

    def _make_resampler(self, sharpening: float) -> Resampler:
        places = self._map(self._points(sampled_nodes(self, 0), sampled_nodes(self, 1))).ravel()
        ratios = self.spacing / self.grid.spacing * np.sqrt(self.areas.ravel())
        along_z, along_x = (
            lanczos_matrix(targets, count, ratios, sharpening)
            for targets, count in zip((places.imag, places.real), self.grid.shape, strict=True)
        )
        return ScatteredResampler(along_z, along_x, self.shape)

    def on_user_grid(self, values: NDArray[Any]) -> Field:
        field = np.zeros(self.grid.shape, values.dtype)
        cells = (self._cells(self._map.rock_nodes) + self.origin).T
        field[~self.grid.above_ground] = ndimage.map_coordinates(values, cells, order=1, mode="grid-constant")
        return self.grid.continued(field)

    def in_cells(self, positions: NDArray[np.float64]) -> NDArray[np.float64]:
        cells = self._cells(self._map.inverse(np.dot(self.grid.in_cells(positions), [1j, 1])))
        cells[positions[:, 0] <= self.grid.ground_at(positions[:, 1]) + ON_NODE * self.grid.spacing, 0] = 0
        cells = np.clip(cells, 0, np.array(self.inner_shape) - 1)
        return np.where(np.abs(cells - np.round(cells)) < ON_NODE, np.round(cells), cells)


class StaircaseMesh(Mesh):
    """Cartesian. In each column, the node nearest the ground holds zero, as do those above it."""

    @cached_property
    def air(self) -> NDArray[np.bool_]:
        z, x = self.positions(sampled_nodes(self, 0), sampled_nodes(self, 1))
        return z < self.grid.ground_at(x[0]) + self.spacing / 2
