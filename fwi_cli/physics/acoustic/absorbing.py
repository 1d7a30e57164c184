"""The layers of `pml`, for the uniform-density kernel.

The stencil along an axis is −AᵀA. These kernels add what turns that into −(1/s) Aᵀ (1/s) A, or into its transpose.
They walk across a layer in one pass: A looks ahead, in memory, and Aᵀ looks back, at values kept in registers.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fwi_cli.compute.jit import Pointer, Register, inlined
from fwi_cli.compute.simd import aligned_empty, load, pointer, prefetch, shifted_back, store, width, zeros
from fwi_cli.physics.acoustic.layout import HALO, Layout
from fwi_cli.physics.pml import damping_profile
from fwi_cli.physics.vectors import Weights, apply_filter

BAND_ROWS = 32

# A walk's first offset and its number of places; then the steps to the next place, the next node, and a later walk.
Path = tuple[int, int, int, int, int]


class Layers(NamedTuple):
    """One axis's layers. A place is a row, or a vector's worth of columns."""

    spans: NDArray[np.int64]  # [layer, 2]: its first place, and the one after its last
    # [place, 4, lane]: decay and gain of the filter 1/s − 1, for the first derivative and then at nodes
    filters: NDArray[Any]


def layers(layout: Layout, axis: int, centre: float, courant: float, shift: float) -> Layers:
    """`courant` is v dt / h of the velocity to absorb, and `shift` is α dt.

    The first derivative belongs `centre` cells past its node.
    """
    mesh, lanes = layout.mesh, layout.lanes
    nodes = np.arange(layout.columns if axis else mesh.shape[0])
    rows = []
    for at in (nodes + centre, nodes):
        damping = courant * damping_profile(mesh, axis, at)
        rows += [(1 - shift) / (1 + damping), -damping / (1 + damping)]
    table = np.stack(rows)
    touched: Any = np.convolve((table[1] != 0) | (table[3] != 0), np.ones(2 * HALO - 1), "same") > 0
    if axis:
        touched, table = touched.reshape(-1, lanes).any(axis=1), table.reshape(4, -1, lanes).swapaxes(0, 1)
    filters = aligned_empty((len(touched), 4, lanes), layout.dtype)
    filters[:] = table if axis else table.T[:, :, None]
    return Layers(np.flatnonzero(np.diff(np.pad(touched, 1))).reshape(-1, 2), filters)


def band_cuts(along_z: Layers) -> NDArray[np.int64]:
    """Even rows, about BAND_ROWS apart, that split no layer."""
    rows = len(along_z.filters)
    cuts = np.concatenate(
        [np.arange(0, rows, BAND_ROWS), along_z.spans[:, 0] & -2, along_z.spans[:, 1] + 1 & -2, [rows + 1]]
    )
    inside = (along_z.spans[:, :1] < cuts) & (cuts < along_z.spans[:, 1:])
    return np.unique(cuts[~inside.any(axis=0)])


@inlined
def behind_in_z(history: Any, new: Register) -> Any:
    """The values 0 to 4 nodes back, from those of the place before."""
    return new, history[0], history[1], history[2], history[3]


@inlined
def behind_in_x(history: Any, new: Register) -> Any:
    return shifted_back(history[0], new)


@inlined
def _ahead(field: Pointer, i: int, step: int, weights: Weights) -> Register:
    total = weights[0] * load(field, i)
    for k in range(1, len(weights)):
        total += weights[k] * load(field, i + k * step)
    return total


@inlined
def _weighted(history: Any, weights: Weights) -> Register:
    total = weights[0] * history[0]
    for k in range(1, len(weights)):
        total += weights[k] * history[k]
    return total


@inlined
def absorb(fields: Any, path: Path, filters: Pointer, weights: Weights, behind: Any) -> None:
    """`fields` are p, p⁺, c and two memories."""
    p, other, c, psi, zeta = fields
    i, count, walk, step, later = path
    fluxes = extras = (zeros(p), zeros(p), zeros(p), zeros(p), zeros(p))
    for _ in range(count):
        prefetch(psi, i + later)
        prefetch(zeta, i + later)
        slope = _ahead(p, i, step, weights)
        extra = apply_filter(psi, i, filters, slope)
        fluxes, extras = behind(fluxes, slope + extra), behind(extras, extra)
        outer = apply_filter(zeta, i, pointer(filters, 2 * width(p)), _weighted(fluxes, weights))
        store(other, i, load(other, i) - load(c, i) * (outer + _weighted(extras, weights)))
        i, filters = i + walk, pointer(filters, 4 * width(p))


@inlined
def begin_transposed(fields: Any, path: Path, filters: Pointer, _: Weights, __: Any) -> None:
    """The first of the transpose's two passes."""
    p, _other, _c, psi, zeta = fields
    for k in range(path[1]):
        i = path[0] + k * path[2]
        prefetch(psi, i)
        prefetch(zeta, i + path[4])
        apply_filter(zeta, i, pointer(filters, (4 * k + 2) * width(p)), load(p, i))


@inlined
def end_transposed(fields: Any, path: Path, filters: Pointer, weights: Weights, behind: Any) -> None:
    p, other, c, psi, zeta = fields
    i, count, walk, step, _ = path
    extras = (zeros(p), zeros(p), zeros(p), zeros(p), zeros(p))
    for _ in range(count):
        slope = _ahead(zeta, i, step, weights)
        extras = behind(extras, slope + apply_filter(psi, i, filters, slope + _ahead(p, i, step, weights)))
        store(other, i, load(other, i) - load(c, i) * _weighted(extras, weights))
        i, filters = i + walk, pointer(filters, 4 * width(p))
