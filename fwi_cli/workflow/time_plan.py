"""The plan of an experiment in the time domain."""

import copy
import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from fwi_cli.config.inversion import StageTable
from fwi_cli.earth.grid import Model
from fwi_cli.errors import InputError, concerning, warn
from fwi_cli.inversion.stage import Stage
from fwi_cli.physics.acoustic.absorbing import absorbing_cells
from fwi_cli.physics.acoustic.solver import AcousticSolver
from fwi_cli.physics.mesh import Mesh
from fwi_cli.physics.timing import BAND_LEVEL, MESH_LEVEL
from fwi_cli.survey.geometry import Geometry
from fwi_cli.survey.records import Records, Traces
from fwi_cli.survey.wavelets import LowPassed, Wavelet
from fwi_cli.workflow.experiment import Experiment
from fwi_cli.workflow.plan import Plan
from fwi_cli.workflow.recording import Sampling
from fwi_cli.workflow.rounding import rounded
from fwi_cli.workflow.stages import stage_tops

# Points a wavelength at the wavelet's MESH_LEVEL, by order: the least allowed, the least without a warning,
# and those of a coarsened mesh.
POINTS = {2: (6.0, 20.0, 40.0), 4: (4.0, 7.0, 10.0), 8: (3.0, 4.0, 4.0)}
STAGE_RATE = 3.2  # a stage's samples a second, over its band's top
LEAST_PASSED = 1e-4  # of the wavelet's peak amplitude, at a stage's cut-off


class TimePlan(Plan):
    def __init__(self, experiment: Experiment, workers: int | None) -> None:
        assert experiment.sampling
        self.experiment, self.sampling, self.order = (
            experiment,
            experiment.sampling,
            experiment.config.numerics.order or 8,
        )
        self.least_points, good_points, self.coarse_points = POINTS[self.order]
        self.require_wavelet_resolved()
        top = experiment.wavelet.band(MESH_LEVEL)[1]
        if (points := experiment.slowest / (top * experiment.grid.spacing)) < good_points:
            spacing = rounded(experiment.grid.spacing * points / good_points, math.floor)
            warn(
                f"the wavelet's shortest waves have {points:.1f} points, and will disperse: order {self.order} "
                f"wants {good_points:g}, a spacing of {spacing:g} m"
            )
        super().__init__(experiment, workers)
        with concerning("report.frequencies"):
            self.check_frequencies(experiment.config.report.frequencies or ())

    def _absorbing_cells(self, spacing: float) -> tuple[int, int]:
        return absorbing_cells(self.experiment.grid, spacing)

    def _highest_modelled(self) -> float:
        return self.experiment.wavelet.band(MESH_LEVEL)[1]

    def _stage_at(self, frequency: float) -> StageTable:
        return StageTable(lowpass=frequency)

    def _highest_default(self) -> float:
        return self.experiment.wavelet.band(0.3)[1]

    def _default_stages(self) -> list[StageTable]:
        wavelet = self.experiment.wavelet
        tops = stage_tops(self.experiment, (wavelet.band(0.1)[0], np.inf), self._highest_default())
        return [*(StageTable(lowpass=rounded(top)) for top in tops[1:-1]), StageTable()]

    def _wavelet(self, lowpass: float | None) -> Wavelet:
        return LowPassed(self.experiment.wavelet, lowpass) if lowpass else self.experiment.wavelet

    def _checked_highest(self, stage: StageTable) -> float:
        if stage.frequencies:
            raise InputError("a stage in the time domain takes lowpass, not frequencies")
        least = max(self.experiment.wavelet.band(LEAST_PASSED)[0], 2 / self.sampling.duration)
        if stage.lowpass and not least <= stage.lowpass <= 0.5 / self.sampling.interval:
            raise InputError(
                f"lowpass = {stage.lowpass:g}: with this wavelet and these records it must be "
                f"from {rounded(least, math.ceil):g} to {0.5 / self.sampling.interval:g} Hz"
            )
        return self._wavelet(stage.lowpass).band(MESH_LEVEL)[1]

    def default_shown_frequencies(self) -> NDArray[np.float64]:
        low, high = self.experiment.wavelet.band(0.5)
        return np.unique(
            [rounded(f, digits=2) for f in (max(low, high / 4), self.experiment.wavelet.band(1)[1] or high / 2, high)]
        )

    def stage_label(self, index: int) -> str:
        lowpass = self.stages[index].lowpass
        return f"up to {lowpass:g} Hz" if lowpass else "the whole band"

    def stage_cost(self, index: int) -> float:
        return self.meshes[index].nodes / self.meshes[index].spacing

    def _thinning(self, lowpass: float | None) -> int:
        return max(int(1 / (STAGE_RATE * self._wavelet(lowpass).band(BAND_LEVEL)[1] * self.sampling.interval)), 1)

    def solver(self, mesh: Mesh, model: Model, geometry: Geometry, stage: Stage | None = None) -> AcousticSolver:
        """For the whole band, or for a stage's. `model` only sets the absorbing layers."""
        lowpass, fastest = stage.lowpass if stage else None, float(model["vp"].max())
        ceiling = 1.3 * max(fastest, stage.bounds.get("vp", (0, 0))[1] if stage else 0)
        room = (
            self.experiment.budget.bytes - self._fixed_memory(True) - self._data_memory(self.sampling)
        ) / self._threads()
        times = self.sampling.times[:: self._thinning(lowpass) if stage else 1]
        return AcousticSolver(
            mesh,
            geometry,
            times,
            self._wavelet(lowpass),
            (fastest, ceiling),
            self.workers,
            self.order,
            self.double,
            room,
            list(stage.bounds) if stage else (),
        )

    def model_data(self) -> Traces:
        true, geometry = self.experiment.true, self.experiment.geometry
        return Traces(
            geometry,
            self.sampling.times,
            self._complete(self.solver(self.full_mesh, true, geometry), true, geometry).forward(true),
        )

    def data_for(self, stages: list[Stage], stored: Records | None = None) -> Records:
        return self.experiment.observed or stored or self.model_data()

    def _stage_data(self, stage: Stage, observed: Records) -> Records:
        assert isinstance(observed, Traces)
        return observed.low_passed(stage.lowpass, self._thinning(stage.lowpass))

    def _stage_solver(self, stage: Stage, mesh: Mesh, geometry: Geometry) -> AcousticSolver:
        return self.solver(mesh, self.experiment.initial, geometry, stage)

    def _threads(self) -> int:
        return min(self.workers.count, self.experiment.geometry.shots)

    def _data_memory(self, sampling: Sampling) -> float:
        """The observed records, a stage's filtered copy, and its modelled ones."""
        return 2.5 * (8 if self.double else 4) * self.experiment.geometry.traces * sampling.count

    def _solver_memory(self, inverting: bool) -> tuple[float, list[float]]:
        experiment = self.experiment
        model = experiment.initial | experiment.true

        def peak(mesh: Mesh, stage: Stage | None) -> float:
            solver = self.solver(mesh, experiment.initial, experiment.geometry, stage)
            return self._data_memory(self.sampling) + solver.memory_needed(model, stage is not None, self._threads())

        return peak(self.full_mesh, None), list(map(peak, self.meshes, self.stages)) if inverting else []

    def require_memory(self, inverting: bool) -> None:
        def needed(count: int) -> float:
            shorter = copy.copy(self)
            shorter.sampling = replace(self.sampling, count=count)
            data = self._data_memory(shorter.sampling)
            return data if data > self.experiment.budget.bytes else shorter.memory_needed(inverting)

        self.require_record_fits(needed)
        super().require_memory(inverting)
