"""Norms of records that measure how far a trace must be moved, and so resist cycle skipping.

`d` and `o` are the modelled and the observed traces [trace, sample]; `shares` [trace, 1] sum to 1 over all data.
"""

from typing import Any

import numpy as np
from scipy import fft

from fwi_cli.physics.protocol import Data

WATER_LEVEL = 0.01  # of a trace's peak power
LONGEST_LAG = 8.0  # of the shortest periods: the filter's penalty levels off around this
LONGEST_SHIFT = 4.0  # the same: moving a sample so far costs as much as changing it by the trace's peak


def adaptive(d: Data, o: Data, shares: Any, period: float) -> tuple[float, Data]:
    """Adaptive waveform inversion (Warner and Guasch, 2016).

    A Wiener filter turns each observed trace into the modelled one. This is the share of its energy that lies away
    from lag zero, less that of the filter from the observed trace to itself. `period` is in samples.
    """
    length = fft.next_fast_len(2 * d.shape[1], True)
    spectra = fft.rfft(o, length)
    power = np.abs(spectra) ** 2
    inverse = spectra.conj() / (power + WATER_LEVEL * power.max(axis=1, keepdims=True) + 1e-300)
    lags = fft.fftfreq(length, 1 / length) / (LONGEST_LAG * period)
    penalty = np.abs(lags) / (1 + np.abs(lags))

    def spread(values: Data) -> tuple[Data, Data]:
        taps = fft.irfft(inverse * values, length)
        energy = np.sum(taps**2, axis=1, keepdims=True) + 1e-300
        share = np.sum(penalty * taps**2, axis=1, keepdims=True) / energy
        return share, 2 * (penalty - share) * taps / energy

    share, by_taps = spread(fft.rfft(d, length))
    by_data = fft.irfft(inverse.conj() * fft.rfft(shares * by_taps), length)[:, : d.shape[1]]
    return float(np.sum(shares * (share - spread(spectra)[0]))), by_data


def graph_space(d: Data, o: Data, period: float) -> tuple[float, Data]:
    """Graph-space optimal transport (Métivier and others, 2019).

    Each trace is a cloud of points (time, amplitude). This is the least cost of pairing the modelled points with the
    observed ones. Where they are close, it is the L2 norm.
    """
    from scipy.optimize import linear_sum_assignment

    samples = np.arange(d.shape[1])
    moves = ((samples[:, None] - samples) / (LONGEST_SHIFT * period)) ** 2
    total, by_data = 0.0, np.zeros_like(d)
    for trace in np.flatnonzero(o.any(axis=1)):
        costs = (d[trace, :, None] - o[trace]) ** 2 + moves * np.max(o[trace] ** 2)
        paired = linear_sum_assignment(costs)[1]
        total, by_data[trace] = total + 0.5 * costs[samples, paired].sum(), d[trace] - o[trace, paired]
    return total, by_data
