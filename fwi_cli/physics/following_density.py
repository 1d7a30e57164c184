"""Any solver, with a density that follows vp by Gardner's relation."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fwi_cli.earth.density import GARDNER_POWER, gardner, gardner_slope
from fwi_cli.earth.grid import Model
from fwi_cli.physics.protocol import Data, Evaluation, Gathers, Misfit, MisfitHessian, Modeller


class FollowingDensity(Modeller):
    """A `Solver` around one that differentiates by rho wherever it does by vp. A model's own rho is not used."""

    def __init__(self, solver: Any, water: NDArray[np.bool_]) -> None:
        self._solver, self._water = solver, water

    def _model(self, model: Model) -> Model:
        return model | {"rho": gardner(model["vp"], self._water)}

    def _change(self, model: Model, change: Model) -> Model:
        return change | ({"rho": gardner_slope(model["vp"], self._water) * change["vp"]} if "vp" in change else {})

    def _chained(self, model: Model, gradient: Model) -> Model:
        if (by_density := gradient.pop("rho", None)) is not None:
            gradient["vp"] = gradient["vp"] + gardner_slope(model["vp"], self._water) * by_density
        return gradient

    def gathers(self, model: Model) -> Gathers:
        return self._solver.gathers(self._model(model))

    def born(self, model: Model, change: Model) -> Data:
        return self._solver.born(self._model(model), self._change(model, change))

    def evaluate(self, model: Model, misfit: Misfit, illuminate: bool = False) -> Evaluation:
        evaluation = self._solver.evaluate(self._model(model), misfit, illuminate)
        evaluation.gradient = self._chained(model, evaluation.gradient)
        evaluation.illumination.pop("rho", None)
        return evaluation

    def hessian(self, model: Model, change: Model, misfit_hessian: MisfitHessian) -> Model:
        whole, moved = self._model(model), self._change(model, change)
        product = self._chained(model, self._solver.hessian(whole, moved, misfit_hessian))
        if "vp" in change:  # the relation's own curvature
            gradient = self._solver.evaluate(whole, lambda at, data: (0.0, misfit_hessian(at, data, data)[0])).gradient
            product["vp"] += (GARDNER_POWER - 1) * gradient["rho"] * moved["rho"] / model["vp"]
        return product
