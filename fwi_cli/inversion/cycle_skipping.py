"""Whether a starting model's data are too far from the observed ones to be pulled into place."""

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from fwi_cli.physics.protocol import Data
from fwi_cli.survey.records import Records, Traces

WORRYING_SHARE = 0.2
HEARD = 1e-4  # of the median trace's energy: weaker ones hold no arrival


def skipped_share(observed: Records, modelled: Data, used: NDArray[np.bool_]) -> float:
    """About what share of the `used` traces is over half a period early or late."""
    if not isinstance(observed, Traces):
        # Phases wrap, so a skipped trace's is as good as random: half of those are over a quarter period off.
        lowest = observed.frequencies.real.argmin()
        return min(2 * float(np.mean((observed.values[used, lowest] * modelled[used, lowest].conj()).real < 0)), 1.0)
    length = fft.next_fast_len(2 * len(observed.times), True)
    picked = np.flatnonzero(used)[:: max(used.sum() // 2000, 1)]
    seen, made = (fft.rfft(values[picked].astype(float), length) for values in (observed.values, modelled))
    power = np.abs(seen) ** 2
    period = power.sum() / (power @ fft.rfftfreq(length)).sum()  # in samples
    lags = fft.fftfreq(length, 1 / length)[fft.irfft(seen * made.conj(), length).argmax(axis=1)]
    heard = power.sum(axis=1) > HEARD * np.median(power.sum(axis=1))
    return float(np.mean(np.abs(lags[heard]) > period / 2))
