"""How much of the records is noise, and in which band they stand above it."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage

from fwi_cli.survey.components import sensors
from fwi_cli.survey.records import Traces, end_taper

MOST_TRACES = 1000  # that are measured
FEWEST_QUIET = 12  # samples before the waves can have arrived, from which noise can be measured
LEAST_RATIO = 3.0  # of the power of signal and noise, to that of the noise
SHARP = 0.2  # of the power at 1.25 times the frequency. A Ricker wavelet has twice as much
LEAST_LEVEL = 0.02  # of the peak amplitude


class Spectrum(NamedTuple):
    """The power of a typical trace: a sample's variance, if all frequencies had as much."""

    frequencies: NDArray[np.float64]  # Hz
    power: NDArray[np.float64]


def _typical(values: NDArray[np.float64], taper: NDArray[np.float64], interval: float) -> Spectrum:
    power = np.abs(fft.rfft(values * taper)) ** 2 / np.sum(taper**2)
    # The median passes over dead and loud traces. That of random power is ln 2 of its mean.
    return Spectrum(fft.rfftfreq(len(taper), interval), np.median(power, axis=0) / np.log(2))


Noise = dict[int, Spectrum]  # by the kinds of `sensors`


def _some(records: Traces, among: Any) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The values and offsets of traces that are not dead, from all over those `among` the survey's."""
    numbers = np.arange(records.geometry.traces)[among]
    some = numbers[np.unique(np.linspace(0, len(numbers) - 1, MOST_TRACES).astype(int))]
    values = np.asarray(records.values[some], float)
    live = values.any(axis=1) | ~values.any()
    return values[live], records.geometry.offsets[some][live]


def noise_spectrum(records: Traces, fastest: float, onset: float) -> Noise | None:
    """From the far traces, between the shot's `onset` (s) and when a wave at `fastest` (m/s) reaches them.

    None if that time is too short.
    """
    found = {}
    for kind, traces in sensors(records.geometry.components).items():
        values, offsets = _some(records, traces)
        far = float(np.quantile(offsets, 0.8))
        quiet = (records.times >= onset) & (records.times < onset + far / fastest)
        if (count := int(quiet.sum())) < FEWEST_QUIET:
            return None
        found[kind] = _typical(values[offsets >= far][:, quiet], np.hanning(count + 2)[1:-1], records.interval)
    return found


def noise_before(records: Traces, ends: NDArray[np.float64]) -> Noise | None:
    """From the traces with the longest quiet times, which last until `ends` [trace] (s), if those are enough."""
    found = {}
    for kind, traces in sensors(records.geometry.components).items():
        end = float(np.quantile(ends[traces], 0.7))
        if (count := int(np.sum(records.times < end))) < FEWEST_QUIET:
            return None
        values = np.asarray(records.values[np.arange(len(ends))[traces][ends[traces] >= end], :count], float)
        found[kind] = _typical(
            values - values.mean(axis=1, keepdims=True), np.hanning(count + 2)[1:-1], records.interval
        )
    return found


def typical_spectrum(records: Traces) -> tuple[int, Spectrum]:
    """The first kind of sensor, and that of its typical trace."""
    kind, traces = next(iter(sensors(records.geometry.components).items()))
    return kind, _typical(_some(records, traces)[0], end_taper(records.times), records.interval)


def usable_band(records: Traces, noise: Noise | None) -> tuple[float, float] | None:
    """The frequencies (Hz) around the spectrum's peak where some sensor stands above the `noise`, if any does."""
    kinds = sensors(records.geometry.components).items()
    bands = [band for kind, traces in kinds if (band := _band(records, traces, noise[kind] if noise else None))]
    return (min(low for low, _ in bands), max(high for _, high in bands)) if bands else None


def _band(records: Traces, traces: Any, noise: Spectrum | None) -> tuple[float, float] | None:
    frequencies, power = _typical(_some(records, traces)[0], end_taper(records.times), records.interval)
    # The geometric mean bridges the notches of ghosts and layers, and keeps the band's edges in place.
    power = np.exp(ndimage.uniform_filter1d(np.log(power + 1e-300), 3, mode="nearest"))
    floor = np.interp(frequencies, *noise) if noise else np.zeros(len(power))
    signal = (power - floor) * (frequencies > 0)
    usable = (power > LEAST_RATIO * floor) & (signal > LEAST_LEVEL**2 * signal.max())
    if not usable.any():
        return None
    peak = int(np.where(usable, signal, 0).argmax())
    runs = ndimage.label(usable | ndimage.binary_closing(usable, np.ones(max(peak // 4, 1))))[0]
    inside = frequencies[runs == runs[peak]]
    # What lies below a sharp low cut has leaked there from the record's ends.
    sharp = (power < SHARP * np.interp(1.25 * frequencies, frequencies, power)) & (
        frequencies < min(1.5 * inside[0], frequencies[peak])
    )
    inside = inside[inside > frequencies[sharp].max(initial=0)]
    return (float(inside[0]), float(inside[-1])) if len(inside) > 1 else None


def noise_like(records: Traces, noise: Noise) -> Traces:
    """Records of noise alone, with that spectrum. They are always the same ones."""
    shape = records.geometry.traces, len(records.times)
    white = fft.rfft(np.random.default_rng(0).standard_normal(shape, np.float32))
    for kind, traces in sensors(records.geometry.components).items():
        white[traces] *= np.sqrt(np.interp(fft.rfftfreq(shape[1], records.interval), *noise[kind])).astype(np.float32)
    return replace(records, values=fft.irfft(white, shape[1]))
