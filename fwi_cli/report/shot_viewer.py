"""Each shot's observed and modelled data, packed for the page's script: a byte a sample."""

import base64
import json
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fwi_cli.report.canvas import receiver_axis
from fwi_cli.survey.geometry import Geometry
from fwi_cli.survey.records import Records, Traces, by_component

SHOTS = "report_data/shots.json"
USUAL_SAMPLES, MOST_SAMPLES = 1_400_000, 6_000_000  # of all shots: past the first it thins traces, and then shots
FEWEST_TRACES = 24  # of a gather
MOST_FREQUENCIES = 6
CLIP = 99.5  # the percentile at full colour


def _packed(values: NDArray[Any]) -> str:
    return base64.b64encode(np.round(127 * values.clip(-1, 1)).astype(np.int8).tobytes()).decode()


class ShotViewer:
    def __init__(self, geometry: Geometry) -> None:
        self._traces, self._shots = geometry.traces, geometry.shots
        self._gathers: list[dict[str, Any]] = []
        self._every = 1  # shot

    def add(self, shot: int, file: str, held_out: bool, observed: Records, modelled: NDArray[Any]) -> None:
        """Both are as the misfit sees them. Each kind of sensor makes a gather."""
        in_time = isinstance(observed, Traces)
        along = observed.times if isinstance(observed, Traces) else observed.frequencies.real
        samples = slice(None, None, 1 if in_time else math.ceil(len(along) / MOST_FREQUENCIES))
        along, kinds = along[samples], by_component(observed)
        self._every = math.ceil(self._shots * len(kinds) * FEWEST_TRACES * len(along) / MOST_SAMPLES)
        if shot % self._every and not held_out:
            return
        others = by_component(type(observed)(observed.geometry, along, modelled))
        for kind, seen in kinds.items():
            count = seen.geometry.traces
            step = max(min(math.ceil(self._traces * len(along) / USUAL_SAMPLES), count // FEWEST_TRACES), 1)
            one, other = (each.values[::step, samples].real for each in (seen, others[kind]))
            scale = np.percentile(np.abs(one), CLIP) or np.abs(one).max() if in_time else np.abs(one).max(axis=0)
            scale = np.where(scale > 0, scale, 1)
            places, label = receiver_axis(seen.geometry)
            source = seen.geometry.sources[seen.geometry.shot_of_trace[0]]
            at = ", ".join(f"{axis} = {value:.7g} m" for axis, value in zip("xy", source[:0:-1], strict=False))
            name = [f"Shot {shot}, at {at}", kind and f"component {kind}", file, held_out * "held out"]
            self._gathers.append(
                {
                    "name": "; ".join(filter(None, name)),
                    "across": [label, float(places[0]), float(places[::step][-1])],
                    "times": [float(along[0]), float(along[-1])] if in_time else None,
                    "frequencies": None if in_time else along.tolist(),
                    "shape": one.shape,
                    "observed": _packed(one / scale),
                    "modelled": _packed(other / scale),
                }
            )

    def as_json(self, band: str) -> str:
        return json.dumps({"band": band, "every": self._every, "gathers": self._gathers})
