"""The acoustic source term where density varies.

Solvers divide the wave equation by density, which makes it symmetric, and fire sources of strength 1. The true
source is divided by the density too, so each shot's data scale by one number. That is done here for all solvers.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fwi_cli.compute.workers import Resident
from fwi_cli.earth.grid import Grid, Model
from fwi_cli.earth.resample import multilinear
from fwi_cli.physics.medium import REFERENCE_DENSITY
from fwi_cli.physics.protocol import Block, Data, Evaluation, Misfit, MisfitHessian
from fwi_cli.survey.geometry import Geometry


def source_strengths(grid: Grid, geometry: Geometry, model: Model) -> NDArray[np.float64]:
    """[shot]."""
    if "rho" not in model:
        return np.ones(geometry.shots)
    return REFERENCE_DENSITY / (multilinear(grid, geometry.sources) @ model["rho"].ravel())


class WithSourceDensity(Resident):
    """A `Solver` around one whose sources have strength 1."""

    def __init__(self, solver: Any, grid: Grid, geometry: Geometry) -> None:
        self._solver, self._grid, self._geometry = solver, grid, geometry
        self._at_sources = multilinear(grid, geometry.sources)

    def _by_trace(self, model: Model) -> NDArray[np.float64]:
        return source_strengths(self._grid, self._geometry, model)[self._geometry.shot_of_trace, None]

    def forward(self, model: Model) -> Data:
        data = self._solver.forward(model)
        return (self._by_trace(model) * data).astype(data.dtype)

    def _relative_change(self, model: Model, change: Model) -> NDArray[np.float64]:
        """[shot]: of its strength."""
        moved = self._at_sources @ change["rho"].ravel() if "rho" in change else 0.0
        return -moved / (self._at_sources @ model["rho"].ravel())

    def _by_shot(self, block: Block, by_data: Data, data: Data) -> NDArray[Any]:
        """[shot]: the misfit's derivative by the logarithm of its strength."""
        products = (by_data.conj() * data).real.sum(axis=1)
        return np.bincount(self._geometry.shot_of_trace[block[0]], products, self._geometry.shots)

    def _by_density(self, model: Model, by_shot: NDArray[np.float64]) -> NDArray[np.float64]:
        return (self._at_sources.T @ (-by_shot / (self._at_sources @ model["rho"].ravel()))).reshape(self._grid.shape)

    def born(self, model: Model, change: Model) -> Data:
        scattered = self._solver.born(model, change)
        if "rho" in change:
            relative = self._relative_change(model, change)[self._geometry.shot_of_trace, None]
            scattered = scattered + relative * self._solver.forward(model)
        return self._by_trace(model) * scattered

    def evaluate(self, model: Model, misfit: Misfit, illuminate: bool = False) -> Evaluation:
        strengths = self._by_trace(model)

        def scaled(block: Block, data: Data) -> tuple[Any, Data]:
            data = (strengths[block[0]] * data).astype(data.dtype)
            value, by_data = misfit(block, data)
            # The solver sums values over the blocks, so the shots' derivatives travel with them.
            return np.append(self._by_shot(block, by_data, data), value), strengths[block[0]] * by_data

        evaluation = self._solver.evaluate(model, scaled, illuminate)
        by_shot, evaluation.value = evaluation.value[:-1], float(evaluation.value[-1])
        if "rho" in evaluation.gradient:
            evaluation.gradient["rho"] += self._by_density(model, by_shot)
        return evaluation

    def hessian(self, model: Model, change: Model, misfit_hessian: MisfitHessian) -> Model:
        strengths, of_shot = self._by_trace(model), self._relative_change(model, change)
        relative = of_shot[self._geometry.shot_of_trace, None]

        def scaled(block: Block, data: Data, moved: Data) -> tuple[Data, Data]:
            gain, shift = strengths[block[0]], relative[block[0]]
            residual, its_change = misfit_hessian(block, gain * data, gain * (moved + shift * data))
            return gain * residual, gain * (its_change + shift * residual)

        product = self._solver.hessian(model, change, scaled)
        if "rho" in product:
            data, moved, whole = self.forward(model), self.born(model, change), (slice(None), slice(None))
            residual, its_change = misfit_hessian(whole, data, moved)
            by_shot = self._by_shot(whole, its_change, data) + self._by_shot(whole, residual, moved + relative * data)
            product["rho"] += self._by_density(model, by_shot)
        return product
