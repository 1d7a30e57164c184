"""Any equation on the staggered grid, as the driver sees it."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from fwi_cli.earth.grid import Model, fastest
from fwi_cli.physics.staggered.boundaries import boundary_of
from fwi_cli.physics.staggered.layout import Layout
from fwi_cli.physics.staggered.material import Material
from fwi_cli.physics.staggered.sensors import EXPLOSION
from fwi_cli.physics.staggered.stations import Stations
from fwi_cli.physics.staggered.stencils import staggered_weights
from fwi_cli.physics.staggered.wave import Propagator
from fwi_cli.physics.time_domain.equation import Footprint, Setup
from fwi_cli.survey.components import PRESSURE

BYTES_A_SECOND = 1.5e10  # that one core moves through the kernel, for estimates


class StaggeredEquation:
    """A `WaveEquation`."""

    shares_shots, scatters = True, False

    def __init__(self, kind: type[Material], setup: Setup) -> None:
        self._kind, self.setup, self._weights = kind, setup, staggered_weights(setup.order, setup.tuned)
        self._boundary = boundary = boundary_of(setup, self._weights)
        shares = boundary.shares if boundary else None
        self.layout = Layout(setup.mesh, kind.fields(setup), len(self._weights), setup.dtype, shares)

    def sources(self, positions: NDArray[np.float64]) -> Stations:
        kind, axes = self.setup.source_type or "pressure", self.setup.mesh.grid.axes
        number = {"pressure": PRESSURE, "explosion": EXPLOSION}.get(kind, axes.find(kind[-1]))
        return self.receivers(positions, np.full(len(positions), number))

    def receivers(self, positions: NDArray[np.float64], components: NDArray[np.int64]) -> Stations:
        return self._kind.stations(self.layout, self.setup, positions, components)

    def _material(self, model: Model) -> Material:
        acoustic = "vs" not in self.setup.parameters
        return self._kind(self.layout, self.setup, self.setup.medium(model, sharpened=acoustic))

    def stable_step(self, model: Model, roughly: bool = False) -> float:
        mesh = self.setup.mesh
        if roughly and mesh.areas is None:  # right but for contrasts of density
            return mesh.spacing / (math.sqrt(mesh.grid.ndim) * np.abs(self._weights).sum() * fastest(model))
        return self._material(model).stable_step(self._weights)

    def propagator(self, model: Model, step_for: Callable[[float], float], top: float) -> Propagator:
        material = self._material(model)
        return Propagator(material, self._weights, self._boundary, step_for(material.stable_step(self._weights)), top)

    def footprint(self, model: Model) -> Footprint:
        layout, fields = self.layout, self.layout.fields
        state, images, kept, imaged = (
            len(each) * layout.size * layout.itemsize
            for each in (fields.sources, fields.coefficients, fields.kept, fields.imaged)
        )
        wave = state + math.prod(layout.memory_shape) * layout.itemsize
        # The coefficients, the sum of the images, and the material in double precision.
        shared = 2 * images + 8 * layout.mesh.nodes * (len(fields.coefficients) + 6)
        adjoint = 2 * (wave + images) - state + imaged
        return Footprint(shared, wave, adjoint, kept, 2, (2 * wave + images) / BYTES_A_SECOND, imaged)
