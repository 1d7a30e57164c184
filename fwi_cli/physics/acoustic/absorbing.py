"""The layers of `pml`, as tables for the kernels. A place along an axis is a plane, a row or a vector."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fwi_cli.compute.simd import aligned_zeros
from fwi_cli.physics.acoustic.layout import HALO, Layout
from fwi_cli.physics.pml import damping_profile

# Each is a vector of decays and one of gains: of 1/s − 1 for the first derivative and at nodes; of s − 1 at nodes.
OF_SLOPE, OF_NODE, INVERSE, FILTER_VECTORS = 0, 2, 4, 6
MEMORIES = 3  # of each axis's layers: one for each of those


class Layers(NamedTuple):
    """Along z, y and x."""

    inner: NDArray[np.int64]  # [axis, 2]: the first place that no layer touches, and the one after the last
    filters: NDArray[Any]  # [axis, place, FILTER_VECTORS, lane]
    memory_starts: NDArray[np.int64]  # [axis, side]: where a layer's memory would hold the mesh's first vector
    memory_steps: NDArray[np.int64]  # [axis, along]: from there to the next place
    memory_size: int  # of the first memories of all axes; the second and the third follow


def _inner_places(layout: Layout, before: int) -> NDArray[np.int64]:
    """A layer's derivative reaches four nodes past it, and so many `before` it."""
    mesh, inner = layout.mesh, np.array([[0, count] for count in layout.counts])
    for axis, own in enumerate((0, 1, 2) if len(mesh.shape) == 3 else (0, 2)):
        unit, cells = (2, 1, layout.lanes)[own], mesh.absorbing[axis]
        first = 0 if mesh.free_surface and axis == 0 else -(-(cells + HALO - 1) // unit)
        stop = max((mesh.shape[axis] - cells - before) // unit, first)
        inner[own] = np.array([first, stop]) * (2 if own == 0 else 1)
    return inner


def _memory(layout: Layout, inner: NDArray[np.int64]) -> tuple[NDArray[np.int64], NDArray[np.int64], int]:
    """It exists only in the layers. Before the first are a few places of zeros, for the derivative to look back at."""
    starts, steps, size = np.zeros((3, 2), np.int64), np.zeros((3, 3), np.int64), 0
    for axis in (0, 1, 2) if len(layout.mesh.shape) == 3 else (0, 2):
        counts, zeros, skipped = list(layout.counts), 1 if axis == 2 else HALO - 1, inner[axis, 1] - inner[axis, 0]
        counts[axis] += zeros - skipped
        steps[axis] = layout.lanes * np.array([counts[1] * counts[2], counts[2], 1])
        starts[axis] = size + steps[axis, axis] * np.array([zeros, zeros - skipped])
        size += int(counts[0] * steps[axis, 0])
    return starts, steps, size


def memory_size(layout: Layout) -> int:
    """The elements of all the memories of the uniform-density kernel."""
    return MEMORIES * _memory(layout, _inner_places(layout, 1))[2]


def layers(layout: Layout, centre: float, courant: float, shift: float) -> Layers:
    """`courant` is v dt / h of the velocity to absorb, and `shift` is α dt.

    The first derivative belongs `centre` cells past its node. If that is negative, it looks both ways.
    """
    mesh, lanes = layout.mesh, layout.lanes
    filters = aligned_zeros((3, max(layout.counts), FILTER_VECTORS, lanes), layout.dtype)
    inner = _inner_places(layout, HALO if centre < 0 else 1)
    for axis, own in enumerate((0, 1, 2) if len(mesh.shape) == 3 else (0, 2)):
        nodes = np.arange(layout.counts[own] * (lanes if own == 2 else 1))
        slope, node = (courant * damping_profile(mesh, axis, at) for at in (nodes + centre, nodes))
        table = [part for each in (slope, node) for part in ((1 - shift) / (1 + each), -each / (1 + each))]
        table += [np.full(len(nodes), 1 - shift), node]
        filters[own, : layout.counts[own]] = np.reshape(table, (FILTER_VECTORS, layout.counts[own], -1)).swapaxes(0, 1)
    return Layers(inner, filters, *_memory(layout, inner))
