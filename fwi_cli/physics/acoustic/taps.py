"""Stations, as the kernel reads and drives them."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from fwi_cli.compute.jit import Pointer, inlined
from fwi_cli.compute.simd import load, store
from fwi_cli.physics.acoustic.boxes import Box
from fwi_cli.physics.acoustic.layout import Layout

ROW_BITS = 20  # a key holds the plane above these, and the row in them


class Taps:
    """A tap is a vector's worth of columns, summed over a few rows with one line's weights.

    Stations on a line along x share taps, so a dense line costs little. In 3D those at one depth may share them
    instead, if that makes fewer. `across` [station, channel] does the rest.
    """

    def __init__(self, layout: Layout, positions: NDArray[np.float64]) -> None:
        nodes, weights = layout.mesh.station_stencils(positions)
        choices = [_tapped(layout, positions, nodes, weights, summed) for summed in range(1, nodes.shape[1])]
        self.across, planes, rows, offsets, taps, factors = min(choices, key=lambda choice: choice[0].shape[1])
        self.channels, order = self.across.shape[1], np.lexsort((offsets, rows, planes))
        self.late, self.late_channels = np.zeros(len(positions), bool), slice(self.channels, None)
        # For each row of each tap, by planes and then rows: its key, its offset and its first channel; its weight.
        places = np.stack([(planes << ROW_BITS) + rows, offsets, taps * layout.lanes])
        self.entries = np.ascontiguousarray(places[:, order]), factors[order].astype(layout.dtype)
        self.planes = np.unique(planes)
        # [(z, y, x), 2]: the first node that they touch, and the one after the last. A free surface is not in the mesh.
        ends = np.column_stack([nodes.min(axis=(0, 2)).clip(0), nodes.max(axis=(0, 2)) + 1])
        self.ends = ends if len(ends) == 3 else np.insert(ends, 1, [0, 1], axis=0)


def _tapped(layout: Layout, positions: Any, nodes: Any, weights: Any, summed: int) -> tuple[Any, ...]:
    """`across`, and each entry's plane, row, offset, tap and weight, if taps sum along the first `summed` axes."""
    steps = (layout.plane, layout.stride, 1) if nodes.shape[1] == 3 else (layout.plane, 1)

    def combined(axes: range) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
        offsets, products = np.zeros((len(nodes), 1), int), np.ones((len(nodes), 1))
        for axis in axes:
            offsets = (offsets[:, :, None] + steps[axis] * nodes[:, axis, None]).reshape(len(nodes), -1)
            products = (products[:, :, None] * weights[:, axis, None]).reshape(len(nodes), -1)
        return offsets, products

    (inner, inner_weights), (outer, outer_weights) = combined(range(summed)), combined(range(summed, len(steps)))
    _, example, line = np.unique(positions[:, :summed], return_index=True, return_inverse=True, axis=0)
    station, entry = np.nonzero(outer_weights)
    lane = outer[station, entry] % layout.lanes
    keys, tap = np.unique(line.ravel()[station] * layout.plane + outer[station, entry] - lane, return_inverse=True)
    across = sparse.csr_array(
        (outer_weights[station, entry].astype(layout.dtype), (station, tap * layout.lanes + lane)),
        shape=(len(positions), len(keys) * layout.lanes),
    )
    owners = example[keys // layout.plane]
    taps, entry = np.nonzero(inner_weights[owners])
    offsets = inner[owners[taps], entry] + keys[taps] % layout.plane
    planes, rows = offsets // layout.plane, offsets % layout.plane // layout.stride
    return across, planes, rows, layout.first + offsets, taps, inner_weights[owners[taps], entry]


@inlined
def _first_from(places: Any, key: int) -> int:
    low, high = 0, places.shape[1]
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if places[0, middle] < key else (low, middle)
    return low


@inlined
def exchange(field: Pointer, c: Pointer, entries: Any, channels: Pointer, box: Box, driving: bool) -> None:
    """In the box's rows: add the `field` to the `channels`; or if `driving`, add those times c to the field."""
    places, weights = entries
    if not len(weights):
        return
    for z in range(max(box[0], places[0, 0] >> ROW_BITS), min(box[1], (places[0, -1] >> ROW_BITS) + 1)):
        for k in range(_first_from(places, (z << ROW_BITS) + box[2]), _first_from(places, (z << ROW_BITS) + box[3])):
            i, channel = places[1, k], places[2, k]
            if driving:
                store(field, i, load(field, i) + weights[k] * load(channels, channel) * load(c, i))
            else:
                store(channels, channel, load(channels, channel) + weights[k] * load(field, i))
