"""Traces that are sums of another solver's traces."""

from typing import Any

import numpy as np
from scipy import sparse

from fwi_cli.earth.grid import Model
from fwi_cli.physics.protocol import Block, Data, Evaluation, Gathers, Misfit, MisfitHessian, Modeller

WHOLE = (slice(None), slice(None))


class Combined(Modeller):
    """A `Solver` around one whose every trace is added, times its weight, to the trace that `owners` names.

    Those ascend, and leave out none.
    """

    def __init__(self, solver: Any, owners: Any, weights: Any) -> None:
        self._solver, self._owners = solver, owners
        self._matrix = sparse.csr_array((weights, (owners, np.arange(len(owners)))))

    def finished(self, block: Block, sums: Data, transposed: bool = False) -> Data:
        """Any linear step that follows, trace by trace."""
        return sums

    def _outer(self, inner: Block) -> Block:
        owners = self._owners[inner[0]]
        return slice(int(owners[0]), int(owners[-1]) + 1), inner[1]

    def _combined(self, inner: Block, data: Data) -> Data:
        block = self._outer(inner)
        return self.finished(block, self._matrix[block[0], inner[0]] @ data).astype(data.dtype)

    def _transposed(self, inner: Block, by_data: Data) -> Data:
        block = self._outer(inner)
        return self._matrix[block[0], inner[0]].T @ self.finished(block, by_data, transposed=True)

    def gathers(self, model: Model) -> Gathers:
        for traces, data in self._solver.gathers(model):
            yield self._outer((traces, WHOLE[1]))[0], self._combined((traces, WHOLE[1]), data)

    def born(self, model: Model, change: Model) -> Data:
        return self._combined(WHOLE, self._solver.born(model, change))

    def evaluate(self, model: Model, misfit: Misfit, illuminate: bool = False) -> Evaluation:
        def of_parts(inner: Block, data: Data) -> tuple[float, Data]:
            value, by_data = misfit(self._outer(inner), self._combined(inner, data))
            return value, self._transposed(inner, by_data)

        return self._solver.evaluate(model, of_parts, illuminate)

    def hessian(self, model: Model, change: Model, misfit_hessian: MisfitHessian) -> Model:
        def of_parts(inner: Block, *data: Data) -> Any:
            residuals = misfit_hessian(self._outer(inner), *(self._combined(inner, each) for each in data))
            return [self._transposed(inner, each) for each in residuals]

        return self._solver.hessian(model, change, of_parts)
