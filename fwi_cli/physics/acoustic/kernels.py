"""The leapfrog scheme p⁺ = 2p − p⁻ + c (L p + s), with c = (v dt / h)², and its exact transpose.

Assumptions: fields are flat, as in `Layout`; c is zero outside the mesh, so p stays zero there. `state` is
[STATE_FIELDS, size]: step n finds p in row n % 2, and overwrites p⁻ in the other with p⁺. Stencils come as
tuples, so that their loops unroll.

A step works only inside its box, the rows and vectors that the incident wave has reached. The adjoint field takes
the same boxes: what it holds outside them cannot reach the incident wave.
"""

from typing import Any, NamedTuple

from fwi_cli.compute.jit import Array, Pointer, Register, inlined, kernel
from fwi_cli.compute.simd import (
    flush_denormals,
    load,
    pointer,
    restore_denormals,
    side_sums,
    store,
    sum_pairs,
    width,
    zeros,
)
from fwi_cli.physics.acoustic.absorbing import (
    Layers,
    Weights,
    absorb,
    begin_transposed,
    behind_in_x,
    behind_in_z,
    end_transposed,
)
from fwi_cli.physics.acoustic.layout import HALO, TAP_ROWS

STATE_FIELDS = 6  # two of pressure, and two for each axis's layers
GROWTH = 4  # steps between looks at the box's edges, and rows that it then grows by

# What `advance` does with `snapshots`, which hold p⁺ − 2p + p⁻ of the incident field.
IGNORE, KEEP, CORRELATE, SCATTER = range(4)

Box = tuple[int, int, int, int]  # its first row, which is even, and the one after its last; the same for vectors


class Scheme(NamedTuple):
    courant2: Array
    stencil: Weights
    derivative: Weights
    along_z: Layers
    along_x: Layers
    cuts: Array  # even rows that part a step into bands, so that its layers find their fields in cache
    stride: int
    free_surface: bool
    silence: float  # the energy of an edge of the box below which the wave has not reached it


@inlined
def _row(box: Box, z: int, stride: int, lanes: int) -> range:
    start = (HALO + z) * stride
    return range(start + box[2] * lanes, start + box[3] * lanes, lanes)


@inlined
def _stepped(
    fields: Any, i: int, stencil: Weights, stride: int, left: Register, centre: Register, right: Register
) -> Register:
    p, other, c = fields
    sides, twice = side_sums(left, centre, right), centre + centre
    laplacian = stencil[0] * twice
    for k in range(1, len(stencil)):
        laplacian += stencil[k] * (sides[k - 1] + (load(p, i - k * stride) + load(p, i + k * stride)))
    return twice - load(other, i) + load(c, i) * laplacian


@inlined
def _sweep(fields: Any, stencil: Weights, stride: int, box: Box) -> None:
    """Two rows at a time, which share most of their loads. An odd mesh's last pair ends in the halo."""
    p, other, _ = fields
    lanes = width(p)
    for z in range(box[0], box[1], 2):
        first = (HALO + z) * stride + box[2] * lanes
        left, centre = load(p, first - lanes), load(p, first)
        left2, centre2 = load(p, first + stride - lanes), load(p, first + stride)
        for i in _row(box, z, stride, lanes):
            right, right2 = load(p, i + lanes), load(p, i + stride + lanes)
            upper = _stepped(fields, i, stencil, stride, left, centre, right)
            lower = _stepped(fields, i + stride, stencil, stride, left2, centre2, right2)
            store(other, i, upper)
            store(other, i + stride, lower)
            left, centre, left2, centre2 = centre, right, centre2, right2


@inlined
def _cross_layers(walker: Any, scheme: Scheme, p: Pointer, other: Pointer, state: Array, box: Box) -> None:
    """Let `walker` cross each layer that the box reaches, along every line."""
    size, stride, lanes, c = state.shape[1], scheme.stride, width(p), pointer(scheme.courant2, 0)
    spans, filters = scheme.along_z
    fields = (p, other, c, pointer(state, 2 * size), pointer(state, 3 * size))
    for k in range(len(spans)):
        first, stop = max(spans[k, 0], box[0]), min(spans[k, 1], box[1])
        for i in _row(box if stop > first else (0, 0, 0, 0), first, stride, lanes):
            path = (i, stop - first, stride, stride, 2 * lanes)
            walker(fields, path, pointer(filters, 4 * lanes * first), scheme.derivative, behind_in_z)
    spans, filters = scheme.along_x
    fields = (p, other, c, pointer(state, 4 * size), pointer(state, 5 * size))
    for k in range(len(spans)):
        first, stop = max(spans[k, 0], box[2]), min(spans[k, 1], box[3])
        for z in range(box[0], box[1] if stop > first else 0):
            path = ((HALO + z) * stride + first * lanes, stop - first, lanes, 1, 8 * stride)
            walker(fields, path, pointer(filters, 4 * lanes * first), scheme.derivative, behind_in_x)


@inlined
def _is_reached(p: Pointer, scheme: Scheme, edge: Box) -> bool:
    energy = zeros(p)
    for z in range(edge[0], edge[1]):
        for i in _row(edge, z, scheme.stride, width(p)):
            energy += load(p, i) * load(p, i)
    even, odd = sum_pairs(energy)
    return not even + odd < scheme.silence


@inlined
def _grown(p: Pointer, scheme: Scheme, box: Box) -> Box:
    top, bottom, left, right = box
    rows, vectors = len(scheme.along_z.filters), len(scheme.along_x.filters)
    if top > 0 and _is_reached(p, scheme, (top + GROWTH, top + GROWTH + 1, left, right)):
        top = max(top - GROWTH, 0)
    if bottom < rows and _is_reached(p, scheme, (bottom - GROWTH - 1, bottom - GROWTH, left, right)):
        bottom = min(bottom + GROWTH, rows)
    if left > 0 and _is_reached(p, scheme, (top, bottom, left, left + 1)):
        left -= 1
    if right < vectors and _is_reached(p, scheme, (top, bottom, right - 1, right)):
        right += 1
    return top, bottom, left, right


@inlined
def _mirror(p: Pointer, stride: int) -> None:
    """The free surface is the halo's last row, and p is odd about it."""
    surface = (HALO - 1) * stride
    for k in range(stride, surface, stride):
        for i in range(0, stride, width(p)):
            store(p, surface - k + i, zeros(p) - load(p, surface + k + i))


@inlined
def _record(p: Pointer, offsets: Array, weights: Array, channels: Pointer) -> None:
    for tap in range(len(offsets)):
        total = zeros(p)
        for k in range(TAP_ROWS):
            if weights[tap, k] == 0:
                break
            total += weights[tap, k] * load(p, offsets[tap, k])
        store(channels, tap * width(p), total)


@inlined
def _inject(p: Pointer, c: Pointer, offsets: Array, weights: Array, channels: Pointer) -> None:
    for tap in range(len(offsets)):
        for k in range(TAP_ROWS):
            if weights[tap, k] == 0:
                break
            i = offsets[tap, k]
            store(p, i, load(p, i) + weights[tap, k] * load(channels, tap * width(p)) * load(c, i))


@inlined
def _add_product(target: Pointer, a: Pointer, b: Pointer, stride: int, box: Box) -> None:
    for z in range(box[0], box[1]):
        for i in _row(box, z, stride, width(a)):
            store(target, i, load(target, i) + load(a, i) * load(b, i))


@inlined
def _combine(target: Pointer, a: Pointer, factor: int, b: Pointer, stride: int, box: Box) -> None:
    for z in range(box[0], box[1]):
        for i in _row(box, z, stride, width(a)):
            store(target, i, load(a, i) + factor * load(b, i))


@kernel
def advance(
    scheme: Scheme,
    state: Array,
    steps: tuple[int, int, int],
    boxes: Array,
    stations: tuple[Any, Any],
    use: int,
    snapshots: Array,
    every: int,
    images: Array,
) -> None:
    """Take the `steps` of a range. Running backwards applies the transposed scheme.

    `boxes` is [step, 4]; an incident wave fills in each next one. `stations` are the sources and the receivers,
    each a `Taps`' offsets and weights and its series [step, channel]. Snapshots belong to the steps that `every`
    divides, from the range's lowest. CORRELATE adds p times the snapshot to the first of `images`, and its square
    to a second if there is one. SCATTER adds the first image times the snapshot to p⁺.
    """
    mode = flush_denormals()
    (sources, receivers), size, stride, c = stations, state.shape[1], scheme.stride, pointer(scheme.courant2, 0)
    lowest = min(steps[0], steps[1] + 1)
    for n in range(*steps):
        p, other = pointer(state, n % 2 * size), pointer(state, (n + 1) % 2 * size)
        box, due = (boxes[n, 0], boxes[n, 1], boxes[n, 2], boxes[n, 3]), use if n % every == 0 else IGNORE
        snapshot = pointer(snapshots, (n // every - (lowest + every - 1) // every) * size)
        _record(p, receivers[0], receivers[1], pointer(receivers[2], n * receivers[2].shape[1]))
        if due == KEEP:
            _combine(snapshot, other, -2, p, stride, box)
        elif due == CORRELATE:
            for k in range(len(images)):
                _add_product(pointer(images, k * size), snapshot if k else p, snapshot, stride, box)
        if scheme.free_surface:
            _mirror(p, stride)
        for k in range(len(scheme.cuts) - 1):
            band = (max(scheme.cuts[k], box[0]), min(scheme.cuts[k + 1], box[1]), box[2], box[3])
            _sweep((p, other, c), scheme.stencil, stride, band)
            if steps[2] > 0:
                _cross_layers(absorb, scheme, p, other, state, band)
            else:
                _cross_layers(begin_transposed, scheme, p, other, state, band)
                _cross_layers(end_transposed, scheme, p, other, state, band)
        _inject(other, c, sources[0], sources[1], pointer(sources[2], n * sources[2].shape[1]))
        if due == KEEP:
            _combine(snapshot, snapshot, 1, other, stride, box)
        elif due == SCATTER:
            _add_product(other, pointer(images, 0), snapshot, stride, box)
        if use <= KEEP:
            box = box if n % GROWTH else _grown(other, scheme, box)
            boxes[n + 1, 0], boxes[n + 1, 1], boxes[n + 1, 2], boxes[n + 1, 3] = box
    restore_denormals(mode)
