"""The grid that a solver runs on: the user's, perhaps coarsened, with a margin and absorbing layers around it."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, sparse, special

from fwi_cli.earth.grid import ON_NODE, Field, Grid
from fwi_cli.earth.resample import Resampler, lanczos_matrix

STATION_RADIUS = 4  # cells: the reach of a source's or receiver's weights
KAISER_SHAPE = 6.31  # best for that radius down to four points a wavelength (Hicks, 2002)


@dataclass(frozen=True)
class Mesh:
    """Nodes `spacing` (m) apart. Under a free surface the first row is one cell down: the surface holds zeros."""

    grid: Grid
    spacing: float
    absorbing: tuple[int, int]  # cells in the layers that end each axis
    free_surface: bool
    _resamplers: dict[float, Resampler] = field(default_factory=dict, init=False, compare=False)

    @property
    def inner_shape(self) -> tuple[int, int]:
        """The nodes that cover the user's grid."""
        nz, nx = (math.ceil(size / self.spacing - ON_NODE) + 1 for size in self.grid.size)
        return nz, nx

    def _padding(self, axis: int) -> int:
        """Nodes beyond an absorbing side. The margin keeps stations on the edge clear of the layer."""
        return STATION_RADIUS + self.absorbing[axis] - 1

    @property
    def origin(self) -> tuple[int, int]:
        """The node at the user's origin."""
        return -1 if self.free_surface else self._padding(0), self._padding(1)

    @property
    def shape(self) -> tuple[int, int]:
        nz, nx = (self.origin[axis] + self.inner_shape[axis] + self._padding(axis) for axis in (0, 1))
        return nz, nx

    @property
    def nodes(self) -> int:
        return math.prod(self.shape)

    @property
    def coarsened(self) -> bool:
        return self.spacing > self.grid.spacing

    def resampler(self, sharpening: float = 0.0) -> Resampler:
        """From the user's grid to this one, less `sharpening` times the second difference along each axis.

        The absorbing layers repeat the margin's last node.
        """
        if sharpening not in self._resamplers:
            self._resamplers[sharpening] = self._make_resampler(sharpening)
        return self._resamplers[sharpening]

    def _make_resampler(self, sharpening: float) -> Resampler:
        ratio = self.spacing / self.grid.spacing
        matrices = []
        for axis in (0, 1):
            nodes = np.arange(self.shape[axis]) - self.origin[axis]
            targets = ratio * np.clip(nodes, 1 - STATION_RADIUS, self.inner_shape[axis] + STATION_RADIUS - 2)
            before, at, after = (
                lanczos_matrix(targets + shift, self.grid.shape[axis], ratio) for shift in (-ratio, 0, ratio)
            )
            matrices.append(at - sharpening * (before - 2 * at + after) if sharpening else at)
        return Resampler(*matrices)

    def on_user_grid(self, values: NDArray[Any]) -> Field:
        """Interpolate a field of this mesh linearly; for pictures and preconditioners."""
        ratio = self.grid.spacing / self.spacing
        return ndimage.affine_transform(values, [ratio, ratio], self.origin, self.grid.shape, order=1, mode="constant")

    def station_stencils(self, positions: NDArray[np.float64]) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
        """Nodes and weights [station, axis, 8] of a windowed sinc, which samples a field and spreads a source."""
        cells = Grid(self.spacing, self.inner_shape, self.grid.origin).in_cells(positions)
        nodes = np.floor(cells).astype(int)[..., None] + np.arange(1 - STATION_RADIUS, STATION_RADIUS + 1)
        distance = nodes - cells[..., None]
        window = special.i0(KAISER_SHAPE * np.sqrt(1 - (distance / STATION_RADIUS) ** 2)) / special.i0(KAISER_SHAPE)
        weights = np.where(distance == np.round(distance), distance == 0, np.sinc(distance) * window)
        if self.free_surface:  # the field is odd about the surface
            weights[:, 0] *= np.sign(nodes[:, 0])
            nodes[:, 0] = np.abs(nodes[:, 0])
        return nodes + np.array(self.origin)[:, None], weights

    def station_weights(self, positions: NDArray[np.float64]) -> sparse.csr_array:
        """`station_stencils` as a matrix [station, z * nx + x]."""
        nodes, weights = self.station_stencils(positions)
        values = weights[:, 0, :, None] * weights[:, 1, None, :]
        flat = nodes[:, 0, :, None] * self.shape[1] + nodes[:, 1, None, :]
        used = values != 0
        return sparse.csr_array((values[used], (np.nonzero(used)[0], flat[used])), shape=(len(positions), self.nodes))
