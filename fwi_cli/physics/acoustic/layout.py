"""How a mesh's fields lie in memory, and how stations reach them."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from fwi_cli.compute.simd import ALIGNMENT, VECTOR_BYTES, aligned_zeros, round_up
from fwi_cli.physics.mesh import Mesh
from fwi_cli.physics.vectors import TAP_ROWS

HALO = 5  # rows and columns of zeros around the mesh: a free surface, and the widest stencil's reach beyond it


class Layout:
    """A field is a flat array of aligned rows. The zeros at a row's end also stand before the next row."""

    def __init__(self, mesh: Mesh, dtype: type) -> None:
        self.mesh, self.dtype = mesh, dtype
        line = ALIGNMENT // np.dtype(dtype).itemsize
        self.lanes = VECTOR_BYTES // np.dtype(dtype).itemsize
        # An odd number of cache lines keeps a stencil's rows out of each other's cache sets.
        self.stride = (round_up(mesh.shape[1] + HALO, line) // line | 1) * line
        self.columns = round_up(mesh.shape[1], self.lanes)
        self.size = ((mesh.shape[0] + 2 * HALO + 1) | 1) * self.stride
        self.first = HALO * self.stride
        self.end = self.first + mesh.shape[0] * self.stride

    def __reduce__(self) -> Any:
        """A cluster's worker lays fields out for its own vectors. Whole fields have one size on every machine."""
        return Layout, (self.mesh, self.dtype)

    def fields(self, *values: Any) -> NDArray[Any]:
        """New flat fields, with each of `values` [z, x] on the mesh and zeros around it."""
        fields = aligned_zeros((len(values), self.size), self.dtype)
        for field, value in zip(fields, values, strict=True):
            self.nodes(field)[:] = value
        return fields

    def nodes(self, field: NDArray[Any]) -> NDArray[Any]:
        """A view [z, x] of a flat field's mesh nodes."""
        return field[self.first : self.end].reshape(-1, self.stride)[:, : self.mesh.shape[1]]


class Taps:
    """Stations, as the kernel reads and drives them.

    A tap is a vector's worth of columns, summed down a few rows with one depth's weights. Stations at one
    depth share taps, so a dense line costs little. `across` [station, channel] does the rest, along x.
    """

    def __init__(self, layout: Layout, positions: NDArray[np.float64]) -> None:
        nodes, weights = layout.mesh.station_stencils(positions)
        _, example, depth = np.unique(positions[:, 0], return_index=True, return_inverse=True)
        station, entry = np.nonzero(weights[:, 1])
        column = nodes[station, 1, entry]
        vector, lane = np.divmod(column, layout.lanes)
        keys, tap = np.unique(depth[station] * layout.stride + vector * layout.lanes, return_inverse=True)
        self.channels = len(keys) * layout.lanes
        self.late, self.late_channels = np.zeros(len(positions), bool), slice(self.channels, None)
        self.across = sparse.csr_array(
            (weights[station, 1, entry].astype(layout.dtype), (station, tap * layout.lanes + lane)),
            shape=(len(positions), self.channels),
        )
        first_of_depth, start = example[keys // layout.stride], keys % layout.stride
        down = weights[first_of_depth, 0]
        order = np.argsort(down == 0, axis=1, kind="stable")  # the kernel stops at the first zero
        rows = np.take_along_axis(nodes[first_of_depth, 0], order, axis=1)
        self.offsets = layout.first + rows * layout.stride + start[:, None]  # [tap, TAP_ROWS]
        self.weights: NDArray[Any] = np.take_along_axis(down, order, axis=1).astype(layout.dtype)
        # The rows and vectors around them, as a box of `boxes`.
        low, high = nodes.min(axis=(0, 2)) - TAP_ROWS, nodes.max(axis=(0, 2)) + TAP_ROWS
        rows = np.clip([low[0] & -2, high[0] + 2 & -2], 0, layout.mesh.shape[0])
        self.box = (*rows, *np.clip([low[1], high[1] + layout.lanes], 0, layout.columns) // layout.lanes)
