"""The data misfit: the same processing of both data sets, and then a norm of their difference."""

import copy
import itertools
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fwi_cli.compute.workers import Shares, Workers
from fwi_cli.errors import InputError
from fwi_cli.inversion import norms, source_estimation
from fwi_cli.inversion.source_estimation import Matched
from fwi_cli.physics.protocol import Block, Data
from fwi_cli.survey.components import sensors
from fwi_cli.survey.filters import Filters
from fwi_cli.survey.records import Records, Traces, end_taper, window_weights
from fwi_cli.survey.stored import Stored, chunks, part_of

NEAR_FIELD_CELLS = 3  # closer to its source, a trace depends on the grid
DEAD = 1e-14  # of the strongest trace's energy
CHUNKS_A_PIECE = 8  # of records whose energies a cluster measures
HESSIAN_CHANGE = 1e-6  # of the data
WHOLE: Block = (slice(None), slice(None))


def trace_weights(offsets: NDArray[np.float64], power: float, spacing: float) -> NDArray[np.float64]:
    """[trace]: offset to the `power`, and zero in the near field of a mesh of `spacing` (m)."""
    far = offsets >= (NEAR_FIELD_CELLS - 1e-6) * spacing
    return np.where(far, (offsets / max(offsets.max(), spacing)) ** power, 0.0)


@dataclass(frozen=True, eq=False)
class Comparison:
    """How the two data sets are compared."""

    norm: str = "l2"
    by_sample: Any = 1.0  # weights of the times, or of the frequencies
    filters: Filters = field(default_factory=Filters)
    mutes: NDArray[np.float64] | None = None  # [trace, (from, to)]: the times (s) that are kept
    period: float = 1.0  # the shortest (s); it is the length of the mutes' ramps
    normalise: bool = False  # divide both by each observed trace's RMS
    source_reach: float | None = None  # of the filter that estimates each shot's wavelet (s); None for no estimate


class DataMisfit:
    """A `protocol.Misfit`. `weights` are by trace. Each frequency is scaled by its own energy, so none dominates.

    The `workers` of a cluster measure those energies, if they can read the records themselves.
    """

    def __init__(
        self, observed: Records, weights: NDArray[np.float64], comparison: Comparison, workers: Workers | None = None
    ) -> None:
        self.observed, self.weights, self.comparison, self._workers = observed, weights, comparison, workers
        self.by_trace = self._trace_shares = np.ones(len(weights))
        if isinstance(observed, Traces):
            self._by_sample = end_taper(observed.times) * comparison.by_sample
        else:
            self._by_sample = np.ones(len(observed.frequencies))
        energies = self.energies(1)
        if not isinstance(observed, Traces) and comparison.normalise:
            energies = (np.abs(observed.values) ** 2 / np.maximum(self.energies(0), 1e-300)).sum(axis=1)
        self._sensors, weights = sensors(observed.geometry.components), weights.copy()
        self._groups = observed.geometry.shots * len(self._sensors)
        sizes = energies.copy() if comparison.normalise else np.ones(len(weights))
        for traces in self._sensors.values():
            weights[traces] *= energies[traces] > DEAD * energies[traces].max()
            if len(self._sensors) > 1 and not comparison.normalise and (live := weights[traces] ** 2).any():
                sizes[traces] = np.average(energies[traces], weights=live)  # so that its unit does not matter
        self.by_trace = weights / np.sqrt(np.where(weights > 0, sizes, 1))
        energy = self.energies(0)
        if not np.all(energy > 0 if np.iscomplexobj(observed.values) else energy.any()):
            raise InputError(
                "survey: the observed data are zero, so there is nothing to fit\n"
                f"  Pressure is zero on a free surface, and traces within {NEAR_FIELD_CELLS} cells of their source "
                "are left out.\n  Move the sources or the receivers, or keep more in [processing]."
            )
        self._trace_shares = weights**2 / np.sum(weights**2)
        self._rms = float(np.count_nonzero(weights) * np.count_nonzero(energy)) ** -0.5
        if isinstance(observed, Traces):
            self._by_sample /= np.sqrt(energy.sum())
        else:
            self._sample_shares = np.abs(comparison.filters.response(observed.frequencies) * comparison.by_sample) ** 2
            if not self._sample_shares.any():
                raise InputError("processing.notch: it removes all of a stage's frequencies")
            self._sample_shares /= self._sample_shares.sum()
            self._by_sample = np.sqrt(self._sample_shares / energy)

    @property
    def _norm(self) -> norms.Norm:
        return norms.NORMS[self.comparison.norm]

    def energies(self, axis: int) -> NDArray[np.float64]:
        """Of the processed observed data, summed along an axis."""
        values, workers = self.observed.values, self._workers
        if (
            workers
            and isinstance(values, Stored)
            and workers.share(values.reader(np.array([0, len(values) - 1])).files)
        ):
            pieces, cuts = Shares(self.within), [*(each.start for each in chunks(values))][::CHUNKS_A_PIECE]
            blocks = [(slice(*ends), slice(None)) for ends in itertools.pairwise([*cuts, len(values)])]
            (sums,) = workers.total(lambda block: (pieces[block]._chunk_energies(axis),), blocks)
        else:
            sums = self._chunk_energies(axis)
        return np.concatenate(sums) if axis else np.sum(sums, axis=0)

    def _chunk_energies(self, axis: int) -> list[NDArray[np.float64]]:
        blocks = [(traces, slice(None)) for traces in chunks(self.observed.values)]
        return [np.sum(np.abs(self._seen(block, self._weights(block))) ** 2, axis) for block in blocks]

    def within(self, block: Block) -> "DataMisfit":
        """For that block alone, as its `WHOLE`. It is weighted as this is, and holds nothing of the other traces."""
        piece, (traces, samples), observed, mutes = copy.copy(self), block, self.observed, self.comparison.mutes
        piece.observed = replace(
            observed, geometry=observed.geometry.chosen(traces), values=part_of(observed.values, block)
        )
        piece.comparison = replace(self.comparison, mutes=None if mutes is None else mutes[traces])
        piece.weights, piece.by_trace = self.weights[traces], self.by_trace[traces]
        piece._trace_shares, piece._by_sample, piece._sensors = self._trace_shares[traces], self._by_sample[samples], {}
        if not isinstance(observed, Traces):
            piece._sample_shares = self._sample_shares[samples]
        return piece

    def noise_energies(self, noise: Data) -> NDArray[np.float64]:
        """[trace]: what is to be expected of noise that is in every trace as in these, once it is processed."""
        powers, squares = np.abs(self._filtered(noise)) ** 2, self._weights(WHOLE) ** 2
        energies = np.zeros(len(noise))
        for traces in self._sensors.values():
            energies[traces] = squares[traces] @ powers[traces].mean(axis=0)
        return energies

    def _weights(self, block: Block) -> NDArray[np.float64]:
        weights, mutes = self.by_trace[block[0], None] * self._by_sample[block[1]], self.comparison.mutes
        if mutes is not None and isinstance(self.observed, Traces):
            weights *= window_weights(self.observed.times, mutes[block[0]].T[..., None], self.comparison.period)
        return weights

    def _filtered(self, data: Data, transposed: bool = False) -> Data:
        if not isinstance(self.observed, Traces):
            return data.astype(complex, copy=False)
        return self.comparison.filters.apply(data.astype(float, copy=False), self.observed.interval, transposed)

    def _seen(self, block: Block, weights: Data) -> Data:
        return weights * self._filtered(self.observed.values[block])

    def _group_sum(self, block: Block) -> norms.GroupSum:
        """Over each trace of records; over each shot's sensors of one kind, at each frequency, of spectra."""
        if isinstance(self.observed, Traces):
            return lambda values: values.sum(axis=1, keepdims=True)
        _, starts, shot = np.unique(
            self.observed.geometry.shot_of_trace[block[0]], return_index=True, return_inverse=True
        )
        kinds = self._kinds(block)
        if len(kinds) == 1:
            return lambda values: np.add.reduceat(values, starts)[shot]
        masks = [each[:, None] for each in kinds]
        return lambda values: np.sum([mask * np.add.reduceat(mask * values, starts)[shot] for mask in masks], axis=0)

    def _kinds(self, block: Block) -> list[Any]:
        """The block's rows of each kind of sensor."""
        components = self.observed.geometry.components
        return list(sensors(None if components is None else components[block[0]]).values())

    def _matched(self, block: Block, modelled: Data, weights: Data, seen: Data) -> Matched:
        """The processed modelled data. Each kind of sensor has its own wavelet, as it has its own response."""
        data, reach = self._filtered(modelled), self.comparison.source_reach
        if reach is None:
            return Matched(weights * data, lambda by_data: weights * by_data, np.ones(1))
        if not isinstance(self.observed, Traces):
            return source_estimation.match_spectra(data, weights, seen, self._group_sum(block))
        taps, kinds = round(reach / self.observed.interval), self._kinds(block)
        parts = [self._matched_records(block, data[rows], weights[rows], seen[rows], taps) for rows in kinds]
        return source_estimation.joined(parts, kinds)

    def _matched_records(self, block: Block, data: Data, weights: Data, seen: Data, taps: int) -> Matched:
        if not self._norm.ignores_amplitude:
            return source_estimation.match_records(data, weights, seen, taps)
        # These norms ignore each trace's amplitude, so the estimate must too.
        window = weights / np.maximum(weights.max(axis=1, keepdims=True), 1e-300)
        unit, back = norms.normalised(data, self._group_sum(block), window)
        matched = source_estimation.match_records(unit, window, norms.normalised(seen, self._group_sum(block))[0], taps)
        return matched._replace(back=lambda by_data: back(matched.back(by_data)))

    def _context(self, block: Block) -> norms.Context:
        observed, shares = self.observed, self._trace_shares[block[0], None]
        if isinstance(observed, Traces):
            period = self.comparison.period / observed.interval
            return norms.Context(self._group_sum(block), shares, shares, self._rms, period)
        by_sample = self._sample_shares[block[1]]
        return norms.Context(self._group_sum(block), by_sample / self._groups, shares * by_sample, self._rms)

    def _parts(self, block: Block) -> Iterator[tuple[Block, slice]]:
        """Records go a shot at a time. Each part comes with its rows in the block's data."""
        start, stop, _ = block[0].indices(self.observed.geometry.traces)
        shots = self.observed.geometry.shot_of_trace[start:stop]
        cuts: Any = np.flatnonzero(np.diff(shots)) + 1 if isinstance(self.observed, Traces) else []
        for first, last in zip([0, *cuts], [*cuts, stop - start], strict=True):
            yield (slice(start + first, start + last), block[1]), slice(first, last)

    def compared(
        self, block: Block, modelled: Data, targets: list[Data] | None = None
    ) -> Iterator[tuple[Matched, Data]]:
        """The processed modelled and observed data of each of `_parts`."""
        for index, (part, rows) in enumerate(self._parts(block)):
            weights = self._weights(part)
            seen = targets[index] if targets else self._seen(part, weights)
            yield self._matched(part, modelled[rows], weights, seen), seen

    def shown(self, processed: Data) -> Data:
        """One shot's `compared` data, for pictures: without the amplitudes that the norm ignores."""
        if self._norm.ignores_amplitude:
            return norms.normalised(processed, self._group_sum(WHOLE))[0]
        return np.exp(1j * np.angle(processed)) if self.comparison.norm == "phase" else processed

    def __call__(self, block: Block, modelled: Data, targets: list[Data] | None = None) -> tuple[float, Data]:
        """`targets`, one for each of `_parts`, stand in for the processed observed data."""
        total, derivatives = 0.0, []
        if not np.isfinite(modelled).all():
            return np.nan, np.zeros_like(modelled)
        for (part, _), (matched, seen) in zip(self._parts(block), self.compared(block, modelled, targets), strict=True):
            value, by_data = self._norm.measure(matched.data, seen, self._context(part))
            total += value
            derivatives.append(self._filtered(matched.back(by_data), transposed=True))
        return total, np.concatenate(derivatives)

    def hessian(self, block: Block, modelled: Data, change: Data, fitted: bool = False) -> tuple[Data, Data]:
        """A `protocol.MisfitHessian`, by a central difference in double precision. That is exact for a quadratic norm.

        If `fitted`, it is as if the modelled data were the observed ones, where no norm curves downwards.
        """
        modelled, change = (each.astype(np.result_type(each, float)) for each in (modelled, change))
        sizes = [np.linalg.norm(self._weights(block) * each) or 1.0 for each in (modelled, change)]
        step = HESSIAN_CHANGE * sizes[0] / sizes[1]
        targets = [matched.data for matched, _ in self.compared(block, modelled)] if fitted else None
        above, below = (self(block, modelled + by * change, targets)[1] for by in (step, -step))
        return (above + below) / 2, (above - below) / (2 * step)

    def curvature(self, before: Any, after: Any) -> float:
        """The second derivative along the change between two sets of all the modelled data, which may be `Stored`."""
        pairs = ((part, before[rows], after[rows]) for part, rows in self._parts(WHOLE))
        return sum(float(np.vdot(b - a, self(part, b)[1] - self(part, a)[1]).real) for part, a, b in pairs)
