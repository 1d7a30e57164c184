"""A solver's Born operator and its adjoint, between real vectors."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse.linalg import LinearOperator

from fwi_cli.compute.workers import single_threaded_blas
from fwi_cli.earth.grid import Grid, Model
from fwi_cli.errors import InputError
from fwi_cli.physics.protocol import Data, Solver, born_adjoint


class Jacobian(LinearOperator):
    """From changes of the `parameters`, flattened from `dims`, to changes of the data, flattened from `dimsd`.

    `dims` is [parameter, z, x]. `dimsd` is [trace, time], or [(real, imaginary), trace, frequency].
    """

    def __init__(
        self,
        solver: Solver,
        grid: Grid,
        model: Model,
        parameters: list[str],
        dimsd: tuple[int, ...],
        observed: Callable[[], Data],
    ) -> None:
        self._solver, self._grid, self._model, self._observed = solver, grid, model, observed
        self.parameters, self.dims, self.dimsd = parameters, (len(parameters), *grid.shape), dimsd
        super().__init__(np.float64, (math.prod(dimsd), math.prod(self.dims)))

    def _flat(self, data: Data) -> NDArray[np.float64]:
        return np.array([data.real, data.imag] if len(self.dimsd) == 3 else data, float).ravel()

    @cached_property
    def residual(self) -> NDArray[np.float64]:
        """The observed data, less those of the model."""
        with single_threaded_blas():
            return self._flat(self._observed() - self._solver.forward(self._model))

    def _matvec(self, vector: NDArray[Any]) -> NDArray[np.float64]:
        change = dict(zip(self.parameters, map(self._grid.continued, _real(vector).reshape(self.dims)), strict=True))
        with single_threaded_blas():
            return self._flat(self._solver.born(self._model, change))

    def _rmatvec(self, vector: NDArray[Any]) -> NDArray[np.float64]:
        data = _real(vector).reshape(self.dimsd)
        with single_threaded_blas():
            image = born_adjoint(self._solver, self._model, data[0] + 1j * data[1] if len(self.dimsd) == 3 else data)
        return np.ravel([self._grid.continued_transposed(image[name]) for name in self.parameters])


def _real(vector: NDArray[Any]) -> NDArray[np.float64]:
    if np.iscomplexobj(vector) or not np.isfinite(vector).all():
        raise InputError("the Jacobian takes real, finite vectors\n  Give spectra as real parts, then imaginary ones.")
    return np.asarray(vector, float)
