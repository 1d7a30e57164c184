"""First arrivals."""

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

    def at(self, geometry: Geometry) -> NDArray[np.float64]:
        """[trace]: the time picked at the same source and receiver, whatever their depth, or NaN."""
        from scipy.spatial import KDTree

        own, wanted = (
            np.hstack([each.sources[each.shot_of_trace, 1:], each.receivers[:, 1:]])
            for each in (self.geometry, geometry)
        )
        places = np.unique(geometry.receivers[:, 1:], axis=0)
        apart = np.median(KDTree(places).query(places, 2)[0][:, 1]) if len(places) > 1 else 1e-3
        distances, nearest = KDTree(own).query(wanted)
        return np.where(distances <= SAME_PLACE * apart, self.times[nearest], np.nan)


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
        sides = shot.geometry.receivers[found, -1] >= shot.geometry.sources[0, -1]
        for side in (found[sides], found[~sides]):
            order = side[np.argsort(shot.geometry.offsets[side], kind="stable")]
            usual = ndimage.median_filter(times[order], NEIGHBOURS, mode="nearest")
            times[order[np.abs(times[order] - usual) > period / 4]] = np.nan
        picks.append(times)
    return np.concatenate(picks)
