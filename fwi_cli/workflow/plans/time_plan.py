"""The plan of an experiment in the time domain."""

import copy
import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fwi_cli.compute.workers import Workers
from fwi_cli.config.inversion import StageTable
from fwi_cli.earth.grid import Model, slowest
from fwi_cli.errors import InputError, concerning, warn
from fwi_cli.inversion.misfit import Comparison
from fwi_cli.inversion.stage import Stage
from fwi_cli.physics.acoustic.solver import AcousticSolver
from fwi_cli.physics.acoustic.stencils import TAYLOR
from fwi_cli.physics.mesh import Mesh
from fwi_cli.physics.pml import absorbing_cells, layers_for
from fwi_cli.physics.protocol import Solver
from fwi_cli.physics.staggered.engine import Engine, Setup
from fwi_cli.physics.staggered.in_time import StaggeredSolver
from fwi_cli.physics.timing import BAND_LEVEL, MESH_LEVEL
from fwi_cli.survey.geometry import Geometry
from fwi_cli.survey.records import Records, Traces, window_weights
from fwi_cli.survey.wavelets import LowPassed, Wavelet, lowpass_delay
from fwi_cli.workflow.loading.experiment import Experiment
from fwi_cli.workflow.loading.recording import Sampling
from fwi_cli.workflow.plans.plan import Plan
from fwi_cli.workflow.plans.stages import stage_tops
from fwi_cli.workflow.rounding import rounded

# Points a wavelength at the wavelet's MESH_LEVEL, by order: the least allowed, the least without a warning,
# and those of a coarsened mesh.
POINTS = {
    2: (6.0, 20.0, 40.0),
    4: (4.0, 7.0, 10.0),
    6: (3.5, 5.0, 6.5),
    8: (3.0, 4.0, 4.0),
    10: (3.0, 3.5, 4.0),
    12: (3.0, 3.5, 4.0),
}
SURFACE_POINTS = (5.0, 10.0, 14.0)  # the same for elastic waves at a free surface, which is second order
TUNED_BELOW = 7.0  # points: with more, Taylor's weights are as good
SOURCE_TAPS = (6, 48)  # the fewest and the most to each side of the filter that estimates a wavelet
STAGE_RATE = 3.2  # a stage's samples a second, over its band's top
LEAST_PASSED = 1e-4  # of the wavelet's peak amplitude, at a stage's cut-off


class TimePlan(Plan):
    def __init__(self, experiment: Experiment, workers: Workers) -> None:
        assert experiment.sampling
        self.experiment, self.sampling, self.order = (
            experiment,
            experiment.sampling,
            experiment.config.numerics.order or 8,
        )
        physics = experiment.config.physics
        # The plain scheme is the quickest, where it can serve.
        self.plain = experiment.grid.ndim == 2 and physics.equation == "acoustic" and self.order in TAYLOR
        self.staggered = not self.plain or physics.domain == "hybrid"
        rayleigh = physics.equation == "elastic" and physics.top == "free"
        self.least_points, good_points, self.coarse_points = np.maximum(
            POINTS[self.order], SURFACE_POINTS if rayleigh else 0
        ).tolist()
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

    def _absorbing_cells(self, spacing: float) -> tuple[int, ...]:
        return absorbing_cells(self.experiment.grid, spacing)

    def _highest_modelled(self) -> float:
        return self.experiment.wavelet.band(MESH_LEVEL)[1]

    def _stage_at(self, frequency: float) -> StageTable:
        return StageTable(lowpass=frequency)

    def highest_default(self) -> float:
        return self.experiment.wavelet.band(0.3)[1]

    def _default_stages(self) -> list[StageTable]:
        wavelet = self.experiment.wavelet
        tops = stage_tops(self.experiment, (wavelet.band(0.1)[0], np.inf), self.highest_default())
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

    def _core_seconds(self, index: int | None) -> float:
        mesh, stage = (self.full_mesh, None) if index is None else (self.meshes[index], self.stages[index])
        model = self.experiment.modelled_in if index is None else self.experiment.initial
        return self.experiment.geometry.shots * self._engine(mesh, stage).shot_seconds(model, stage is not None)

    def _thinning(self, lowpass: float | None) -> int:
        return max(int(1 / (STAGE_RATE * self._wavelet(lowpass).band(BAND_LEVEL)[1] * self.sampling.interval)), 1)

    def _setup(self, mesh: Mesh, model: Model, geometry: Geometry, stage: Stage | None, highest: float) -> Setup:
        """`model` only sets the absorbing layers, and with `highest` (Hz) the stencil."""
        experiment, fastest = self.experiment, float(model["vp"].max())
        return Setup(
            mesh,
            geometry,
            (fastest, 1.3 * max(fastest, stage.bounds.get("vp", (0, 0))[1] if stage else 0)),
            self.workers,
            experiment.source_type,
            self.order,
            slowest(experiment.initial) < TUNED_BELOW * highest * mesh.spacing * mesh.largest_stretch,
            self.double,
            experiment.budget.bytes - self._fixed_memory(True) - self._data_memory(self.sampling),
            list(stage.bounds) if stage else (),
            layers_for(model, mesh.free_surface),
        )

    def _times(self, stage: Stage | None) -> NDArray[np.float64]:
        """Of the records that a stage fits. They end a little after its window."""
        times = self.sampling.times[:: self._thinning(stage.lowpass) if stage else 1]
        if stage and stage.window:
            return times[: max(int(1.06 * np.flatnonzero(self._window(stage, times)).max(initial=0)) + 2, 2)]
        return times

    def _window(self, stage: Stage, times: NDArray[np.float64]) -> Any:
        """It follows the arrivals, which the low-pass filter delays. Its ramps last two of the shortest periods."""
        if not stage.window:
            return 1.0
        ramp = 2 / self._wavelet(stage.lowpass).band(MESH_LEVEL)[1]
        return window_weights(times - lowpass_delay(stage.lowpass), stage.window, ramp)

    def _comparison(self, stage: Stage, data: Records) -> Comparison:
        comparison, mutes = super()._comparison(stage, data), self.experiment.processing.mutes
        if not isinstance(data, Traces):
            return comparison
        start, end = self.experiment.wavelet.span()
        reach = float(np.clip(end - start, *np.multiply(SOURCE_TAPS, data.interval)))
        delay = lowpass_delay(stage.lowpass) + comparison.filters.delay
        return replace(
            comparison,
            by_sample=self._window(stage, data.times - comparison.filters.delay)
            * np.exp(-(stage.damping or 0) * data.times),
            mutes=None if mutes is None else mutes[data.geometry.whole_numbers] + delay,
            period=1 / self._wavelet(stage.lowpass).band(MESH_LEVEL)[1],
            source_reach=None if comparison.source_reach is None else reach,
        )

    def solver(
        self, mesh: Mesh, model: Model, geometry: Geometry, stage: Stage | None = None
    ) -> AcousticSolver | StaggeredSolver:
        """For the whole band, or for a stage's. `model` only sets the absorbing layers."""
        wavelet, times = self._wavelet(stage.lowpass if stage else None), self._times(stage)
        setup = self._setup(mesh, model, geometry, stage, wavelet.band(MESH_LEVEL)[1])
        if not self.plain:
            return StaggeredSolver(setup, times, wavelet)
        options = (self.workers, self.order, self.double, setup.room / self._threads(), setup.inverted)
        return AcousticSolver(replace(mesh, staggered=False), geometry, times, wavelet, setup.velocities, *options)

    def _engine(self, mesh: Mesh, stage: Stage | None) -> AcousticSolver | Engine:
        """What does the work of a stage, or with None of `model_data`."""
        return self.solver(mesh, self.experiment.initial, self.experiment.geometry, stage)

    def records_view(self, observed: Records) -> tuple[Traces, Solver]:
        """The last stage's band of these records, and the solver that models the same."""
        stage = replace(self._in_time(self.stages[-1]), window=None)
        return self._view_in_time(
            stage, self._stage_mesh(stage, self._wavelet(stage.lowpass).band(MESH_LEVEL)[1]), observed
        )

    def _view_in_time(self, stage: Stage, mesh: Mesh, observed: Records) -> tuple[Traces, Solver]:
        data, start = self._filtered(stage, observed), self.experiment.initial
        return data, self._complete(lambda geometry: self.solver(mesh, start, geometry, stage), start, data)

    def _in_time(self, stage: Stage) -> Stage:
        return stage

    def _filtered(self, stage: Stage, observed: Records) -> Traces:
        assert isinstance(observed, Traces)
        experiment, sampling = self.experiment, (self._thinning(stage.lowpass), len(self._times(stage)))
        noisy = bool(experiment.observed or experiment.config.survey.noise)
        return observed.low_passed(
            stage.lowpass, *sampling, noisy, experiment.budget.for_records if experiment.observed else np.inf
        )

    def model_data(self) -> Traces:
        true, like = self.experiment.modelled_in, Traces(self.experiment.geometry, self.sampling.times, None)
        solver = self._complete(lambda geometry: self.solver(self.full_mesh, true, geometry), true, like)
        return self._noisy(replace(like, values=solver.forward(true)))

    def require_forward(self) -> None:
        size = 2.5 * self._record_bytes(self.sampling)
        if self.experiment.observed:
            self.experiment.budget.require(size, "modelling these records", "Raise numerics.memory.")
        super().require_forward()

    def data_for(self, stages: list[Stage], stored: Records | None = None) -> Records:
        return self.experiment.observed or stored or self.model_data()

    def _stage_data(self, stage: Stage, observed: Records) -> Records:
        return self._filtered(stage, observed)

    def _stage_solver(self, stage: Stage, mesh: Mesh, geometry: Geometry) -> Solver:
        return self.solver(mesh, self.experiment.initial, geometry, stage)

    def _threads(self) -> int:
        return min(self.workers.count, self.experiment.geometry.shots)

    def _data_memory(self, sampling: Sampling) -> float:
        """The observed records, a stage's filtered copy, and its modelled ones."""
        whole = 2.5 * self._record_bytes(sampling)
        return min(whole, 3 * self.experiment.budget.for_records) if self.experiment.observed else whole

    def _record_bytes(self, sampling: Sampling) -> float:
        return (8 if self.double else 4) * self.experiment.geometry.traces * sampling.count

    def _solver_memory(self, inverting: bool) -> tuple[float, list[float]]:
        experiment = self.experiment
        model = experiment.initial | experiment.true

        def peak(mesh: Mesh, stage: Stage | None) -> float:
            return self._data_memory(self.sampling) + self._engine(mesh, stage).memory_needed(model, stage is not None)

        return peak(self.full_mesh, None), list(map(peak, self.meshes, self.stages)) if inverting else []

    def require_memory(self, inverting: bool) -> None:
        def needed(count: int) -> float:
            shorter = copy.copy(self)
            shorter.sampling = replace(self.sampling, count=count)
            data = self._data_memory(shorter.sampling)
            return data if data > self.experiment.budget.bytes else shorter.memory_needed(inverting)

        self.require_record_fits(needed)
        super().require_memory(inverting)
