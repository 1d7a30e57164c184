"""The acoustic source term where density varies.

Solvers divide the wave equation by density, which makes it symmetric, and fire sources of strength 1. The true
source is divided by the density too, so each shot's data scale by one number. That is done here for all solvers.
"""

import numpy as np
from numpy.typing import NDArray

from fwi_cli.earth.grid import Grid, Model
from fwi_cli.earth.resample import multilinear
from fwi_cli.physics.medium import REFERENCE_DENSITY
from fwi_cli.physics.protocol import Block, Data, Evaluation, Misfit, Solver
from fwi_cli.survey.geometry import Geometry


def source_strengths(grid: Grid, geometry: Geometry, model: Model) -> NDArray[np.float64]:
    """[shot]."""
    if "rho" not in model:
        return np.ones(geometry.shots)
    return REFERENCE_DENSITY / (multilinear(grid, geometry.sources) @ model["rho"].ravel())


class WithSourceDensity:
    """A `Solver` around one whose sources have strength 1."""

    def __init__(self, solver: Solver, grid: Grid, geometry: Geometry) -> None:
        self._solver, self._grid, self._geometry = solver, grid, geometry
        self._at_sources = multilinear(grid, geometry.sources)

    def _by_trace(self, model: Model) -> NDArray[np.float64]:
        return source_strengths(self._grid, self._geometry, model)[self._geometry.shot_of_trace, None]

    def forward(self, model: Model) -> Data:
        data = self._solver.forward(model)
        return (self._by_trace(model) * data).astype(data.dtype)

    def born(self, model: Model, change: Model) -> Data:
        scattered = self._solver.born(model, change)
        if "rho" in change:
            relative = (self._at_sources @ change["rho"].ravel()) / (self._at_sources @ model["rho"].ravel())
            scattered = scattered - relative[self._geometry.shot_of_trace, None] * self._solver.forward(model)
        return self._by_trace(model) * scattered

    def evaluate(self, model: Model, misfit: Misfit, illuminate: bool = False) -> Evaluation:
        strengths, shots = self._by_trace(model), self._geometry.shot_of_trace
        by_logarithm: dict[tuple[int, int], Data] = {}  # of each shot's strength, by block

        def scaled(block: Block, data: Data) -> tuple[float, Data]:
            data = (strengths[block[0]] * data).astype(data.dtype)
            value, by_data = misfit(block, data)
            products = (by_data.conj() * data).real.sum(axis=1)
            by_logarithm[block[0].start, block[1].start or 0] = np.bincount(
                shots[block[0]], products, self._geometry.shots
            )
            return value, strengths[block[0]] * by_data

        evaluation = self._solver.evaluate(model, scaled, illuminate)
        if "rho" in evaluation.gradient:
            total = np.sum([by_logarithm[block] for block in sorted(by_logarithm)], axis=0)
            by_density = -total / (self._at_sources @ model["rho"].ravel())
            evaluation.gradient["rho"] += (self._at_sources.T @ by_density).reshape(self._grid.shape)
        return evaluation
