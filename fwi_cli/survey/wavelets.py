"""Source wavelets w(t), known by their transforms W(f) = ∫ w(t) exp(−2πift) dt."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft

LOWPASS_POLES = 16
LOWPASS_RINGING = 12.0  # periods of the cut-off, after which its response is below 0.01%


class Wavelet:
    def spectrum(self, frequencies: NDArray[Any]) -> NDArray[np.complex128]:
        """W at `frequencies` (Hz), which may be complex."""
        raise NotImplementedError

    def span(self) -> tuple[float, float]:
        """The times (s) between which it is not at rest."""
        raise NotImplementedError

    def highest(self) -> float:
        """A frequency (Hz) above which there is nothing."""
        raise NotImplementedError

    @cached_property
    def _amplitudes(self) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        frequencies = np.linspace(0, self.highest(), 4001)
        return frequencies, np.abs(self.spectrum(frequencies))

    def band(self, level: float) -> tuple[float, float]:
        """The lowest and highest frequency (Hz) at which |W| reaches `level` times its peak."""
        frequencies, amplitudes = self._amplitudes
        strong = frequencies[amplitudes >= level * amplitudes.max()]
        return float(strong[0]), float(strong[-1])

    def samples(self, times: NDArray[np.float64]) -> NDArray[np.float64]:
        """w at evenly spaced `times` (s) that cover its span."""
        interval, length = times[1] - times[0], 2 * len(times)
        frequencies = fft.rfftfreq(length, interval)
        return (
            fft.irfft(self.spectrum(frequencies) * np.exp(2j * np.pi * frequencies * times[0]))[: len(times)] / interval
        )


@dataclass(frozen=True)
class Impulse(Wavelet):
    """W(f) = 1. For the frequency domain only."""

    def spectrum(self, frequencies: NDArray[Any]) -> NDArray[np.complex128]:
        return np.ones(len(frequencies), complex)

    def band(self, level: float) -> tuple[float, float]:
        return 0.0, np.inf


@dataclass(frozen=True)
class Ricker(Wavelet):
    """A Ricker wavelet of peak `frequency` (Hz), whose peak of `amplitude` comes at `delay` (s)."""

    frequency: float
    delay: float
    amplitude: float = 1.0

    @staticmethod
    def causal_delay(frequency: float) -> float:
        """The delay (s) at which the wavelet starts from rest (Singh, 2016, eq. 3.9)."""
        return float(6 / (np.pi * frequency * np.sqrt(2)))

    def spectrum(self, frequencies: NDArray[Any]) -> NDArray[np.complex128]:
        ratio = frequencies / self.frequency
        peak = 2 * self.amplitude / (np.sqrt(np.pi) * self.frequency)
        return peak * ratio**2 * np.exp(-(ratio**2) - 2j * np.pi * frequencies * self.delay)

    def span(self) -> tuple[float, float]:
        return self.delay - self.causal_delay(self.frequency), self.delay + self.causal_delay(self.frequency)

    def highest(self) -> float:
        return 5 * self.frequency


@dataclass(frozen=True, eq=False)
class Sampled(Wavelet):
    """The band-limited wavelet through `values`, `interval` (s) apart from the time `start`."""

    values: NDArray[np.float64]
    interval: float
    start: float = 0.0

    def spectrum(self, frequencies: NDArray[Any]) -> NDArray[np.complex128]:
        series = np.polyval(self.values[::-1], np.exp(-2j * np.pi * frequencies * self.interval))
        shift = np.exp(-2j * np.pi * frequencies * self.start)
        return np.where(np.abs(frequencies.real) <= self.highest(), self.interval * series * shift, 0)

    def span(self) -> tuple[float, float]:
        return self.start - 4 * self.interval, self.start + (len(self.values) + 4) * self.interval

    def highest(self) -> float:
        return 0.5 / self.interval


@dataclass(frozen=True, eq=False)
class Kuepper(Sampled):
    """Küpper's (1958) sin(nπt/T) − n/(n+2) sin((n+2)πt/T) for 0 < t < T, whose spectrum peaks at `frequency` (Hz)."""

    frequency: float = 0.0

    @classmethod
    def make(cls, frequency: float, extrema: int, delay: float, amplitude: float) -> "Kuepper":
        angles = np.linspace(0, np.pi, 64 * extrema + 1)
        values = np.sin(extrema * angles) - extrema / (extrema + 2) * np.sin((extrema + 2) * angles)
        peak = np.abs(fft.rfft(values, 2**20)).argmax() / 2**20  # in cycles a sample
        return cls(amplitude * values / np.abs(values).max(), float(peak / frequency), delay, frequency)

    def highest(self) -> float:
        return 16 * self.frequency


@dataclass(frozen=True, eq=False)
class SineCubed(Sampled):
    """sin³(π f t) for 0 < t < 1/f: one lobe, whose spectrum falls from zero frequency to nothing at 2.5 f."""

    frequency: float = 0.0

    @classmethod
    def make(cls, frequency: float, delay: float, amplitude: float) -> "SineCubed":
        return cls(amplitude * np.sin(np.linspace(0, np.pi, 129)) ** 3, 1 / (128 * frequency), delay, frequency)

    def highest(self) -> float:
        return 16 * self.frequency


def lowpass_delay(cutoff: float | None, poles: int = LOWPASS_POLES) -> float:
    """The time (s) by which `butterworth` delays what it passes."""
    return float(1 / (2 * np.pi * cutoff * np.sin(np.pi / (2 * poles)))) if cutoff else 0.0


def butterworth(frequencies: NDArray[Any], cutoff: float, poles: int = LOWPASS_POLES) -> NDArray[np.complex128]:
    """A low-pass filter. It is causal, so filtering a record that is cut off equals filtering the source."""
    roots = 1j * np.exp(1j * np.pi * (np.arange(poles) + 0.5) / poles)
    return np.prod(1 / (1j * frequencies[:, None] / cutoff - roots), axis=1)


def highpass(frequencies: NDArray[Any], cutoff: float, poles: int) -> NDArray[np.complex128]:
    return butterworth(frequencies, cutoff, poles) * (1j * frequencies / cutoff) ** poles


@dataclass(frozen=True)
class Broadband(Wavelet):
    """A causal pulse whose spectrum is flat from `low` to `frequency` (Hz), with Butterworth edges of `poles`."""

    low: float
    frequency: float
    poles: tuple[int, ...]
    delay: float = 0.0

    def spectrum(self, frequencies: NDArray[Any]) -> NDArray[np.complex128]:
        edges = highpass(frequencies, self.low, self.poles[0]) * butterworth(frequencies, self.frequency, self.poles[1])
        return edges * np.exp(-2j * np.pi * frequencies * self.delay) / (2 * self.frequency)

    def span(self) -> tuple[float, float]:
        return self.delay, self.delay + 0.6 * max(self.poles[0] / self.low, 2 * self.poles[1] / self.frequency)

    def highest(self) -> float:
        return self.frequency * 1e5 ** (1 / self.poles[1])


@dataclass(frozen=True)
class LowPassed(Wavelet):
    wavelet: Wavelet
    cutoff: float  # Hz

    def spectrum(self, frequencies: NDArray[Any]) -> NDArray[np.complex128]:
        return self.wavelet.spectrum(frequencies) * butterworth(frequencies, self.cutoff)

    def span(self) -> tuple[float, float]:
        start, end = self.wavelet.span()
        return start, end + LOWPASS_RINGING / self.cutoff

    def highest(self) -> float:
        return min(self.wavelet.highest(), 4 * self.cutoff)


def low_passed(wavelet: Wavelet, cutoff: float | None) -> Wavelet:
    return LowPassed(wavelet, cutoff) if cutoff else wavelet
