"""First arrivals."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage

from fwi_cli.survey.geometry import Geometry
from fwi_cli.survey.records import Traces, one_shot

QUIET = 1e-5  # of a trace's largest energy: what is weaker is no arrival
LEAST_RISE = 4.0  # of the energy at an arrival, over the mean before it
NEIGHBOURS = 5
SAME_PLACE = 0.25  # of the distance between receivers


@dataclass(frozen=True, eq=False)
class Picks:
    geometry: Geometry
    times: NDArray[np.float64]  # [trace], s
    errors: NDArray[np.float64] | None = None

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


def dominant_frequency(records: Traces) -> float:
    """Of about 500 traces' mean power spectrum, each trace normalised: its median (Hz)."""
    values = records.values[:: max(records.geometry.traces // 500, 1)].astype(float)
    power = np.abs(fft.rfft(values - values.mean(axis=1, keepdims=True))) ** 2
    total = (power / np.maximum(power.sum(axis=1, keepdims=True), 1e-300)).sum(axis=0).cumsum()
    return float(fft.rfftfreq(len(records.times), records.interval)[max(np.searchsorted(total, total[-1] / 2), 1)])


def _onset(trace: NDArray[np.float64], width: int) -> float:
    """The sample at which the energy rises most over all before it, sharpened by Akaike's criterion; or NaN."""
    total = np.pad(np.cumsum(trace**2), (1, 0))
    starts = np.arange(2, len(trace) - width)
    if not (len(starts) and total[-1]):
        return np.nan
    after = (total[starts + width] - total[starts]) / width
    # Early on, few samples tell the noise: the quietest stretch of the trace stands in for the rest.
    before = (total[starts] + width * after.min()) / (starts + width) + QUIET * after.max()
    if (after / before).max() < LEAST_RISE:
        return np.nan
    rough = starts[(after / before).argmax()]
    first, stop = max(rough - 3 * width, 0), rough + width
    splits, floor = np.arange(first + 1, stop), QUIET * after[rough - 2]
    noise, signal = (total[splits] - total[first]) / (splits - first), (total[stop] - total[splits]) / (stop - splits)
    return float(splits[((splits - first) * np.log(noise + floor) + (stop - splits) * np.log(signal + floor)).argmin()])


def first_arrivals(records: Traces) -> NDArray[np.float64]:
    """[trace]: the time (s) of each onset; NaN where there is none, or where it is far from its neighbours'."""
    period, picks = 1 / dominant_frequency(records), []
    width = max(round(period / (2 * records.interval)), 3)
    for shot in (one_shot(records, index) for index in range(records.geometry.shots)):
        times = records.times[0] + records.interval * np.array(
            [_onset(each, width) for each in shot.values.astype(float)]
        )
        found = np.flatnonzero(np.isfinite(times))
        # Neighbours are of one component, on one side of the source; and down a well, in that well and on one side.
        away = shot.geometry.receivers[found] - shot.geometry.sources[0]
        _, place, count = np.unique(np.unique(away, axis=0)[:, 1:], axis=0, return_inverse=True, return_counts=True)
        place = place.ravel()[np.unique(away, axis=0, return_inverse=True)[1].ravel()]
        well = np.where(count[place] > 2, (1 + place) * np.where(away[:, 0] >= 0, 1, -1), 0)
        axes = np.zeros(len(found)) if shot.geometry.components is None else shot.geometry.components[found]
        groups = np.unique(np.column_stack([away[:, -1] >= 0, well, axes]), axis=0, return_inverse=True)[1].ravel()
        for side in (found[groups == group] for group in set(groups.tolist())):
            order = side[np.argsort(shot.geometry.offsets[side], kind="stable")]
            usual = ndimage.median_filter(times[order], NEIGHBOURS, mode="nearest")
            times[order[np.abs(times[order] - usual) > period / 4]] = np.nan
        picks.append(times)
    return np.concatenate(picks)
