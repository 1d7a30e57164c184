"""Picks of first arrivals."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from fwi_cli.survey.filters import Filters
from fwi_cli.survey.geometry import Geometry
from fwi_cli.survey.records import Traces

SAME_PLACE = 0.25  # of the distance between receivers


@dataclass(frozen=True, eq=False)
class Picks:
    geometry: Geometry
    times: NDArray[np.float64]  # [trace], s
    errors: NDArray[np.float64] | None = None

    def chosen(self, traces: Any) -> "Picks":
        return Picks(
            self.geometry.chosen(traces), self.times[traces], None if self.errors is None else self.errors[traces]
        )

    def at(
        self, geometry: Geometry, ground: Callable[[NDArray[np.float64]], NDArray[np.float64]]
    ) -> NDArray[np.float64]:
        """[trace]: the time picked at the same source and receiver, or NaN. `ground` gives its depth at any x.

        A pick on the ground also stands for a buried station, if that is the only one there.
        """
        from scipy.spatial import KDTree

        own = [self.geometry.sources[self.geometry.shot_of_trace], self.geometry.receivers.copy()]
        for positions, known in zip(own, (geometry.sources, geometry.receivers), strict=True):
            depths, several = lone_depths(positions, known, geometry)
            stands_in = (
                (positions[:, 0] <= ground(positions[:, -1]) + _tolerance(geometry)) & np.isfinite(depths) & ~several
            )
            positions[:, 0] = np.where(
                stands_in & ~lone_depths(positions, positions, geometry)[1], depths, positions[:, 0]
            )
        distances, nearest = KDTree(np.hstack(own)).query(
            np.hstack([geometry.sources[geometry.shot_of_trace], geometry.receivers])
        )
        return np.where(distances <= _tolerance(geometry), self.times[nearest], np.nan)


def _tolerance(geometry: Geometry) -> float:
    """Two stations that are closer than this (m) are one."""
    from scipy.spatial import KDTree

    places = max(
        (np.unique(each, axis=0) for each in (geometry.receivers, geometry.sources)), key=lambda each: len(each) > 1
    )
    return SAME_PLACE * (float(np.median(KDTree(places).query(places, 2)[0][:, 1])) if len(places) > 1 else 1e-3)


def lone_depths(
    positions: NDArray[np.float64], known: NDArray[np.float64], survey: Geometry
) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
    """The depth of the `known` station above or below each of `positions`, or NaN; and whether there are several."""
    from scipy.spatial import KDTree

    known, tolerance = np.unique(known, axis=0), _tolerance(survey)
    tree = KDTree(known[:, 1:])
    spread = np.array([np.ptp(known[near, 0]) for near in tree.query_ball_point(known[:, 1:], tolerance)])
    distances, nearest = tree.query(positions[:, 1:])
    return np.where(distances <= tolerance, known[nearest, 0], np.nan), (distances <= tolerance) & (
        spread[nearest] > tolerance
    )


def dominant_frequency(records: Traces, filters: Filters | None = None) -> float:
    """Of about 500 traces' mean power spectrum, each trace normalised: its median (Hz)."""
    values = records.values[:: max(records.geometry.traces // 500, 1)].astype(float)
    frequencies = fft.rfftfreq(len(records.times), records.interval)
    spectra = fft.rfft(values - values.mean(axis=1, keepdims=True))
    power = np.abs(spectra * filters.response(frequencies) if filters else spectra) ** 2
    total = (power / np.maximum(power.sum(axis=1, keepdims=True), 1e-300)).sum(axis=0).cumsum()
    return float(frequencies[max(np.searchsorted(total, total[-1] / 2), 1)])
