"""The Helmholtz matrix of one frequency as a function of the model, and that function's derivatives."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fwi_cli.physics.helmholtz import stencil
from fwi_cli.physics.medium import Medium
from fwi_cli.physics.mesh import Mesh


class Operator:
    """One `frequency` (Hz). The absorbing layers suit the `velocities` (m/s), and do not follow the model."""

    def __init__(self, mesh: Mesh, frequency: complex, velocities: tuple[float, float]) -> None:
        self._shape = mesh.shape
        self.omega_h = 2 * np.pi * frequency * mesh.spacing
        layer = stencil.absorbing_lengths(abs(self.omega_h) / velocities[1], abs(self.omega_h) / velocities[0])
        self._axes = []
        for nodes, before in zip(mesh.shape, (layer[:0] if mesh.free_surface else layer, layer), strict=True):
            plain = np.ones(nodes + 1 - len(before) - len(layer))
            self._axes.append(stencil.axis_operators(np.concatenate([before[::-1], plain, layer])))

    def _assemble(self, weights: NDArray[Any], dtype: type) -> NDArray[Any]:
        entries: NDArray[Any] = np.empty((*self._shape, 5), dtype)
        stencil.assemble(weights, *self._axes, entries)
        return entries

    def _slopes(self, medium: Medium) -> NDArray[Any]:
        return stencil.weights(self.omega_h**2 * medium.slowness2, derivative=True)

    def matrix(self, medium: Medium, dtype: type) -> NDArray[Any]:
        """The stencil [z, x, 5]."""
        return self._assemble(stencil.weights(self.omega_h**2 * medium.slowness2), dtype)

    def derivative(self, medium: Medium, change: NDArray[np.float64], dtype: type) -> NDArray[Any]:
        """The stencil's change for a `Medium.change`."""
        return self._assemble(self._slopes(medium) * (self.omega_h**2 * change[..., None]), dtype)

    def derivative_transposed(self, medium: Medium, products: NDArray[Any]) -> NDArray[np.float64]:
        """The derivative of Re sum(products * stencil) by 1/v² on the mesh."""
        by_weight = np.zeros((*self._shape, 3), complex)
        stencil.assemble_transposed(products, *self._axes, by_weight)
        return self.omega_h**2 * np.einsum("zxi,zxi->zx", by_weight.real, self._slopes(medium))
