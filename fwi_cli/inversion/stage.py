"""What a stage is, and the function of the model that it minimises."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fwi_cli.earth.grid import Field, Grid, Model
from fwi_cli.errors import InputError
from fwi_cli.inversion import regularisation
from fwi_cli.inversion.misfit import LeastSquares
from fwi_cli.physics.protocol import Block, Data, Evaluation, Solver


@dataclass(frozen=True)
class Stage:
    """One stage's settings, with every default filled in. docs/configuration.md explains each."""

    frequencies: tuple[float, ...]  # Hz, in the frequency domain
    lowpass: float | None  # Hz, in the time domain
    optimizer: str
    iterations: int
    bounds: dict[str, tuple[float, float]]  # of each inverted parameter
    fixed_above: float | None  # m
    offset_power: float
    illumination: float
    smoothing: tuple[float, float]  # m, along z and x
    wavenumber_limit: tuple[float, float] | None  # along z and x, over the most that the stage can resolve
    damping: float | None  # 1/s
    tikhonov: float
    total_variation: float
    edge_contrast: float | None

    @property
    def complex_frequencies(self) -> NDArray[Any]:
        """The transform of p(t) exp(−damping t) is that of p(t) at these."""
        return np.array(self.frequencies) - (1j * self.damping / (2 * np.pi) if self.damping else 0)


class Objective:
    """A stage's misfit, with its regularisation, as a function of the model."""

    def __init__(
        self, stage: Stage, solver: Solver, misfit: LeastSquares, grid: Grid, initial: Model, frequency: float
    ) -> None:
        self.stage, self.solver, self.misfit, self._initial = stage, solver, misfit, initial
        self.grid, self._links = grid, regularisation.links(grid.sky)
        self.frequency = frequency  # the stage's highest, Hz

    def evaluate(self, model: Model, illuminate: bool = False, modelled: Data | None = None) -> Evaluation:
        """`modelled`, if given, receives the modelled data."""

        def misfit(block: Block, data: Data) -> tuple[float, Data]:
            if modelled is not None:
                modelled[block] = data
            return self.misfit(block, data)

        model = {name: self.grid.continued(field) for name, field in model.items()}
        evaluation = self.solver.evaluate(model, misfit, illuminate)
        evaluation.gradient = {
            name: self.grid.continued_transposed(field) for name, field in evaluation.gradient.items()
        }
        for name, value, by_logarithm in self.penalties(model):
            evaluation.value += value
            evaluation.gradient[name] += by_logarithm / model[name]
        return evaluation

    def penalties(self, model: Model) -> Iterator[tuple[str, float, Field]]:
        """Each regulariser's parameter, value, and gradient by that parameter's logarithm."""
        stage = self.stage
        for name in stage.bounds:
            if stage.tikhonov:
                value, gradient = regularisation.tikhonov(np.log(model[name] / self._initial[name]), self._links)
                yield name, stage.tikhonov * value, stage.tikhonov * gradient
            if stage.total_variation:
                value, gradient = regularisation.total_variation(np.log(model[name]), self._links, stage.edge_contrast)
                yield name, stage.total_variation * value, stage.total_variation * gradient

    def complete(self, model: Mapping[str, object]) -> Model:
        """Check a caller's model. Parameters that it leaves out keep their starting values."""
        complete = dict(self._initial)
        for name, values in model.items():
            if name not in complete:
                raise InputError(f"the model holds {name!r}; this experiment has {', '.join(self._initial)}")
            field = np.asarray(values, float)
            if field.shape != complete[name].shape:
                raise InputError(f"{name} has shape {field.shape}; the grid's is {complete[name].shape}")
            field = self.grid.continued(field)
            if not np.all(np.isfinite(field) & (field > 0)):
                raise InputError(f"{name} must be finite and positive everywhere")
            complete[name] = field
        return complete
