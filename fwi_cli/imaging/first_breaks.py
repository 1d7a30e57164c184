"""The picker of first arrivals. It follows them from trace to trace, and keeps only what it is sure of."""

import itertools
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from fwi_cli.compute.jit import Array, kernel
from fwi_cli.survey.filters import Filters
from fwi_cli.survey.geometry import Geometry
from fwi_cli.survey.picking import dominant_frequency
from fwi_cli.survey.records import Traces, one_shot

# Times are in dominant periods.
SMOOTHING, WINDOW = 0.02, 0.35  # the Gaussian that takes out the air wave and hiss; the energy's window
SLACK = 0.15  # by which an arrival may break the rules of `_follow`
QUIET = 1e-6  # of a trace's largest energy: what is weaker is no arrival
FAINT = 3e-3  # of the energy that follows an onset: what is weaker is not its beginning
LEAST_RISE, CLEAR_RISE = 4.0, 30.0  # of the energy at an arrival, over that before it
STRAY = 0.12  # from where its neighbours or its reciprocal put a pick, it is dropped
UNSURE = 0.08  # and so is one whose error is larger
SWING = 0.2  # over which a first motion is taken
NEAREST = 2  # traces, whose first motion the air wave may turn
SLOWER, FEWEST_NEARER = 1.3, 6  # than the median of at least so many picks at shorter offsets, no pick is
OWN_BANDS = (0.2, 4.0), (0.2, 2.0)  # times the dominant frequency
FILTER_LAG = 0.8  # of a causal filter's delay, by which it makes onsets look late


def sides(shot: Geometry, usable: NDArray[np.bool_]) -> Iterator[NDArray[np.int64]]:
    """Lines of neighbouring traces, outwards: of one component, on one side of the source, and in one well if any."""
    found = np.flatnonzero(usable)
    away = shot.receivers[found] - shot.sources[0]
    stations, station = np.unique(away, axis=0, return_inverse=True)
    _, place, count = np.unique(stations[:, 1:], axis=0, return_inverse=True, return_counts=True)
    place = place.ravel()[station.ravel()]
    well = np.where(count[place] > 2, (1 + place) * np.where(away[:, 0] >= 0, 1, -1), 0)
    kinds = np.zeros(len(found)) if shot.components is None else shot.components[found]
    groups = np.unique(np.column_stack([away[:, -1] >= 0, well, kinds]), axis=0, return_inverse=True)[1].ravel()
    for side in (found[groups == group] for group in np.unique(groups)):
        yield side[np.argsort(shot.offsets[side], kind="stable")]


def _rises(values: NDArray[np.float64], width: int) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """[trace, sample]: the energy that follows over that before; and how much that looks like a first arrival."""
    total, starts = np.pad(np.cumsum(values**2, axis=1), ((0, 0), (1, 0))), np.arange(values.shape[1] - width)
    after = (total[:, starts + width] - total[:, starts]) / width
    floor = QUIET * after.max(axis=1, keepdims=True) + 1e-300
    # Early on, few samples tell the noise: the quieter stretches of the trace stand in for the rest.
    quiet = np.quantile(after, 0.1, axis=1, keepdims=True)
    since = np.maximum(starts - 4 * width, 0)
    before = (total[:, starts] - total[:, since] + width / 2 * quiet) / (starts - since + width / 2) + floor
    noise = np.maximum(np.minimum.accumulate(np.where(starts < width, np.inf, before), axis=1), floor)
    arrived = np.log(np.maximum(before / np.minimum(noise, before), 1))
    rise = after / before
    return rise, np.log(np.clip(rise, 1, CLEAR_RISE)) + 0.1 * np.log(np.maximum(rise, 1)) - 0.5 * np.minimum(arrived, 4)


@kernel
def _follow(scores: Array, offsets: Array, zero: float, slack: int) -> Array:
    """The samples [trace] with the highest sum of `scores`, along which the arrival comes later, and ever faster.

    So it cannot leap to the ground roll. `zero` is the sample of the shot.
    """
    best, came = scores.copy(), np.zeros(scores.shape, np.int64)
    for trace in range(1, len(scores)):
        share = offsets[trace - 1] / max(offsets[trace], 1e-9)
        for sample in range(scores.shape[1]):
            first = max(min(int(zero + (sample - zero) * share**1.3), sample) - slack, 0)
            came[trace, sample] = first + np.argmax(best[trace - 1, first : sample + slack + 1])
            best[trace, sample] += best[trace - 1, came[trace, sample]]
    path = np.full(len(scores), np.argmax(best[-1]))
    for trace in range(len(scores) - 1, 0, -1):
        path[trace - 1] = came[trace, path[trace]]
    return path


def _sharpened(trace: NDArray[np.float64], rough: int, width: int) -> tuple[float, float]:
    """The onset by Akaike's criterion, and how far from it others are nearly as likely; in samples."""
    first, stop = max(rough - 3 * width, 0), min(rough + width + width // 2, len(trace))
    part = trace[first:stop] - (trace[first:rough].mean() if rough - first > width else 0)
    total, splits = np.cumsum(part**2), np.arange(1, len(part))
    floor = FAINT * total[-1] / (stop - rough) + 1e-300
    noise, signal = total[:-1] / splits, (total[-1] - total[:-1]) / (len(part) - splits)
    costs = splits * np.log(noise + floor) + (len(part) - splits) * np.log(signal + floor)
    likely = np.flatnonzero(costs < costs.min() + width / 2)
    return float(first + splits[costs.argmin()]), float(np.ptp(likely)) / 2


def _strays(offsets: NDArray[np.float64], times: NDArray[np.float64]) -> NDArray[np.float64]:
    """How far each time lies outside what its neighbours allow, on a curve from the shot that only ever flattens."""
    x, t = (
        np.pad(np.append(0, offsets), 2, constant_values=np.nan),
        np.pad(np.append(0, times), 2, constant_values=np.nan),
    )
    at = np.arange(3, 3 + len(times))

    def line(a: int, b: int) -> NDArray[np.float64]:
        return t[at + a] + (t[at + b] - t[at + a]) * (offsets - x[at + a]) / np.maximum(x[at + b] - x[at + a], 1e-9)

    outwards, inwards, between = line(-2, -1), line(1, 2), line(-1, 1)
    between[:1] = np.minimum(between, inwards)[:1] - times[:1] / 2  # the trigger may be off, and the air wave early
    early = np.where(np.isnan(between), t[at - 1], between) - times
    late = times - np.fmax(np.fmin(outwards, inwards), between)
    return np.nan_to_num(np.fmax(np.fmax(early, late / 1.5), 0))


def first_motions(values: NDArray[np.float64], onsets: NDArray[np.float64], period: float) -> NDArray[np.float64]:
    """[trace]: the sign of the swing that follows each onset, or 0 without one. Times are in samples."""
    starts = np.nan_to_num(onsets).astype(int)[:, None]
    swings = np.take_along_axis(
        values, np.clip(starts + np.arange(max(round(SWING * period), 2) + 1), 0, values.shape[1] - 1), 1
    )
    return np.isfinite(onsets) * np.sign(swings.mean(axis=1) - swings[:, 0])


def _pick_side(values: Any, offsets: Any, zero: float, period: float) -> tuple[Any, Any]:
    """Onsets and their errors [trace], in samples, as is the `period`."""
    width, every = max(round(WINDOW * period), 3), max(int(period / 40), 1)
    onsets, errors = np.full(len(values), np.nan), np.full(len(values), np.nan)
    if values.shape[1] < 3 * width:
        return onsets, errors
    slopes = np.gradient(values, axis=1)  # these have less of the ground's slow noise
    rises, scores = _rises(slopes, width)
    scores[:, : max(int(zero - period), 0)] = 0  # long before the shot
    path = every * _follow(scores[:, ::every].copy(), offsets, zero / every, max(round(SLACK * period / every), 1))
    for trace in np.flatnonzero(rises[np.arange(len(path)), path] > LEAST_RISE):
        onsets[trace], errors[trace] = _sharpened(slopes[trace], int(path[trace]), width)
    motions = first_motions(values, onsets, period)  # one that swings the other way is half a period late
    usual = np.sum(motions[NEAREST:] / np.sqrt(np.arange(NEAREST, len(motions))))
    onsets[NEAREST:][motions[NEAREST:] * usual < 0] = np.nan
    while len(kept := np.flatnonzero(np.isfinite(onsets))):
        strays = _strays(offsets[kept], onsets[kept])
        if strays.max() <= STRAY * period:
            errors[kept] = np.hypot(np.hypot(errors[kept], strays / 2), max(0.5, 0.01 * period))
            onsets[errors > UNSURE * period] = np.nan
            break
        onsets[kept[strays.argmax()]] = np.nan
    if len(onsets) > 2:  # nothing vouches for a pick whose neighbours have none; the shot itself is the first's
        sure = np.pad(np.isfinite(onsets), 1, constant_values=(True, False))
        onsets[~(sure[:-2] | sure[2:])] = np.nan
    return onsets, errors


def reciprocal_gaps(geometry: Geometry, times: NDArray[np.float64]) -> NDArray[np.float64]:
    """[shot, other shot]: the time from the first to the second's place, less the time back; NaN if either is unknown.

    A place between two receivers with picks takes a time between theirs. It is for lines on the ground.
    """
    there, x = np.full((geometry.shots,) * 2, np.nan), geometry.sources[:, -1]
    for shot in range(geometry.shots if geometry.sources.shape[1] == 2 else 0):
        places, which = np.unique(geometry.receivers[traces := geometry.traces_of(shot), -1], return_index=True)
        if len(places) > 1 and len(places) * 3 >= traces.stop - traces.start:
            there[shot] = np.interp(x, places, times[traces][which], np.nan, np.nan)
            there[shot, np.abs(x - x[shot]) < 2 * np.median(np.diff(places))] = np.nan
    return there - there.T


def shot_lags(gaps: NDArray[np.float64]) -> NDArray[np.float64]:
    """[shot]: how late its times are by their reciprocals (s), as when its trigger is wrong. NaN if too few tell."""
    lags, told = np.zeros(len(gaps)), np.isfinite(gaps).sum(axis=1) >= 2
    for _ in range(10 * told.any()):
        lags[told] = (lags[told] + np.nanmedian((gaps + lags)[told], axis=1)) / 2
        lags[told] -= np.median(lags[told])
    return np.where(told, lags, np.nan)


def _without_contradictions(geometry: Geometry, times: Any, errors: Any, limit: float) -> None:
    """Drop the picks beside each place where two shots disagree by more than their triggers explain."""
    gaps = reciprocal_gaps(geometry, times)
    lags = np.nan_to_num(shot_lags(gaps))
    for shot, other in zip(*np.nonzero(np.abs(gaps - lags[:, None] + lags) > limit), strict=True):
        traces = geometry.traces_of(shot)
        distances = np.abs(geometry.receivers[traces, -1] - geometry.sources[other, -1])
        times[traces][distances <= 1.01 * distances.min()] = np.nan
    errors[:] = np.hypot(errors, lags[geometry.shot_of_trace])


def _without_ground_roll(offsets: NDArray[np.float64], times: NDArray[np.float64], slack: float) -> None:
    """Where the first arrival is under the noise, a whole side's picks may lie on the ground roll.

    They are then far slower than the line's picks at shorter offsets, which a first arrival never is.
    """
    edges = offsets.max() * 2.0 ** np.arange(-6, 0.1, 0.25)
    for near, far in itertools.pairwise(edges):
        if (nearer := np.isfinite(times) & (offsets > 0) & (offsets < near / 1.5)).sum() >= FEWEST_NEARER:
            latest = SLOWER * np.median(times[nearer] / offsets[nearer]) * offsets + slack
            times[(offsets > near) & (offsets <= far) & (times > latest)] = np.nan


def _picked(records: Traces, filters: Filters, usable: Any) -> tuple[Any, Any]:
    geometry, interval = records.geometry, records.interval
    frequency = dominant_frequency(records, filters)
    period, usable = 1 / (frequency * interval), np.broadcast_to(usable, geometry.traces)
    onsets, errors = np.full(geometry.traces, np.nan), np.full(geometry.traces, np.nan)
    # Onsets are sought in the slopes, which would bring back what a band-pass has weakened.
    smoothing = max(SMOOTHING * period, 0.13 / (filters.band[1] * interval) if filters.band else 0)
    for number in range(geometry.shots):
        shot, traces = one_shot(records, number), geometry.traces_of(number)
        values = shot.values.astype(float)
        values = filters.apply(values - np.median(values, axis=1, keepdims=True), interval)
        values = ndimage.gaussian_filter1d(values, smoothing, axis=1)
        live = usable[traces] & shot.values.any(axis=1)
        for side in sides(shot.geometry, live) if live.any() else ():
            found = _pick_side(values[side], shot.geometry.offsets[side], -records.times[0] / interval, period)
            onsets[traces][side], errors[traces][side] = found
    times, errors = records.times[0] + interval * onsets - FILTER_LAG * filters.delay, interval * errors
    _without_contradictions(geometry, times, errors, 2 * STRAY / frequency)
    _without_ground_roll(geometry.offsets, times, 0.5 / frequency)  # a trigger may be that late
    return times, np.where(np.isfinite(times), errors, np.nan)


def first_arrivals(records: Traces, filters: Filters | None = None, usable: Any = True) -> tuple[Any, Any]:
    """[trace]: the time (s) of each onset, and its error. Both are NaN where it is not sure, or not `usable`.

    A band-pass takes out noise, and blurs onsets. So it tries the `filters`' band, two around the dominant frequency,
    and none, and keeps the way in which the most picks are sure.
    """
    filters = filters or Filters()
    peak = dominant_frequency(records, filters)
    bands = filters.band, None, *((low * peak, min(high * peak, 0.4 / records.interval)) for low, high in OWN_BANDS)
    tried = [replace(filters, band=band) for band in dict.fromkeys(bands)]
    return max((_picked(records, each, usable) for each in tried), key=lambda found: np.isfinite(found[0]).sum())
