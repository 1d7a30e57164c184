"""What a stage is, and the function of the model that it minimises."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from fwi_cli.compute.workers import Workers
from fwi_cli.earth.elasticity import require_physical
from fwi_cli.earth.grid import Field, Grid, Model, nonzero
from fwi_cli.errors import InputError
from fwi_cli.inversion import regularisation
from fwi_cli.inversion.misfit import WHOLE, DataMisfit
from fwi_cli.physics.protocol import Block, Data, Evaluation, SecondOrderSolver, Solver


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
    smoothing: tuple[float, float]  # m, along z and sideways
    wavenumber_limit: tuple[float, float] | None  # along z and x, over the most that the stage can resolve
    damping: float | None  # 1/s
    tikhonov: float
    total_variation: float
    edge_contrast: float | None
    misfit: str | None = None  # None is L2
    window: tuple[float, float] | None = None  # s
    taper: dict[str, float] | None = None  # m, around "sources", "receivers" and "edges"
    trial_shots: int | None = None  # of the parabolic step; without them, the line search is Wolfe's
    illumination_damping: float | None = None
    inner_iterations: int | None = None  # of the Newton methods
    hessian_damping: float | None = None
    batch: int | None = None  # shots in a draw
    supershots: int | None = None
    redraw: int | None = None  # iterations on each draw
    seed: int | None = None

    @property
    def complex_frequencies(self) -> NDArray[Any]:
        """The transform of p(t) exp(−damping t) is that of p(t) at these."""
        return np.array(self.frequencies) - (1j * self.damping / (2 * np.pi) if self.damping else 0)


class Objective:
    """A stage's misfit, with its regularisation, as a function of the model."""

    def __init__(
        self,
        stage: Stage,
        solver: Solver,
        misfit: DataMisfit,
        grid: Grid,
        initial: Model,
        frequency: float,
        workers: Workers,
    ) -> None:
        self.stage, self.solver, self.misfit, self._initial = stage, solver, misfit, initial
        self.grid, self.workers = grid, workers
        self._links = {name: regularisation.links(grid.sky | (initial[name] == 0)) for name in stage.bounds}
        # Plain total variation would flatten the start's trends wherever the data are blind. Less its tangent at the
        # start (a Bregman distance), it is least there. With an edge contrast it is not convex, and has no such form.
        self._tangents = {
            name: regularisation.total_variation(np.log(nonzero(initial[name])), links, None)
            for name, links in self._links.items()
            if stage.total_variation and not stage.edge_contrast
        }
        self.trial: tuple[Objective, NDArray[np.bool_]] | None = None  # the same on a few shots, and their traces
        self.drawn: Callable[[int], Objective] | None = None  # the same on a numbered draw of the shots
        self.frequency = frequency  # the stage's highest, Hz

    def evaluate(self, model: Model, illuminate: bool = False, modelled: Data | None = None) -> Evaluation:
        """`modelled`, if given, receives the modelled data: those of the first shots, if it is short."""

        def misfit(block: Block, data: Data) -> tuple[float, Data]:
            if modelled is not None and block[0].stop <= len(modelled):
                modelled[block] = data
            return self.misfit(block, data)

        model = {name: self.grid.continued(field) for name, field in model.items()}
        penalties: list[tuple[str, float, Field]] = []
        with self.workers.in_background() as hand_over:
            hand_over(lambda: penalties.extend(self.penalties(model)))
            evaluation = self.solver.evaluate(model, self.misfit if modelled is None else misfit, illuminate)
        evaluation.gradient = {
            name: self.grid.continued_transposed(field) for name, field in evaluation.gradient.items()
        }
        for name, value, by_logarithm in penalties:
            evaluation.value += value
            evaluation.gradient[name] += by_logarithm / nonzero(model[name])
        return evaluation

    def hessian(self, model: Model, change: Model, second_order: bool = False) -> Model:
        """The data misfit's Hessian times `change`: Gauss and Newton's part of it, or with `second_order` all."""
        model, change = ({name: self.grid.continued(field) for name, field in each.items()} for each in (model, change))
        bend = self.misfit.bend
        if second_order:
            product = cast(SecondOrderSolver, self.solver).hessian(model, change, bend)
        else:
            scattered = self.solver.born(model, change)
            product = self.solver.evaluate(
                model, lambda at, data: (0.0, bend(at, data, scattered[at], True)[1])
            ).gradient
        return {name: self.grid.continued_transposed(field) for name, field in product.items()}

    def value(self, model: Model, modelled: Data | None = None) -> float:
        """With no gradient. `modelled` are the model's data, if they are known."""
        data = self.solver.forward(model) if modelled is None else modelled
        return self.misfit(WHOLE, data)[0] + sum(value for _, value, _ in self.penalties(model))

    def penalties(self, model: Model) -> Iterator[tuple[str, float, Field]]:
        """Each regulariser's parameter, value, and gradient by that parameter's logarithm."""
        stage = self.stage
        for name in stage.bounds:
            field, links = nonzero(model[name]), self._links[name]
            if stage.tikhonov:
                value, gradient = regularisation.tikhonov(np.log(field / nonzero(self._initial[name])), links)
                yield name, stage.tikhonov * value, stage.tikhonov * gradient
            if stage.total_variation:
                value, gradient = regularisation.total_variation(np.log(field), links, stage.edge_contrast)
                if name in self._tangents:
                    at_start, slope = self._tangents[name]
                    value -= at_start + float(np.vdot(slope, np.log(field / nonzero(self._initial[name]))))
                    gradient -= slope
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
            if not np.all(np.isfinite(field) & (np.sign(field) == np.sign(complete[name]))):
                fluid = "" if complete[name].all() else ", but zero in the start's fluids"
                raise InputError(f"{name} must be finite and positive everywhere{fluid}")
            complete[name] = field
        require_physical(self.grid, complete)
        return complete
