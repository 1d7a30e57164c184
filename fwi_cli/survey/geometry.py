"""Sources, and each shot's own receivers."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fwi_cli.survey.components import PRESSURE, names_of


class Blend(NamedTuple):
    """Shots that each fire several sources at once."""

    sources: NDArray[np.float64]
    codes: NDArray[np.float64]  # [shot, source]: their strengths


@dataclass(frozen=True, eq=False)
class Geometry:
    """Positions are [n, (z, x)] or [n, (z, y, x)], in metres. Traces run by shot, then receiver, then component."""

    sources: NDArray[np.float64]  # a row a shot
    receivers: NDArray[np.float64]  # a row a trace
    shot_of_trace: NDArray[np.int64]  # ascending
    components: NDArray[np.int64] | None = None  # as in `survey.components`; None if all are pressure
    numbers: NDArray[np.int64] | None = None  # each trace's in the whole survey, if this is a part
    blend: Blend | None = None  # in place of `sources`

    @classmethod
    def joined(cls, parts: Sequence["Geometry"]) -> "Geometry":
        """The parts' shots, one part after another."""
        firsts = np.cumsum([0, *(part.shots for part in parts)])
        shots = [part.shot_of_trace + first for part, first in zip(parts, firsts, strict=False)]
        components = [part.components for part in parts if part.components is not None]
        return cls(
            np.concatenate([part.sources for part in parts]),
            np.concatenate([part.receivers for part in parts]),
            np.concatenate(shots),
            np.concatenate(components) if components else None,
        )

    @property
    def shots(self) -> int:
        return len(self.sources)

    @property
    def traces(self) -> int:
        return len(self.receivers)

    @cached_property
    def offsets(self) -> NDArray[np.float64]:
        """[trace]: distance (m) from its receiver to its source, or to the nearest of them."""
        if self.blend:
            parts = [
                (self.receivers[self.traces_of(shot), None], self.fired(slice(shot, shot + 1))[0])
                for shot in range(self.shots)
            ]
            return np.concatenate([np.linalg.norm(ends - starts, axis=2).min(axis=1) for ends, starts in parts])
        return np.linalg.norm(self.receivers - self.sources[self.shot_of_trace], axis=1)

    def fired(self, shots: slice) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """The sources that some shots fire, and their strengths [shot, source]."""
        if not self.blend:
            return self.sources[shots], np.eye(len(self.sources[shots]))
        used = self.blend.codes[shots].any(axis=0)
        return self.blend.sources[used], self.blend.codes[shots][:, used]

    def traces_of(self, first_shot: int, count: int = 1) -> slice:
        """The traces of `count` shots in a row."""
        start, stop = np.searchsorted(self.shot_of_trace, [first_shot, first_shot + count])
        return slice(int(start), int(stop))

    def chosen(self, traces: Any) -> "Geometry":
        """Some of its traces, in their order, and the shots that those belong to."""
        shots, shot_of_trace = np.unique(self.shot_of_trace[traces], return_inverse=True)
        components = None if self.components is None else self.components[traces]
        return Geometry(
            self.sources[shots], self.receivers[traces], shot_of_trace, components, self.whole_numbers[traces]
        )

    @property
    def whole_numbers(self) -> NDArray[np.int64]:
        return np.arange(self.traces) if self.numbers is None else self.numbers

    def single_shot(self, shot: int) -> "Geometry":
        return self.chosen(self.traces_of(shot))

    def without(self, axis: int) -> "Geometry":
        """Seen along one axis of 3D."""
        return replace(self, sources=np.delete(self.sources, axis, 1), receivers=np.delete(self.receivers, axis, 1))

    @property
    def component_names(self) -> NDArray[np.str_]:
        """[trace]."""
        return names_of(np.full(self.traces, PRESSURE) if self.components is None else self.components, self.axes)

    @property
    def axes(self) -> str:
        return "zyx" if self.sources.shape[1] == 3 else "zx"
