"""The dense products inside a front.

Assumptions: matrices are complex and row-major, given as a pointer and a row stride; `columns` is a
whole number of vectors. Rows are reached through tables, so the right-hand sides need no gathering.
"""

from fwi_cli.compute.jit import Pointer, Register, inlined
from fwi_cli.compute.simd import load, pointer, store, times_i, width, zeros

BLOCK = 4  # rows held in registers at once


@inlined
def _subtract(row: Pointer, column: int, real_part: Register, imaginary_part: Register) -> None:
    store(row, column, load(row, column) - real_part - times_i(imaginary_part))


@inlined
def subtract_product(
    c: Pointer,
    c_rows: Pointer,
    c_stride: int,
    a: Pointer,
    a_step: int,
    a_depth_step: int,
    b: Pointer,
    b_rows: Pointer,
    b_stride: int,
    count: int,
    depth: int,
    columns: int,
) -> None:
    """C[c_rows[i], :] -= sum over k of a[i * a_step + k * a_depth_step] * B[b_rows[k], :]."""
    if depth == 0:
        return
    blocked = count - count % BLOCK
    for i in range(0, blocked, BLOCK):
        for column in range(0, columns, width(c)):
            r0 = r1 = r2 = r3 = i0 = i1 = i2 = i3 = zeros(c)
            factors = pointer(a, i * a_step)
            for k in range(depth):
                row = load(b, b_rows[k] * b_stride + column)
                a0, a1, a2, a3 = factors[0], factors[a_step], factors[2 * a_step], factors[3 * a_step]
                r0, i0 = r0 + a0.real * row, i0 + a0.imag * row
                r1, i1 = r1 + a1.real * row, i1 + a1.imag * row
                r2, i2 = r2 + a2.real * row, i2 + a2.imag * row
                r3, i3 = r3 + a3.real * row, i3 + a3.imag * row
                factors = pointer(factors, a_depth_step)
            _subtract(c, c_rows[i] * c_stride + column, r0, i0)
            _subtract(c, c_rows[i + 1] * c_stride + column, r1, i1)
            _subtract(c, c_rows[i + 2] * c_stride + column, r2, i2)
            _subtract(c, c_rows[i + 3] * c_stride + column, r3, i3)
    for i in range(blocked, count):
        for column in range(0, columns, 2 * width(c)):
            # Two vectors hide the latency of the additions; a lone last one is computed twice.
            second = min(column + width(c), columns - width(c))
            r0 = r1 = i0 = i1 = zeros(c)
            for k in range(depth):
                a0 = a[i * a_step + k * a_depth_step]
                row, next_row = load(b, b_rows[k] * b_stride + column), load(b, b_rows[k] * b_stride + second)
                r0, i0 = r0 + a0.real * row, i0 + a0.imag * row
                r1, i1 = r1 + a0.real * next_row, i1 + a0.imag * next_row
            _subtract(c, c_rows[i] * c_stride + column, r0, i0)
            if second > column:
                _subtract(c, c_rows[i] * c_stride + second, r1, i1)


@inlined
def finish_row(
    row: Pointer,
    b: Pointer,
    b_rows: Pointer,
    b_stride: int,
    a: Pointer,
    a_step: int,
    count: int,
    scale: complex,
    columns: int,
) -> None:
    """row = scale * (row - sum over k of a[k * a_step] * B[b_rows[k], :]): a block's own triangle."""
    for column in range(0, columns, width(row)):
        real_part, imaginary_part = load(row, column), zeros(row)
        for k in range(count):
            other, factor = load(b, b_rows[k] * b_stride + column), a[k * a_step]
            real_part, imaginary_part = real_part - factor.real * other, imaginary_part - factor.imag * other
        total = real_part + times_i(imaginary_part)
        store(row, column, scale.real * total + scale.imag * times_i(total))


@inlined
def clear(row: Pointer, columns: int) -> None:
    """Zero `columns` elements."""
    for column in range(0, columns, width(row)):
        store(row, column, zeros(row))
