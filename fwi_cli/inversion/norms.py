"""Measures of how modelled data `d` differ from observed ones `o`. Each gives its value and its derivative by `d`.

Both are [trace, sample] and weighted, so that all observed data together have an energy of 1.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import fft

from fwi_cli.inversion import alignment
from fwi_cli.physics.protocol import Data

ENVELOPE_FLOOR = 1e-2  # of the RMS amplitude
TRANSPORT_ROUNDING = 0.05  # of a trace's energy: below this, the cost of moving it is quadratic

GroupSum = Callable[[Data], Data]  # to each sample, the sum over its group


class Context(NamedTuple):
    """A group is a trace of records, or a shot's spectra at one frequency. Shares sum to 1 over all data."""

    group_sum: GroupSum
    group_shares: Any
    shares: Any  # of each trace of records; of each sample of spectra
    rms: float  # of the observed data
    period: float = 0.0  # the shortest in records, in samples


class Norm(NamedTuple):
    measure: Callable[[Data, Data, Context], tuple[float, Data]]
    of_records: bool = True
    of_spectra: bool = True
    ignores_amplitude: bool = False  # of each group
    resists_skipping: bool = False


def _dot(a: Data, b: Data) -> Data:
    return (a.conj() * b).real


def l2(d: Data, o: Data) -> tuple[float, Data]:
    residual = d - o
    return 0.5 * float(np.vdot(residual, residual).real), residual


def huber(d: Data, o: Data, threshold: float) -> tuple[float, Data]:
    """Quadratic up to the threshold, and linear past it."""
    size = np.abs(d - o)
    inner = np.minimum(size, threshold)
    return float(np.sum(inner * (size - inner / 2))), (d - o) * (threshold / np.maximum(size, threshold))


def normalised(d: Data, group_sum: GroupSum, weights: Any = 1.0) -> tuple[Data, Callable[[Data], Data]]:
    """With an energy of 1 in each group, under `weights`; and the transpose of that map's derivative."""
    energy = group_sum(weights**2 * _dot(d, d))
    inverse = (energy > 0) / np.sqrt(np.where(energy > 0, energy, 1))
    unit = d * inverse
    return unit, lambda by_unit: inverse * (by_unit - weights**2 * unit * group_sum(_dot(unit, by_unit)))


def correlation(d: Data, o: Data, group_sum: GroupSum, shares: Any) -> tuple[float, Data]:
    """One minus each group's correlation, times its share. With a group for each complex sample, that of phases."""
    unit, back = normalised(d, group_sum)
    residual = unit - normalised(o, group_sum)[0]
    return 0.5 * float(np.sum(shares * _dot(residual, residual))), back(shares * residual)


def _hilbert(values: Data) -> Data:
    """Its transpose is its negative."""
    length = 2 * fft.next_fast_len(values.shape[1], True)
    return fft.irfft(-1j * fft.rfft(values, length), length)[:, : values.shape[1]]


def envelope(d: Data, o: Data, rms: float) -> tuple[float, Data]:
    turned, floor = _hilbert(d), (ENVELOPE_FLOOR * rms) ** 2
    made = np.sqrt(d**2 + turned**2 + floor)
    value, residual = l2(made, np.sqrt(o**2 + _hilbert(o) ** 2 + floor))
    return value, residual / made * d - _hilbert(residual / made * turned)


def transport(d: Data, o: Data, shares: Any, period: float) -> tuple[float, Data]:
    """The Wasserstein distance W₁ between each trace's energy and the observed one's, in `period`s (samples).

    In one dimension it is the area between the two cumulative energies, which grows with any shift, however long.
    """

    def along(values: Data) -> Data:
        return values.sum(axis=1, keepdims=True)

    unit, back = normalised(d, along)
    gap = np.cumsum(unit**2 - normalised(o, along)[0] ** 2, axis=1)
    size = np.sqrt(gap**2 + TRANSPORT_ROUNDING**2)
    by_energy = np.cumsum((shares / period * gap / size)[:, ::-1], axis=1)[:, ::-1]
    return float(np.sum(shares / period * (size - TRANSPORT_ROUNDING))), back(2 * unit * by_energy)


NORMS = {
    "l2": Norm(lambda d, o, _: l2(d, o)),
    "huber": Norm(lambda d, o, at: huber(d, o, at.rms)),
    "correlation": Norm(lambda d, o, at: correlation(d, o, at.group_sum, at.group_shares), ignores_amplitude=True),
    "phase": Norm(lambda d, o, at: correlation(d, o, lambda each: each, at.shares), of_records=False),
    "envelope": Norm(lambda d, o, at: envelope(d, o, at.rms), of_spectra=False, resists_skipping=True),
    "transport": Norm(
        lambda d, o, at: transport(d, o, at.shares, at.period),
        of_spectra=False,
        ignores_amplitude=True,
        resists_skipping=True,
    ),
    "adaptive": Norm(
        lambda d, o, at: alignment.adaptive(d, o, at.shares, at.period),
        of_spectra=False,
        ignores_amplitude=True,
        resists_skipping=True,
    ),
    "graph_space": Norm(
        lambda d, o, at: alignment.graph_space(d, o, at.period), of_spectra=False, resists_skipping=True
    ),
}
