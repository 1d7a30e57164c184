"""A multifrontal factorisation A = RᵀR of a complex symmetric nine-point stencil, and its solves.

Assumptions: pivoting stays inside a front, so the caller checks a residual. Only upper triangles are
meaningful. The diagonal of R is stored inverted. Right-hand sides are [position, column], with
whole vectors a row.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fwi_cli.compute.blas import subtract_gram
from fwi_cli.compute.jit import Array, Pointer, inlined, kernel
from fwi_cli.compute.scratch import Scratch
from fwi_cli.compute.simd import flush_denormals, pointer, restore_denormals
from fwi_cli.compute.workers import Workers
from fwi_cli.physics.helmholtz.dense import BLOCK, clear, finish_row, subtract_product
from fwi_cli.physics.helmholtz.dissection import (
    BORDER,
    FIRST,
    LEFT,
    PANEL,
    PIVOTS,
    RIGHT,
    ROW_MULTIPLE,
    ROWS,
    SCHUR,
    Dissection,
)  # fmt: skip

BLAS_PIVOTS = 96  # from this many pivots on, BLAS forms the Schur complement
SMALL_PIVOT = 0.5  # the stencil's entries are near 1; a smaller pivot changes places with the next


@inlined
def _strides(pivots: int, border: int) -> tuple[int, int]:
    """Row strides of a front's panel and of its Schur complement."""
    schur_stride = (border + ROW_MULTIPLE - 1) & -ROW_MULTIPLE
    return (pivots + schur_stride + ROW_MULTIPLE - 1) & -ROW_MULTIPLE, schur_stride


@inlined
def _is_small(pivot: complex) -> bool:
    return abs(pivot.real) + abs(pivot.imag) < SMALL_PIVOT


@inlined
def _inverse_root(pivot: complex) -> complex:
    size = math.sqrt(pivot.real * pivot.real + pivot.imag * pivot.imag)
    large = math.sqrt(0.5 * (size + abs(pivot.real)))
    small = 0.5 * pivot.imag / large
    # Either root will do: only products of two rows of R matter.
    if pivot.real >= 0:
        return complex(large / size, -small / size)
    return complex(small / size, -large / size)


@inlined
def _add_child(
    panel: Pointer, schur: Pointer, pivots: int, border: int, child: Pointer, child_border: int, rows: Pointer
) -> None:
    """Add a child's Schur complement to its parent's front, in which it has the rows `rows`."""
    stride, schur_stride = _strides(pivots, border)
    child_stride = _strides(0, child_border)[1]
    for i in range(child_border):
        if rows[i] < pivots:
            target = pointer(panel, rows[i] * stride)
        else:
            target = pointer(schur, (rows[i] - pivots) * schur_stride - pivots)
        source = pointer(child, i * child_stride)
        for j in range(i, child_border):
            target[rows[j]] += source[j]


@inlined
def _pivot(panel: Pointer, stride: int, start: int, row: int) -> complex:
    """A row's diagonal, less what the finished rows of its block take from it."""
    pivot = panel[row * stride + row]
    for k in range(start, row):
        pivot -= panel[k * stride + row] * panel[k * stride + row]
    return pivot


@inlined
def _swap_with_next(panel: Pointer, stride: int, used: int, i: int, rows: Pointer) -> None:
    """Exchange unknowns i and i + 1 in an upper triangle."""
    for k in range(i * stride + i - stride, -1, -stride):
        panel[k], panel[k + 1] = panel[k + 1], panel[k]
    this, following = pointer(panel, i * stride), pointer(panel, (i + 1) * stride)
    this[i], following[i + 1] = following[i + 1], this[i]
    for j in range(i + 2, used):
        this[j], following[j] = following[j], this[j]
    rows[i], rows[i + 1] = rows[i + 1], rows[i]


@inlined
def _factor_panel(panel: Pointer, pivots: int, border: int, order: Pointer, rows: Pointer) -> None:
    """Turn an assembled panel into rows of R, a block at a time."""
    stride = _strides(pivots, border)[0]
    used = (pivots + border + ROW_MULTIPLE - 1) & -ROW_MULTIPLE
    i = start = ready = 0  # rows `start` to `ready` have been updated by all rows before `start`
    while i < pivots:
        count = 0
        if i == ready:
            start, count = i, min(BLOCK, pivots - i)
        elif i + 1 == ready < pivots and _is_small(_pivot(panel, stride, start, i)):
            count = 1
        left = start & -ROW_MULTIPLE
        if count:
            subtract_product(
                pointer(panel, left), pointer(order, ready), stride, pointer(panel, ready), 1, stride,
                pointer(panel, left), order, stride, count, start, used - left,
            )  # fmt: skip
            ready += count
        pivot = _pivot(panel, stride, start, i)
        if i + 1 < ready and _is_small(pivot):
            _swap_with_next(panel, stride, used, i, rows)
            if abs(_pivot(panel, stride, start, i)) < abs(pivot):
                _swap_with_next(panel, stride, used, i, rows)
            pivot = _pivot(panel, stride, start, i)
        scale = _inverse_root(pivot)
        finish_row(
            pointer(panel, i * stride + left), pointer(panel, left), pointer(order, start), stride,
            pointer(panel, start * stride + i), stride, i - start, scale, used - left,
        )  # fmt: skip
        panel[i * stride + i] = scale
        i += 1


@inlined
def _update_schur(panel: Pointer, schur: Pointer, pivots: int, border: int, order: Pointer) -> None:
    stride, schur_stride = _strides(pivots, border)
    coupling = pointer(panel, pivots)
    if pivots >= BLAS_PIVOTS and border > 0:
        subtract_gram(schur, schur_stride, coupling, stride, border, pivots)
        return
    for start in range(0, border, ROW_MULTIPLE):
        subtract_product(
            pointer(schur, start * schur_stride + start), order, schur_stride, pointer(coupling, start), 1, stride,
            pointer(coupling, start), order, stride, min(ROW_MULTIPLE, border - start), pivots, schur_stride - start,
        )  # fmt: skip


@kernel
def _factorise(
    stencil: Array,
    fronts: Array,
    parent_rows: Array,
    entries: Array,
    order: Array,
    rows: Array,
    factor: Array,
    workspace: Array,
    start: int,
    stop: int,
) -> None:
    mode = flush_denormals()
    for f in range(start, stop):
        pivots, border = fronts[f, PIVOTS], fronts[f, BORDER]
        stride, schur_stride = _strides(pivots, border)
        panel, schur = pointer(factor, fronts[f, PANEL]), pointer(workspace, fronts[f, SCHUR])
        clear(panel, pivots * stride)
        for i in range(border):
            left = i & -ROW_MULTIPLE
            clear(pointer(schur, i * schur_stride + left), schur_stride - left)
        for i in range(pivots):
            entry = pointer(entries, 18 * (fronts[f, FIRST] + i))
            for k in range(0, 18, 2):
                if entry[k] < 0:
                    break
                panel[i * stride + entry[k + 1]] = pointer(stencil, entry[k])[0]
        for child in (fronts[f, LEFT], fronts[f, RIGHT]):
            if child >= 0:
                child_rows = pointer(parent_rows, fronts[child, ROWS] + fronts[child, PIVOTS])
                update = pointer(workspace, fronts[child, SCHUR])
                _add_child(panel, schur, pivots, border, update, fronts[child, BORDER], child_rows)
        _factor_panel(panel, pivots, border, pointer(order, 0), pointer(rows, fronts[f, ROWS]))
        _update_schur(panel, schur, pivots, border, pointer(order, 0))
    restore_denormals(mode)


@inlined
def _substitute_forward(panel: Pointer, pivots: int, border: int, rows: Pointer, x: Pointer, columns: int) -> None:
    stride = _strides(pivots, border)[0]
    for start in range(0, pivots, BLOCK):
        count = min(BLOCK, pivots - start)
        subtract_product(
            x, pointer(rows, start), columns, pointer(panel, start), 1, stride, x, rows, columns, count, start, columns
        )
        for i in range(count):
            above = pointer(panel, start * stride + start + i)
            row = pointer(x, rows[start + i] * columns)
            finish_row(row, x, pointer(rows, start), columns, above, stride, i, above[i * stride], columns)
    subtract_product(
        x, pointer(rows, pivots), columns, pointer(panel, pivots), 1, stride, x, rows, columns, border, pivots, columns
    )


@inlined
def _substitute_back(panel: Pointer, pivots: int, border: int, rows: Pointer, x: Pointer, columns: int) -> None:
    stride = _strides(pivots, border)[0]
    for stop in range(pivots, 0, -BLOCK):
        start = max(stop - BLOCK, 0)
        subtract_product(
            x, pointer(rows, start), columns, pointer(panel, start * stride + stop), stride, 1,
            x, pointer(rows, stop), columns, stop - start, pivots + border - stop, columns,
        )  # fmt: skip
        for i in range(stop - 1, start - 1, -1):
            row, diagonal = pointer(x, rows[i] * columns), pointer(panel, i * stride + i)
            later = pointer(rows, i + 1)
            finish_row(row, x, later, columns, pointer(diagonal, 1), 1, stop - 1 - i, diagonal[0], columns)


@kernel
def _clear_fronts(fronts: Array, chosen: Array, fields: Array) -> None:
    for f in range(len(fronts)):
        if chosen[f]:
            clear(pointer(fields, fronts[f, FIRST] * fields.shape[1]), fronts[f, PIVOTS] * fields.shape[1])


@kernel
def _sweep_forward(factor: Array, fronts: Array, rows: Array, loaded: Array, fields: Array) -> None:
    mode = flush_denormals()
    x, columns = pointer(fields, 0), fields.shape[1]
    for f in range(len(fronts)):
        if loaded[f]:
            panel, own_rows = pointer(factor, fronts[f, PANEL]), pointer(rows, fronts[f, ROWS])
            _substitute_forward(panel, fronts[f, PIVOTS], fronts[f, BORDER], own_rows, x, columns)
    restore_denormals(mode)


@kernel
def _sweep_back(
    factor: Array, fronts: Array, rows: Array, loaded: Array, fields: Array, wanted: Array, start: int, stop: int
) -> None:
    mode = flush_denormals()
    x, columns = pointer(fields, 0), fields.shape[1]
    for f in range(stop - 1, start - 1, -1):
        if wanted[f]:
            if not loaded[f]:
                clear(pointer(x, fronts[f, FIRST] * columns), fronts[f, PIVOTS] * columns)
            panel, own_rows = pointer(factor, fronts[f, PANEL]), pointer(rows, fronts[f, ROWS])
            _substitute_back(panel, fronts[f, PIVOTS], fronts[f, BORDER], own_rows, x, columns)
    restore_denormals(mode)


class Factorisation:
    """The factors of `stencil` [z, x, 5], held in `storage` [plan.factor_size] of the same precision."""

    def __init__(
        self, plan: Dissection, stencil: NDArray[Any], storage: NDArray[Any], scratch: Scratch, workers: Workers
    ) -> None:
        self.plan, self.stencil, self._factor, self._workers = plan, stencil, storage, workers
        self.scratch = scratch
        self._rows = plan.rows.copy()  # pivoting reorders them
        self._all = np.ones(len(plan.fronts), bool)
        order = np.arange(4 * sum(plan.shape) + 64, dtype=np.int32)
        with scratch.borrow((plan.workspace_size,), stencil.dtype) as workspace:
            arrays = (stencil, plan.fronts, plan.parent_rows, plan.entries, order, self._rows, storage, workspace)
            for wave in plan.waves:
                workers.run(lambda fronts: _factorise(*arrays, *fronts), wave)

    def clear(self, fields: NDArray[Any], loaded: NDArray[np.bool_]) -> None:
        """Zero the rows of `fields` [position, column] that belong to the `loaded` fronts."""
        _clear_fronts(self.plan.fronts, loaded, fields)

    def solve(
        self, fields: NDArray[Any], loaded: NDArray[np.bool_] | None = None, wanted: NDArray[np.bool_] | None = None
    ) -> None:
        """Replace right-hand sides [position, column] with the solutions.

        Rows outside the `loaded` fronts count as zero, and rows outside the `wanted` ones are left
        undefined. Both come from `Dissection.paths_to_root`; None means all.
        """
        loaded, wanted = (self._all if fronts is None else fronts for fronts in (loaded, wanted))
        arrays = (self._factor, self.plan.fronts, self._rows, loaded, fields)
        _sweep_forward(*arrays)
        for wave in reversed(self.plan.waves):
            self._workers.run(lambda fronts: _sweep_back(*arrays, wanted, *fronts), wave)
