"""The filter that best turns a shot's modelled data into its observed ones, and so its true wavelet.

The filter depends on the model. Each function also gives the transpose of the whole map's derivative, so the gradient
stays exact under any misfit.
"""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import linalg

from fwi_cli.inversion.norms import GroupSum
from fwi_cli.physics.protocol import Data
from fwi_cli.survey.filters import convolved

DAMPING = 1e-4  # of the normal equations' mean diagonal
CHUNK_TRACES = 32


class Matched(NamedTuple):
    data: Data  # weighted
    back: Callable[[Data], Data]
    filter: Data


def joined(parts: list[Matched], rows: list[Any]) -> Matched:
    """From those of some `rows` each. Its filter is the first's."""
    if len(parts) == 1:
        return parts[0]

    def gathered(pieces: Iterable[Data]) -> Data:
        whole = np.empty((len(rows[0]), parts[0].data.shape[1]))
        for own, piece in zip(rows, pieces, strict=True):
            whole[own] = piece
        return whole

    def back(by_data: Data) -> Data:
        return gathered(part.back(by_data[own]) for part, own in zip(parts, rows, strict=True))

    return Matched(gathered(part.data for part in parts), back, parts[0].filter)


def match_spectra(d: Data, weights: Data, o: Data, shot_sum: GroupSum) -> Matched:
    """One complex factor for each shot and frequency. `o` is weighted already."""
    made = weights * d
    energy = shot_sum(np.abs(made) ** 2)
    energy = np.where(energy > 0, energy, 1)
    factor = shot_sum(made.conj() * o) / energy

    def back(by_data: Data) -> Data:
        by_fit = shot_sum(made.conj() * by_data) / energy
        return weights * (factor.conj() * (by_data - by_fit * made) + by_fit.conj() * (o - factor * made))

    return Matched(factor * made, back, factor[0])


def match_records(d: Data, weights: Data, o: Data, reach: int) -> Matched:
    """A filter of `reach` samples to each side, for one shot. It acts before the `weights`, so mutes stay in place."""
    taps = 2 * reach + 1
    shifted = sliding_window_view(np.pad(d, ((0, 0), (reach, reach))), taps, axis=1)[..., ::-1]
    normal = np.zeros((taps, taps))
    for first in range(0, len(d), CHUNK_TRACES):
        part = slice(first, first + CHUNK_TRACES)
        columns = (weights[part, :, None] * shifted[part]).reshape(-1, taps)
        normal += columns.T @ columns
    factors = linalg.cho_factor(normal + np.eye(taps) * (DAMPING * normal.trace() / taps or 1.0))

    def fitted(target: Data) -> tuple[Data, Data]:
        best = linalg.cho_solve(factors, np.einsum("rt,rtk->k", weights * target, shifted))
        return best, weights * convolved(d, best, reach)

    found, matched = fitted(o)

    def back(by_data: Data) -> Data:
        by_fit, explained = fitted(by_data)
        direct = convolved(weights * (by_data - explained), found[::-1], reach)
        by_filter = convolved(weights * (o - matched), by_fit[::-1], reach)
        by_damping = 2 * DAMPING / taps * (by_fit @ found) * d * convolved(weights**2, np.ones(taps), reach)
        return direct + by_filter - by_damping

    return Matched(matched, back, found)
