"""How well a model explains each trace, on shots from all along the line."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from fwi_cli.earth.grid import Model
from fwi_cli.experiment.experiment import Experiment
from fwi_cli.experiment.processing import Processing
from fwi_cli.inversion.misfit import WHOLE, DataMisfit
from fwi_cli.inversion.stage import Stage
from fwi_cli.planning.domain import Domain
from fwi_cli.planning.objectives import stage_misfit
from fwi_cli.survey import signal
from fwi_cli.survey.geometry import Geometry
from fwi_cli.survey.records import Records, Traces, chosen

MOST_SHOTS, MOST_SAMPLES = 32, 6_000_000
HEARD = 4.0  # times the noise's energy
NOISE_MARGIN = 1.25  # as the noise is only estimated, and helps traces to be heard
SILENT = 1e-8  # of the median trace's energy: weaker ones hold no arrival
OFFSET_BINS = 24
SAFE_SHARE = 0.15  # of the traces at one offset, that may be out of phase
SKIPPING_SHARE = 0.05  # of all the traces: a model with no more out of phase skips no cycle
IN_PHASE = 0.5  # the least correlation of a trace that counts as fitted: a sixth of a period


@dataclass(frozen=True, eq=False)
class Fit:
    """Of the traces that stand above the noise."""

    geometry: Geometry
    correlations: NDArray[np.float64]  # [trace]: of the modelled with the observed data
    unexplained: NDArray[np.float64]  # [trace]: the share of its energy that is neither modelled nor noise

    @property
    def missed(self) -> NDArray[np.bool_]:
        return self.correlations < IN_PHASE

    @property
    def in_phase(self) -> bool:
        return self.missed_share() <= SKIPPING_SHARE

    def unexplained_share(self) -> float:
        return max(float(self.unexplained.mean()), 0.0) if self.geometry.traces else 0.0

    def missed_share(self, longest: float = np.inf) -> float:
        """Of the traces with offsets up to `longest` (m)."""
        missed = self.missed[self.geometry.offsets <= longest]
        return float(missed.mean()) if len(missed) else 0.0

    def safe_offset(self) -> float:
        """The offset (m) up to which nearly all traces are in phase."""
        offsets = self.geometry.offsets
        for group in np.array_split(np.argsort(offsets), OFFSET_BINS):
            if len(group) and self.missed[group].mean() > SAFE_SHARE:
                return float(offsets[group[0]])
        return float(offsets.max(initial=0))


@dataclass(frozen=True, eq=False)
class Probe:
    processing: Processing
    records: Records
    noise: Traces | None  # records of noise like theirs, if that could be measured
    by_phase: bool = False  # the experiment fits no amplitudes of its field records, so they say nothing

    @classmethod
    def of(cls, experiment: Experiment, observed: Records) -> "Probe":
        geometry, processing = observed.geometry, experiment.processing
        live = np.unique(geometry.shot_of_trace[processing.used & ~processing.held_out])
        fitting = MOST_SAMPLES * geometry.shots // (geometry.traces * observed.values.shape[1])
        shots = live[np.linspace(0, len(live) - 1, min(MOST_SHOTS, len(live), max(fitting, 2))).round().astype(int)]
        records = chosen(observed, np.isin(geometry.shot_of_trace, shots))
        records = replace(records, values=records.values[:])
        spectrum = experiment.noise_of(observed)
        noisy = spectrum is not None and isinstance(records, Traces)
        noise = signal.noise_like(records, spectrum) if noisy else None  # type: ignore[arg-type]
        by_phase = bool(experiment.config.data) and experiment.config.inversion.misfit == "correlation"
        return cls(processing, records, noise, by_phase and not experiment.automatic)

    def _misfit(self, domain: Domain, stage: Stage) -> DataMisfit:
        plain = replace(stage, fit=replace(stage.fit, misfit="correlation" if self.by_phase else None))
        return stage_misfit(plain, domain, self.processing, domain.data(stage, self.records))

    def _noise(self, domain: Domain, stage: Stage, misfit: DataMisfit) -> NDArray[np.float64]:
        """[trace]: its energy, as the `misfit` weighs it."""
        if self.noise is None:
            return np.zeros(self.records.geometry.traces)
        return misfit.noise_energies(domain.data(stage, self.noise).values[:])

    def noise_misfit(self, domain: Domain, stage: Stage) -> float:
        """The stage's L2 misfit if nothing but noise were left."""
        return 0.5 * float(self._noise(domain, stage, self._misfit(domain, stage)).sum())

    def decay(self, domain: Domain, stage: Stage) -> float:
        """The power of the offset by which the amplitudes of a stage's data fall."""
        misfit = self._misfit(domain, replace(stage, fit=replace(stage.fit, offset_power=0.0)))
        energies, offsets = misfit.energies(1), self.records.geometry.offsets
        live = np.flatnonzero(energies > 0)
        groups = [group for group in np.array_split(live[np.argsort(offsets[live])], OFFSET_BINS) if len(group)]
        x, y = np.log([[offsets[group].mean(), energies[group].mean()] for group in groups]).T
        return -0.5 * float(np.polyfit(x, y, 1)[0]) if np.ptp(x) > 0.1 else 0.0

    def fit(self, domain: Domain, stage: Stage, model: Model) -> Fit:
        """The near traces weigh most in an estimate of the source, as they are the last to skip a cycle."""
        misfit = self._misfit(domain, stage := replace(stage, fit=replace(stage.fit, offset_power=0.0)))
        modelled = domain.solver(stage, self.records.geometry).forward(model)
        pairs = [(made.data, seen) for made, seen in misfit.compared(WHOLE, modelled)]
        made, seen = map(np.concatenate, zip(*pairs, strict=True))
        energies, own = (np.sum(np.abs(each) ** 2, axis=1) for each in (seen, made))
        noise = self._noise(domain, stage, misfit)
        heard = energies > np.maximum(HEARD * noise, SILENT * np.median(energies[energies > 0]))
        products = np.sum((seen.conj() * made).real, axis=1)
        left = energies + own - 2 * products
        if self.by_phase:
            left = energies - np.maximum(products, 0) ** 2 / (own + 1e-300)
        left = (left - NOISE_MARGIN * noise)[heard] / energies[heard]
        return Fit(
            self.records.geometry.chosen(heard), (products / np.sqrt(energies * own + 1e-300))[heard], left.clip(max=1)
        )
