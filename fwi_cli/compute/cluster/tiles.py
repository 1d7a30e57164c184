"""Models cut into tiles, so that a worker gets only those that its windows touch."""

import bisect
import itertools
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from fwi_cli.compute.workers import Fields, Window

TILES_ACROSS = 4  # the windows of one worker, about: with more, less is sent, but the scheduler has more to track

Tile = tuple[int, ...]  # its place along each axis


class Tiling:
    """Cut where the workers' needs begin and end. `hands` holds the windows of each."""

    def __init__(self, hands: Sequence[Sequence[Window]]) -> None:
        self._edges: list[list[int]] = []
        for axis in range(len(hands[0][0])):
            spans = [(min(at[axis].start for at in hand), max(at[axis].stop for at in hand)) for hand in hands]
            least = np.median(np.diff(spans)) / TILES_ACROSS
            first, *inner, last = np.unique(spans).tolist()
            edges = [first]
            for edge in inner:
                edges += [edge] * bool(edge - edges[-1] >= least)
            self._edges.append([*edges, last])

    def touched(self, windows: Iterable[Window]) -> list[Tile]:
        def along(edges: list[int], part: slice) -> range:
            return range(bisect.bisect(edges, part.start) - 1, bisect.bisect_left(edges, part.stop))

        return sorted({tile for window in windows for tile in itertools.product(*map(along, self._edges, window))})

    def window(self, tile: Tile) -> Window:
        return tuple(slice(*edges[at : at + 2]) for edges, at in zip(self._edges, tile, strict=True))

    def joined(self, tiles: Mapping[Tile, Sequence[Fields]], window: Window) -> list[Fields]:
        """Each model's `window`, from the same models on some `tiles`."""
        touched = self.touched([window])
        if len(touched) == 1 and self.window(touched[0]) == window:
            return list(tiles[touched[0]])
        shape = [part.stop - part.start for part in window]
        models = [{name: np.empty(shape, like.dtype) for name, like in each.items()} for each in tiles[touched[0]]]
        for tile in touched:
            own = self.window(tile)
            common = [(max(a.start, b.start), min(a.stop, b.stop)) for a, b in zip(own, window, strict=True)]
            for model, piece in zip(models, tiles[tile], strict=True):
                for name, field in piece.items():
                    model[name][_within(window, common)] = field[_within(own, common)]
        return models


def _within(outer: Window, ends: Sequence[tuple[int, int]]) -> Any:
    return tuple(slice(low - part.start, high - part.start) for part, (low, high) in zip(outer, ends, strict=True))
