"""Whether a starting model's data are too far from the observed ones to be pulled into place."""

import numpy as np
from scipy import fft

from fwi_cli.inversion.misfit import DataMisfit
from fwi_cli.physics.protocol import Data
from fwi_cli.survey.records import Traces

WORRYING_SHARE = 0.2
MOST_TRACES = 2000
HEARD = 1e-4  # of the median trace's energy: weaker ones hold no arrival


def skipped_share(misfit: DataMisfit, modelled: Data) -> float:
    """About what share of the processed traces is over half a period early or late. `modelled` may be the first few."""
    observed, geometry = misfit.observed, misfit.observed.geometry
    blocks = [slice(0, len(modelled))]
    if isinstance(observed, Traces):
        shots = range(0, geometry.shot_of_trace[len(modelled) - 1] + 1, max(len(modelled) // MOST_TRACES, 1))
        blocks = list(map(geometry.traces_of, shots))
    pairs = [
        (made.data, seen) for rows in blocks for made, seen in misfit.compared((rows, slice(None)), modelled[rows])
    ]
    made, seen = map(np.concatenate, zip(*pairs, strict=True))
    made, seen = made[seen.any(axis=1)], seen[seen.any(axis=1)]
    if not len(seen):
        return 0.0
    if not isinstance(observed, Traces):
        # Phases wrap, so a skipped trace's is as good as random: half of those are over a quarter period off.
        lowest = observed.frequencies.real.argmin()
        return min(2 * float(np.mean((seen[:, lowest] * made[:, lowest].conj()).real < 0)), 1.0)
    length = fft.next_fast_len(2 * len(observed.times), True)
    seen, made = fft.rfft(seen, length), fft.rfft(made, length)
    power = np.abs(seen) ** 2
    period = power.sum() / (power @ fft.rfftfreq(length)).sum()  # in samples
    lags = fft.fftfreq(length, 1 / length)[fft.irfft(seen * made.conj(), length).argmax(axis=1)]
    heard = power.sum(axis=1) > HEARD * np.median(power.sum(axis=1))
    return float(np.mean(np.abs(lags[heard]) > period / 2))
