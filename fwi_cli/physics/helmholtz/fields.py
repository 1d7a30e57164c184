"""Kernels on solved fields, which are [position, column] in elimination order with whole vectors a row."""

import numpy as np

from fwi_cli.compute.jit import Array, Pointer, inlined, kernel
from fwi_cli.compute.simd import (
    flush_denormals,
    load,
    pointer,
    restore_denormals,
    store,
    sum_pairs,
    swap_pairs,
    times_i,
    width,
    zeros,
)
from fwi_cli.physics.helmholtz.stencil import neighbour


@kernel
def correlate(
    forward: Array,
    adjoint: Array,
    position: Array,
    node_at: Array,
    scale: float,
    products: Array,
    start: int,
    stop: int,
) -> None:
    """Fill `products` [z, x, 5], the derivative of scale * sum(adjointᵀ A forward) by each stored entry of A.

    Only the nodes at positions `start` to `stop` are done.
    """
    mode = flush_denormals()
    nz, nx = position.shape
    columns = forward.shape[1]
    for here in range(start, stop):
        z, x = divmod(node_at[here], nx)
        u, v = pointer(forward, here * columns), pointer(adjoint, here * columns)
        for k in range(5):
            z2, x2, inside = neighbour(z, x, k, nz, nx)
            same = crossed = zeros(u)
            if inside:
                u2, v2 = pointer(forward, position[z2, x2] * columns), pointer(adjoint, position[z2, x2] * columns)
                for column in range(0, columns, width(u)):
                    a, b, a2, b2 = load(u, column), load(v, column), load(u2, column), load(v2, column)
                    same += a * b2 + b * a2
                    crossed += swap_pairs(a) * b2 + swap_pairs(b) * a2
            real, imaginary = sum_pairs(same), sum_pairs(crossed)
            share = 0.5 * scale if k == 0 else scale
            products[z, x, k] = complex(share * (real[0] - real[1]), share * (imaginary[0] + imaginary[1]))
    restore_denormals(mode)


@inlined
def _add_multiple(target: Pointer, factor: complex, source: Pointer, columns: int) -> None:
    for column in range(0, columns, width(target)):
        value = load(source, column)
        store(target, column, load(target, column) + factor.real * value + factor.imag * times_i(value))


@kernel
def add_product(stencil: Array, position: Array, fields: Array, result: Array) -> None:
    """result += A fields, for the matrix of `stencil` [z, x, 5]."""
    nz, nx = position.shape
    columns = fields.shape[1]
    for z in range(nz):
        for x in range(nx):
            for k in range(5):
                z2, x2, inside = neighbour(z, x, k, nz, nx)
                if inside:
                    here, there = position[z, x] * columns, position[z2, x2] * columns
                    _add_multiple(pointer(result, here), stencil[z, x, k], pointer(fields, there), columns)
                    if k > 0:
                        _add_multiple(pointer(result, there), stencil[z, x, k], pointer(fields, here), columns)


@kernel
def residual_norm(stencil: Array, solution: Array, residual: Array) -> float:
    """|b − A solution| for one field [z, x]. `residual` [z, x] comes in as b.

    The huge rows of the absorbing layers are scaled down to the size of the others.
    """
    nz, nx = solution.shape
    total = 0.0
    for z in range(nz):
        for x in range(nx):
            rest, size = residual[z, x], 4.0
            for k in range(5):
                z2, x2, inside = neighbour(z, x, k, nz, nx)
                if inside:
                    entry = stencil[z, x, k]
                    rest -= entry * solution[z2, x2]
                    residual[z2, x2] -= entry * solution[z, x]
                    size = max(size, abs(entry.real) + abs(entry.imag))
            total += (rest.real * rest.real + rest.imag * rest.imag) * 16 / (size * size)
    return np.sqrt(total)
