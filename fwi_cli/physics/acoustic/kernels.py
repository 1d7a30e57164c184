"""The leapfrog loop, with its sources, receivers and snapshots, around the step of `uniform` or `variable`.

Assumptions: fields are flat, as in `Layout`; c is zero outside the mesh, so p stays zero there. `state` is
[field, size]: step n finds p in row n % 2, and overwrites p⁻ in the other with p⁺. Stencils come as tuples, so that
their loops unroll.

A tile takes all the steps of a round while it is in cache. Each step's tile lags the one before by the stencil's reach,
so that all it needs is ready, and nothing that is still needed is overwritten.
"""

from typing import Any

from fwi_cli.compute.jit import Array, inlined, kernel
from fwi_cli.compute.simd import flush_denormals, pointer, restore_denormals
from fwi_cli.physics.acoustic import uniform, variable
from fwi_cli.physics.acoustic.boxes import CORRELATE, IGNORE, KEEP, ROUND, SCATTER, Box, add_product, combine, grow
from fwi_cli.physics.acoustic.taps import exchange

REACH = 4

# The planes that one thread steps: the first and the one after the last, and how each moves from step to step.
Slab = tuple[int, int, int, int]


@inlined
def _take(step: Any, scheme: Any, state: Array, n: int, forward: bool, tile: Box, stations: Any, job: Any) -> None:
    (sources, receivers), (use, snapshots, first_snapshot, every, images, energy) = stations, job
    size, c, due = state.shape[1], pointer(scheme.courant2, 0), use if n % every == 0 else IGNORE
    p, other = pointer(state, n % 2 * size), pointer(state, (n + 1) % 2 * size)
    snapshot = pointer(snapshots, (n // every - first_snapshot) * snapshots.shape[1] * size)
    exchange(p, c, receivers[0], pointer(receivers[1], n * receivers[1].shape[1]), tile, False)
    if due == KEEP:
        combine(snapshot, other, -2, p, scheme, tile)
    elif due == CORRELATE:
        add_product(pointer(images, 0), p, snapshot, scheme, tile)
        if len(energy):
            add_product(pointer(energy, 0), snapshot, snapshot, scheme, tile)
    step(scheme, state, p, other, tile, forward, (due, snapshot, pointer(images, 0)))
    exchange(other, c, sources[0], pointer(sources[1], n * sources[1].shape[1]), tile, True)
    if due == KEEP:
        combine(snapshot, snapshot, 1, other, scheme, tile)
    elif due == SCATTER:
        add_product(other, pointer(images, 0), snapshot, scheme, tile)


@inlined
def _march(step: Any, scheme: Any, state: Array, steps: Any, boxes: Array, stations: Any, job: Any) -> None:
    """Take the steps of a range, in a `Slab`. Running backwards applies the transposed scheme.

    `boxes` are [2, round, 6]: each round's, and its limit. If `steps` say so, each next one is filled in. `stations`
    are the sources and the receivers, each a `Taps.entries` and its series [step, channel], to which receivers add.

    `job` says what to do with snapshots [count, field, size], which belong to the steps that `every` divides.
    Their first field is the incident p⁺ − 2p + p⁻, and a second, for density, its p. CORRELATE adds the adjoint
    field times the first to the first of `images`, and its square to `energy` if that is not empty. SCATTER adds the
    first image times the first field to p⁺.
    """
    mode = flush_denormals()
    n, stop, way, slab, grows = steps
    planes, rows = scheme.tile
    while n != stop:
        box = boxes[0, n // ROUND]
        count = min(ROUND - n % ROUND if way > 0 else n % ROUND + 1, abs(stop - n))
        lag = REACH * (count - 1)
        for y in range(box[2] - box[2] % rows, box[3] + lag, rows):
            for z in range(box[0] - box[0] % planes, box[1] + lag, planes):
                for k in range(count):
                    top, base = max(z - REACH * k, box[0], slab[0] + k * slab[2]), min(z + planes - REACH * k, box[1])
                    base, near = min(base, slab[1] + k * slab[3]), max(y - REACH * k, box[2])
                    tile = top, base, near, min(y + rows - REACH * k, box[3]), box[4], box[5]
                    if top < base and near < tile[3]:
                        _take(step, scheme, state, n + k * way, way > 0, tile, stations, job)
        n += count * way
        if grows and n % ROUND == 0:
            grow(pointer(state, n % 2 * state.shape[1]), scheme, box, boxes[1, n // ROUND], boxes[0, n // ROUND])
    restore_denormals(mode)


@kernel
def advance_uniform(scheme: uniform.Scheme, state: Array, steps: Any, boxes: Array, stations: Any, job: Any) -> None:
    _march(uniform.step, scheme, state, steps, boxes, stations, job)


@kernel
def advance_variable(scheme: variable.Scheme, state: Array, steps: Any, boxes: Array, stations: Any, job: Any) -> None:
    _march(variable.step, scheme, state, steps, boxes, stations, job)
