"""How a source's wavelet enters the kernel."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fwi_cli.physics.medium import REFERENCE_DENSITY
from fwi_cli.physics.mesh import Mesh
from fwi_cli.physics.time_domain.timing import Clock


class Firing(NamedTuple):
    unit: float  # what a source of strength 1 is to the kernel
    lead: float  # steps, by which the wavelet is taken early
    integrated: bool

    def series(self, clock: Clock) -> NDArray[np.float64]:
        """[step]."""
        wavelet = clock.warped_source(self.lead)
        return wavelet.cumsum() if self.integrated else wavelet

    def response(self, z: NDArray[Any]) -> NDArray[Any]:
        """That, for a wavelet that varies as zⁿ."""
        return z**self.lead * (z / (z - 1) if self.integrated else 1)


def firing_of(mesh: Mesh, step: float, pressure_first: bool, source_type: str | None) -> Firing:
    """A source of pressure adds volume, at the rate of the wavelet's integral. `step` is in seconds."""
    cell = mesh.spacing**mesh.grid.ndim
    if pressure_first:
        return Firing(mesh.spacing**2 / cell, 0.0, True)
    if source_type in (None, "pressure"):
        return Firing(-step * mesh.spacing / (REFERENCE_DENSITY * cell), -0.5, True)
    return Firing(step / (REFERENCE_DENSITY * cell), 0.5, False)
