"""The part of the mesh that a step works on: the rows and vectors that the incident wave has reached.

The adjoint field takes the same boxes, since what it holds outside them cannot reach the incident wave.
"""

from typing import Any

from fwi_cli.compute.jit import Pointer, inlined
from fwi_cli.compute.simd import load, store, sum_pairs, width, zeros
from fwi_cli.physics.acoustic.layout import HALO

GROWTH = 4  # steps between looks at the box's edges, and rows that it then grows by

IGNORE, KEEP, CORRELATE, SCATTER = range(4)  # what a step does with the incident field's snapshot in its box

Box = tuple[int, int, int, int]  # its first row, which is even, and the one after its last; the same for vectors


@inlined
def offsets(box: Box, z: int, stride: int, lanes: int) -> range:
    """Those of the box's vectors in row z."""
    start = (HALO + z) * stride
    return range(start + box[2] * lanes, start + box[3] * lanes, lanes)


@inlined
def _is_reached(p: Pointer, scheme: Any, edge: Box) -> bool:
    energy = zeros(p)
    for z in range(edge[0], edge[1]):
        for i in offsets(edge, z, scheme.stride, width(p)):
            energy += load(p, i) * load(p, i)
    even, odd = sum_pairs(energy)
    return not even + odd < scheme.silence


@inlined
def grown(p: Pointer, scheme: Any, box: Box) -> Box:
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
def add_product(target: Pointer, a: Pointer, b: Pointer, stride: int, box: Box) -> None:
    for z in range(box[0], box[1]):
        for i in offsets(box, z, stride, width(a)):
            store(target, i, load(target, i) + load(a, i) * load(b, i))


@inlined
def combine(target: Pointer, a: Pointer, factor: int, b: Pointer, stride: int, box: Box) -> None:
    for z in range(box[0], box[1]):
        for i in offsets(box, z, stride, width(a)):
            store(target, i, load(a, i) + factor * load(b, i))


@inlined
def mirror(field: Pointer, stride: int, nearest: int, sign: int) -> None:
    """Fill four rows of the halo, from row `nearest` up, with the mesh's first four times `sign`."""
    for k in range(4):
        for i in range(0, stride, width(field)):
            store(field, (nearest - k) * stride + i, sign * load(field, (HALO + k) * stride + i))
