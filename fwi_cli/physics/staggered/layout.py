"""Which fields there are, where each lives, and how they lie in memory."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fwi_cli.compute.simd import ALIGNMENT, VECTOR_BYTES, aligned_zeros, round_up
from fwi_cli.physics.mesh import Mesh
from fwi_cli.physics.pml import damping_profile

Stagger = tuple[int, ...]  # the axes along which a field lies half a cell past its node
SHEARS = {2: [(0, 1)], 3: [(0, 2), (0, 1), (1, 2)]}  # zx; zx, zy, yx


class Fields(NamedTuple):
    """A wave's state is its two families, and then for each of the `springs` a strain for each of the `stresses`.

    The first spring's strain is the whole one. The others are those of the standard linear solids.
    """

    staggers: list[Stagger]  # of the two families
    coefficients: list[Stagger]
    first_family: int  # the number of its fields, which come first
    mirror_signs: list[int]  # above a free surface; 0 if none is needed
    stresses: range = range(0)  # the fields that follow from strains
    springs: int = 0

    @property
    def sources(self) -> list[int]:
        """For each field of the state: the one of the families that lies at its place and time."""
        return [*range(len(self.staggers)), *list(self.stresses) * self.springs]

    @property
    def imaged(self) -> list[int]:
        """The adjoint wave's fields that a gradient takes. The first family leads."""
        own = [field for field in range(len(self.staggers)) if field < self.first_family or field not in self.stresses]
        return own + [len(self.staggers) + strain for strain in range(len(self.stresses))]

    @property
    def imaged_staggers(self) -> list[Stagger]:
        return [self.staggers[self.sources[field]] for field in self.imaged]

    @property
    def kept(self) -> list[int]:
        """The incident wave's: the same, and the solids' strains."""
        return [*self.imaged, *range(len(self.staggers) + len(self.stresses), len(self.sources))]

    def is_late(self, field: int) -> bool:
        """Whether it lives between the steps."""
        return self.sources[field] >= self.first_family


def acoustic_fields(ndim: int) -> Fields:
    """The pressure, and then the velocities."""
    return Fields([(), *((axis,) for axis in range(ndim))], [], 1, [-1, 1] + [0] * (ndim - 1))


def elastic_fields(ndim: int, shears: bool) -> Fields:
    """The velocities, the normal stresses, and any shear stresses."""
    along: list[Stagger] = [(axis,) for axis in range(ndim)]
    pairs = SHEARS[ndim] * shears
    signs = [1] * ndim + [-1] + [0] * (ndim - 1) + [-(0 in pair) for pair in pairs]
    return Fields([*along, *[()] * ndim, *pairs], [], ndim, signs)


class Layout:
    """A field is a flat array of aligned rows, with `reach` zeros before and after each row, plane and volume.

    2D is one row a plane. `shares` are those of a `boundaries.Boundary`.
    """

    def __init__(self, mesh: Mesh, fields: Fields, reach: int, dtype: type, shares: Any = None) -> None:
        self._shares = shares
        self.mesh, self.fields, self._reach, self.dtype = mesh, fields, reach, dtype
        self.ndim = ndim = mesh.grid.ndim
        self.itemsize = np.dtype(dtype).itemsize
        line, self.lanes = ALIGNMENT // self.itemsize, VECTOR_BYTES // self.itemsize
        nz, ny, nx = mesh.shape[0], mesh.shape[1] if ndim == 3 else 1, mesh.shape[-1]
        self.counts = (nz, ny, round_up(nx, self.lanes) // self.lanes)  # planes, rows and vectors
        self.stride = round_up(nx + reach, line)
        # Odd numbers of cache lines keep planes, and fields, out of each other's cache sets.
        self.plane = ((ny + reach * (ndim == 3)) * self.stride // line | 1) * line
        self.start = (reach + 1) * self.plane
        self.size = ((nz + 2 * reach + 2) | 1) * self.plane
        self._find_layers()

    def __reduce__(self) -> Any:
        """A cluster's worker lays fields out for its own vectors. Whole fields have one size on every machine."""
        return Layout, (self.mesh, self.fields, self._reach, self.dtype, self._shares)

    def _find_layers(self) -> None:
        """`slots` [3, place] numbers the planes, rows and vectors that lie in a layer; the others get −1."""
        self.profiles = np.zeros((3, max(self.counts), 2, self.lanes))  # σ h / v: on the nodes, and half a cell on
        for axis, index in enumerate((0, 2) if self.ndim == 2 else (0, 1, 2)):
            nodes = np.arange(self.counts[index] * (self.lanes if index == 2 else 1))
            for half in (0, 1):
                profile = damping_profile(self.mesh, axis, nodes + half / 2)
                self.profiles[index, : self.counts[index], half] = profile.reshape(self.counts[index], -1)
        inside = self.profiles.any(axis=(2, 3))
        self.slots = np.where(inside, inside.cumsum(axis=1) - 1, -1)
        self.slot_counts = tuple(inside.sum(axis=1).tolist())
        vectors = int(np.prod(self.counts))
        sizes = [vectors // count * slots for count, slots in zip(self.counts, self.slot_counts, strict=True)]
        self.layer_starts, self.layer_vectors = (0, sizes[0], sizes[0] + sizes[1]), sum(sizes)

    def shares(self, stagger: Stagger) -> Any:
        """Each plane's of the depth. The kernel's densities, moduli and stresses are multiplied by them."""
        return 1.0 if self._shares is None else self._shares[int(0 in stagger)].reshape(-1, *[1] * (self.ndim - 1))

    def zeros(self, *shape: int) -> NDArray[Any]:
        return aligned_zeros(shape, self.dtype)

    def nodes(self, field: NDArray[Any]) -> NDArray[Any]:
        """A view of a flat field's mesh nodes."""
        nz, ny, _ = self.counts
        rows = field[self.start : self.start + nz * self.plane].reshape(nz, -1)[:, : ny * self.stride]
        nodes = rows.reshape(nz, ny, self.stride)[..., : self.mesh.shape[-1]]
        return nodes if self.ndim == 3 else nodes[:, 0]

    @property
    def mirrors(self) -> NDArray[np.int64]:
        """[field, 2]: its sign above a free surface, and whether it lies half a cell down."""
        return np.array([self.fields.mirror_signs, [0 in at for at in self.fields.staggers]], np.int64).T.copy()

    @property
    def memory_shape(self) -> tuple[int, int]:
        """Of the layers' memory: for each family, and each vector in each axis's layers, a vector a derivative."""
        return 2, self.layer_vectors * self.fields.first_family * self.lanes
