"""The time steps of a leapfrog scheme, and the way from them to a record's samples.

Leapfrog treats the frequency ω' as if it were ω = (2 / dt) sin(ω' dt / 2). Warping the source's spectrum one way
and the records' the other removes that error whole (Koene and others, 2018), so steps can be as long as is stable.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft, special

from fwi_cli.survey.wavelets import Wavelet

BAND_LEVEL = 0.01  # of the wavelet's peak amplitude: the band's top
MESH_LEVEL = 0.05  # and the frequency that a mesh must hold
PASS, STOP = 1.1, 2.5  # times the band's top: where resampling begins to cut, and where nothing is left
REACH = 4.7 / (STOP - PASS)  # of the resampling filter, in periods of the band's top
BLOCK_STEPS = 128
STEP_LADDER = 1.03  # time steps are powers of this, so that a small change of the model keeps its step
SAFETY = 0.995  # of the stability limit
SNAPSHOT_RATE = 3.0  # times the band's top: the product of two fields then does not alias to zero frequency


def longest_step(wavelet: Wavelet) -> float:
    """The step (s) beyond which the warp would fold the band over."""
    return 0.9 / (np.pi * STOP * wavelet.band(BAND_LEVEL)[1])


def step_within(stable: float, longest: float) -> float:
    """The time step (s) for a stability limit, and a `longest` one that the band allows."""
    return longest / STEP_LADDER ** max(math.ceil(math.log(longest / (SAFETY * stable), STEP_LADDER)), 0)


def snapshot_interval(step: float, wavelet: Wavelet, double: bool) -> int:
    """In steps. Double precision keeps every one, which makes the gradient exact to rounding."""
    return 1 if double else max(int(1 / (SNAPSHOT_RATE * wavelet.band(BAND_LEVEL)[1] * step)), 1)


def step_count(step: float, wavelet: Wavelet, times: NDArray[np.float64]) -> int:
    """From the wavelet's start to past the last of `times` (s)."""
    return math.ceil((times[-1] + REACH / wavelet.band(BAND_LEVEL)[1] - min(wavelet.span()[0], times[0])) / step) + 1


class Clock:
    """`count` steps of `step` seconds from `start`, enough for records at the evenly spaced `times` (s)."""

    def __init__(self, step: float, wavelet: Wavelet, times: NDArray[np.float64], dtype: type) -> None:
        self.step, self._times, self._dtype = step, times, dtype
        self.top = wavelet.band(BAND_LEVEL)[1]
        self._reach = REACH / self.top
        self.start = min(wavelet.span()[0], times[0])
        self.count = step_count(step, wavelet, times)
        self._wavelet = wavelet
        self.source = self.warped_source(0.0)
        self._rows = max(round(BLOCK_STEPS * step / (times[-1] - times[0]) * len(times)), 16)
        self._by_lead = {0.0: self._made_blocks(0.0)}

    def _made_blocks(self, lead: float) -> list[tuple[slice, slice, NDArray[Any]]]:
        return [self._block(slice(first, first + self._rows), lead) for first in range(0, len(self._times), self._rows)]

    def _blocks(self, lead: float) -> list[tuple[slice, slice, NDArray[Any]]]:
        if lead not in self._by_lead:
            self._by_lead[lead] = self._made_blocks(lead)
        return self._by_lead[lead]

    def _frequencies(self, length: int) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """For a transform of `length` steps: the true frequency (Hz) of each bin in the band, and its gain."""
        true = np.sin(np.pi * self.step * fft.rfftfreq(length, self.step)) / (np.pi * self.step)
        true = true[true < STOP * self.top]
        return true, special.erfc(5 * (true / self.top - (PASS + STOP) / 2) / (STOP - PASS)) / 2

    def warped_source(self, lead: float) -> NDArray[np.float64]:
        """[step]: the wavelet, `lead` steps after each."""
        wavelet = self._wavelet
        length = fft.next_fast_len(2 * max(self.count, math.ceil((wavelet.span()[1] - self.start) / self.step)), True)
        true, gain = self._frequencies(length)
        spectrum = (
            gain
            * wavelet.spectrum(true)
            * np.exp(2j * np.pi * (true * self.start + lead * np.arange(len(true)) / length))
        )
        return fft.irfft(spectrum, length)[: self.count] / self.step

    def _block(self, samples: slice, lead: float) -> tuple[slice, slice, NDArray[Any]]:
        """The weights [sample, step] of some samples, over the steps that matter to them."""
        times = self._times[samples] - self.start
        slowest = math.sqrt(1 - (np.pi * self.step * STOP * self.top) ** 2)  # high frequencies come early
        first = max(math.floor((times[0] * slowest - self._reach) / self.step), 0)
        stop = min(math.ceil((times[-1] + self._reach) / self.step) + 1, self.count)
        length = fft.next_fast_len(stop - first + math.ceil(3 * self._reach / self.step), True)
        true, gain = self._frequencies(length)
        turns = np.arange(len(true)) / length
        spectra = gain * np.cos(np.pi * turns) * np.exp(2j * np.pi * (turns * (first + lead) - np.outer(times, true)))
        return samples, slice(first, stop), fft.irfft(spectra, length)[:, : stop - first].astype(self._dtype)

    def resample(self, series: NDArray[Any], lead: float = 0.0) -> NDArray[Any]:
        """[channel, sample] from [step, channel], whose values are those of `lead` steps after each."""
        return np.hstack([series[steps].T @ weights.T for _, steps, weights in self._blocks(lead)])

    def resample_transposed(self, record: NDArray[Any], series: NDArray[Any], lead: float = 0.0) -> None:
        """Fill `series` [step, channel] from [sample, channel]."""
        series[:] = 0
        for samples, steps, weights in self._blocks(lead):
            series[steps] += weights.T @ record[samples]


def clock_bytes(step: float, wavelet: Wavelet, times: NDArray[np.float64], dtype: type) -> float:
    """The size of a `Clock`'s weights, whose band widens with time."""
    top = wavelet.band(BAND_LEVEL)[1]
    spread = (1 - math.sqrt(1 - (np.pi * step * STOP * top) ** 2)) * (times[-1] - times[0]) / 2 + 2 * REACH / top
    return len(times) * (BLOCK_STEPS + spread / step) * np.dtype(dtype).itemsize
