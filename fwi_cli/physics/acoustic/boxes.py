"""The part of the mesh that a step works on: what the incident wave has reached, and the receivers can still hear.

The adjoint field takes the same boxes, since what it holds outside them cannot reach the incident wave.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fwi_cli.compute.jit import Pointer, inlined
from fwi_cli.compute.simd import load, store, sum_pairs, width, zeros
from fwi_cli.physics.acoustic.layout import HALO, Layout

ROUND = 4  # steps that share a box, and nodes by which it may then grow
HASTE, MARGIN = 1.05, 8  # on the highest speed; and nodes by which a wave may lead that

IGNORE, KEEP, CORRELATE, SCATTER = range(4)  # what a step does with the incident field's snapshot in its box

# Its first plane and the one after its last, which are even; the same for rows; and for vectors.
Box = tuple[int, int, int, int, int, int]


def _as_boxes(layout: Layout, ends: NDArray[Any]) -> NDArray[np.int64]:
    """[..., 6] from [..., (z, y, x), 2] in nodes."""
    units = np.array([2, 1, layout.lanes])
    rounded = np.stack([np.floor(ends[..., 0] / units), np.ceil(ends[..., 1] / units)], axis=-1) * [[2], [1], [1]]
    return rounded.clip(0, np.array(layout.counts)[:, None]).astype(np.int64).reshape(*ends.shape[:-2], 6)


def around(layout: Layout, ends: NDArray[np.int64]) -> NDArray[np.int64]:
    """The first box of a source with these `Taps.ends`."""
    return _as_boxes(layout, ends + np.array([-MARGIN, MARGIN]))


def audible(layout: Layout, ends: NDArray[np.int64], paces: NDArray[np.float64], steps: int) -> NDArray[np.int64]:
    """[round, 6]: from where a wave can reach receivers with these `Taps.ends` before `steps` have been taken.

    `paces` [z] are the most nodes that it can cross in a step, in each plane.
    """
    left = HASTE * np.maximum(steps - ROUND * np.arange(steps // ROUND + 2), 1)
    boxes = ends + (left * paces.max())[:, None, None] * [-1, 1]
    crossed = np.concatenate([[0], np.cumsum(1 / paces)])  # steps from the top
    if crossed[-1]:
        boxes[:, 0] = np.interp(crossed[ends[0]] + left[:, None] * [-1, 1], crossed, np.arange(len(crossed)))
    return _as_boxes(layout, boxes + np.array([-MARGIN, MARGIN]))


@inlined
def offsets(scheme: Any, box: Box, z: int, y: int, lanes: int) -> range:
    """Those of the box's vectors in a row."""
    start = (HALO + z) * scheme.plane + y * scheme.stride
    return range(start + box[4] * lanes, start + box[5] * lanes, lanes)


@inlined
def _is_reached(p: Pointer, scheme: Any, edge: Box) -> bool:
    energy = zeros(p)
    for z in range(edge[0], edge[1]):
        for y in range(edge[2], edge[3]):
            for i in offsets(scheme, edge, z, y, width(p)):
                energy += load(p, i) * load(p, i)
    even, odd = sum_pairs(energy)
    return not even + odd < scheme.silence


@inlined
def grow(p: Pointer, scheme: Any, box: Any, limit: Any, grown: Any) -> None:
    """Fill in the `grown` box, which stays within the `limit`."""
    for side in range(6):
        axis, far = side // 2, side % 2
        step = (ROUND if axis < 2 else 1) * (2 * far - 1)
        grown[side] = box[side]
        if (limit[side] - box[side]) * step > 0:
            at = box[side] - far - (step if axis < 2 else 0)
            z, y, x = ((at, at + 1) if axis == 0 else (box[0], box[1])), (box[2], box[3]), (box[4], box[5])
            edge = z + ((at, at + 1) if axis == 1 else y) + ((at, at + 1) if axis == 2 else x)
            grown[side] += step * _is_reached(p, scheme, edge)
        grown[side] = min(grown[side], limit[side]) if far else max(grown[side], limit[side])


@inlined
def add_product(target: Pointer, a: Pointer, b: Pointer, scheme: Any, box: Box) -> None:
    for z in range(box[0], box[1]):
        for y in range(box[2], box[3]):
            for i in offsets(scheme, box, z, y, width(a)):
                store(target, i, load(target, i) + load(a, i) * load(b, i))


@inlined
def combine(target: Pointer, a: Pointer, factor: int, b: Pointer, scheme: Any, box: Box) -> None:
    for z in range(box[0], box[1]):
        for y in range(box[2], box[3]):
            for i in offsets(scheme, box, z, y, width(a)):
                store(target, i, load(a, i) + factor * load(b, i))


@inlined
def mirror(field: Pointer, scheme: Any, box: Box, nearest: int, sign: int) -> None:
    """Above the box's rows, fill four planes of the halo, from `nearest` up, with the first four times `sign`."""
    for k in range(4):
        for i in range(box[2] * scheme.stride, box[3] * scheme.stride, width(field)):
            store(field, (nearest - k) * scheme.plane + i, sign * load(field, (HALO + k) * scheme.plane + i))
