"""How an experiment will run: its stages, their meshes and solvers, and the memory that they need."""

import math
from collections.abc import Iterable
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from fwi_cli.compute.workers import Workers
from fwi_cli.config import parser
from fwi_cli.earth.grid import Model
from fwi_cli.errors import InputError, concerning, warn
from fwi_cli.inversion.misfit import LeastSquares, trace_weights
from fwi_cli.inversion.stage import Objective, Stage
from fwi_cli.io.hdf5 import Stamp
from fwi_cli.physics.helmholtz import solver as helmholtz
from fwi_cli.physics.helmholtz.stencil import ABSORBING_CELLS
from fwi_cli.physics.mesh import Mesh
from fwi_cli.survey.geometry import Geometry
from fwi_cli.survey.records import Spectra
from fwi_cli.workflow.budget import PROGRAM_BYTES
from fwi_cli.workflow.experiment import Experiment, fingerprint
from fwi_cli.workflow.stages import build_stages, resolved_config, rounded

# Points in the shortest wavelength.
COARSE_POINTS = 5.0  # of a coarsened mesh, in the starting model
LEAST_POINTS = 4.0  # of the user's grid
DOUBTFUL_POINTS = 3.3  # in a recovered model
MOST_POINTS = 1e5  # past this the absorbing layers fail

FEWEST_CELLS = 12  # along each axis of a coarsened mesh
SILENT_LEVEL = 1e-8  # of the wavelet's peak amplitude
INVERSION_BYTES_A_NODE = 450  # the optimiser's vectors and the kept models, for each parameter


class Plan:
    def __init__(self, experiment: Experiment, workers: int | None = None) -> None:
        self.experiment, self.workers = experiment, Workers(workers)
        config, spacing = experiment.config, experiment.grid.spacing
        self.double = config.numerics.precision == "double"
        self._slowest = min(model["vp"].min() for model in (experiment.true, experiment.initial) if model)
        with concerning(experiment.path):
            # The true model only caps the band, as the making of real data would.
            highest = min(experiment.initial["vp"].min() / COARSE_POINTS, self._slowest / LEAST_POINTS) / spacing
            self.stages = build_stages(experiment, highest)
            for index, stage in enumerate(self.stages):
                self.check_frequencies(stage.frequencies, f"inversion.stages[{index}].frequencies")
            self.check_frequencies(config.survey.frequencies or (), "survey.frequencies")
            self.check_frequencies(config.report.frequencies or (), "report.frequencies")
        self.full_mesh = self._mesh(spacing)
        self.meshes = [self._mesh(self._stage_spacing(stage)) for stage in self.stages]

    def _mesh(self, spacing: float) -> Mesh:
        return Mesh(self.experiment.grid, spacing, ABSORBING_CELLS, self.experiment.config.physics.top == "free")

    def _stage_spacing(self, stage: Stage) -> float:
        grid = self.experiment.grid
        coarsest = min(self._wavelength(stage, self.experiment.initial) / COARSE_POINTS, min(grid.size) / FEWEST_CELLS)
        worthwhile = self.experiment.config.numerics.coarsen and coarsest > 1.1 * grid.spacing
        return rounded(coarsest, math.floor) if worthwhile else grid.spacing

    def _wavelength(self, stage: Stage, model: Model) -> float:
        return float(model["vp"].min()) / max(stage.frequencies)

    def points_per_wavelength(self, index: int, model: Model) -> float:
        return self._wavelength(self.stages[index], model) / self.meshes[index].spacing

    def warn_if_too_coarse(self, index: int, model: Model) -> None:
        """After a stage: its mesh was chosen for the start, and the model may have become much slower."""
        mesh = self.meshes[index]
        slowest = mesh.resampler(model["vp"] ** -2.0).max() ** -0.5
        points = slowest / max(self.stages[index].frequencies) / mesh.spacing
        if points < DOUBTFUL_POINTS:
            warn(
                f"stage {index}: vp fell to {slowest:.0f} m/s, which leaves {points:.1f} points a wavelength; "
                "raise the lower bound, lower the frequency, or set numerics.coarsen = false"
            )

    def check_frequencies(self, frequencies: Iterable[float], key: str) -> None:
        spacing = self.experiment.grid.spacing
        low, high = self.experiment.wavelet.band(SILENT_LEVEL)
        for frequency in frequencies:
            points = self._slowest / (frequency * spacing)
            if points < LEAST_POINTS - 1e-6:
                raise InputError(
                    f"{key}: the grid cannot hold {frequency:g} Hz\n"
                    f"  At {self._slowest:.0f} m/s a wavelength has {points:.2g} points, and needs {LEAST_POINTS:g}.\n"
                    f"  Stay at or below {rounded(frequency * points / LEAST_POINTS, math.floor):g} Hz, "
                    f"or use a spacing of {rounded(spacing * points / LEAST_POINTS, math.floor):g} m."
                )
            if points > MOST_POINTS:
                raise InputError(
                    f"{key}: at {frequency:g} Hz a wavelength spans {points:.2g} cells, and the limit is "
                    f"{MOST_POINTS:,.0f}\n  Check that the frequency is in Hz and grid.spacing in metres."
                )
            if not low <= frequency <= high:
                raise InputError(
                    f"{key}: the wavelet has no energy at {frequency:g} Hz\n  Stay within {low:.3g} to {high:.3g} Hz."
                )

    @property
    def stage_frequencies(self) -> NDArray[np.float64]:
        return np.unique(np.concatenate([stage.frequencies for stage in self.stages]))

    @property
    def data_frequencies(self) -> NDArray[np.float64]:
        """What `fwi forward` models."""
        given = self.experiment.config.survey.frequencies
        return np.array(given) if given else self.stage_frequencies

    @property
    def shown_frequencies(self) -> NDArray[np.float64]:
        """What figures show: by default the data's lowest, middle and highest."""
        given, modelled = self.experiment.config.report.frequencies, np.sort(self.data_frequencies)
        return np.array(given) if given else np.unique(modelled[[0, len(modelled) // 2, -1]])

    def stage_label(self, index: int) -> str:
        return ", ".join(f"{frequency:g}" for frequency in self.stages[index].frequencies) + " Hz"

    def stage_cost(self, index: int) -> float:
        """An iteration's work, in a unit that only serves to compare stages."""
        return self.meshes[index].nodes * len(self.stages[index].frequencies) + 0.4 * self.full_mesh.nodes

    def solver(
        self, mesh: Mesh, frequencies: Iterable[float], model: Model, geometry: Geometry | None = None
    ) -> helmholtz.HelmholtzSolver:
        """`model` only sets the absorbing layers."""
        experiment, velocities = self.experiment, (model["vp"].min(), model["vp"].max())
        return helmholtz.HelmholtzSolver(
            mesh,
            geometry or experiment.geometry,
            np.array(frequencies),
            experiment.wavelet,
            velocities,
            self.workers,
            self.double,
        )

    def model_data(self, frequencies: NDArray[np.float64]) -> Spectra:
        """Data of the true model, on the user's grid."""
        true = self.experiment.true
        values = self.solver(self.full_mesh, frequencies, true).forward(true)
        return Spectra(self.experiment.geometry, frequencies, values)

    def objective(self, index: int, observed: Spectra) -> Objective:
        stage, mesh, experiment = self.stages[index], self.meshes[index], self.experiment
        weights = trace_weights(experiment.geometry.offsets, stage.offset_power, mesh.spacing)
        misfit = LeastSquares(observed.at(np.array(stage.frequencies)), weights)
        return Objective(stage, self.solver(mesh, stage.frequencies, experiment.initial), misfit, experiment.initial)

    def memory_needed(self, inverting: bool) -> float:
        """Bytes at the peak."""
        experiment = self.experiment

        def solving(mesh: Mesh, frequencies: int, adjoint: bool) -> float:
            return helmholtz.memory_needed(
                mesh, experiment.geometry.shots, frequencies, self.workers.count, self.double, adjoint
            )

        frequencies = len(np.union1d(self.data_frequencies, self.stage_frequencies if inverting else []))
        peak = solving(self.full_mesh, frequencies, False)
        if inverting:
            vectors = INVERSION_BYTES_A_NODE * math.prod(experiment.grid.shape) * len(experiment.inverted)
            for stage, mesh in zip(self.stages, self.meshes, strict=True):
                peak = max(peak, vectors + solving(mesh, len(stage.frequencies), True))
        return PROGRAM_BYTES + peak + experiment.geometry.traces * (60 + 32 * frequencies)

    def require_memory(self, inverting: bool) -> None:
        remedy = "Use fewer --workers or a coarser grid, or raise numerics.memory."
        self.experiment.budget.require(self.memory_needed(inverting), "this run", remedy)

    @cached_property
    def resolved(self) -> str:
        return parser.as_toml(resolved_config(self.experiment, self.stages))

    def stamp(self, kind: str, *more: object) -> Stamp:
        """For a result file of this kind. A title, a report or a memory budget changes no number in it."""
        experiment, config = self.experiment, self.experiment.config
        geometry, origin = experiment.geometry, experiment.grid.origin
        parts: list[object] = [vars(experiment.grid), experiment.true, *more]
        if kind in ("model", "inversion"):
            parts.append(experiment.initial)
        if kind != "model":
            parts += [geometry.sources - origin, geometry.receivers - origin, geometry.shot_of_trace]
            parts += [vars(experiment.wavelet), config.physics.model_dump(exclude_defaults=True), self.double]
        if kind == "inversion":
            # Unset keys are left out, so that a version with more keys still knows this experiment.
            parts += [[{key: value for key, value in vars(stage).items() if value} for stage in self.stages]]
            parts += [[mesh.spacing for mesh in self.meshes]]
        return Stamp(self.resolved, fingerprint(*parts))
