"""The time loop. A few steps of both families share one pass over memory, each a stencil's reach behind the last.

Assumptions: arrays are as in `Layout`. Weights and `axes` come as tuples, whose lengths are known at compile time.
"""

from typing import Any, NamedTuple

from fwi_cli.compute.jit import Array, Pointer, inlined, kernel
from fwi_cli.compute.simd import flush_denormals, load, pointer, restore_denormals, store, width
from fwi_cli.physics.staggered import updates
from fwi_cli.physics.vectors import Weights, apply_filter

Triple = tuple[int, int, int]  # for z, y and x
Slab = tuple[int, int, int, int]  # the second family's first plane and the one after its last; the same for the first


class Scheme(NamedTuple):
    coefficients: Array
    weights: Weights
    axes: tuple[int, ...]
    counts: Triple
    steps: Triple
    start: int
    slots: Array
    slot_counts: Triple
    layer_starts: Triple
    filters: Array  # [3, place, 5, lane]: decay and gain of 1/s − 1, on the nodes and half a cell on; minus friction
    mirrors: Array  # empty without a free surface
    tile_rows: int  # the planes that a pass is working on stay in cache if they are this narrow
    springs: Array  # [spring, 2, lane]: see `updates.Extras`
    shears: bool
    curved: bool
    isotropic: bool
    own_planes: Array  # these three are from `boundaries.tables`
    own_slots: Array
    own_weights: Array
    tracks: bool = False  # whether the whole strain is kept, for a gradient


@inlined
def _axes(scheme: Scheme, filters: Array, memory: Pointer, terms: int, z: int, y: int, vector: int, own: Any) -> Any:
    """An `updates.Axis` for each of z, y and x. The layers' memory has `terms` vectors for each of its places.

    `own` is whether this vector has its own vertical weights, and where they are.
    """
    (_, ny, vectors), slots, starts, lanes = scheme.counts, scheme.slots, scheme.layer_starts, width(memory)
    in_z, in_y, in_x = slots[0, z], slots[1, y], slots[2, vector]
    at_z = (in_z * ny + y) * vectors + vector
    at_y = starts[1] + (z * scheme.slot_counts[1] + in_y) * vectors + vector
    at_x = starts[2] + (z * ny + y) * scheme.slot_counts[2] + in_x
    places, room = filters.shape[1], terms * lanes
    return (
        (scheme.steps[0], in_z >= 0, pointer(memory, at_z * room), pointer(filters, 5 * lanes * z), *own),
        (
            scheme.steps[1],
            in_y >= 0,
            pointer(memory, at_y * room),
            pointer(filters, 5 * lanes * (places + y)),
            False,
            own[1],
        ),
        (
            1,
            in_x >= 0,
            pointer(memory, at_x * room),
            pointer(filters, 5 * lanes * (2 * places + vector)),
            False,
            own[1],
        ),
    )


@inlined
def _rows(
    update: Any, scheme: Scheme, state: Array, memory: Pointer, terms: int, family: int, z: int, rows: Any
) -> None:
    plane, block = scheme.own_planes[z] if terms > 1 else -1, 2 * terms * len(scheme.weights) * width(memory)
    extras = (
        pointer(scheme.springs, 0),
        len(scheme.springs),
        scheme.tracks,
        scheme.shears,
        scheme.curved,
        scheme.isotropic,
    )
    for y in range(max(rows[0], 0), min(rows[1], scheme.counts[1])):
        for vector in range(scheme.counts[2]):
            i = scheme.start + z * scheme.steps[0] + y * scheme.steps[1] + vector * width(memory)
            slot = scheme.own_slots[plane, y, vector] if plane >= 0 else 0
            own = plane >= 0, pointer(scheme.own_weights, (2 * slot + family) * block)
            axes = _axes(scheme, scheme.filters, memory, terms, z, y, vector, own)
            here, coefficients = pointer(state, i), pointer(scheme.coefficients, i)
            update(here, coefficients, state.shape[1], axes, scheme.weights, len(scheme.axes) == 3, extras)


@inlined
def _mirror(scheme: Scheme, state: Array, first: int, stop: int, rows: Any) -> None:
    """Fill the planes above a free surface, for the fields `first` to `stop`."""
    plane, stride = scheme.steps[:2]
    for field in range(first, min(stop, len(scheme.mirrors))):
        sign, half = scheme.mirrors[field, 0], scheme.mirrors[field, 1]
        top = pointer(state, field * state.shape[1] + scheme.start)
        for i in range(max(rows[0], 0) * stride, min(rows[1], scheme.counts[1]) * stride if sign else 0, width(top)):
            if sign < 0 and not half:
                store(top, i, 0 * load(top, i))
            for k in range(1, len(scheme.weights) + 1):
                store(top, i - k * plane, sign * load(top, i + (k - half) * plane))


@inlined
def _entries(scheme: Scheme, stations: Any, step: int, z: int, rows: Any) -> range:
    """Those of the stations that lie in these rows of a plane; none once their series has ended.

    The planes of the second family are counted after those of the first.
    """
    starts, ny = stations[0], scheme.counts[1]
    if step >= len(stations[3]):
        return range(0)
    return range(starts[z * ny + min(max(rows[0], 0), ny)], starts[z * ny + min(max(rows[1], 0), ny)])


@inlined
def _drive(scheme: Scheme, state: Array, sources: Any, step: int, z: int, rows: Any) -> None:
    (_, places, weights, series), fields = sources, pointer(state, 0)
    for entry in _entries(scheme, sources, step, z, rows):
        i, strength = places[entry, 0], load(pointer(series, step * series.shape[1]), places[entry, 1])
        store(fields, i, load(fields, i) + strength * load(pointer(weights, 0), entry * width(fields)))


@inlined
def _record(scheme: Scheme, state: Array, receivers: Any, step: int, z: int, rows: Any) -> None:
    _, places, weights, series = receivers
    for entry in _entries(scheme, receivers, step, z, rows):
        channels = pointer(series, step * series.shape[1] + places[entry, 1])
        store(channels, 0, load(channels, 0) + weights[entry] * load(pointer(state, 0), places[entry, 0]))


@inlined
def _sweep(
    first: Any, second: Any, family: int, scheme: Scheme, wave: Any, start: int, count: int, slab: Slab, alone: bool
) -> None:
    """`count` steps from `start`. `family` is the number of fields in the first."""
    (state, memory, sources, receivers, _), reach, ny = wave, len(scheme.weights), scheme.counts[1]
    ahead, planes = reach if len(scheme.axes) == 3 else 0, scheme.counts[0]
    for row in range(-ahead, ny + 2 * ahead * (count - 1), scheme.tile_rows):
        for front in range(min(slab[0] - reach, slab[2]), max(slab[1] - reach, slab[3]) + 2 * reach * (count - 1)):
            for k in range(count):
                z, tile = front - 2 * reach * k, (row - 2 * ahead * k, row - 2 * ahead * k + scheme.tile_rows)
                if slab[0] <= z + reach < slab[1]:
                    leading = (tile[0] + ahead, tile[1] + ahead)
                    if z + reach == 0:
                        _mirror(scheme, state, 0, family, leading)
                    _rows(second, scheme, state, pointer(memory, memory.shape[1]), family, 1, z + reach, leading)
                    _drive(scheme, state, sources, start + k, planes + z + reach, leading)
                    if alone:
                        _record(scheme, state, receivers, start + k, planes + z + reach, leading)
                if slab[2] <= z < slab[3]:
                    if z == 0:
                        _mirror(scheme, state, family, len(state), tile)
                    _rows(first, scheme, state, pointer(memory, 0), family, 0, z, tile)
                    _drive(scheme, state, sources, start + k, z, tile)
                    if alone:
                        _record(scheme, state, receivers, start + k + 1, z, tile)


@inlined
def _stretched(value: Any, axis: updates.Axis, half: int, field: int) -> Any:
    _, in_layer, memory, filters, _, _ = axis
    lanes = width(memory)
    return value + apply_filter(memory, field * lanes, pointer(filters, 2 * half * lanes), value) if in_layer else value


@inlined
def _stretch(scheme: Scheme, state: Array, stretching: Any, due: bool) -> None:
    """Pass the imaged fields through the filter s of each layer that they lie in. If `due`, write the result."""
    filters, halves, memory, result = stretching  # `halves` [field, 4] end with each one's number in the state
    fields, size = result.shape
    for z in range(scheme.counts[0]):
        for y in range(scheme.counts[1]):
            for vector in range(scheme.counts[2]):
                axes = _axes(scheme, filters, pointer(memory, 0), fields, z, y, vector, (False, pointer(memory, 0)))
                i = scheme.start + z * scheme.steps[0] + y * scheme.steps[1] + vector * width(axes[0][2])
                for field in range(fields if due or axes[0][1] or axes[1][1] or axes[2][1] else 0):
                    value = load(pointer(state, halves[field, 3] * size), i)
                    for axis in range(3):
                        value = _stretched(value, axes[axis], halves[field, axis], field)
                    if due:
                        store(pointer(result, field * size), i, value)


@inlined
def _march(first: Any, second: Any, family: int, scheme: Scheme, wave: Any, job: Any) -> None:
    """Take steps `start` to `stop` in a slab, `fused` in each pass.

    Unless it works `alone`, an empty slab must finish each step.

    Sources and receivers are `stations.Entries`, and a series [step, channel].
    """
    mode = flush_denormals()
    (start, stop, fused, slab, alone, due), planes = job, scheme.counts[0]
    for n in range(start, stop, fused):
        _sweep(first, second, family, scheme, wave, n, min(fused, stop - n), slab, alone)
        for z in range(2 * planes if slab[3] == 0 else 0):
            _record(scheme, wave[0], wave[3], n + (z < planes), z, (0, scheme.counts[1]))
        if len(wave[4][3]) and (slab[3] == 0 or alone):
            _stretch(scheme, wave[0], wave[4], n + 1 == due)
    restore_denormals(mode)


@kernel
def advance_elastic(scheme: Scheme, wave: Any, job: Any) -> None:
    _march(updates.velocities, updates.stresses, len(scheme.axes), scheme, wave, job)


@kernel
def advance_acoustic(scheme: Scheme, wave: Any, job: Any) -> None:
    _march(updates.pressure, updates.fluxes, 1, scheme, wave, job)


@kernel
def advance_solid(scheme: Scheme, wave: Any, job: Any) -> None:
    _march(updates.solid_velocities, updates.solid_stresses, len(scheme.axes), scheme, wave, job)


@kernel
def advance_viscoacoustic(scheme: Scheme, wave: Any, job: Any) -> None:
    _march(updates.viscous_pressure, updates.viscous_fluxes, 1, scheme, wave, job)


@kernel
def advance_sh(scheme: Scheme, wave: Any, job: Any) -> None:
    _march(updates.pressure, updates.sh_stresses, 1, scheme, wave, job)
