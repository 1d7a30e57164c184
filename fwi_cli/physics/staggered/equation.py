"""Any equation on the staggered grid, as the driver sees it."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from fwi_cli.earth.grid import Model
from fwi_cli.physics.staggered.layout import Layout
from fwi_cli.physics.staggered.material import Material
from fwi_cli.physics.staggered.stations import Stations
from fwi_cli.physics.staggered.stencils import staggered_weights
from fwi_cli.physics.staggered.wave import Propagator
from fwi_cli.physics.time_domain.equation import Footprint, Setup

BYTES_A_SECOND = 1.5e10  # that one core moves through the kernel, for estimates


class StaggeredEquation:
    """A `WaveEquation`."""

    shares_shots, scatters = True, False

    def __init__(self, kind: type[Material], setup: Setup) -> None:
        self._kind, self.setup, self._weights = kind, setup, staggered_weights(setup.order, setup.tuned)
        self.layout = Layout(setup.mesh, kind.fields(setup.mesh.grid.ndim), len(self._weights), setup.dtype)

    def sources(self, positions: NDArray[np.float64]) -> Stations:
        axis = self.setup.mesh.grid.axes.find((self.setup.source_type or "").removeprefix("force_"))
        return self._kind.stations(self.layout, positions, None if axis < 0 else np.full(len(positions), axis))

    def receivers(self, positions: NDArray[np.float64], components: NDArray[np.int64]) -> Stations:
        return self._kind.stations(self.layout, positions, components)

    def _material(self, model: Model) -> Material:
        return self._kind(self.layout, self.setup.medium(model, self._kind.sharpened))

    def stable_step(self, model: Model, roughly: bool = False) -> float:
        mesh = self.setup.mesh
        if roughly and mesh.areas is None:  # right but for contrasts of density
            return mesh.spacing / (math.sqrt(mesh.grid.ndim) * np.abs(self._weights).sum() * model["vp"].max())
        return self._material(model).stable_step(self._weights)

    def propagator(self, model: Model, step_for: Callable[[float], float], top: float) -> Propagator:
        material = self._material(model)
        return Propagator(material, self.setup, self._weights, step_for(material.stable_step(self._weights)), top)

    def footprint(self, model: Model) -> Footprint:
        layout, fields = self.layout, self.layout.fields
        state, images = (len(each) * layout.size * layout.itemsize for each in (fields.staggers, fields.coefficients))
        wave = state + math.prod(layout.memory_shape) * layout.itemsize
        # The coefficients, the sum of the images, and the material in double precision.
        shared = 2 * images + 8 * layout.mesh.nodes * (len(fields.coefficients) + 6)
        return Footprint(shared, wave, 2 * (wave + images), state, 2, (2 * wave + images) / BYTES_A_SECOND)
