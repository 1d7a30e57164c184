"""Vertical geophones in an acoustic medium, where ρ dv/dt = −dp/dz. Each is a pair of pressure receivers."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, special

from fwi_cli.compute.workers import Resident
from fwi_cli.earth.grid import Grid, Model
from fwi_cli.physics.medium import REFERENCE_DENSITY
from fwi_cli.physics.protocol import Block, Data, Evaluation, Misfit, MisfitHessian
from fwi_cli.survey.filters import convolved
from fwi_cli.survey.geometry import Geometry
from fwi_cli.survey.records import Records, Traces

APART = 0.2  # of the user's cells


class Geophones(Resident):
    """A `Solver` whose data are those of `like`. `make` gives the pressure solver for a geometry.

    Density is that of the `model` given here, so it cannot be inverted for.
    """

    def __init__(self, make: Callable[[Geometry], Any], grid: Grid, model: Model, like: Records) -> None:
        geometry, apart = like.geometry, APART * grid.spacing
        pairs = geometry.receivers.repeat(2, axis=0)
        upper = np.maximum(geometry.receivers[:, 0] - apart / 2, grid.ground_at(geometry.receivers[:, -1]))
        pairs[:, 0] = (upper[:, None] + [0, apart]).ravel()
        self._solver = make(Geometry(geometry.sources, pairs, geometry.shot_of_trace.repeat(2), blend=geometry.blend))
        cells, density = grid.in_cells(geometry.receivers).T, model.get("rho", np.full(grid.shape, REFERENCE_DENSITY))
        self._gains = -1 / (apart * ndimage.map_coordinates(density, cells, order=1, mode="nearest"))[:, None]
        self._like = replace(like, values=np.empty(0))

    def _integrated(self, values: NDArray[Any], samples: slice, transposed: bool = False) -> NDArray[Any]:
        if not isinstance(self._like, Traces):
            factors = 1 / (2j * np.pi * self._like.frequencies[samples])
            return values * (factors.conj() if transposed else factors)
        count = values.shape[1]
        step = 0.5 + special.sici(np.pi * np.arange(1 - count, count))[0] / np.pi  # the integral of a sinc
        return self._like.interval * convolved(values, step[::-1] if transposed else step, count - 1)

    def _velocities(self, block: Block, pressures: Data) -> Data:
        slopes = self._gains[block[0]] * (pressures[1::2] - pressures[::2])
        return self._integrated(slopes, block[1]).astype(pressures.dtype)

    def forward(self, model: Model) -> Data:
        return self._velocities((slice(None), slice(None)), self._solver.forward(model))

    def born(self, model: Model, change: Model) -> Data:
        return self._velocities((slice(None), slice(None)), self._solver.born(model, change))

    def _by_pressures(self, block: Block, by_data: Data) -> Data:
        by_slope = self._gains[block[0]] * self._integrated(by_data, block[1], transposed=True)
        return np.stack([-by_slope, by_slope], axis=1).reshape(2 * len(by_data), -1)

    def evaluate(self, model: Model, misfit: Misfit, illuminate: bool = False) -> Evaluation:
        def of_pairs(paired: Block, pressures: Data) -> tuple[float, Data]:
            block = _unpaired(paired)
            value, by_data = misfit(block, self._velocities(block, pressures))
            return value, self._by_pressures(block, by_data)

        return self._solver.evaluate(model, of_pairs, illuminate)

    def hessian(self, model: Model, change: Model, misfit_hessian: MisfitHessian) -> Model:
        def of_pairs(paired: Block, *pressures: Data) -> Any:
            block = _unpaired(paired)
            residuals = misfit_hessian(block, *(self._velocities(block, each) for each in pressures))
            return [self._by_pressures(block, each) for each in residuals]

        return self._solver.hessian(model, change, of_pairs)


def _unpaired(paired: Block) -> Block:
    return slice(paired[0].start // 2, paired[0].stop // 2), paired[1]
