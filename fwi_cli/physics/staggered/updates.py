"""One vector's update of each family.

Assumptions: `fields` is the state's pointer at that vector; `coefficients` likewise; fields and coefficients are `size`
apart, in the order of `Layout`. Coefficients are zero outside the mesh, so fields stay zero there. `z`, `y` and `x` are
each an `Axis`. In 2D, `three` is false at compile time, and y's terms vanish. `extras` are for `springs.Springs`.
"""

from typing import Any

from fwi_cli.compute.jit import Pointer, Register, inlined
from fwi_cli.compute.simd import load, pointer, prefetch, store, width, zeros
from fwi_cli.physics.vectors import Weights, apply_filter, difference

AHEAD = 4  # vectors. The springs have more arrays than the processor follows by itself, so they are asked for early

# The step to the next node; whether this vector lies in the axis's layers; their memory; its part of
# `Scheme.filters`; whether it has weights of its own; and those.
Axis = tuple[int, bool, Pointer, Pointer, bool, Pointer]
# Each spring's decay less 1 and its gain, as vectors; the number of springs; whether the whole strain is kept; whether
# there are shear stresses; whether the mesh is curved; and whether the medium is isotropic.
Extras = tuple[Pointer, int, bool, bool, bool, bool]


@inlined
def _slope(field: Pointer, axis: Axis, weights: Weights, half: int, term: int) -> Register:
    """On the node, or `half` a cell on. `term` numbers this vector's derivatives along the axis."""
    step, in_layer, memory, filters, has_own, own = axis
    if has_own:
        slope, taps = zeros(field), 2 * len(weights)
        for k in range(taps):
            slope += load(own, (term * taps + k) * width(field)) * load(field, (half - len(weights) + k) * step)
    else:
        slope = difference(field, half * step, step, weights)
    if in_layer:
        slope += apply_filter(memory, term * width(field), pointer(filters, 2 * half * width(field)), slope)
    return slope


@inlined
def _add(fields: Pointer, field: int, coefficients: Pointer, coefficient: int, size: int, value: Register) -> None:
    store(fields, field * size, load(fields, field * size) + load(coefficients, coefficient * size) * value)


@inlined
def stresses(
    fields: Pointer, coefficients: Pointer, size: int, axes: Any, weights: Weights, three: bool, extras: Extras
) -> None:
    (z, y, x), n = axes, 3 if three else 2
    vz, vy, vx = fields, pointer(fields, size), pointer(fields, (n - 1) * size)
    zz, xx = _slope(vz, z, weights, 0, 0), _slope(vx, x, weights, 0, 0)
    yy = _slope(vy, y, weights, 0, 0) if three else zz
    pressure = load(coefficients, n * size) * (zz + xx + yy if three else zz + xx)
    twice_mu = load(coefficients, (n + 1) * size)
    store(fields, n * size, load(fields, n * size) + pressure + twice_mu * zz)
    store(fields, (2 * n - 1) * size, load(fields, (2 * n - 1) * size) + pressure + twice_mu * xx)
    _add(fields, 2 * n, coefficients, n + 2, size, _slope(vx, z, weights, 1, 1) + _slope(vz, x, weights, 1, 1))
    if three:
        store(fields, 4 * size, load(fields, 4 * size) + pressure + twice_mu * yy)
        _add(fields, 7, coefficients, 6, size, _slope(vy, z, weights, 1, 2) + _slope(vz, y, weights, 1, 1))
        _add(fields, 8, coefficients, 7, size, _slope(vx, y, weights, 1, 2) + _slope(vy, x, weights, 1, 2))


@inlined
def _bent(fields: Pointer, size: int, step: int) -> Register:
    """The sum of the normal stresses of 2D, half a cell on."""
    zz, xx = pointer(fields, 2 * size), pointer(fields, 3 * size)
    return 0.5 * (load(zz, 0) + load(xx, 0) + load(zz, step) + load(xx, step))


@inlined
def _move(
    fields: Pointer,
    coefficients: Pointer,
    size: int,
    axes: Any,
    weights: Weights,
    three: bool,
    shears: bool,
    curved: bool,
) -> None:
    (z, y, x), n = axes, 3 if three else 2
    zz, xx, zx = pointer(fields, n * size), pointer(fields, (2 * n - 1) * size), pointer(fields, 2 * n * size)
    down, along = _slope(zz, z, weights, 1, 0), _slope(xx, x, weights, 1, 0)
    if shears:
        down += _slope(zx, x, weights, 0, 1)
        along += _slope(zx, z, weights, 0, 1)
    friction = load(y[3], 4 * width(fields)) + load(x[3], 4 * width(fields))
    if three:
        yy, zy, yx = pointer(fields, 4 * size), pointer(fields, 7 * size), pointer(fields, 8 * size)
        across = _slope(yy, y, weights, 1, 0)
        if shears:
            down += _slope(zy, y, weights, 0, 1)
            along += _slope(yx, y, weights, 0, 2)
            across += _slope(zy, z, weights, 0, 2)
            across += _slope(yx, x, weights, 0, 2)
        _add(fields, 1, coefficients, 1, size, across + friction * load(fields, size))
    elif curved:
        down -= load(coefficients, 2 * size) * _bent(fields, size, z[0])
        along -= load(coefficients, 3 * size) * _bent(fields, size, 1)
    _add(fields, 0, coefficients, 0, size, down + friction * load(fields, 0))
    _add(fields, n - 1, coefficients, n - 1, size, along + friction * load(fields, (n - 1) * size))


@inlined
def velocities(
    fields: Pointer, coefficients: Pointer, size: int, axes: Any, weights: Weights, three: bool, extras: Extras
) -> None:
    _move(fields, coefficients, size, axes, weights, three, True, False)


@inlined
def solid_velocities(
    fields: Pointer, coefficients: Pointer, size: int, axes: Any, weights: Weights, three: bool, extras: Extras
) -> None:
    _move(fields, coefficients, size, axes, weights, three, extras[3], extras[4])


@inlined
def fluxes(
    fields: Pointer, coefficients: Pointer, size: int, axes: Any, weights: Weights, three: bool, extras: Extras
) -> None:
    (z, y, x), n = axes, 3 if three else 2
    _add(fields, 1, coefficients, 1, size, _slope(fields, z, weights, 1, 0))
    _add(fields, n, coefficients, n, size, _slope(fields, x, weights, 1, 0))
    if three:
        _add(fields, 2, coefficients, 2, size, _slope(fields, y, weights, 1, 0))


@inlined
def _divergence(fields: Pointer, size: int, axes: Any, weights: Weights, three: bool) -> Register:
    (z, y, x), n = axes, 3 if three else 2
    total = _slope(pointer(fields, size), z, weights, 0, 0) + _slope(pointer(fields, n * size), x, weights, 0, 0)
    return total + _slope(pointer(fields, 2 * size), y, weights, 0, 0) if three else total


@inlined
def pressure(
    fields: Pointer, coefficients: Pointer, size: int, axes: Any, weights: Weights, three: bool, extras: Extras
) -> None:
    """Or the velocity of SH waves."""
    _add(fields, 0, coefficients, 0, size, _divergence(fields, size, axes, weights, three))


@inlined
def _stretching(strain: Pointer, spring: int, rate: Register, extras: Extras) -> Register:
    """By how much a spring's `strain` changes, if the whole one changes by `rate`."""
    if spring == 0 and not extras[2]:
        return rate
    lanes, before = width(strain), load(strain, 0)
    prefetch(strain, AHEAD * lanes)
    change = load(extras[0], 2 * spring * lanes) * before + load(extras[0], (2 * spring + 1) * lanes) * rate
    store(strain, 0, before + change)
    return change


@inlined
def _relax(stress: Pointer, strains: Pointer, moduli: Pointer, strides: Any, rate: Register, extras: Extras) -> None:
    """A stress that one strain makes. `strides` lead to the next spring's strain and modulus."""
    total = load(stress, 0)
    for k in range(extras[1]):
        prefetch(moduli, k * strides[1] + AHEAD * width(stress))
        total += load(moduli, k * strides[1]) * _stretching(pointer(strains, k * strides[0]), k, rate, extras)
    store(stress, 0, total)


@inlined
def viscous_pressure(
    fields: Pointer, coefficients: Pointer, size: int, axes: Any, weights: Weights, three: bool, extras: Extras
) -> None:
    n, rate = 3 if three else 2, _divergence(fields, size, axes, weights, three)
    _relax(fields, pointer(fields, (n + 1) * size), pointer(coefficients, n * size), (size, size), rate, extras)


@inlined
def viscous_fluxes(
    fields: Pointer, coefficients: Pointer, size: int, axes: Any, weights: Weights, three: bool, extras: Extras
) -> None:
    fluxes(fields, pointer(coefficients, -size), size, axes, weights, three, extras)


@inlined
def sh_stresses(
    fields: Pointer, coefficients: Pointer, size: int, axes: Any, weights: Weights, three: bool, extras: Extras
) -> None:
    for k, rate in ((1, _slope(fields, axes[0], weights, 1, 0)), (2, _slope(fields, axes[2], weights, 1, 0))):
        stress, strains = pointer(fields, k * size), pointer(fields, (k + 2) * size)
        _relax(stress, strains, pointer(coefficients, k * size), (2 * size, 2 * size), rate, extras)


@inlined
def _bending(velocity: Pointer, curvature: Pointer, step: int) -> Register:
    return 0.5 * (load(velocity, 0) * load(curvature, 0) + load(velocity, -step) * load(curvature, -step))


@inlined
def solid_stresses(
    fields: Pointer, coefficients: Pointer, size: int, axes: Any, weights: Weights, three: bool, extras: Extras
) -> None:
    (z, y, x), n, curved = axes, 3 if three else 2, extras[4] and not three
    shears = (2 * n - 3) * extras[3]
    vz, vy, vx, stress = fields, pointer(fields, size), pointer(fields, (n - 1) * size), pointer(fields, n * size)
    strains, moduli = pointer(stress, (n + shears) * size), pointer(coefficients, (n + 2 * curved) * size)
    strides, last = ((n + shears) * size, (n + 1 + shears) * size), (n - 1) * size
    zz, xx = _slope(vz, z, weights, 0, 0), _slope(vx, x, weights, 0, 0)
    yy = _slope(vy, y, weights, 0, 0) if three else zz
    if curved:
        bend = _bending(vz, pointer(coefficients, 2 * size), z[0]) + _bending(vx, pointer(coefficients, 3 * size), 1)
        zz, xx = zz + bend, xx + bend
    alike = 2 * size if three and extras[5] else 0  # c33 is then c11, and c13 is c12, which saves reading them
    down, across, along = load(stress, 0), load(stress, size), load(stress, last)
    for k in range(extras[1]):
        own, c = pointer(strains, k * strides[0]), pointer(moduli, k * strides[1])
        dz, dx = _stretching(own, k, zz, extras), _stretching(pointer(own, last), k, xx, extras)
        c33, c13, c11 = load(c, alike), load(c, size + alike), load(c, 2 * size)
        down += c33 * dz + c13 * dx
        along += c13 * dz + c11 * dx
        if three:
            dy, c12 = _stretching(pointer(own, size), k, yy, extras), load(c, 3 * size)
            down += c13 * dy
            along += c12 * dy
            across += c13 * dz + c12 * dx + c11 * dy
    store(stress, 0, down)
    store(stress, last, along)
    if three:
        store(stress, size, across)
    if shears:
        stress, strains, moduli = pointer(stress, n * size), pointer(strains, n * size), pointer(moduli, (n + 1) * size)
        _relax(stress, strains, moduli, strides, _slope(vx, z, weights, 1, 1) + _slope(vz, x, weights, 1, 1), extras)
        if three:
            zy = _slope(vy, z, weights, 1, 2) + _slope(vz, y, weights, 1, 1)
            yx = _slope(vx, y, weights, 1, 2) + _slope(vy, x, weights, 1, 2)
            for at, rate in ((size, zy), (2 * size, yx)):
                _relax(pointer(stress, at), pointer(strains, at), pointer(moduli, at), strides, rate, extras)
