"""A stage as optimisers see it: a bounded vector, a function of it, and a preconditioner."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fwi_cli.earth.anisotropy import DeltaLimit
from fwi_cli.earth.elasticity import RatioLimit
from fwi_cli.earth.grid import THOMSEN, Model, magnitude, nonzero, slow_velocity
from fwi_cli.errors import RunError
from fwi_cli.inversion.objective import Objective
from fwi_cli.inversion.preconditioner import DeepeningSmoother, Smoother, node_scale, taper
from fwi_cli.inversion.stage import Stage
from fwi_cli.physics.protocol import Evaluation
from fwi_cli.survey.stored import blank_like

TRIAL_CHANGE = 0.01  # the largest relative change of the model in a trial step
PENALTY_CHANGE = 1e-6  # and in the central difference of the penalties

Vector = NDArray[Any]


@dataclass(frozen=True)
class Point:
    x: Vector
    value: float
    gradient: Vector


class Problem:
    """x is the logarithm of each inverted parameter's `magnitude` over that in `start`, the stage's first model.

    So parameters stay positive and share one scale, and a node with x = 0 keeps its value exactly.
    """

    def __init__(self, objective: Objective, stage: Stage, start: Model) -> None:
        self._grid, self._start, self._names = objective.grid, start, list(stage.search.bounds)
        self.search, self._conditioning, self._frequency = stage.search, stage.preconditioning, stage.band.highest
        grid, search, conditioning = objective.grid, stage.search, stage.preconditioning
        held = grid.held(search.fixed_above)
        self._movable = self._join({name: ~held & (field > 0) for name, field in self._sizes(start).items()})
        self._limits = RatioLimit(start, self._names), DeltaLimit(start, self._names)
        self.lower, self.upper = (
            self._movable
            * self._join(
                {
                    name: np.log(magnitude(name, search.bounds[name][side]) / nonzero(field))
                    for name, field in self._sizes(start).items()
                }
            )
            for side in (0, 1)
        )
        slowest = float(slow_velocity(start).min())
        resolved = 4 * np.pi * self._frequency * grid.spacing / slowest  # by a reflection, in radians a cell
        axes = [0, 1, 1][: grid.ndim]  # y is treated as x is
        limits = [(conditioning.wavenumber_limit or (0, 0))[axis] * resolved for axis in axes]
        sigma = [conditioning.smoothing[axis] / grid.spacing for axis in axes]
        threads = max(objective.workers.count // 2, 1)  # L-BFGS smooths two vectors at once
        self._smooth: Callable[[Any], Any] = Smoother(grid.shape, sigma, limits, threads)
        if conditioning.smoothing_depth:
            factors = 1 + np.maximum(grid.depths - grid.ground, 0) / conditioning.smoothing_depth
            self._smooth = DeepeningSmoother(factors * np.ones(grid.shape), sigma, limits, threads)
        self.scale = np.ones(0)  # the root of the preconditioner's diagonal: set by `begin`, or restored
        self.evaluations = 0
        self._last: tuple[Vector, Model] = np.ones(0), {}
        self.use(objective)

    def use(self, objective: Objective) -> None:
        """Go on with the same stage on other shots."""
        self.objective = objective
        # The last evaluation's x and data, which a step's length would otherwise model again.
        # A cluster does not send them back.
        wanted = not objective.workers.remote and (objective.trial or self.search.optimizer in ("steepest", "nlcg"))
        self._modelled_at, self._keeper = np.ones(0), blank_like(objective.misfit.observed.values) if wanted else None

    def _sizes(self, model: Model) -> Model:
        return {name: magnitude(name, model[name]) for name in self._names}

    def _join(self, fields: dict[str, NDArray]) -> Vector:
        return np.concatenate([fields[name].ravel() for name in self._names])

    def _split(self, vector: Vector) -> Model:
        return dict(zip(self._names, vector.reshape(-1, *self._grid.shape), strict=True))

    def model(self, x: Vector) -> Model:
        if x is not self._last[0]:  # the loop asks again for the one that was just evaluated
            self._last = x, self._model(x)
        return self._last[1]

    def _model(self, x: Vector) -> Model:
        model = dict(self._start)
        for name, part in self._split(x).items():
            field = (
                model[name] + magnitude(name, model[name]) * np.expm1(part)
                if name in THOMSEN
                else model[name] * np.exp(part)
            )
            model[name] = self._grid.continued(field)
        for limited in self._limits:
            model = limited(model)
        return model

    def _point(self, x: Vector, model: Model, evaluation: Evaluation) -> Point:
        self.evaluations, self._modelled_at = self.evaluations + 1, np.ones(0) if self._keeper is None else x
        by_logarithm = {name: evaluation.gradient[name] * field for name, field in self._sizes(model).items()}
        for limited in self._limits:
            by_logarithm = limited.chained(model, by_logarithm)
        gradient = self._movable * self._join(by_logarithm)
        return Point(x, evaluation.value if np.isfinite(gradient).all() else np.nan, gradient)

    def begin(self) -> Point:
        """The stage's first point, inside its bounds. This also sets the preconditioner."""
        x = np.clip(0.0, self.lower, self.upper)
        model, conditioning = self.model(x), self._conditioning
        evaluation = self.objective.evaluate(model, True, self._keeper)
        point = self._point(x, model, evaluation)
        if not np.isfinite(point.value):
            raise RunError("the misfit or its gradient is not a number; the last good model is kept")
        wavelength = float(slow_velocity(model).mean()) / self._frequency / self._grid.spacing
        scales = {
            name: node_scale(
                evaluation.illumination[name] * magnitude(name, model[name]) ** 2,
                conditioning.illumination,
                wavelength,
                conditioning.illumination_damping,
            )
            for name in self._names
        }
        tapered = taper(self._grid, self.objective.misfit.observed.geometry, conditioning.taper or {})
        scale = self._movable * np.sqrt(self._join({name: tapered * each for name, each in scales.items()}))
        self.scale = scale / scale.max()
        return point

    def evaluate(self, x: Vector) -> Point:
        model = self.model(x)
        return self._point(x, model, self.objective.evaluate(model, False, self._keeper))

    def modelled(self, x: Vector) -> Any:
        """The data of the model at `x`."""
        return self._keeper if x is self._modelled_at else self.objective.modelled(self.model(x))

    def trial_value(self, x: Vector) -> float:
        """The value on the stage's trial shots alone."""
        assert self.objective.trial
        few, traces = self.objective.trial
        return few.value(self.model(x), self.modelled(x)[traces] if x is self._modelled_at else None)

    def curvature(self, x: Vector, direction: Vector) -> float:
        """The Gauss-Newton second derivative along `direction`, from one small trial step (Pica and others, 1990)."""
        step = TRIAL_CHANGE / float(np.abs(direction).max())
        moved = x + step * direction
        of_penalties = float((self._penalty_gradient(moved) - self._penalty_gradient(x)) @ direction) / step
        return self.objective.misfit.curvature(self.modelled(x), self.modelled(moved)) / step**2 + of_penalties

    def _penalty_gradient(self, x: Vector) -> Vector:
        gradient = self._split(np.zeros(len(x)))
        for name, _, part in self.objective.penalty(self.model(x)):
            gradient[name] += part
        return self._join(gradient)

    def hessian(self, point: Point, second_order: bool) -> Callable[[Vector], Vector]:
        """Products with the value's Hessian at `point`, or without `second_order` with Gauss and Newton's."""
        model = self.model(point.x)
        fields = self._movable * self._join(self._sizes(model))
        of_logarithm = point.gradient - self._penalty_gradient(point.x) if second_order else 0.0

        def product(vector: Vector) -> Vector:
            vector = self._movable * vector
            step = PENALTY_CHANGE / (float(np.abs(vector).max()) or 1.0)
            above, below = (self._penalty_gradient(point.x + by * vector) for by in (step, -step))
            of_data = self._join(self.objective.hessian(model, self._split(fields * vector), second_order))
            return fields * of_data + self._movable * (of_logarithm * vector + (above - below) / (2 * step))

        return product

    def precondition(self, gradient: Vector) -> Vector:
        """Apply a symmetric, positive approximation of the inverse Hessian, up to a factor."""
        scale = self.scale.astype(gradient.dtype, copy=False)
        parts = self._split(scale * gradient)
        return scale * self._join({name: self._smooth(part) for name, part in parts.items()})

    def can_move(self, x: Vector, direction: Vector) -> NDArray[np.bool_]:
        """The elements that no bound stops from following `direction`."""
        return ((x > self.lower) | (direction > 0)) & ((x < self.upper) | (direction < 0))
