"""The transforms of windowed records, for the hybrid domain.

A window mixes neighbouring frequencies, so a few frequencies of the fields no longer give the gradient. The time
domain's does, exactly, and its waves need run only until the window ends.
"""

from typing import Any

from numpy.typing import NDArray

from fwi_cli.earth.grid import Model
from fwi_cli.physics.protocol import Block, Data, Evaluation, Gathers, Misfit, Modeller, Solver


class Windowed(Modeller):
    """A `Solver` whose data are those of a time-domain one, times `weights` [time, frequency]."""

    def __init__(self, solver: Solver, weights: NDArray[Any]) -> None:
        self._solver, self._weights = solver, weights

    def gathers(self, model: Model) -> Gathers:
        return ((traces, data @ self._weights) for traces, data in self._solver.gathers(model))

    def born(self, model: Model, change: Model) -> Data:
        return self._solver.born(model, change) @ self._weights

    def evaluate(self, model: Model, misfit: Misfit, illuminate: bool = False) -> Evaluation:
        def in_time(block: Block, traces: Data) -> tuple[float, Data]:
            value, by_spectra = misfit(block, traces @ self._weights)
            return value, (by_spectra @ self._weights.conj().T).real

        return self._solver.evaluate(model, in_time, illuminate)
