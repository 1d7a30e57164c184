"""The acoustic source term where density varies.

Solvers divide the wave equation by density, which makes it symmetric, and fire sources of strength 1. The true
source is divided by the density too, so each shot's data scale by one number. That is done here for all solvers.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fwi_cli.earth.grid import Grid, Model
from fwi_cli.earth.resample import multilinear
from fwi_cli.physics.medium import REFERENCE_DENSITY
from fwi_cli.physics.protocol import Block, Data, Evaluation, Gathers, Misfit, MisfitHessian, Modeller
from fwi_cli.survey.geometry import Geometry


def source_strengths(grid: Grid, geometry: Geometry, model: Model) -> NDArray[np.float64]:
    """[shot]."""
    if "rho" not in model:
        return np.ones(geometry.shots)
    return REFERENCE_DENSITY / (multilinear(grid, geometry.sources) @ model["rho"].ravel())


class WithSourceDensity(Modeller):
    """A `Solver` around one whose sources have strength 1."""

    def __init__(self, solver: Any, grid: Grid, geometry: Geometry) -> None:
        self._solver, self._grid, self._geometry = solver, grid, geometry
        self._at_sources = multilinear(grid, geometry.sources)

    def _by_trace(self, by_shot: NDArray[np.float64], traces: slice = slice(None)) -> NDArray[np.float64]:
        return by_shot[self._geometry.shot_of_trace[traces], None]

    def gathers(self, model: Model) -> Gathers:
        strengths = source_strengths(self._grid, self._geometry, model)
        for traces, data in self._solver.gathers(model):
            yield traces, (self._by_trace(strengths, traces) * data).astype(data.dtype)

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
            relative = self._by_trace(self._relative_change(model, change))
            scattered = scattered + relative * self._solver.forward(model)
        return self._by_trace(source_strengths(self._grid, self._geometry, model)) * scattered

    def evaluate(self, model: Model, misfit: Misfit, illuminate: bool = False) -> Evaluation:
        strengths = source_strengths(self._grid, self._geometry, model)

        def scaled(block: Block, data: Data) -> tuple[Any, Data]:
            gain = self._by_trace(strengths, block[0])
            data = (gain * data).astype(data.dtype)
            value, by_data = misfit(block, data)
            # The solver sums values over the blocks, so the shots' derivatives travel with them.
            return np.append(self._by_shot(block, by_data, data), value), gain * by_data

        evaluation = self._solver.evaluate(model, scaled, illuminate)
        by_shot, evaluation.value = evaluation.value[:-1], float(evaluation.value[-1])
        if "rho" in evaluation.gradient:
            evaluation.gradient["rho"] += self._by_density(model, by_shot)
        return evaluation

    def hessian(self, model: Model, change: Model, misfit_hessian: MisfitHessian) -> Model:
        strengths, of_shot = source_strengths(self._grid, self._geometry, model), self._relative_change(model, change)

        def scaled(block: Block, data: Data, moved: Data) -> tuple[Data, Data]:
            gain, shift = self._by_trace(strengths, block[0]), self._by_trace(of_shot, block[0])
            residual, its_change = misfit_hessian(block, gain * data, gain * (moved + shift * data))
            return gain * residual, gain * (its_change + shift * residual)

        product = self._solver.hessian(model, change, scaled)
        if "rho" in product:
            data, moved, whole = self.forward(model), self.born(model, change), (slice(None), slice(None))
            residual, its_change = misfit_hessian(whole, data, moved)
            relative = self._by_trace(of_shot)
            by_shot = self._by_shot(whole, its_change, data) + self._by_shot(whole, residual, moved + relative * data)
            product["rho"] += self._by_density(model, by_shot)
        return product
