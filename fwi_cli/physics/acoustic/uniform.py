"""One step where density is uniform: p⁺ = 2p − p⁻ + c L p, with c = (v dt / h)² and a symmetric stencil L.

Along an axis, L is −AᵀA, where A looks ahead. The absorbing layers make that −(1/s) Aᵀ (1/s) A. Times the product of
all axes' s, the scheme is symmetric. So the adjoint field is this same scheme's wave, times that product.
"""

from typing import Any, NamedTuple

from fwi_cli.compute.jit import Array, Pointer, Register, inlined
from fwi_cli.compute.simd import load, opaque, pointer, shifted_back, store, width
from fwi_cli.physics.acoustic.absorbing import FILTER_VECTORS, INVERSE, OF_NODE, Layers
from fwi_cli.physics.acoustic.boxes import CORRELATE, Box, mirror, offsets
from fwi_cli.physics.acoustic.layout import HALO
from fwi_cli.physics.vectors import Weights, apply_filter


class Scheme(NamedTuple):
    courant2: Array
    stencil: Weights
    derivative: Weights
    layers: Layers
    steps: tuple[int, ...]  # to the next node along z, and in 3D along y
    plane: int
    stride: int
    tile: tuple[int, int]  # the planes and rows that take a round's steps while they are in cache
    free_surface: bool
    silence: float  # the energy of an edge of the box below which the wave has not reached it


@inlined
def _column(p: Pointer, step: int) -> Any:
    """The ten vectors from four steps before `p` to five after it. Those that are not used are not loaded."""
    step = opaque(step)
    low, high = pointer(p, opaque(-4 * step)), pointer(p, opaque(3 * step))
    return (
        load(low, 0),
        load(low, step),
        load(low, 2 * step),
        load(p, -step),
        load(p, 0),
        load(p, step),
        load(p, 2 * step),
        load(high, 0),
        load(high, step),
        load(high, 2 * step),
    )


@inlined
def _stepped(fields: Any, i: int, scheme: Scheme, down: Any, centre: int) -> Register:
    """`down` is a `_column` along z, which has this vector at `centre`."""
    (p, other, c), stencil, here = fields, scheme.stencil, down[centre]
    p = pointer(p, i)
    twice, across = here + here, _column(p, scheme.stride) if len(scheme.steps) == 2 else down
    along = _row(p)
    laplacian = stencil[0] * (twice if len(scheme.steps) == 1 else twice + here)
    for k in range(1, len(stencil)):
        ring = (along[4 - k] + along[4 + k]) + (down[centre - k] + down[centre + k])
        laplacian += stencil[k] * (ring + (across[4 - k] + across[4 + k]) if len(scheme.steps) == 2 else ring)
    return twice - load(other, i) + load(c, i) * laplacian


@inlined
def _inside(fields: Any, scheme: Scheme, vectors: range) -> None:
    """A row of two planes at a time, which share most of their loads."""
    for i in vectors:
        i = opaque(i)
        down, below = _column(pointer(fields[0], i), scheme.plane), opaque(i + scheme.plane)
        upper, lower = _stepped(fields, i, scheme, down, 4), _stepped(fields, below, scheme, down, 5)
        store(fields[1], i, upper)
        store(fields[1], below, lower)


@inlined
def _row(p: Pointer) -> Any:
    """As `_column`, along x."""
    return (
        load(p, -4),
        load(p, -3),
        load(p, -2),
        load(p, -1),
        load(p, 0),
        load(p, 1),
        load(p, 2),
        load(p, 3),
        load(p, 4),
        load(p, 5),
    )


@inlined
def _stretching(line: Any, scheme: Scheme, memory: Pointer, back: int, filters: Pointer) -> Register:
    """What an axis's layers add to L along a `line`. `back` is the step between the `memory`'s nodes, or 0 along x."""
    stencil, weights, lanes = scheme.stencil, scheme.derivative, width(memory)
    slope, second = weights[0] * line[4], stencil[0] * line[4]
    for k in range(1, len(weights)):
        slope += weights[k] * line[4 + k]
        second += stencil[k] * (line[4 - k] + line[4 + k])
    extra = apply_filter(memory, 0, filters, slope)
    if back:
        before = _column(memory, back)
        behind = extra, before[3], before[2], before[1], before[0]
    else:  # a load across the store just made would stall
        behind = shifted_back(load(memory, -lanes), extra)
    inner = weights[0] * extra
    for k in range(1, len(weights)):
        inner += weights[k] * behind[k]
    return apply_filter(memory, scheme.layers.memory_size, pointer(filters, OF_NODE * lanes), second - inner) - inner


@inlined
def _absorb(axis: int, scheme: Scheme, fields: Any, memories: Pointer, box: Box) -> None:
    """Add what an axis's layers do in the box."""
    (p, other, c), layers, lanes = fields, scheme.layers, width(memories)
    inner, steps, table = layers.inner, layers.memory_steps, FILTER_VECTORS * lanes
    filters, back = pointer(layers.filters, axis * layers.filters.shape[1] * table), max(steps[axis, axis], 1)
    for far in range(2):
        first, stop = box[2 * axis], box[2 * axis + 1]
        ends = (max(first, inner[axis, 1]), stop) if far else (first, min(stop, inner[axis, 0]))
        part = (ends if axis == 0 else box[:2]) + (ends if axis == 1 else box[2:4]) + (ends if axis == 2 else box[4:])
        start, by_z, by_y = pointer(memories, layers.memory_starts[axis, far]), steps[axis, 0], steps[axis, 1]
        for z in range(part[0], part[1] if ends[0] < ends[1] else 0):
            for y in range(part[2], part[3]):
                row, memory = (HALO + z) * scheme.plane + y * scheme.stride, pointer(start, z * by_z + y * by_y)
                for v in range(part[4], part[5]):
                    own, x = pointer(filters, (v if axis == 2 else y if axis else z) * table), opaque(v * lanes)
                    here = pointer(p, row + x)
                    line = _row(here) if axis == 2 else _column(here, scheme.stride if axis else scheme.plane)
                    extra = _stretching(line, scheme, pointer(memory, x), back * (axis < 2), own)
                    store(other, row + x, load(other, row + x) + load(c, row + x) * extra)


@inlined
def _inverse_filter(layers: Layers, memories: Pointer, axis: int, at: tuple[int, int, int]) -> tuple[Pointer, Pointer]:
    """The memory and the filter of an axis's s − 1, at a plane, row and vector."""
    steps, far = layers.memory_steps, int(at[axis] >= layers.inner[axis, 1])
    offset = layers.memory_starts[axis, far] + at[0] * steps[axis, 0] + at[1] * steps[axis, 1] + at[2] * steps[axis, 2]
    table = ((axis * layers.filters.shape[1] + at[axis]) * FILTER_VECTORS + INVERSE) * width(memories)
    return pointer(memories, 2 * layers.memory_size + offset), pointer(layers.filters, table)


@inlined
def _weigh(scheme: Scheme, p: Pointer, memories: Pointer, box: Box, job: Any) -> None:
    """Step the filters that multiply an adjoint wave by s. If it is due, add what they add to the image."""
    layers, lanes, (due, snapshot, image) = scheme.layers, width(p), job
    inner = layers.inner
    cuts = box[4], inner[2, 0], inner[2, 1], box[5]
    for z in range(box[0], box[1]):
        for y in range(box[2], box[3]):
            in_z, in_y = not inner[0, 0] <= z < inner[0, 1], not inner[1, 0] <= y < inner[1, 1]
            for part in range(0, 3, 1 if in_z or in_y else 2):
                at, stop = (z, y, max(cuts[part], box[4])), min(cuts[part + 1], box[5])
                of_z, of_y = _inverse_filter(layers, memories, 0, at), _inverse_filter(layers, memories, 1, at)
                of_x, first = _inverse_filter(layers, memories, 2, at), offsets(scheme, box, z, y, lanes).start
                for x in range(0, (stop - at[2]) * lanes, lanes):
                    i = first + (at[2] - box[4]) * lanes + x
                    value = load(p, i)
                    if in_z:
                        value += apply_filter(of_z[0], x, of_z[1], value)
                    if in_y:
                        value += apply_filter(of_y[0], x, of_y[1], value)
                    if part != 1:
                        value += apply_filter(of_x[0], x, pointer(of_x[1], FILTER_VECTORS * x), value)
                    if due == CORRELATE:
                        store(image, i, load(image, i) + (value - load(p, i)) * load(snapshot, i))


@inlined
def step(scheme: Scheme, state: Array, p: Pointer, other: Pointer, box: Box, forward: bool, job: Any) -> None:
    """`job` is what to do, with the snapshots and the images. The layers' memories follow p's two fields."""
    fields, memories = (p, other, pointer(scheme.courant2, 0)), pointer(state, 2 * state.shape[1])
    if scheme.free_surface and box[0] < HALO - 1:
        mirror(p, scheme, box, HALO - 2, -1)
    planes = 2 if len(scheme.steps) == 2 else box[1] - box[0]  # that stay in cache for the layers
    for top in range(box[0], box[1], planes):
        part = top, top + planes, box[2], box[3], box[4], box[5]
        for z in range(top, top + planes, 2):
            for y in range(box[2], box[3]):
                _inside(fields, scheme, offsets(scheme, box, z, y, width(p)))
        _absorb(0, scheme, fields, memories, part)
        if len(scheme.steps) == 2:
            _absorb(1, scheme, fields, memories, part)
        _absorb(2, scheme, fields, memories, part)
        if not forward:
            _weigh(scheme, p, memories, part, job)
