"""Geophones in an acoustic medium, where ρ dv/dt = −grad p. Each is a pair of pressure receivers."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import ndimage, special

from fwi_cli.earth.grid import Grid, Model
from fwi_cli.physics.combined import Combined
from fwi_cli.physics.medium import REFERENCE_DENSITY
from fwi_cli.physics.protocol import Block, Data
from fwi_cli.survey.components import PRESSURE
from fwi_cli.survey.filters import convolved
from fwi_cli.survey.geometry import Geometry
from fwi_cli.survey.records import Records, Traces

APART = 0.2  # of the user's cells


class Geophones(Combined):
    """Its data are those of `like`, which may have hydrophones too. `make` gives the pressure solver for a geometry.

    Density is that of the `model` given here, so it cannot be inverted for.
    """

    def __init__(self, make: Callable[[Geometry], Any], grid: Grid, model: Model, like: Records) -> None:
        geometry, apart = like.geometry, APART * grid.spacing
        assert geometry.components is not None
        self._moving, self._like = geometry.components != PRESSURE, replace(like, values=np.empty(0))
        half = apart / 2 * (geometry.components[:, None] == np.arange(grid.ndim))
        pairs = geometry.receivers[:, None] + np.stack([-half, half], axis=1)
        pairs[..., 0] += (grid.ground_at(pairs[..., -1]) - pairs[..., 0]).max(axis=1, initial=0)[
            :, None
        ]  # out of the air
        cells, density = grid.in_cells(geometry.receivers).T, model.get("rho", np.full(grid.shape, REFERENCE_DENSITY))
        slopes = [1, -1] / (apart * ndimage.map_coordinates(density, cells, order=1, mode="nearest"))[:, None]
        weights = np.where(self._moving[:, None], slopes, [1, 0])
        owners = np.nonzero(weights)[0]
        inner = Geometry(geometry.sources, pairs[weights != 0], geometry.shot_of_trace[owners], blend=geometry.blend)
        super().__init__(make(inner), owners, weights[weights != 0])

    def finished(self, block: Block, sums: Data, transposed: bool = False) -> Data:
        """The geophones' are integrated in time."""
        if isinstance(self._like, Traces):
            count = sums.shape[1]
            step = 0.5 + special.sici(np.pi * np.arange(1 - count, count))[0] / np.pi  # the integral of a sinc
            integrals = self._like.interval * convolved(sums, step[::-1] if transposed else step, count - 1)
        else:
            factors = 1 / (2j * np.pi * self._like.frequencies[block[1]])
            integrals = sums * (factors.conj() if transposed else factors)
        return np.where(self._moving[block[0], None], integrals, sums)
