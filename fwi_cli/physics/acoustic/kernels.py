"""The leapfrog scheme p⁺ = 2p − p⁻ + c (L p + s), with c = (v dt / h)², and its exact transpose.

Assumptions: fields are flat, as in `Layout`; c is zero outside the mesh, so p stays zero there. `state` is
[STATE_FIELDS, size]: step n finds p in row n % 2, and overwrites p⁻ in the other with p⁺. Stencils come as
tuples, so that their loops unroll.
"""

from typing import Any

from fwi_cli.compute.jit import Array, Pointer, Register, inlined, kernel
from fwi_cli.compute.simd import flush_denormals, load, pointer, restore_denormals, side_sums, store, width, zeros
from fwi_cli.physics.acoustic.layout import HALO, TAP_ROWS

STATE_FIELDS = 8  # two of pressure, and three for each axis's layers

# What `advance` does with `snapshots`, which hold p⁺ − 2p + p⁻ of the incident field.
IGNORE, KEEP, CORRELATE, SCATTER = range(4)

Weights = tuple[float, ...]


@inlined
def _sweep(p: Pointer, other: Pointer, c: Pointer, stencil: Weights, stride: int, first: int, end: int) -> None:
    lanes = width(p)
    left, centre = load(p, first - lanes), load(p, first)
    for i in range(first, end, lanes):
        right = load(p, i + lanes)
        sides, twice = side_sums(left, centre, right), centre + centre
        laplacian = stencil[0] * twice
        for k in range(1, len(stencil)):
            laplacian += stencil[k] * (sides[k - 1] + (load(p, i - k * stride) + load(p, i + k * stride)))
        store(other, i, twice - load(other, i) + load(c, i) * laplacian)
        left, centre = centre, right


@inlined
def _derivative(field: Pointer, i: int, step: int, weights: Weights) -> Register:
    """With −step, the transpose."""
    total = weights[0] * load(field, i)
    for k in range(1, len(weights)):
        total += weights[k] * load(field, i + k * step)
    return total


@inlined
def _filter(memory: Pointer, i: int, filters: Pointer, value: Register) -> Register:
    filtered = load(filters, 0) * load(memory, i) + load(filters, width(filters)) * value
    store(memory, i, filtered)
    return filtered


@inlined
def _absorb(p: Pointer, other: Pointer, c: Pointer, own: Pointer, size: int, weights: Weights, strips: Any) -> None:
    """Turn one axis's −AᵀA p, which `_sweep` added, into −(1/s) Aᵀ (1/s) A p."""
    step, cells, filters = strips
    psi, zeta, flux = own, pointer(own, size), pointer(own, 2 * size)
    for k in range(len(cells)):
        i = cells[k, 0]
        slope = _derivative(p, i, step, weights)
        store(flux, i, slope + _filter(psi, i, pointer(filters, cells[k, 1]), slope))
    for k in range(len(cells)):
        i = cells[k, 0]
        outer = _filter(zeta, i, pointer(filters, cells[k, 1] + 2 * width(p)), _derivative(flux, i, -step, weights))
        store(other, i, load(other, i) - load(c, i) * (outer + _derivative(psi, i, -step, weights)))


@inlined
def _absorb_transposed(
    p: Pointer, other: Pointer, c: Pointer, own: Pointer, size: int, weights: Weights, strips: Any
) -> None:
    step, cells, filters = strips
    psi, zeta, flux = own, pointer(own, size), pointer(own, 2 * size)
    for k in range(len(cells)):
        _filter(zeta, cells[k, 0], pointer(filters, cells[k, 1] + 2 * width(p)), load(p, cells[k, 0]))
    for k in range(len(cells)):
        i = cells[k, 0]
        slope = _derivative(zeta, i, step, weights)
        store(flux, i, slope + _filter(psi, i, pointer(filters, cells[k, 1]), slope + _derivative(p, i, step, weights)))
    for k in range(len(cells)):
        i = cells[k, 0]
        store(other, i, load(other, i) - load(c, i) * _derivative(flux, i, -step, weights))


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
def _add_product(target: Pointer, a: Pointer, b: Pointer, first: int, end: int) -> None:
    for i in range(first, end, width(a)):
        store(target, i, load(target, i) + load(a, i) * load(b, i))


@kernel
def advance(
    scheme: Any,
    state: Array,
    steps: tuple[int, int, int],
    sources: tuple[Array, Array, Array],
    receivers: tuple[Array, Array, Array],
    use: int,
    snapshots: Array,
    every: int,
    image: Array,
) -> None:
    """Take the `steps` of a range. Running backwards applies the transposed scheme.

    Stations are a `Taps`' offsets and weights, and their series [step, channel]. Snapshots belong to the steps
    that `every` divides, from the range's lowest. CORRELATE adds p times the snapshot to `image`; SCATTER adds
    `image` times the snapshot to p⁺.
    """
    mode = flush_denormals()
    courant2, stencil, derivative, along_z, along_x, first, end, free_surface = scheme
    size, stride, c = state.shape[1], along_z.step, pointer(courant2, 0)
    lowest = min(steps[0], steps[1] + 1)
    for n in range(*steps):
        p, other = pointer(state, n % 2 * size), pointer(state, (n + 1) % 2 * size)
        due = use if n % every == 0 else IGNORE
        snapshot = pointer(snapshots, (n // every - (lowest + every - 1) // every) * size)
        _record(p, receivers[0], receivers[1], pointer(receivers[2], n * receivers[2].shape[1]))
        if due == KEEP:
            for i in range(first, end, width(p)):
                store(snapshot, i, load(other, i) - 2 * load(p, i))
        elif due == CORRELATE:
            _add_product(pointer(image, 0), p, snapshot, first, end)
        if free_surface:
            _mirror(p, stride)
        _sweep(p, other, c, stencil, stride, first, end)
        for own, strips in ((pointer(state, 2 * size), along_z), (pointer(state, 5 * size), along_x)):
            if steps[2] > 0:
                _absorb(p, other, c, own, size, derivative, strips)
            else:
                _absorb_transposed(p, other, c, own, size, derivative, strips)
        _inject(other, c, sources[0], sources[1], pointer(sources[2], n * sources[2].shape[1]))
        if due == KEEP:
            for i in range(first, end, width(p)):
                store(snapshot, i, load(snapshot, i) + load(other, i))
        elif due == SCATTER:
            _add_product(other, pointer(image, 0), snapshot, first, end)
    restore_denormals(mode)
