"""The function of the model that a stage minimises."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from fwi_cli.compute.workers import Shares, Workers
from fwi_cli.earth.grid import Field, Grid, Model, magnitude, nonzero
from fwi_cli.inversion.misfit import WHOLE, DataMisfit
from fwi_cli.inversion.regularisation import Penalty
from fwi_cli.physics.protocol import Block, Data, Evaluation, SecondOrderSolver, Solver
from fwi_cli.survey.stored import blank_like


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

    @cached_property
    def _by_block(self) -> Callable[[Block], tuple[DataMisfit, Block]]:
        """The misfit that serves a block, and the block's place in it. A cluster's workers get only their own."""
        if not self.workers.remote:
            whole = self.misfit
            return lambda block: (whole, block)
        pieces = Shares(self.misfit.within)
        return lambda block: (pieces[block], WHOLE)

    def evaluate(self, model: Model, illuminate: bool = False, modelled: Any = None) -> Evaluation:
        """`modelled`, if given, receives the modelled data."""
        by_block = self._by_block

        def misfit(block: Block, data: Data) -> tuple[float, Data]:
            if modelled is not None:
                modelled[block] = data
            own, place = by_block(block)
            return own(place, data)

        model = {name: self.grid.continued(field) for name, field in model.items()}
        penalties: list[tuple[str, float, Field]] = []
        with self.workers.in_background() as submit:
            submit(lambda: penalties.extend(self.penalty(model)))
            evaluation = self.solver.evaluate(model, misfit, illuminate)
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
        by_block = self._by_block

        def of_misfit(block: Block, data: Data, moved: Data) -> tuple[Data, Data]:
            own, place = by_block(block)
            return own.hessian(place, data, moved, not second_order)

        if second_order:
            product = cast(SecondOrderSolver, self.solver).hessian(model, change, of_misfit)
        else:
            scattered = Shares(self.solver.born(model, change).__getitem__)
            product = self.solver.evaluate(
                model, lambda at, data: (0.0, of_misfit(at, data, scattered[at])[1])
            ).gradient
        return {name: self.grid.continued_transposed(field) for name, field in product.items()}

    def modelled(self, model: Model) -> Any:
        """Like the observed data: they are on disk if those are."""
        values = blank_like(self.misfit.observed.values)
        for traces, data in self.solver.gathers(model):
            values[traces] = data
        return values

    def value(self, model: Model, modelled: Data | None = None) -> float:
        """With no gradient. `modelled` are the model's data, if they are known."""
        data = self.solver.forward(model) if modelled is None else modelled
        return self.misfit(WHOLE, data)[0] + sum(value for _, value, _ in self.penalty(model))
