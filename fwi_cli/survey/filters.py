"""Causal filters, which move no energy ahead of an arrival; and the correction from a point source to a line."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from fwi_cli.survey.wavelets import butterworth, highpass, lowpass_delay

POLES = 4  # of each side of a band-pass
LIMIT_RAMP = 0.25  # of the lower limit at that end, and of the width at the other
NOTCH_QUALITY = 12.0  # its frequency over its width


@dataclass(frozen=True)
class Filters:
    band: tuple[float, float] | None = None  # Hz
    notches: tuple[float, ...] = ()
    limits: tuple[float, float] | None = None  # Hz: records keep nothing outside. This one alone has zero phase

    def response(self, frequencies: NDArray[Any]) -> NDArray[np.complex128]:
        response = np.ones(len(frequencies), complex)
        if self.band:
            low, high = self.band
            response *= butterworth(frequencies, high, POLES) * highpass(frequencies, low, POLES)
        for notch in self.notches:
            away = notch**2 - frequencies**2
            response *= away / (away + 1j * frequencies * notch / NOTCH_QUALITY)
        return response

    @property
    def delay(self) -> float:
        """Of an arrival (s)."""
        return lowpass_delay(self.band[1], POLES) if self.band else 0.0

    def apply(self, values: NDArray[Any], interval: float, transposed: bool = False) -> NDArray[Any]:
        """To records [trace, time]."""
        if not (self.band or self.notches or self.limits):
            return values
        length = fft.next_fast_len(3 * values.shape[1], True)
        response = self.response(frequencies := fft.rfftfreq(length, interval))
        if self.limits:
            low, high = self.limits
            inside = np.minimum((frequencies - low) / min(low, high - low), (high - frequencies) / (high - low))
            response *= np.sin(np.pi / 2 * np.clip(inside / LIMIT_RAMP, 0, 1)) ** 2
        spectra = fft.rfft(values, length) * (response.conj() if transposed else response)
        return fft.irfft(spectra, length)[:, : values.shape[1]]


def convolved(values: NDArray[Any], kernel: NDArray[Any], zero: int) -> NDArray[Any]:
    """Each trace with a `kernel` whose lag of zero is at the index `zero`."""
    length = fft.next_fast_len(values.shape[1] + len(kernel), True)
    return fft.irfft(fft.rfft(values, length) * fft.rfft(kernel, length), length)[:, zero : zero + values.shape[1]]


def as_from_a_line(values: NDArray[Any], interval: float, ages: NDArray[Any], offsets: NDArray[np.float64]) -> Any:
    """A point source's records as a line source's: times r √(2 / t), and then convolved with 1 / √t.

    That is exact for far, direct waves in a uniform medium. `ages` [time] are t, the times (s) since the source fired.
    """
    length, gained = fft.next_fast_len(8 * len(ages), True), values * offsets[:, None] * np.sqrt(2 / ages)
    frequencies = fft.rfftfreq(length, interval)
    response = np.pad(math.sqrt(0.5) / np.sqrt(1j * frequencies[1:]), (1, 0))
    return fft.irfft(fft.rfft(gained, length) * response, length)[:, : len(ages)].astype(values.dtype)
