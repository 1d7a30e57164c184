"""Time-domain records from the frequency solver."""

import math

import numpy as np
from numpy.typing import NDArray

from fwi_cli.survey.records import Spectra, Traces
from fwi_cli.survey.wavelets import Wavelet

PERIOD = 2.0  # of the Fourier series, in record lengths
WRAPPED = 1e-3  # what is left of an arrival that comes one period late
LEVEL = 2e-4  # of the wavelet's peak amplitude: higher frequencies are not modelled


def harmonics(duration: float, wavelet: Wavelet, highest: float) -> int:
    """The number of frequencies that a record of this `duration` (s) needs."""
    return math.ceil(min(wavelet.band(LEVEL)[1], highest) * (PERIOD * duration))


class Synthesis:
    """Complex `frequencies` (Hz), up to `highest`, that give records at `times` (s).

    They model p(t) exp(−γt), in which late arrivals are too weak to wrap around; `traces` undoes the damping.
    """

    def __init__(self, times: NDArray[np.float64], wavelet: Wavelet, highest: float) -> None:
        self._times = times
        duration = times[-1] - min(wavelet.span()[0], times[0])
        self._period, count = PERIOD * duration, harmonics(duration, wavelet, highest)
        # Half-integer harmonics avoid zero frequency, where a 2D field is singular.
        self.frequencies = (np.arange(count) + 0.5 + 1j * math.log(WRAPPED) / (2 * np.pi)) / self._period

    def traces(self, spectra: Spectra) -> Traces:
        waves = 2 / self._period * np.exp(2j * np.pi * np.outer(self.frequencies, self._times))
        values = np.ascontiguousarray(spectra.values).view(spectra.values.real.dtype)
        pairs = np.stack([waves.real, -waves.imag], axis=1).reshape(-1, len(self._times))
        return Traces(spectra.geometry, self._times, values @ pairs.astype(values.dtype))
