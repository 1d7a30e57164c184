"""What a stage is, and the function of the model that it minimises."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from fwi_cli.earth.grid import Model
from fwi_cli.errors import InputError
from fwi_cli.inversion import regularisation
from fwi_cli.physics.protocol import Evaluation, Misfit, Solver


@dataclass(frozen=True)
class Stage:
    """One stage's settings, with every default filled in. docs/configuration.md explains each."""

    frequencies: tuple[float, ...]  # Hz
    optimizer: str
    iterations: int
    bounds: dict[str, tuple[float, float]]  # of each inverted parameter
    fixed_above: float | None  # m
    offset_power: float
    illumination: float
    smoothing: tuple[float, float]  # m, along z and x
    tikhonov: float
    total_variation: float


class Objective:
    """A stage's misfit, with its regularisation, as a function of the model."""

    def __init__(self, stage: Stage, solver: Solver, misfit: Misfit, initial: Model) -> None:
        self.stage, self.solver, self.misfit, self._initial = stage, solver, misfit, initial

    def evaluate(self, model: Model, illuminate: bool = False) -> Evaluation:
        evaluation = self.solver.evaluate(model, self.misfit, illuminate)
        for name in self.stage.bounds:
            for weight, penalty, reference in (
                (self.stage.tikhonov, regularisation.tikhonov, self._initial[name]),
                (self.stage.total_variation, regularisation.total_variation, 1.0),
            ):
                if weight:
                    value, gradient = penalty(np.log(model[name] / reference))
                    evaluation.value += weight * value
                    evaluation.gradient[name] += weight * gradient / model[name]
        return evaluation

    def complete(self, model: Mapping[str, object]) -> Model:
        """Check a caller's model. Parameters that it leaves out keep their starting values."""
        complete = dict(self._initial)
        for name, values in model.items():
            if name not in complete:
                raise InputError(f"the model holds {name!r}; this experiment has {', '.join(self._initial)}")
            field = np.asarray(values, float)
            if field.shape != complete[name].shape:
                raise InputError(f"{name} has shape {field.shape}; the grid's is {complete[name].shape}")
            if not np.all(np.isfinite(field) & (field > 0)):
                raise InputError(f"{name} must be finite and positive everywhere")
            complete[name] = field
        return complete
