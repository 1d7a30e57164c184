"""How an experiment will run: its stages, their meshes and solvers, and the memory that they need.

Each domain has a subclass, in a file of its own; `planning.make_plan` chooses.
"""

import bisect
import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from fwi_cli.compute.workers import Workers
from fwi_cli.config import parser
from fwi_cli.config.inversion import StageTable
from fwi_cli.earth.grid import Model, slowest
from fwi_cli.errors import InputError, concerning, warn
from fwi_cli.inversion.misfit import NEAR_FIELD_CELLS, Comparison, DataMisfit, trace_weights
from fwi_cli.inversion.stage import Objective, Stage
from fwi_cli.io.hdf5 import Stamp
from fwi_cli.physics.geophones import Geophones
from fwi_cli.physics.mesh import Mesh
from fwi_cli.physics.protocol import Solver
from fwi_cli.physics.source_density import WithSourceDensity
from fwi_cli.physics.timing import MESH_LEVEL
from fwi_cli.survey.geometry import Geometry
from fwi_cli.survey.noise import with_noise
from fwi_cli.survey.records import Kind, Records, chosen
from fwi_cli.workflow.loading.budget import PROGRAM_BYTES
from fwi_cli.workflow.loading.experiment import Experiment
from fwi_cli.workflow.loading.ground import is_curved
from fwi_cli.workflow.plans import drawing
from fwi_cli.workflow.plans.fingerprints import result_fingerprint
from fwi_cli.workflow.plans.meshes import BOUND_SHARE, Meshing
from fwi_cli.workflow.plans.stages import build_stages, resolved_config, scheduled_frequencies
from fwi_cli.workflow.rounding import rounded

MOST_POINTS = 1e5  # a wavelength: past this the absorbing layers fail
DENSITY_POINTS = 1.5  # times as many where density varies
EVALUATIONS = 1.2  # of the gradient, in an iteration
CURVED_BYTES_A_NODE = 600  # the resampling weights of two meshes
INVERSION_BYTES_A_NODE = 300  # the optimiser's vectors and the kept models, for each parameter


class Plan(ABC):
    least_points: float  # in the shortest wavelength, on the user's grid
    staggered = False  # whether the meshes are
    coarse_points: float  # in the start's shortest wavelength, on a coarsened mesh

    def __init__(self, experiment: Experiment, workers: Workers) -> None:
        self.experiment, self.workers = experiment, workers
        self.double = experiment.config.numerics.precision == "double"
        inversion = experiment.config.inversion
        if "rho" in experiment.inverted or np.ptp(experiment.initial.get("rho", 0)):
            self.coarse_points *= DENSITY_POINTS
        if inversion.schedule:
            with concerning("inversion.schedule"):
                tables = list(
                    map(self._stage_at, scheduled_frequencies(experiment, inversion.schedule, self.highest_default()))
                )
        else:
            tables = inversion.stages or self._default_stages()
        self.stages = build_stages(experiment, tables, self._checked_highest)
        self.highest = [self._checked_highest(table) for table in tables]  # each stage's, Hz
        self.meshing = Meshing(experiment, self._absorbing_cells, self.staggered, self.coarse_points)
        self.full_mesh = self.meshing.fine(self._highest_modelled())
        self.meshes = list(map(self._stage_mesh, self.stages, self.highest))
        for index, (stage, mesh) in enumerate(zip(self.stages, self.meshes, strict=True)):
            with concerning(f"inversion.stages[{index}]"):
                drawing.require_room(experiment.geometry, stage, NEAR_FIELD_CELLS * mesh.spacing * mesh.largest_stretch)

    @abstractmethod
    def _absorbing_cells(self, spacing: float) -> tuple[int, ...]: ...

    @abstractmethod
    def _default_stages(self) -> list[StageTable]: ...

    @abstractmethod
    def _stage_at(self, frequency: float) -> StageTable:
        """The stage for one of a schedule's frequencies (Hz)."""

    @abstractmethod
    def highest_default(self) -> float:
        """Where default stages end (Hz)."""

    @abstractmethod
    def _checked_highest(self, stage: StageTable) -> float:
        """Check a stage's band, and give the frequency (Hz) that its mesh must hold."""

    @abstractmethod
    def _stage_data(self, stage: Stage, observed: Records) -> Records:
        """What a stage fits."""

    @abstractmethod
    def _stage_solver(self, stage: Stage, mesh: Mesh, geometry: Geometry) -> Solver:
        """The solver whose data match `_stage_data`."""

    @abstractmethod
    def _solver_memory(self, inverting: bool) -> tuple[float, list[float]]:
        """Bytes at the peak, data included: while modelling, and in each stage if `inverting`."""

    @abstractmethod
    def model_data(self) -> Records:
        """What `fwi forward` stores: data of the true model, or with none of the start, on the user's grid."""

    @abstractmethod
    def data_for(self, stages: list[Stage], stored: Records | None = None) -> Records:
        """Observed data that serve these stages: the user's, or the true model's. `stored` is `model_data`."""

    @abstractmethod
    def default_shown_frequencies(self) -> NDArray[np.float64]: ...

    def stage_label(self, index: int) -> str:
        stage = self.stages[index]
        if stage.frequencies:
            return ", ".join(f"{frequency:.4g}" for frequency in stage.frequencies) + " Hz"
        return f"up to {stage.lowpass:g} Hz" if stage.lowpass else "the whole band"

    @abstractmethod
    def _core_seconds(self, index: int | None) -> float:
        """A rough estimate for one core: of a stage's gradient, or with None of `model_data`."""

    @cached_property
    def iteration_seconds(self) -> list[float]:
        """A rough estimate for each stage."""
        shots, seconds = self.experiment.geometry.shots, []
        for index, stage in enumerate(self.stages):
            gradients = EVALUATIONS + (stage.inner_iterations or 0) + (1 / stage.redraw if stage.redraw else 0)
            share = (stage.batch or stage.supershots or shots) / shots
            seconds.append(gradients * share * self._core_seconds(index) / self.workers.count)
        return seconds

    def seconds_needed(self) -> float:
        """A rough estimate for `fwi invert`, or for `fwi forward` if there is nothing to invert."""
        stages = zip(self.stages, self.iteration_seconds, strict=True) if self.experiment.inverted else ()
        modelling = 0 if self.experiment.observed else self._core_seconds(None) / self.workers.count
        return modelling + sum((stage.iterations + 1) * seconds for stage, seconds in stages)

    def _highest_modelled(self) -> float:
        """In the true model (Hz)."""
        return max(self.highest)

    def _stage_mesh(self, stage: Stage, frequency: float) -> Mesh:
        return self.meshing.coarsest(stage, frequency, self.full_mesh)

    def require_wavelet_resolved(self) -> None:
        wavelet = self.experiment.wavelet
        top = wavelet.band(MESH_LEVEL)[1]
        with concerning("survey.wavelet"):
            self.require_resolved(top, f"this wavelet, which reaches {top:.3g} Hz", getattr(wavelet, "frequency", top))

    def require_resolved(self, frequency: float, what: str, named: float) -> None:
        """Refuse a `frequency` (Hz) that the user's grid cannot hold. It is `what`; the user wrote `named` (Hz)."""
        speed, spacing, least = self.experiment.slowest, self.experiment.grid.spacing, self.least_points
        points = speed / (frequency * spacing)
        if points < least - 1e-6:
            raise InputError(
                f"the grid cannot hold {what}\n"
                f"  At {speed:.0f} m/s a wavelength has {points:.2g} points, and needs {least:g}.\n"
                f"  Stay at or below {rounded(named * points / least, math.floor):g} Hz, "
                f"or use a spacing of {rounded(spacing * points / least, math.floor):g} m."
            )
        if points > MOST_POINTS:
            raise InputError(
                f"at {frequency:g} Hz a wavelength spans {points:.2g} cells, and the limit is {MOST_POINTS:,.0f}\n"
                "  Check that the frequency is in Hz and grid.spacing in metres."
            )

    def check_frequencies(self, frequencies: Iterable[float]) -> None:
        """Refuse frequencies (Hz) at which the observed data cannot be had."""
        assert self.experiment.sampling
        nyquist = 0.5 / self.experiment.sampling.interval
        if (highest := max(frequencies, default=0)) > nyquist:
            raise InputError(f"{highest:g} Hz is above the records' Nyquist frequency, {nyquist:g} Hz")

    @property
    def shown_frequencies(self) -> NDArray[np.float64]:
        given = self.experiment.config.report.frequencies
        return np.array(given) if given else self.default_shown_frequencies()

    def points_per_wavelength(self, index: int, model: Model) -> float:
        """On a stage's mesh, at its highest frequency."""
        mesh = self.meshes[index]
        return slowest(model) / self.highest[index] / (mesh.spacing * mesh.largest_stretch)

    def warn_if_too_coarse(self, model: Model) -> None:
        """Coarsened meshes hold whatever the bounds allow, but the user's grid may not."""
        points = min(self.points_per_wavelength(index, model) for index in range(len(self.stages)))
        if points < BOUND_SHARE * self.least_points:
            warn(
                f"velocity fell to {slowest(model):.0f} m/s, which leaves {points:.1f} points a wavelength at the "
                "highest frequency; raise the lower bound, lower that frequency, or use a finer grid"
            )

    def stage_view(self, index: int, observed: Records) -> tuple[Records, Solver]:
        """What a stage fits of the `observed` data, and the solver that models the same."""
        stage = self.stages[index]
        data, make = self._stage_data(stage, observed), functools.partial(self._stage_solver, stage, self.meshes[index])
        return data, self._complete(make, self.experiment.initial, data)

    def _complete(self, make: Callable[[Geometry], Solver], model: Model, like: Records) -> Solver:
        """The solver whose data are as `like`, from one for a geometry whose acoustic stations are plain ones."""
        grid = self.experiment.grid

        def of_pressure(geometry: Geometry) -> Solver:
            solver = make(geometry)
            return WithSourceDensity(solver, grid, geometry) if "rho" in model and "vs" not in model else solver

        return (
            Geophones(of_pressure, grid, model, like) if self.experiment.has_geophones else of_pressure(like.geometry)
        )

    def _noisy(self, records: Kind) -> Kind:
        noise = self.experiment.config.survey.noise
        return with_noise(records, noise.level, noise.seed) if noise else records

    def objective(self, index: int, observed: Records) -> Objective:
        objective, geometry = self._objective(index, observed), observed.geometry
        stage, shots = self.stages[index], np.unique(geometry.shot_of_trace[objective.misfit.by_trace > 0])
        if stage.redraw:
            objective.drawn = lambda draw: self._objective(index, drawing.drawn(stage, index, observed, shots, draw))
        if count := stage.trial_shots:
            traces = np.isin(geometry.shot_of_trace, shots[(len(shots) * (np.arange(count) + 0.5) / count).astype(int)])
            objective.trial = self._objective(index, chosen(observed, traces)), traces
        return objective

    def _comparison(self, stage: Stage, data: Records) -> Comparison:
        processing = self.experiment.processing
        return Comparison(
            stage.misfit or "l2",
            filters=processing.filters,
            normalise=processing.table.normalise,
            source_reach=0.0 if processing.table.estimate_source else None,
        )

    def misfit(self, index: int, data: Records, with_held_out: bool = False) -> DataMisfit:
        """For a stage's `data`, or for some of its shots."""
        stage, mesh, processing, traces = (
            self.stages[index],
            self.meshes[index],
            self.experiment.processing,
            data.geometry.whole_numbers,
        )
        weights = trace_weights(data.geometry.offsets, stage.offset_power, mesh.spacing * mesh.largest_stretch)
        used = processing.used[traces] & (with_held_out | ~processing.held_out[traces])
        return DataMisfit(data, used * weights, self._comparison(stage, data))

    def _objective(self, index: int, observed: Records) -> Objective:
        with fft.set_workers(self.workers.count):
            (data, solver), experiment = self.stage_view(index, observed), self.experiment
        stage, misfit = self.stages[index], self.misfit(index, data)
        return Objective(stage, solver, misfit, experiment.grid, experiment.initial, self.highest[index], self.workers)

    def _fixed_memory(self, inverting: bool) -> float:
        nodes = math.prod(self.experiment.grid.shape) * len(self.experiment.inverted)
        curved = is_curved(self.experiment.config) * CURVED_BYTES_A_NODE * self.full_mesh.nodes
        return (
            curved + PROGRAM_BYTES + 60 * self.experiment.geometry.traces + inverting * INVERSION_BYTES_A_NODE * nodes
        )

    def memory_needed(self, inverting: bool) -> float:
        """Bytes at the peak."""
        modelling, stages = self._solver_memory(inverting)
        return max([self._fixed_memory(False) + modelling, *(self._fixed_memory(True) + stage for stage in stages)])

    def require_memory(self, inverting: bool) -> None:
        remedy = "Use fewer --workers or a coarser grid, or raise numerics.memory."
        self.experiment.budget.require(self.memory_needed(inverting), "this run", remedy)

    def require_record_fits(self, needed: Callable[[int], float]) -> None:
        """Where a shorter record would fit in memory, refuse this one with that length. `needed` takes samples."""
        sampling, budget = self.experiment.sampling, self.experiment.budget
        assert sampling
        if needed(sampling.count) > budget.bytes:
            count = bisect.bisect(range(min(sampling.count, 2**40)), float(budget.bytes), lo=2, key=needed) - 1
            remedy = "Use fewer --workers or a coarser grid, or raise numerics.memory."
            if count > 2:
                fitting = rounded((count - 1) * sampling.interval, math.floor, 2)
                remedy = f"A duration of {fitting:g} s would fit. Or raise numerics.memory."
            budget.require(needed(sampling.count), f"survey.duration: a record of {sampling.duration:g} s", remedy)

    def require_forward(self) -> None:
        """Refuse an experiment that `model_data` cannot serve."""
        self.require_memory(inverting=False)

    @cached_property
    def resolved(self) -> str:
        return parser.as_toml(resolved_config(self.experiment, self.stages))

    def stamp(self, kind: str, *more: object) -> Stamp:
        """For a result file of this kind. A title, a report or a memory budget changes no number in it."""
        return Stamp(self.resolved, result_fingerprint(kind, self.experiment, self.stages, self.meshes, more))
