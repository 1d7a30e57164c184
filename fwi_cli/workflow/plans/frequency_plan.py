"""The plan of an experiment in the frequency domain."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fwi_cli.compute.workers import Workers
from fwi_cli.config.inversion import StageTable
from fwi_cli.earth.grid import Model
from fwi_cli.errors import InputError, concerning
from fwi_cli.inversion.stage import Stage
from fwi_cli.physics.helmholtz import solver as helmholtz
from fwi_cli.physics.helmholtz.stencil import ABSORBING_CELLS, FITTED_POINTS_PER_WAVELENGTH
from fwi_cli.physics.helmholtz.synthesis import Synthesis
from fwi_cli.physics.mesh import Mesh
from fwi_cli.survey.geometry import Geometry
from fwi_cli.survey.records import Records, Spectra, Traces
from fwi_cli.workflow.loading.experiment import Experiment
from fwi_cli.workflow.plans.plan import Plan
from fwi_cli.workflow.plans.stages import stage_tops
from fwi_cli.workflow.rounding import rounded

STAGE_SHARES = np.array([0.45, 0.65, 0.83, 1.0])  # a default stage's frequencies, over its highest
USEFUL_LEVEL = 0.02  # of the wavelet's peak amplitude: default stages stay above it
SILENT_LEVEL = 1e-8  # and all stages above this


class FrequencyPlan(Plan):
    least_points, coarse_points = 4.0, 5.0

    def __init__(self, experiment: Experiment, workers: Workers) -> None:
        config = experiment.config
        if config.numerics.order:
            raise InputError("numerics.order: it belongs to the time domain\n  Remove it, or set physics.domain.")
        super().__init__(experiment, workers)
        if isinstance(experiment.observed, Spectra) and any(stage.damping for stage in self.stages):
            raise InputError(
                "inversion.damping: spectra cannot be damped once they are made\n  Give time-domain records."
            )
        with concerning("survey.frequencies"):
            self._check_modelled(config.survey.frequencies or ())
        with concerning("report.frequencies"):
            self.check_frequencies(config.report.frequencies or ())

    def _absorbing_cells(self, spacing: float) -> tuple[int, ...]:
        return ABSORBING_CELLS, ABSORBING_CELLS

    def _stage_at(self, frequency: float) -> StageTable:
        return StageTable(frequencies=[frequency])

    def highest_default(self) -> float:
        experiment = self.experiment
        # The true model only caps the band, as the making of real data would.
        speed = min(
            experiment.initial["vp"].min() / FrequencyPlan.coarse_points, experiment.slowest / self.least_points
        )
        return min(speed / experiment.grid.spacing, experiment.wavelet.band(USEFUL_LEVEL)[1])

    def _default_stages(self) -> list[StageTable]:
        experiment, observed = self.experiment, self.experiment.observed
        highest, band = self.highest_default(), experiment.wavelet.band(USEFUL_LEVEL)
        if isinstance(observed, Spectra):
            held = observed.frequencies[observed.frequencies <= max(highest, observed.frequencies.min())]
            band, highest = (held.min(), held.max()), held.max()
        lowest, *tops = stage_tops(experiment, band, highest)
        groups = [
            np.geomspace(lowest, tops[0], len(STAGE_SHARES)),
            *(np.maximum(top * STAGE_SHARES, lowest) for top in tops[1:]),
        ]
        if isinstance(observed, Spectra):
            groups = [held[np.abs(held - group[:, None]).argmin(axis=1)] for group in groups]
        else:
            groups = [np.array([rounded(frequency, math.floor) for frequency in group]) for group in groups]
        return [StageTable(frequencies=np.unique(group).tolist()) for group in groups]

    def _checked_highest(self, stage: StageTable) -> float:
        if stage.lowpass or not stage.frequencies:
            raise InputError("a stage in the frequency domain needs frequencies, and takes no lowpass")
        with concerning("frequencies"):
            self.check_frequencies(stage.frequencies)
        return max(stage.frequencies)

    def _check_modelled(self, frequencies: Iterable[float]) -> None:
        low, high = self.experiment.wavelet.band(SILENT_LEVEL)
        for frequency in frequencies:
            self.require_resolved(frequency, f"{frequency:g} Hz", frequency)
            if not low <= frequency <= high:
                raise InputError(
                    f"the wavelet has no energy at {frequency:g} Hz\n  Stay within {low:.3g} to {high:.3g} Hz."
                )

    def check_frequencies(self, frequencies: Iterable[float]) -> None:
        self._check_modelled(frequencies)
        observed = self.experiment.observed
        for frequency in frequencies:
            if isinstance(observed, Spectra) and not observed.holds(np.array([frequency])):
                raise InputError(
                    f"data.files do not hold {frequency:g} Hz\n  They hold {observed.frequencies.tolist()[:40]}."
                )
        if isinstance(observed, Traces):
            super().check_frequencies(frequencies)

    @property
    def data_frequencies(self) -> NDArray[np.float64]:
        """What `fwi forward` models, unless it makes records."""
        return np.array(self.experiment.config.survey.frequencies or _frequencies_of(self.stages))

    def default_shown_frequencies(self) -> NDArray[np.float64]:
        modelled = np.sort(self.data_frequencies)
        return np.unique(modelled[[0, len(modelled) // 2, -1]])

    def _core_seconds(self, index: int | None) -> float:
        each = helmholtz.seconds_a_node(self.experiment.geometry.shots)
        if index is None:
            return 0.7 * each * self.full_mesh.nodes * len(self.data_frequencies)
        return each * self.meshes[index].nodes * len(self.stages[index].frequencies) + 5e-7 * self.full_mesh.nodes

    def solver(
        self, mesh: Mesh, frequencies: NDArray[Any], model: Model, geometry: Geometry, stage: Stage | None = None
    ) -> helmholtz.HelmholtzSolver:
        """`model` only sets the absorbing layers."""
        velocities, experiment = (model["vp"].min(), model["vp"].max()), self.experiment
        reference = experiment.config.physics.reference_frequency
        inverted, keeps = (list(stage.bounds), bool(stage.inner_iterations)) if stage else ([], False)
        return helmholtz.HelmholtzSolver(
            mesh,
            geometry,
            frequencies,
            experiment.wavelet,
            velocities,
            self.workers,
            self.double,
            inverted,
            reference,
            keeps,
        )

    def true_solver(self, frequencies: NDArray[Any], geometry: Geometry) -> helmholtz.HelmholtzSolver:
        mesh = min(self.full_mesh, self.meshing.fine(frequencies.real.max()), key=lambda mesh: mesh.spacing)
        return self.solver(mesh, frequencies, self.experiment.modelled_in, geometry)

    def _modelled(self, frequencies: NDArray[Any]) -> Spectra:
        true, geometry = self.experiment.modelled_in, self.experiment.geometry
        like = Spectra(geometry, frequencies, np.empty(0))
        values = self._complete(lambda each: self.true_solver(frequencies, each), true, like).forward(true)
        return Spectra(geometry, frequencies, values.astype(np.complex128 if self.double else np.complex64))

    def require_forward(self) -> None:
        if self.experiment.sampling:
            self.require_wavelet_resolved()
            self.require_record_fits(
                lambda count: 24.0 * count * self.experiment.geometry.traces + self.memory_needed(False)
            )
        super().require_forward()

    def model_data(self) -> Records:
        experiment = self.experiment
        if experiment.sampling is None:
            return self._noisy(self._modelled(self.data_frequencies))
        highest = experiment.slowest / (FITTED_POINTS_PER_WAVELENGTH * experiment.grid.spacing)
        synthesis = Synthesis(experiment.sampling.times, experiment.wavelet, highest)
        return self._noisy(synthesis.traces(self._modelled(synthesis.frequencies)))

    def true_spectra(self, frequencies: NDArray[Any], stored: Records | None) -> Spectra:
        """The `stored` spectra, if that is what they are, with those of `frequencies` that they lack."""
        parts = [stored] if isinstance(stored, Spectra) else []
        missing = np.unique([f for f in frequencies if not (parts and parts[0].holds(np.array([f])))])
        parts += [self._noisy(self._modelled(missing))] if len(missing) else []
        held, order = np.unique(np.concatenate([part.frequencies for part in parts]), return_index=True)
        return Spectra(parts[0].geometry, held, np.concatenate([part.values for part in parts], axis=1)[:, order])

    def data_for(self, stages: list[Stage], stored: Records | None = None) -> Records:
        return self.experiment.observed or self.true_spectra(_complex_frequencies_of(stages), stored)

    def _stage_data(self, stage: Stage, observed: Records) -> Records:
        return observed.spectra(stage.complex_frequencies)

    def _stage_solver(self, stage: Stage, mesh: Mesh, geometry: Geometry) -> helmholtz.HelmholtzSolver:
        return self.solver(mesh, stage.complex_frequencies, self.experiment.initial, geometry, stage)

    def _solver_memory(self, inverting: bool) -> tuple[float, list[float]]:
        geometry, observed = self.experiment.geometry, self.experiment.observed
        count = len(np.union1d(self.data_frequencies, _complex_frequencies_of(self.stages) if inverting else []))
        data = 32 * geometry.traces * count + (observed.values.nbytes if observed else 0)

        def peak(mesh: Mesh, frequencies: int, adjoint: bool, keeps: bool = False) -> float:
            return data + helmholtz.memory_needed(
                mesh, geometry.shots, frequencies, self.workers.count, self.double, adjoint, keeps
            )

        stages = zip(self.stages, self.meshes, strict=True) if inverting else ()
        return peak(self.full_mesh, count, False), [
            peak(mesh, len(stage.frequencies), True, bool(stage.inner_iterations)) for stage, mesh in stages
        ]


def _frequencies_of(stages: list[Stage]) -> list[float]:
    return sorted({frequency for stage in stages for frequency in stage.frequencies})


def _complex_frequencies_of(stages: list[Stage]) -> NDArray[Any]:
    return np.unique(np.concatenate([stage.complex_frequencies for stage in stages]))
