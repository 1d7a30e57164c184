"""How a mesh's fields lie in memory. A 2D mesh has one row in each plane of constant z."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fwi_cli.compute.simd import ALIGNMENT, VECTOR_BYTES, aligned_zeros, round_up
from fwi_cli.physics.mesh import Mesh

HALO = 5  # nodes of zeros around the mesh: a free surface, and the widest stencil's reach beyond it


class Layout:
    """A field is a flat array of aligned rows. The zeros after a row, or a plane, also stand before the next."""

    def __init__(self, mesh: Mesh, dtype: type) -> None:
        self.mesh, self.dtype, volume = mesh, dtype, len(mesh.shape) == 3
        line = ALIGNMENT // np.dtype(dtype).itemsize
        self.lanes = VECTOR_BYTES // np.dtype(dtype).itemsize
        # An odd number of cache lines keeps a stencil's rows out of each other's cache sets.
        self.stride = (round_up(mesh.shape[-1] + HALO, line) // line | 1) * line
        self.plane = ((mesh.shape[1] + HALO) | 1) * self.stride if volume else self.stride
        # Planes, which are stepped in pairs; the rows of each; and the vectors of those.
        self.counts = round_up(mesh.shape[0], 2), mesh.shape[1] if volume else 1, -(-mesh.shape[-1] // self.lanes)
        self.size = ((mesh.shape[0] + 2 * HALO + 1) | 1) * self.plane
        self.first = HALO * self.plane

    def __reduce__(self) -> Any:
        """A cluster's worker lays fields out for its own vectors. Whole fields have one size on every machine."""
        return Layout, (self.mesh, self.dtype)

    def fields(self, *values: Any) -> NDArray[Any]:
        """New flat fields, with each of `values` on the mesh and zeros around it."""
        fields = aligned_zeros((len(values), self.size), self.dtype)
        for field, value in zip(fields, values, strict=True):
            self.nodes(field)[:] = value
        return fields

    def nodes(self, field: NDArray[Any]) -> NDArray[Any]:
        """A view [z, x] or [z, y, x] of a flat field's mesh nodes."""
        shape = self.mesh.shape
        rows = field[self.first : self.first + shape[0] * self.plane].reshape(shape[0], -1, self.stride)
        return rows[:, : shape[1], : shape[2]] if len(shape) == 3 else rows[:, 0, : shape[1]]
