"""One vector's update of each family.

Assumptions: `fields` is the state's pointer at that vector; `coefficients` likewise; fields and coefficients are `size`
apart, in the order of `Layout`. Coefficients are zero outside the mesh, so fields stay zero there. `z`, `y` and `x` are
each an `Axis`. In 2D, `three` is false at compile time, and y's terms vanish.
"""

from typing import Any

from fwi_cli.compute.jit import Pointer, Register, inlined
from fwi_cli.compute.simd import load, pointer, store, width
from fwi_cli.physics.vectors import Weights, apply_filter, difference

# The step to the next node; whether this vector lies in the axis's layers; their memory; and its part of
# `Scheme.filters`.
Axis = tuple[int, bool, Pointer, Pointer]


@inlined
def _slope(field: Pointer, axis: Axis, weights: Weights, half: int, term: int) -> Register:
    """On the node, or `half` a cell on. `term` numbers this vector's derivatives along the axis."""
    step, in_layer, memory, filters = axis
    slope = difference(field, half * step, step, weights)
    if in_layer:
        slope += apply_filter(memory, term * width(field), pointer(filters, 2 * half * width(field)), slope)
    return slope


@inlined
def _add(fields: Pointer, field: int, coefficients: Pointer, coefficient: int, size: int, value: Register) -> None:
    store(fields, field * size, load(fields, field * size) + load(coefficients, coefficient * size) * value)


@inlined
def stresses(fields: Pointer, coefficients: Pointer, size: int, axes: Any, weights: Weights, three: bool) -> None:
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
def velocities(fields: Pointer, coefficients: Pointer, size: int, axes: Any, weights: Weights, three: bool) -> None:
    (z, y, x), n = axes, 3 if three else 2
    zz, xx, zx = pointer(fields, n * size), pointer(fields, (2 * n - 1) * size), pointer(fields, 2 * n * size)
    down = _slope(zz, z, weights, 1, 0) + _slope(zx, x, weights, 0, 1)
    along = _slope(xx, x, weights, 1, 0) + _slope(zx, z, weights, 0, 1)
    friction = load(y[3], 4 * width(fields)) + load(x[3], 4 * width(fields))
    if three:
        yy, zy, yx = pointer(fields, 4 * size), pointer(fields, 7 * size), pointer(fields, 8 * size)
        down += _slope(zy, y, weights, 0, 1)
        along += _slope(yx, y, weights, 0, 2)
        across = _slope(yy, y, weights, 1, 0) + _slope(zy, z, weights, 0, 2) + _slope(yx, x, weights, 0, 2)
        _add(fields, 1, coefficients, 1, size, across + friction * load(fields, size))
    _add(fields, 0, coefficients, 0, size, down + friction * load(fields, 0))
    _add(fields, n - 1, coefficients, n - 1, size, along + friction * load(fields, (n - 1) * size))


@inlined
def fluxes(fields: Pointer, coefficients: Pointer, size: int, axes: Any, weights: Weights, three: bool) -> None:
    (z, y, x), n = axes, 3 if three else 2
    _add(fields, 1, coefficients, 1, size, _slope(fields, z, weights, 1, 0))
    _add(fields, n, coefficients, n, size, _slope(fields, x, weights, 1, 0))
    if three:
        _add(fields, 2, coefficients, 2, size, _slope(fields, y, weights, 1, 0))


@inlined
def pressure(fields: Pointer, coefficients: Pointer, size: int, axes: Any, weights: Weights, three: bool) -> None:
    (z, y, x), n = axes, 3 if three else 2
    total = _slope(pointer(fields, size), z, weights, 0, 0) + _slope(pointer(fields, n * size), x, weights, 0, 0)
    if three:
        total += _slope(pointer(fields, 2 * size), y, weights, 0, 0)
    _add(fields, 0, coefficients, 0, size, total)
