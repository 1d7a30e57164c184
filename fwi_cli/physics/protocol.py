"""What every solver offers. Models are on the user's grid; data are [trace, sample]."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from fwi_cli.compute.workers import Resident
from fwi_cli.earth.grid import Model

Data = NDArray[Any]  # [trace, sample]: a sample is a time or a frequency
Block = tuple[slice, slice]  # the traces of some whole shots, and some samples
Gathers = Iterator[tuple[slice, Data]]  # some whole shots at a time, in order: their traces, and all their samples

# Given a block's modelled data: its part of the misfit, and d misfit / d data. For complex data the
# derivative is that by the real part, plus i times that by the imaginary part.
Misfit = Callable[[Block, Data], tuple[float, Data]]

# Given a block's modelled data and a change of them: d misfit / d data, and its change.
MisfitHessian = Callable[[Block, Data, Data], tuple[Data, Data]]


@dataclass
class Evaluation:
    """A misfit, and its derivative by each parameter."""

    value: float
    gradient: Model
    illumination: Model = field(default_factory=dict)  # the pseudo-Hessian's diagonal, up to a factor


class Modeller(Resident):
    """The base of every solver."""

    def gathers(self, model: Model) -> Gathers:
        raise NotImplementedError

    def forward(self, model: Model) -> Data:
        return joined(self.gathers(model))


def joined(gathers: Gathers) -> Data:
    return np.concatenate([data for _, data in gathers])


class Solver(Protocol):
    def gathers(self, model: Model) -> Gathers:
        """Model the data, without holding them all."""

    def forward(self, model: Model) -> Data:
        """All of `gathers`."""

    def evaluate(self, model: Model, misfit: Misfit, illuminate: bool = False) -> Evaluation:
        """Sum `misfit` over the survey, with the exact gradient of that sum."""

    def born(self, model: Model, change: Model) -> Data:
        """The derivative of `forward` along `change`."""


class SecondOrderSolver(Solver, Protocol):
    def hessian(self, model: Model, change: Model, misfit_hessian: MisfitHessian) -> Model:
        """The derivative of `evaluate`'s gradient along `change`."""


def born_adjoint(solver: Solver, model: Model, data: Data) -> Model:
    """The adjoint of `Solver.born`: the gradient of a misfit that is linear in the data."""
    return solver.evaluate(model, lambda block, _: (0.0, data[block])).gradient
