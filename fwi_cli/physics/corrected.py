"""A coarse mesh's data, less the error that it made in one model.

That error changes far more slowly with the model than the data do, so one modelling on a finer mesh serves a stage.
"""

from typing import Any

from fwi_cli.compute.workers import Resident
from fwi_cli.earth.grid import Model
from fwi_cli.physics.protocol import Data, Evaluation, Misfit, MisfitHessian


class Corrected(Resident):
    """A `Solver` whose data are another's, plus a `correction` [trace, sample]."""

    def __init__(self, solver: Any, correction: Data) -> None:
        self._solver, self._correction = solver, correction

    def forward(self, model: Model) -> Data:
        return self._solver.forward(model) + self._correction

    def born(self, model: Model, change: Model) -> Data:
        return self._solver.born(model, change)

    def evaluate(self, model: Model, misfit: Misfit, illuminate: bool = False) -> Evaluation:
        return self._solver.evaluate(model, lambda at, data: misfit(at, data + self._correction[at]), illuminate)

    def hessian(self, model: Model, change: Model, misfit_hessian: MisfitHessian) -> Model:
        return self._solver.hessian(
            model, change, lambda at, data, moved: misfit_hessian(at, data + self._correction[at], moved)
        )
