"""What a domain gives a stage: the data that it fits, and the solver that models the same."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from fwi_cli.compute.workers import Workers
from fwi_cli.config.schema import PhysicsTable
from fwi_cli.earth.grid import Grid, Model
from fwi_cli.experiment.processing import Processing
from fwi_cli.inversion.misfit import Comparison
from fwi_cli.inversion.stage import Stage
from fwi_cli.physics.following_density import FollowingDensity
from fwi_cli.physics.geophones import Geophones
from fwi_cli.physics.protocol import Solver
from fwi_cli.physics.source_density import WithSourceDensity
from fwi_cli.survey.geometry import Geometry
from fwi_cli.survey.records import Records
from fwi_cli.survey.wavelets import Wavelet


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

    def differentiated(self, inverted: Iterable[str]) -> list[str]:
        """The parameters by which a solver must differentiate."""
        names = list(inverted)
        return [*names, "rho"] if self.water is not None and "vp" in names else names

    def of_stage(self, make: Callable[[Geometry], Solver], like: Records) -> Solver:
        """As `with_stations`, for the inversion."""
        solver = with_stations(make, self.grid, self.start, like)
        return solver if self.water is None else FollowingDensity(solver, self.water)


class Domain(Protocol):
    @property
    def simulation(self) -> Simulation: ...

    def data(self, stage: Stage, observed: Records) -> Records:
        """What the stage fits."""

    def solver(self, stage: Stage, geometry: Geometry) -> Solver:
        """Whose data are like those."""

    def comparison(self, stage: Stage, data: Records, plain: Comparison, processing: Processing) -> Comparison:
        """With what the domain adds to the `plain` one."""

    def gradient_bytes(self, stage: Stage, geometry: Geometry) -> float:
        """At the peak, the data aside."""

    def gradient_seconds(self, stage: Stage, geometry: Geometry) -> float:
        """A rough estimate, on one core."""


def with_stations(make: Callable[[Geometry], Solver], grid: Grid, model: Model, like: Records) -> Solver:
    """The solver whose data are as `like`, from one for a geometry whose acoustic stations are plain ones."""
    if "vs" in model:
        return make(like.geometry)

    def of_pressure(geometry: Geometry) -> Solver:
        return WithSourceDensity(make(geometry), grid, geometry) if "rho" in model else make(geometry)

    return of_pressure(like.geometry) if like.geometry.components is None else Geophones(of_pressure, grid, model, like)
