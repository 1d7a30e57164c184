"""The leapfrog loop, with its sources, receivers and snapshots, around the step of `uniform` or `variable`.

Assumptions: fields are flat, as in `Layout`; c is zero outside the mesh, so p stays zero there. `state` is
[field, size]: step n finds p in row n % 2, and overwrites p⁻ in the other with p⁺. Stencils come as tuples, so that
their loops unroll.
"""

from typing import Any

from fwi_cli.compute.jit import Array, Pointer, inlined, kernel
from fwi_cli.compute.simd import flush_denormals, load, pointer, restore_denormals, store, width, zeros
from fwi_cli.physics.acoustic import uniform, variable
from fwi_cli.physics.acoustic.boxes import CORRELATE, GROWTH, IGNORE, KEEP, SCATTER, add_product, combine, grown
from fwi_cli.physics.vectors import TAP_ROWS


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
def _march(
    step: Any, scheme: Any, state: Array, steps: tuple[int, int, int], boxes: Array, stations: Any, job: Any
) -> None:
    """Take the `steps` of a range. Running backwards applies the transposed scheme.

    `boxes` is [step, 4]; an incident wave fills in each next one. `stations` are the sources and the receivers,
    each a `Taps`' offsets and weights and its series [step, channel].

    `job` says what to do with snapshots [count, field, size], which belong to the steps that `every` divides, from
    the range's lowest. Their first field is the incident p⁺ − 2p + p⁻, and a second, for density, its p. CORRELATE
    adds p times the first to the first of `images`, and its square to `energy` if that is not empty. SCATTER adds the
    first image times the first field to p⁺.
    """
    mode = flush_denormals()
    (sources, receivers), (use, snapshots, every, images, energy) = stations, job
    size, stride, c = state.shape[1], scheme.stride, pointer(scheme.courant2, 0)
    first_snapshot = (min(steps[0], steps[1] + 1) + every - 1) // every
    for n in range(*steps):
        p, other = pointer(state, n % 2 * size), pointer(state, (n + 1) % 2 * size)
        box, due = (boxes[n, 0], boxes[n, 1], boxes[n, 2], boxes[n, 3]), use if n % every == 0 else IGNORE
        snapshot = pointer(snapshots, (n // every - first_snapshot) * snapshots.shape[1] * size)
        _record(p, receivers[0], receivers[1], pointer(receivers[2], n * receivers[2].shape[1]))
        if due == KEEP:
            combine(snapshot, other, -2, p, stride, box)
        elif due == CORRELATE:
            add_product(pointer(images, 0), p, snapshot, stride, box)
            if len(energy):
                add_product(pointer(energy, 0), snapshot, snapshot, stride, box)
        density_job = (due if snapshots.shape[1] > 1 else IGNORE, pointer(snapshot, size), pointer(images, size))
        step(scheme, state, p, other, box, steps[2] > 0, density_job)
        _inject(other, c, sources[0], sources[1], pointer(sources[2], n * sources[2].shape[1]))
        if due == KEEP:
            combine(snapshot, snapshot, 1, other, stride, box)
        elif due == SCATTER:
            add_product(other, pointer(images, 0), snapshot, stride, box)
        if use <= KEEP:
            box = box if n % GROWTH else grown(other, scheme, box)
            boxes[n + 1, 0], boxes[n + 1, 1], boxes[n + 1, 2], boxes[n + 1, 3] = box
    restore_denormals(mode)


@kernel
def advance_uniform(scheme: uniform.Scheme, state: Array, steps: Any, boxes: Array, stations: Any, job: Any) -> None:
    _march(uniform.step, scheme, state, steps, boxes, stations, job)


@kernel
def advance_variable(scheme: variable.Scheme, state: Array, steps: Any, boxes: Array, stations: Any, job: Any) -> None:
    _march(variable.step, scheme, state, steps, boxes, stations, job)
