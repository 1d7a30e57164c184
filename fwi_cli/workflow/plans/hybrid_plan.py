"""The plan of an experiment in the hybrid domain: records as in time, and stages of a few frequencies."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from fwi_cli.config.inversion import StageTable
from fwi_cli.earth.grid import slowest
from fwi_cli.errors import InputError, concerning, warn
from fwi_cli.inversion.stage import Objective, Stage
from fwi_cli.physics.acoustic.solver import AcousticSolver
from fwi_cli.physics.mesh import Mesh
from fwi_cli.physics.protocol import Solver
from fwi_cli.physics.staggered.engine import Engine
from fwi_cli.physics.staggered.hybrid import HybridSolver
from fwi_cli.physics.timing import MESH_LEVEL
from fwi_cli.physics.windowed import Transformed
from fwi_cli.survey.geometry import Geometry
from fwi_cli.survey.records import Records, Spectra, Traces, end_taper
from fwi_cli.survey.stored import mapped
from fwi_cli.workflow.plans.stages import stage_tops
from fwi_cli.workflow.plans.time_plan import TimePlan
from fwi_cli.workflow.rounding import rounded

STAGE_SHARES = (0.7, 1.0)  # a default stage's frequencies, over its highest
USEFUL_LEVEL, SILENT_LEVEL = 0.1, 1e-3  # of the wavelet's peak amplitude: for default stages, and for all
CUTOFF = 1.2  # of a windowed stage's low-pass filter, over its highest frequency
MOST_FREQUENCIES = 16
LOUD_END = 1e-3  # of the records' energy, in their last twentieth


class HybridPlan(TimePlan):
    def _stage_at(self, frequency: float) -> StageTable:
        return StageTable(frequencies=[frequency])

    def highest_default(self) -> float:
        experiment = self.experiment
        speed = min(slowest(experiment.initial) / self.coarse_points, experiment.slowest / self.least_points)
        return min(speed / experiment.grid.spacing, experiment.wavelet.band(USEFUL_LEVEL)[1])

    def _default_stages(self) -> list[StageTable]:
        lowest, *tops = stage_tops(self.experiment, self.experiment.wavelet.band(USEFUL_LEVEL), self.highest_default())
        groups = [{rounded(max(share * top, lowest), math.floor) for share in STAGE_SHARES} for top in tops]
        return [StageTable(frequencies=sorted(group)) for group in groups]

    def _checked_highest(self, stage: StageTable) -> float:
        if stage.lowpass or not stage.frequencies:
            raise InputError("a stage in the hybrid domain needs frequencies, and takes no lowpass")
        frequencies, wavelet, least = np.sort(stage.frequencies), self.experiment.wavelet, 0.5 / self.sampling.duration
        with concerning("frequencies"):
            if len(frequencies) > MOST_FREQUENCIES:
                raise InputError(f'there are over {MOST_FREQUENCIES}\n  For so many, domain = "time" is quicker.')
            if np.diff(frequencies, prepend=-least).min() < least or frequencies[0] < 2 * least:
                raise InputError(
                    f"records of {self.sampling.duration:g} s need frequencies of at least {2 * least:.3g} Hz, and "
                    f"{least:.3g} Hz apart, not {stage.frequencies}"
                )
            self.check_frequencies(stage.frequencies)
            self.require_resolved(frequencies[-1], f"{frequencies[-1]:g} Hz", frequencies[-1])
            peak = np.abs(wavelet.spectrum(np.array(wavelet.band(1)))).max()
            if (weak := np.abs(wavelet.spectrum(frequencies)) < SILENT_LEVEL * peak).any():
                raise InputError(f"the wavelet has almost no energy at {frequencies[weak.argmax()]:g} Hz")
        return float(frequencies[-1])

    def _in_time(self, stage: Stage) -> Stage:
        return replace(stage, lowpass=CUTOFF * max(stage.frequencies)) if stage.frequencies else stage

    def _stage_mesh(self, stage: Stage, frequency: float) -> Mesh:
        if stage.window:
            frequency = self._wavelet(self._in_time(stage).lowpass).band(MESH_LEVEL)[1]
        return super()._stage_mesh(stage, frequency)

    def _transform(self, stage: Stage) -> NDArray[np.complex128]:
        """[time, frequency]: from a windowed stage's records to its data."""
        times = self._times(self._in_time(stage))
        weights = (times[1] - times[0]) * end_taper(times) * self._window(self._in_time(stage), times)
        return weights[:, None] * np.exp(-2j * np.pi * np.outer(times, stage.complex_frequencies))

    def _stage_data(self, stage: Stage, observed: Records) -> Records:
        return observed.spectra(stage.complex_frequencies)

    def stage_view(self, index: int, observed: Records) -> tuple[Records, Solver]:
        stage = self.stages[index]
        if not stage.window:
            return super().stage_view(index, observed)
        (data, solver), weights = (
            self._view_in_time(self._in_time(stage), self.meshes[index], observed),
            self._transform(stage),
        )
        values = mapped(data.values, lambda traces, _: traces @ weights)
        return Spectra(data.geometry, stage.complex_frequencies, values), Transformed(solver, weights)

    def _engine(self, mesh: Mesh, stage: Stage | None, geometry: Geometry | None = None) -> AcousticSolver | Engine:
        start, geometry, wavelet = (
            self.experiment.initial,
            geometry or self.experiment.geometry,
            self.experiment.wavelet,
        )
        if stage is None or stage.window:
            return self.solver(mesh, start, geometry, stage and self._in_time(stage))
        setup = self._setup(mesh, start, geometry, stage, max(stage.frequencies))
        duration = self.sampling.start + self.sampling.duration - max(wavelet.span()[0], 0)
        return HybridSolver(setup, stage.complex_frequencies, wavelet, duration)

    def _stage_solver(self, stage: Stage, mesh: Mesh, geometry: Geometry) -> Solver:
        return self._engine(mesh, stage, geometry)

    def objective(self, index: int, observed: Records) -> Objective:
        stage = self.stages[index]
        if isinstance(observed, Traces) and not stage.window:
            damping = np.exp(-2 * (stage.damping or 0) * observed.times)
            some = observed.values[:: max(observed.geometry.traces // 997, 1)]
            energy = damping * np.einsum("ts,ts->s", some, some, dtype=float)
            if energy[end_taper(observed.times) < 1].sum() > LOUD_END * energy.sum():
                warn(
                    "the waves have not died away when the records end, so their spectra cannot be fitted exactly; "
                    "lengthen survey.duration, or set inversion.damping or inversion.window"
                )
        return super().objective(index, observed)
