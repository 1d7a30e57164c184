"""Faults of field records that would spoil an inversion quietly. Times are in seconds, and counts from 0."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage

from fwi_cli.imaging import first_breaks
from fwi_cli.survey.picking import dominant_frequency
from fwi_cli.survey.records import Traces, one_shot

MAINS = (50.0, 60.0)  # Hz
HUMMING, DROWNED = 12.0, 0.3  # a line's power over that around it; and its share of a trace's energy
FLAT = 0.004  # of a trace's peak: within this, samples count as equal to it
OPPOSED = -0.35  # the agreement of two neighbours' phases
LATE = 0.12  # dominant periods, by which a shot's times may be off
ALIKE = 0.5  # the least correlation of two blows, by which a lag is believed
LEAST_RATIO = 3.0  # of a trace's amplitude while the waves pass, to that at quiet times


def clipped(values: NDArray[Any]) -> NDArray[np.bool_]:
    """[trace]: whether it stays at its peak for longer than a wave that sharp could, or reaches it again and again."""
    peaks = np.abs(values).max(axis=1, keepdims=True)
    at_peak, near = (np.abs(values) > share * peaks for share in (1 - FLAT, 0.8))
    swings = np.sum(np.diff(at_peak.astype(int), axis=1) > 0, axis=1)
    # A sine spends an eighth as long within FLAT of its peak as within a fifth.
    return (at_peak.sum(axis=1) >= 4) & (at_peak.sum(axis=1) > np.where(swings > 2, 0.2, 0.4) * near.sum(axis=1))


def hum(records: Traces) -> dict[float, tuple[NDArray[np.bool_], NDArray[np.bool_]]]:
    """For each frequency of the mains: the traces that have a line there, and those that it or its harmonics drown."""
    count, found = len(records.times), {}
    power = np.abs(fft.rfft(records.values - records.values.mean(axis=1, keepdims=True))) ** 2
    # Waves come early, and hum stays; so it shows best in the last half.
    late = np.abs(fft.rfft(records.values[:, count // 2 :] * np.hanning(count - count // 2), count)) ** 2
    frequencies = fft.rfftfreq(count, records.interval)
    for mains in (each for each in MAINS if 6 * frequencies[1] < each < 0.8 * frequencies[-1]):
        away = np.abs(frequencies - mains) / frequencies[1]
        line = late[:, away <= 1].max(axis=1) > HUMMING * np.median(late[:, (away > 4) & (away < 14)], axis=1)
        harmonics = (np.abs(frequencies - mains * np.round(frequencies / mains)) <= 1.5 * frequencies[1]) & (
            frequencies > mains / 2
        )
        found[mains] = line, line & (power[:, harmonics].sum(axis=1) > DROWNED * power.sum(axis=1))
    return found


def noisy(records: Traces) -> NDArray[np.bool_]:
    """[trace]: whether it is about as loud at all times, while most of its shot's traces are not."""
    width = max(round(3 / (dominant_frequency(records) * records.interval)), 1)
    values = records.values - np.median(records.values, axis=1, keepdims=True)
    levels = np.sqrt(np.abs(ndimage.uniform_filter1d(np.square(values, dtype=float), width, axis=1)))
    ratios = levels.max(axis=1) / np.maximum(np.quantile(levels, 0.25, axis=1), 1e-300)
    usual = ndimage.median(ratios, records.geometry.shot_of_trace, np.arange(records.geometry.shots))
    return (
        (ratios < LEAST_RATIO)
        & (np.array(usual)[records.geometry.shot_of_trace] > 3 * LEAST_RATIO)
        & values.any(axis=1)
    )


def reversed_traces(records: Traces, usable: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """[trace]: whether its phase is opposite to what the usual step from neighbour to neighbour would give it.

    A receiver counts as reversed if most of its shots say so.
    """
    geometry, votes = records.geometry, np.full(records.geometry.traces, np.nan)
    frequencies = dominant_frequency(records) * np.linspace(0.2, 1.3, 24)
    for number in range(geometry.shots):
        shot, traces = one_shot(records, number), geometry.traces_of(number)
        phases = np.exp(1j * np.angle(shot.spectra(frequencies).values))
        for side in first_breaks.sides(shot.geometry, usable[traces]) if usable[traces].any() else ():
            if len(side) < 5:
                continue
            steps = phases[side[1:]] * phases[side[:-1]].conj()
            usual = steps.mean(axis=0) * np.abs(steps.mean(axis=0)) ** 3
            agreement = (steps @ usual.conj()).real / np.abs(usual).sum()
            turned = np.append(0, np.cumsum(agreement < OPPOSED)) % 2
            votes[traces][side] = turned != (turned.mean() > 0.5)
    places = np.column_stack(
        [geometry.receivers, np.zeros(geometry.traces) if geometry.components is None else geometry.components]
    )
    station, told = np.unique(places, axis=0, return_inverse=True)[1].ravel(), np.isfinite(votes)
    shares = np.bincount(station, np.nan_to_num(votes)) / np.maximum(np.bincount(station, told), 1)
    return (shares[station] > 0.7) & usable


def reversed_shots(records: Traces, times: NDArray[np.float64]) -> NDArray[np.bool_]:
    """[shot]: whether its first motions, at the picked `times`, are clearly opposite to most shots'."""
    period, geometry = 1 / (dominant_frequency(records) * records.interval), records.geometry
    motions = first_breaks.first_motions(records.values, (times - records.times[0]) / records.interval, period)
    sums, counts = np.bincount(geometry.shot_of_trace, motions), np.bincount(geometry.shot_of_trace)
    return (sums * np.sign(np.sign(sums).sum()) < -0.55 * counts) & (counts >= 6)


def _typical(spectra: NDArray[Any]) -> int:
    """The blow [blow, trace, frequency] whose amplitudes are most like the others'."""
    sizes = np.abs(spectra).reshape(len(spectra), -1)
    return int((sizes @ sizes.sum(axis=0)).argmax())


def lags_among_blows(records: Traces, group: NDArray[np.int64]) -> NDArray[np.float64]:
    """[shot]: how late it is beside the others of its `group`; NaN in a group of under three."""
    lags = np.full(len(group), np.nan)
    for blows in (np.flatnonzero(group == each) for each in np.unique(group)):
        if len(blows) < 3:
            continue
        values = np.array([records.values[records.geometry.traces_of(blow)] for blow in blows.tolist()], float)
        values = np.diff(values, axis=2)  # which takes out the ground's slow noise
        spectra = fft.rfft(
            values / np.maximum(np.linalg.norm(values, axis=2, keepdims=True), 1e-300), 2 * values.shape[2]
        )
        products = np.abs(fft.irfft(np.sum(spectra * spectra[_typical(spectra)].conj(), axis=1)))
        found = records.interval * fft.fftfreq(products.shape[1], 1 / products.shape[1])[products.argmax(axis=1)]
        sure = products.max(axis=1) > ALIKE * values.shape[1]
        lags[blows] = np.where(sure, found - np.median(found[sure]), 0) if sure.sum() > 2 else 0
    return lags


def late_shots(records: Traces, times: NDArray[np.float64], group: NDArray[np.int64]) -> NDArray[np.float64]:
    """[shot]: by how much its waves come too late, or 0 if that is too little to tell.

    Repeated blows show it best, then reciprocal picks; and failing those, the nearest picks against other shots'.
    """
    geometry, limit = records.geometry, max(LATE / dominant_frequency(records), 2 * records.interval)
    lags = lags_among_blows(records, group)
    lags = np.where(np.isnan(lags), first_breaks.shot_lags(first_breaks.reciprocal_gaps(geometry, times)), lags)
    near = np.isfinite(times) & (geometry.offsets <= np.quantile(geometry.offsets, 0.3))
    for shot in np.flatnonzero(np.isnan(lags)):
        own, others = (np.flatnonzero(near & ((geometry.shot_of_trace == shot) == same)) for same in (True, False))
        alike = np.abs(np.log((geometry.offsets[own, None] + 1e-9) / (geometry.offsets[others] + 1e-9))) < 0.15
        gaps = [
            times[trace] - np.median(times[others[row]]) for trace, row in zip(own, alike, strict=True) if row.sum() > 1
        ]
        if len(gaps) > 2 and abs(np.median(gaps)) > 2 * limit + 2 * np.std(gaps):
            lags[shot] = np.median(gaps)
    return np.where(np.abs(lags) > limit, lags, 0.0)


def has_wrong_delay(records: Traces) -> bool:
    """Whether the nearest traces would begin nearer the shot's time if the first sample's time had the other sign."""
    start, geometry = float(records.times[0]), records.geometry
    nearest = np.asarray(records.values[np.argsort(geometry.offsets, kind="stable")[: max(geometry.shots, 3)]], float)
    energy = np.cumsum((nearest - np.median(nearest, axis=1, keepdims=True)) ** 2, axis=1)
    onset = float(np.median(records.times[(energy > 0.05 * energy[:, -1:]).argmax(axis=1)]))
    period = 1 / dominant_frequency(records)
    return (
        abs(start) > period / 4
        and onset - 2 * start > -period / 4
        and (onset < -period / 4 or (start > 0 and onset > 2 * start and onset - 2 * start < 2 * period))
    )
