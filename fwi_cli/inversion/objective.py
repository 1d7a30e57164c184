"""The function of the model that a stage minimises."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import cast

import numpy as np
from numpy.typing import NDArray

from fwi_cli.compute.workers import Workers
from fwi_cli.earth.grid import Field, Grid, Model, magnitude, nonzero
from fwi_cli.inversion.misfit import WHOLE, DataMisfit
from fwi_cli.inversion.regularisation import Penalty
from fwi_cli.physics.protocol import Block, Data, Evaluation, SecondOrderSolver, Solver


@dataclass(frozen=True, eq=False)
class Objective:
    """A data misfit, plus a penalty."""

    solver: Solver
    misfit: DataMisfit
    penalty: Penalty
    grid: Grid
    workers: Workers
    trial: "tuple[Objective, NDArray[np.bool_]] | None" = None  # the same on a few shots, and their traces
    drawn: "Callable[[int], Objective] | None" = None  # the same on a numbered draw of the shots

    def evaluate(self, model: Model, illuminate: bool = False, modelled: Data | None = None) -> Evaluation:
        """`modelled`, if given, receives the modelled data: those of the first shots, if it is short."""

        def misfit(block: Block, data: Data) -> tuple[float, Data]:
            if modelled is not None and block[0].stop <= len(modelled):
                modelled[block] = data
            return self.misfit(block, data)

        model = {name: self.grid.continued(field) for name, field in model.items()}
        penalties: list[tuple[str, float, Field]] = []
        with self.workers.in_background() as submit:
            submit(lambda: penalties.extend(self.penalty(model)))
            evaluation = self.solver.evaluate(model, self.misfit if modelled is None else misfit, illuminate)
        evaluation.gradient = {
            name: self.grid.continued_transposed(field) for name, field in evaluation.gradient.items()
        }
        for name, value, by_logarithm in penalties:
            evaluation.value += value
            evaluation.gradient[name] += by_logarithm / nonzero(magnitude(name, model[name]))
        return evaluation

    def hessian(self, model: Model, change: Model, second_order: bool = False) -> Model:
        """The data misfit's Hessian times `change`: Gauss and Newton's part of it, or with `second_order` all."""
        model, change = ({name: self.grid.continued(field) for name, field in each.items()} for each in (model, change))
        if second_order:
            product = cast(SecondOrderSolver, self.solver).hessian(model, change, self.misfit.hessian)
        else:
            scattered = self.solver.born(model, change)
            product = self.solver.evaluate(
                model, lambda at, data: (0.0, self.misfit.hessian(at, data, scattered[at], True)[1])
            ).gradient
        return {name: self.grid.continued_transposed(field) for name, field in product.items()}

    def value(self, model: Model, modelled: Data | None = None) -> float:
        """With no gradient. `modelled` are the model's data, if they are known."""
        data = self.solver.forward(model) if modelled is None else modelled
        return self.misfit(WHOLE, data)[0] + sum(value for _, value, _ in self.penalty(model))
