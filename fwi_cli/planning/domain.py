"""What a domain gives a stage: the data that it fits, and the solver that models the same."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from fwi_cli.compute.workers import Workers
from fwi_cli.config.schema import PhysicsTable
from fwi_cli.earth.grid import Grid, Model, slowest
from fwi_cli.experiment.processing import Processing
from fwi_cli.experiment.stations import gauge_ends_in
from fwi_cli.inversion.misfit import Comparison
from fwi_cli.inversion.stage import Stage
from fwi_cli.physics.combined import Combined
from fwi_cli.physics.equations import has_velocities
from fwi_cli.physics.following_density import FollowingDensity
from fwi_cli.physics.geophones import Geophones
from fwi_cli.physics.mesh import Mesh
from fwi_cli.physics.protocol import Solver
from fwi_cli.physics.source_density import WithSourceDensity
from fwi_cli.planning.apertures import aperture_of
from fwi_cli.planning.meshes import Meshing
from fwi_cli.survey.fibres import as_geophones
from fwi_cli.survey.geometry import Geometry
from fwi_cli.survey.records import Records
from fwi_cli.survey.wavelets import Wavelet

QUICK_SHARE = 0.8  # of a coarsened mesh's points a wavelength, which a shortcut keeps


@dataclass(frozen=True, eq=False)
class Simulation:
    """What the solvers of every domain are built from. The true model is not among it."""

    grid: Grid
    start: Model
    wavelet: Wavelet
    physics: PhysicsTable
    double: bool
    workers: Workers
    water: NDArray[np.bool_] | None = None  # if the density follows vp
    source_type: str | None = None  # None for acoustic waves
    gauge: float | None = None  # m
    aperture: float | None = None  # m, if it is not left to the program
    meshing: Meshing | None = None  # if stages may take shortcuts
    listening: float = math.inf  # s: from the wavelet's start to the end of the records, if there are any

    def aperture_of(self, stage: Stage, geometry: Geometry) -> float:
        return self.aperture or aperture_of(
            stage, self.start, geometry, self.listening, self.physics.domain == "frequency"
        )

    def mesh_holding(self, stage: Stage, frequency: float) -> Mesh:
        """The coarsest for a `frequency` (Hz). It is no finer than both the stage's and the user's."""
        assert self.meshing
        fine = min(stage.mesh, self.meshing.at(self.grid.spacing), key=lambda mesh: mesh.spacing)
        return self.meshing.coarsest(frequency, slowest(self.start), stage.search.bounds, fine)

    def differentiated(self, inverted: Iterable[str]) -> list[str]:
        """The parameters by which a solver must differentiate."""
        names = list(inverted)
        return [*names, "rho"] if self.water is not None and "vp" in names else names

    def with_stations(self, make: Callable[[Geometry], Solver], model: Model, like: Records) -> Solver:
        """The solver whose data are as `like`, from one that knows nothing of fibres or of density at the sources."""

        def of_sources(geometry: Geometry) -> Solver:
            weighed = "rho" in model and self.source_type in (None, "pressure")
            return WithSourceDensity(make(geometry), self.grid, geometry) if weighed else make(geometry)

        def of_points(geometry: Geometry) -> Solver:
            if geometry.components is None or has_velocities(model):
                return of_sources(geometry)
            return Geophones(of_sources, self.grid, model, replace(like, geometry=geometry))

        if not (self.gauge and "strain" in like.geometry.component_names):
            return of_points(like.geometry)
        geophones, owners, weights = as_geophones(like.geometry, gauge_ends_in(self.grid, like.geometry, self.gauge))
        return Combined(of_points(geophones), owners, weights)

    def of_stage(self, make: Callable[[Geometry], Solver], like: Records) -> Solver:
        """As `with_stations`, for the inversion."""
        solver = self.with_stations(make, self.start, like)
        return solver if self.water is None else FollowingDensity(solver, self.water)


class Shortcut(NamedTuple):
    """A solver on meshes that are too coarse, and one by which its data are corrected. Each takes a geometry."""

    quick: Callable[[Geometry], Solver]
    accurate: Callable[[Geometry], Solver]


class Domain(Protocol):
    @property
    def simulation(self) -> Simulation: ...

    def data(self, stage: Stage, observed: Records) -> Records:
        """What the stage fits."""

    def solver(self, stage: Stage, geometry: Geometry) -> Solver:
        """Whose data are like those."""

    def shortcut(self, stage: Stage, geometry: Geometry) -> Shortcut | None:
        """A quicker way to those data, if there is one."""

    def comparison(self, stage: Stage, data: Records, plain: Comparison, processing: Processing) -> Comparison:
        """With what the domain adds to the `plain` one."""

    def gradient_bytes(self, stage: Stage, geometry: Geometry) -> float:
        """At the peak, the data aside."""

    def gradient_seconds(self, stage: Stage, geometry: Geometry) -> float:
        """A rough estimate, on one core."""
