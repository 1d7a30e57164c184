"""The data misfit near a model: its Gauss-Newton Hessian, and the noise that its residual shows."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fwi_cli.compute.workers import Shares
from fwi_cli.earth.grid import Model, magnitude
from fwi_cli.inversion.misfit import WHOLE
from fwi_cli.inversion.objective import Objective
from fwi_cli.physics.protocol import Data

Fields = NDArray[Any]  # [parameter, z, (y,) x]: of the logarithms of the parameters


class Linearised:
    """About a `model`, by the parameters in `names`."""

    def __init__(self, objective: Objective, model: Model, names: list[str]) -> None:
        self._objective, self._model, self._names = objective, model, names
        self._sizes = np.array([magnitude(name, model[name]) for name in names])
        self._modelled = objective.solver.forward(model)
        self._residual = objective.misfit(WHOLE, self._modelled)[1]  # weighted twice, as its adjoint source is
        self._spread = self._curvature = 0.0

    @property
    def residual_share(self) -> float:
        """The RMS of the processed residual, over that of the processed data."""
        pairs = list(self._objective.misfit.compared(WHOLE, self._modelled))
        shown = self._objective.misfit.shown
        left = sum(np.linalg.norm(shown(matched.data) - shown(seen)) ** 2 for matched, seen in pairs)
        return float(np.sqrt(left / sum(np.linalg.norm(shown(seen)) ** 2 for _, seen in pairs)))

    @property
    def noise(self) -> float:
        """The misfit over this is minus the log-likelihood. It is known once there has been a `gradient`.

        It is the variance of the white noise that would pull on the model as hard as the residual does. So it counts
        for the residual's band, and for any norm.
        """
        return self._spread / self._curvature if self._curvature else 0.0

    def _change(self, fields: Fields) -> Model:
        return dict(zip(self._names, map(self._objective.grid.continued, self._sizes * fields), strict=True))

    def hessian(self, fields: Fields) -> Fields:
        product = self._objective.hessian(self._model, self._change(fields))
        return self._sizes * np.array([product[name] for name in self._names])

    def gradient(self, fields: Fields, random: np.random.Generator) -> Fields:
        """Downhill, if the earth differed from the model by these `fields`, and its data held new noise.

        That noise is the residual, with each trace's sign drawn at random: a wild bootstrap.
        """
        solver, grid = self._objective.solver, self._objective.grid
        scattered = solver.born(self._model, self._change(fields))
        weighted = self._objective.misfit.hessian(WHOLE, self._modelled, scattered, True)[1]
        self._spread += float(np.sum(_by_trace(self._residual, scattered) ** 2))
        self._curvature += float(np.sum(_by_trace(weighted, scattered)))
        sources = Shares((weighted + random.choice([-1, 1], (len(weighted), 1)) * self._residual).__getitem__)
        image = solver.evaluate(self._model, lambda block, _: (0.0, sources[block])).gradient
        return self._sizes * np.array([grid.continued_transposed(image[name]) for name in self._names])


def _by_trace(one: Data, other: Data) -> NDArray[np.float64]:
    return np.einsum("ij,ij->i", one.conj(), other).real
