"""The grid that a solver runs on: the user's, perhaps coarsened, with a margin and absorbing layers around it."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, sparse

from fwi_cli.compute.workers import Resident
from fwi_cli.earth.grid import ON_NODE, Field, Grid
from fwi_cli.earth.resample import Resampler, lanczos_matrix

STATION_RADIUS = 4  # cells: the reach of a source's or receiver's weights
STATION_BAND = 0.51  # of the Nyquist wavenumber: down to four points a wavelength


def interpolation_stencils(
    cells: NDArray[np.float64], slope: bool = False
) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
    """Nodes and weights [..., 8] for a field's value, or its `slope`, at fractional node numbers.

    They are exact for cubics, so their error vanishes as the grid is refined; otherwise they are least-squares for
    the band, in which they are within 0.15%.
    """
    offsets, first = np.arange(1 - STATION_RADIUS, STATION_RADIUS + 1), np.floor(cells)[..., None]
    fractions, powers = cells[..., None] - first, np.arange(4)
    moments = offsets ** powers[:, None]
    system = np.block([[np.sinc(STATION_BAND * (offsets - offsets[:, None])), moments.T], [moments, np.zeros((4, 4))]])

    def weights(at: NDArray[np.float64]) -> NDArray[np.float64]:
        wanted = np.concatenate([np.sinc(STATION_BAND * (offsets - at)), at**powers], axis=-1)
        return wanted @ np.linalg.inv(system)[:, : len(offsets)]

    if slope:
        return first.astype(int) + offsets, (weights(fractions + 1e-3) - weights(fractions - 1e-3)) / 2e-3
    return first.astype(int) + offsets, np.where(fractions == 0, offsets == 0, weights(fractions))


def _padding(absorbing: int) -> int:
    """Nodes beyond a side with so many absorbing cells. The margin keeps stations on the edge clear of the layer."""
    return STATION_RADIUS + absorbing - 1


@dataclass(frozen=True)
class Mesh(Resident):
    """Nodes `spacing` (m) apart.

    Under a free surface the first row is one cell down, as the surface holds zeros. A `staggered` mesh has that row.
    """

    grid: Grid
    spacing: float
    absorbing: tuple[int, ...]  # cells in the layers that end each axis
    free_surface: bool
    staggered: bool = False
    floor: int = 0  # the user's first row under a level sea floor, across which nothing is blended
    shift: tuple[float, ...] = (0.0, 0.0, 0.0)  # m: from the user's origin to the node at `origin`; none is positive
    _resamplers: dict[float, Resampler] = field(default_factory=dict, init=False, compare=False)

    @property
    def size(self) -> tuple[float, ...]:
        """The length (m) to cover along each axis."""
        return tuple(size - shift for size, shift in zip(self.grid.size, self.shift, strict=False))

    @property
    def areas(self) -> Field | None:
        """[z, x]: each cell's, over the spacing squared, where they differ."""
        return None

    @property
    def log_metric(self) -> NDArray[np.complex128] | None:
        """[z, x]: ln f′ of a curved mesh's map. Its real part gives a cell's size, and the other its angle."""
        return None

    def log_metric_at(self, cells: NDArray[np.float64]) -> NDArray[np.complex128]:
        """The same at fractional node numbers [..., (row, column)], from `origin`."""
        return np.zeros(cells.shape[:-1], complex)

    @property
    def largest_stretch(self) -> float:
        """The longest side of a cell, over the spacing."""
        return 1.0

    @property
    def largest_cell(self) -> float:
        """That side (m)."""
        return self.spacing * self.largest_stretch

    @property
    def roughness(self) -> float:
        """How much of the ground's shape lies above the first row: the RMS change of `areas` within the top cell."""
        return 0.0

    @property
    def air(self) -> NDArray[np.bool_] | None:
        """[z, x]: the nodes whose pressure is held at zero, if there are any."""
        return None

    @property
    def inner_shape(self) -> tuple[int, ...]:
        """The nodes that cover the user's grid."""
        return tuple(math.ceil(size / self.spacing - ON_NODE) + 1 for size in self.size)

    @property
    def origin(self) -> tuple[int, ...]:
        """The node at the user's origin."""
        top, *others = map(_padding, self.absorbing)
        return self.staggered - 1 if self.free_surface else top, *others

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return tuple(
            self.origin[axis] + count + _padding(self.absorbing[axis]) for axis, count in enumerate(self.inner_shape)
        )

    @property
    def nodes(self) -> int:
        return math.prod(self.shape)

    @property
    def coarsened(self) -> bool:
        return self.spacing > self.grid.spacing

    def resampler(self, sharpening: float = 0.0) -> Resampler:
        """From the user's grid to this one, less `sharpening` times the second difference along each axis."""
        if sharpening not in self._resamplers:
            self._resamplers[sharpening] = self._make_resampler(sharpening)
        return self._resamplers[sharpening]

    def _make_resampler(self, sharpening: float) -> Resampler:
        ratio = self.spacing / self.grid.spacing
        down, *others = (
            ratio * sampled_nodes(self, axis) + self.shift[axis] / self.grid.spacing for axis in range(self.grid.ndim)
        )
        along_z = lanczos_matrix(down, self.grid.shape[0], ratio, sharpening)
        if self.floor:
            wet, rest = down < self.floor - 0.5, self.grid.shape[0] - self.floor
            sides = lanczos_matrix(down[wet], self.floor, ratio), lanczos_matrix(down[~wet] - self.floor, rest, ratio)
            along_z = sparse.block_diag(sides, "csr")
        sideways = zip(others, self.grid.shape[1:], strict=True)
        return Resampler(along_z, *(lanczos_matrix(at, count, ratio, sharpening) for at, count in sideways))

    def on_user_grid(self, values: NDArray[Any]) -> Field:
        """Interpolate a field of this mesh linearly; for pictures and preconditioners."""
        ratios = [self.grid.spacing / self.spacing] * values.ndim
        origin = np.subtract(self.origin, np.divide(self.shift[: values.ndim], self.spacing))
        return ndimage.affine_transform(values, ratios, origin, self.grid.shape, order=1, mode="constant")

    def in_cells(self, positions: NDArray[np.float64]) -> NDArray[np.float64]:
        """Fractional node numbers, from `origin`, of `positions` [n, (z, x)] (m)."""
        origin = tuple(at + shift for at, shift in zip(self.grid.origin, self.shift, strict=False))
        return Grid(self.spacing, self.inner_shape, origin).in_cells(positions)

    def positions(self, rows: NDArray[Any], columns: NDArray[Any]) -> tuple[Field, Field]:
        """z and x (m) of the nodes [row, column], counted from `origin`."""
        z, x = np.broadcast_arrays(self.spacing * rows[:, None], self.spacing * columns)
        return self.grid.origin[0] + z, self.grid.origin[1] + self.shift[1] + x

    def station_stencils(self, positions: NDArray[np.float64]) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
        """Nodes and weights [station, axis, 8] that sample a field and spread a source."""
        nodes, weights = interpolation_stencils(self.in_cells(positions))
        if self.free_surface:  # the field is odd about the surface
            weights[:, 0] *= np.sign(nodes[:, 0])
            nodes[:, 0] = np.abs(nodes[:, 0])
        return nodes + np.array(self.origin)[:, None], weights


def sampled_nodes(mesh: Mesh, axis: int) -> NDArray[np.int64]:
    """The node, from `origin`, whose medium each one has: the absorbing layers repeat the margin's last."""
    nodes = np.arange(mesh.shape[axis]) - mesh.origin[axis]
    return np.clip(nodes, 1 - STATION_RADIUS, mesh.inner_shape[axis] + STATION_RADIUS - 2)


def holding_pressure(mesh: Mesh) -> NDArray[np.bool_]:
    """[z, x]: all nodes of a staggered mesh but the `air` and a free surface."""
    holding = np.ones(mesh.shape, bool) if mesh.air is None else ~mesh.air
    holding[0] &= not mesh.free_surface
    return holding


def floor_rows(mesh: Mesh, rows: NDArray[np.int64]) -> NDArray[np.int64]:
    """The first row of rock, from `origin`, under so many of the user's `rows` of water."""
    return np.ceil((rows - 0.5) * mesh.grid.spacing / mesh.spacing).astype(int)


def station_weights(mesh: Mesh, positions: NDArray[np.float64]) -> sparse.csr_array:
    """`Mesh.station_stencils` as a matrix [station, z * nx + x]."""
    nodes, weights = mesh.station_stencils(positions)
    values = weights[:, 0, :, None] * weights[:, 1, None, :]
    flat = nodes[:, 0, :, None] * mesh.shape[1] + nodes[:, 1, None, :]
    used = values != 0 if mesh.air is None else (values != 0) & ~mesh.air.ravel()[flat]
    return sparse.csr_array((values[used], (np.nonzero(used)[0], flat[used])), shape=(len(positions), mesh.nodes))
