"""The Taylor test: with the right gradient, what a linear prediction misses falls as the step squared."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fwi_cli.earth.grid import Model, magnitude
from fwi_cli.physics.protocol import Evaluation

STEPS = (1e-3, 1e-4, 1e-5)  # relative changes of the model
LEAST_ORDER = 1.8


@dataclass(frozen=True)
class TaylorResult:
    remainders: list[float]  # at each of STEPS

    @property
    def order(self) -> float:
        """The power of the step at which the remainder falls between the two smallest steps."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return float(np.log(np.divide(self.remainders[-2], self.remainders[-1])) / np.log(STEPS[-2] / STEPS[-1]))

    @property
    def passed(self) -> bool:
        return self.order >= LEAST_ORDER


def directions(model: Model, name: str) -> dict[str, Model]:
    """Seeded changes of one parameter: at every node, and at the edge nodes alone."""
    everywhere = magnitude(name, model[name]) * np.random.default_rng(0).standard_normal(model[name].shape)
    edges = everywhere.copy()
    edges[(slice(1, -1),) * edges.ndim] = 0
    return {"random": {name: everywhere}, "edges": {name: edges}}


def taylor_test(evaluate: Callable[[Model], Evaluation], model: Model, direction: Model) -> TaylorResult:
    """`evaluate` must work in double precision."""
    start = evaluate(model)
    slope = sum(float(np.vdot(start.gradient[name], change)) for name, change in direction.items())
    remainders = []
    for step in STEPS:
        moved = model | {name: model[name] + step * change for name, change in direction.items()}
        remainders.append(abs(evaluate(moved).value - start.value - step * slope))
    return TaylorResult(remainders)
