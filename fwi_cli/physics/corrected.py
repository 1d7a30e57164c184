"""A coarse mesh's data, less the error that it made in one model.

That error changes far more slowly with the model than the data do, so one modelling on a finer mesh serves a stage.
"""

import functools
from typing import Any

from fwi_cli.compute.workers import Shares
from fwi_cli.earth.grid import Model
from fwi_cli.physics.protocol import Data, Evaluation, Gathers, Misfit, MisfitHessian, Modeller
from fwi_cli.survey.stored import part_of


class Corrected(Modeller):
    """A `Solver` whose data are another's, plus a `correction` [trace, sample], which may be `Stored`."""

    def __init__(self, solver: Any, correction: Any) -> None:
        self._solver, self._correction = solver, Shares(functools.partial(part_of, correction))

    def gathers(self, model: Model) -> Gathers:
        return ((traces, data + self._correction[traces][:]) for traces, data in self._solver.gathers(model))

    def born(self, model: Model, change: Model) -> Data:
        return self._solver.born(model, change)

    def evaluate(self, model: Model, misfit: Misfit, illuminate: bool = False) -> Evaluation:
        correction = self._correction
        return self._solver.evaluate(model, lambda at, data: misfit(at, data + correction[at][:]), illuminate)

    def hessian(self, model: Model, change: Model, misfit_hessian: MisfitHessian) -> Model:
        correction = self._correction
        return self._solver.hessian(
            model, change, lambda at, data, moved: misfit_hessian(at, data + correction[at][:], moved)
        )
