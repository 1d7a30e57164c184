"""How much of the records is noise, and in which band they stand above it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage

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


def _some(records: Traces) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The values and offsets of traces that are not dead, from all over the survey."""
    some = np.unique(np.linspace(0, records.geometry.traces - 1, MOST_TRACES).astype(int))
    values = np.asarray(records.values[some], float)
    live = values.any(axis=1) | ~values.any()
    return values[live], records.geometry.offsets[some][live]


def noise_spectrum(records: Traces, fastest: float, onset: float) -> Spectrum | None:
    """From the far traces, between the shot's `onset` (s) and when a wave at `fastest` (m/s) reaches them.

    None if that time is too short.
    """
    values, offsets = _some(records)
    far = float(np.quantile(offsets, 0.8))
    quiet = (records.times >= onset) & (records.times < onset + far / fastest)
    if (count := int(quiet.sum())) < FEWEST_QUIET:
        return None
    return _typical(values[offsets >= far][:, quiet], np.hanning(count + 2)[1:-1], records.interval)


def usable_band(records: Traces, noise: Spectrum | None) -> tuple[float, float] | None:
    """The frequencies (Hz) around the spectrum's peak where it stands above the `noise`; None if it does nowhere."""
    frequencies, power = _typical(_some(records)[0], end_taper(records.times), records.interval)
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


def noise_like(records: Traces, noise: Spectrum) -> Traces:
    """Records of noise alone, with that spectrum. They are always the same ones."""
    shape = records.geometry.traces, len(records.times)
    white = fft.rfft(np.random.default_rng(0).standard_normal(shape, np.float32))
    colour = np.sqrt(np.interp(fft.rfftfreq(shape[1], records.interval), *noise)).astype(np.float32)
    return replace(records, values=fft.irfft(white * colour, shape[1]))
