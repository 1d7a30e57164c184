"""Stages and modelling with the frequency solver."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fwi_cli.earth.grid import Model
from fwi_cli.experiment.processing import Processing
from fwi_cli.inversion.misfit import Comparison
from fwi_cli.inversion.stage import Search, Stage
from fwi_cli.physics.helmholtz import solver as helmholtz
from fwi_cli.physics.mesh import Mesh
from fwi_cli.physics.protocol import Solver
from fwi_cli.planning.domain import Simulation
from fwi_cli.survey.geometry import Geometry
from fwi_cli.survey.records import Records, Spectra, Traces

EARLY_PERIODS = 1.0  # that are kept before the earliest possible arrival, for what filters have moved there


@dataclass(frozen=True)
class FrequencyDomain:
    """A `Domain`."""

    simulation: Simulation

    def helmholtz(
        self, mesh: Mesh, frequencies: NDArray[Any], model: Model, geometry: Geometry, search: Search | None = None
    ) -> helmholtz.HelmholtzSolver:
        """`model` only sets the absorbing layers."""
        own, velocities = self.simulation, (model["vp"].min(), model["vp"].max())
        inverted, keeps = (own.differentiated(search.bounds), bool(search.inner_iterations)) if search else ([], False)
        options = (own.workers, own.double, inverted, own.physics.reference_frequency, keeps)
        return helmholtz.HelmholtzSolver(mesh, geometry, frequencies, own.wavelet, velocities, *options)

    def modelled(self, mesh: Mesh, frequencies: NDArray[Any], model: Model, geometry: Geometry) -> Spectra:
        make, like = partial(self.helmholtz, mesh, frequencies, model), Spectra(geometry, frequencies, np.empty(0))
        values = self.simulation.with_stations(make, model, like).forward(model)
        return Spectra(geometry, frequencies, values.astype(np.complex128 if self.simulation.double else np.complex64))

    def data(self, stage: Stage, observed: Records) -> Records:
        if not (stage.fit.damping and isinstance(observed, Traces) and "vp" in stage.search.bounds):
            return observed.spectra(stage.complex_frequencies)
        # Damping would lift the noise before the first arrivals above them. No model within the bounds has waves there.
        period, fastest = 1 / min(stage.band.frequencies), stage.search.bounds["vp"][1]
        begins = (
            min(self.simulation.wavelet.span()[0], 0) + observed.geometry.offsets / fastest - EARLY_PERIODS * period
        )
        return observed.spectra(stage.complex_frequencies, begins, period)

    def solver(self, stage: Stage, geometry: Geometry) -> Solver:
        like = Spectra(geometry, stage.complex_frequencies, np.empty(0))
        make = partial(self.helmholtz, stage.mesh, like.frequencies, self.simulation.start, search=stage.search)
        return self.simulation.of_stage(make, like)

    def comparison(self, stage: Stage, data: Records, plain: Comparison, processing: Processing) -> Comparison:
        return plain

    def peak_bytes(self, mesh: Mesh, shots: int, frequencies: int, adjoint: bool, keeps: bool = False) -> float:
        own = self.simulation
        return helmholtz.memory_needed(mesh, shots, frequencies, own.workers.count, own.double, adjoint, keeps)

    def gradient_bytes(self, stage: Stage, geometry: Geometry) -> float:
        keeps = bool(stage.search.inner_iterations)
        return self.peak_bytes(stage.mesh, geometry.shots, len(stage.band.frequencies), True, keeps)

    def gradient_seconds(self, stage: Stage, geometry: Geometry) -> float:
        solving = helmholtz.seconds_a_node(geometry.shots) * stage.mesh.nodes * len(stage.band.frequencies)
        return solving + 6e-7 * self.simulation.start["vp"].size
