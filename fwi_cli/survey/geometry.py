"""Sources, and each shot's own receivers."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True, eq=False)
class Geometry:
    """Positions are [n, (z, x)] in metres. Traces run by shot, then receiver."""

    sources: NDArray[np.float64]  # a row a shot
    receivers: NDArray[np.float64]  # a row a trace
    shot_of_trace: NDArray[np.int64]  # ascending

    @classmethod
    def joined(cls, parts: Sequence["Geometry"]) -> "Geometry":
        """The parts' shots, one part after another."""
        firsts = np.cumsum([0, *(part.shots for part in parts)])
        shots = [part.shot_of_trace + first for part, first in zip(parts, firsts, strict=False)]
        return cls(*map(np.concatenate, ([part.sources for part in parts], [part.receivers for part in parts], shots)))

    @property
    def shots(self) -> int:
        return len(self.sources)

    @property
    def traces(self) -> int:
        return len(self.receivers)

    @cached_property
    def offsets(self) -> NDArray[np.float64]:
        """[trace]: distance (m) from source to receiver."""
        return np.linalg.norm(self.receivers - self.sources[self.shot_of_trace], axis=1)

    def traces_of(self, first_shot: int, count: int = 1) -> slice:
        """The traces of `count` shots in a row."""
        start, stop = np.searchsorted(self.shot_of_trace, [first_shot, first_shot + count])
        return slice(int(start), int(stop))

    def single_shot(self, shot: int) -> "Geometry":
        receivers = self.receivers[self.traces_of(shot)]
        return Geometry(self.sources[shot : shot + 1], receivers, np.zeros(len(receivers), np.int64))
