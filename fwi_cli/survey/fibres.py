"""Fibres (DAS). A channel's strain rate is the difference of the velocity along its gauge, over that length."""

import numpy as np
from numpy.typing import NDArray

from fwi_cli.errors import InputError
from fwi_cli.survey.components import STRAIN
from fwi_cli.survey.geometry import Geometry

BREAK = 5.0  # times the usual step between channels: after a longer one, another fibre begins


def _ends_along(line: NDArray[np.float64], gauge: float) -> NDArray[np.float64]:
    """[channel, 2, axis]. The `line` [channel, axis] goes straight on past its first and last."""
    steps = np.linalg.norm(np.diff(line, axis=0), axis=1)
    if not (len(steps) and steps.all()):
        place = ", ".join(f"{at:.10g}" for at in line[steps.argmin() if len(steps) else 0][::-1])
        raise InputError(
            f"the fibre has no direction at ({place}) m\n"
            "  It runs through a shot's receivers in their order, so it needs two or more, and no two at one place."
        )
    along = np.append(0, steps.cumsum())
    wanted = along[:, None] + [-gauge / 2, gauge / 2]
    before = np.clip(np.searchsorted(along, wanted) - 1, 0, len(steps) - 1)
    return line[before] + ((wanted - along[before]) / steps[before])[..., None] * (line[before + 1] - line[before])


def gauge_ends(geometry: Geometry, gauge: float) -> NDArray[np.float64]:
    """[trace, 2, axis]: where each `gauge` (m) begins and ends. For other traces, both are the receiver."""
    ends, traces = np.repeat(geometry.receivers[:, None], 2, axis=1), np.flatnonzero(geometry.components == STRAIN)
    for shot in np.split(traces, np.flatnonzero(np.diff(geometry.shot_of_trace[traces])) + 1):
        steps = np.linalg.norm(np.diff(geometry.receivers[shot], axis=0), axis=1)
        for fibre in np.split(shot, np.flatnonzero(steps > BREAK * np.median(steps)) + 1) if len(steps) else [shot]:
            ends[fibre] = _ends_along(geometry.receivers[fibre], gauge)
    return ends


def as_geophones(
    geometry: Geometry, ends: NDArray[np.float64]
) -> tuple[Geometry, NDArray[np.int64], NDArray[np.float64]]:
    """With geophones at the `ends` in place of each channel; the trace that each adds to; and its weight (1/m)."""
    assert geometry.components is not None
    chords, fibre = ends[:, 1] - ends[:, 0], geometry.components == STRAIN
    weights = np.zeros(ends.shape)
    weights[fibre] = [[-1], [1]] * (chords[fibre] / np.sum(chords[fibre] ** 2, axis=1, keepdims=True))[:, None]
    weights[~fibre, 0, 0] = 1
    owners, end, axis = np.nonzero(weights)
    components = np.where(fibre[owners], axis, geometry.components[owners])
    inner = Geometry(
        geometry.sources, ends[owners, end], geometry.shot_of_trace[owners], components, blend=geometry.blend
    )
    return inner, owners, weights[owners, end, axis]
