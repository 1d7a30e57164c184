"""The Helmholtz matrix of one frequency as a function of the model, and that function's derivatives."""

from collections.abc import Collection
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fwi_cli.earth.grid import Model
from fwi_cli.physics.helmholtz import stencil, stiffness
from fwi_cli.physics.medium import Medium
from fwi_cli.physics.mesh import Mesh


class Operator:
    """One `frequency` (Hz); a negative imaginary part damps late arrivals.

    The absorbing layers suit the `velocities` (m/s), and do not follow the model. Q makes the velocity
    v (1 + i / 2Q); with a `reference` frequency (Hz), times 1 + ln(f / reference) / πQ.
    """

    def __init__(
        self, mesh: Mesh, frequency: complex, velocities: tuple[float, float], reference: float | None = None
    ) -> None:
        self._shape, self._air = mesh.shape, mesh.air
        self.omega_h = 2 * np.pi * mesh.spacing * (frequency if frequency.imag else frequency.real)
        self._dispersion = np.log(frequency / reference) / np.pi if reference else 0.0
        layer = stencil.absorbing_lengths(abs(self.omega_h) / velocities[1], abs(self.omega_h) / velocities[0])
        self._axes, self._cells = [], []
        for nodes, before in zip(mesh.shape, (layer[:0] if mesh.free_surface else layer, layer), strict=True):
            lengths: Any = np.concatenate([before[::-1], np.ones(nodes + 1 - len(before) - len(layer)), layer])
            self._axes.append(stencil.axis_operators(lengths))
            self._cells.append(stiffness.cell_operators(lengths))

    def _kappa(self, medium: Medium) -> NDArray[Any]:
        kappa = self.omega_h**2 * medium.slowness2
        return kappa if medium.q is None else kappa / ((1 + 0.5j / medium.q) * (1 + self._dispersion / medium.q)) ** 2

    def _weights(self, medium: Medium) -> NDArray[Any]:
        """Where density varies, without the part that `stiffness` then supplies."""
        weights = stencil.weights(self._kappa(medium))
        return (
            weights
            if medium.density is None
            else (weights - stencil.weight_polynomials()[:, 0]) / medium.density[..., None]
        )

    def _slopes(self, medium: Medium, name: str) -> tuple[NDArray[Any], Any]:
        """The derivative of `_weights` by a parameter of the medium, as two factors: [z, x, 3] and [z, x]."""
        if name == "rho":
            return self._weights(medium), -1.0
        kappa, q = self._kappa(medium), medium.q
        if name == "q" and q is not None:
            factor = 2 * kappa * (0.5j / (q + 0.5j) + self._dispersion / (q + self._dispersion))
        else:
            factor = kappa / medium.slowness2
        return stencil.weights(kappa, derivative=True), factor if medium.density is None else factor / medium.density

    def _assemble(self, weights: NDArray[Any], buoyancies: NDArray[np.float64] | None, dtype: type) -> NDArray[Any]:
        entries: NDArray[Any] = np.empty((*self._shape, 5), dtype if buoyancies is None else complex)
        stencil.assemble(weights, *self._axes, entries)
        if buoyancies is not None:
            stiffness.add_stiffness(buoyancies, *self._cells, entries, False)
        return entries.astype(dtype, copy=False)

    def matrix(self, medium: Medium, dtype: type) -> NDArray[Any]:
        """The stencil [z, x, 5]."""
        buoyancies = None if medium.density is None else stiffness.buoyancies(medium.density)
        entries = self._assemble(self._weights(medium), buoyancies, dtype)
        if self._air is not None:
            stencil.isolate(entries, self._air)
        return entries

    def derivative(self, medium: Medium, change: Model, dtype: type) -> NDArray[Any]:
        """The stencil's change for a `Medium.change`."""
        weights: Any = 0.0
        for name, field in change.items():
            slopes, factor = self._slopes(medium, name)
            weights = weights + slopes * (factor * field)[..., None]
        buoyancies = None
        if "rho" in change and medium.density is not None:
            buoyancies = stiffness.buoyancy_change(medium.density, change["rho"])
        return self._assemble(weights, buoyancies, dtype)

    def derivative_transposed(
        self, medium: Medium, products: NDArray[Any], names: Collection[str]
    ) -> NDArray[np.float64]:
        """[name, z, x]: the derivative of Re sum(products * stencil) by these parameters of the medium."""
        by_weight = np.zeros((*self._shape, 3), complex)
        stencil.assemble_transposed(products, *self._axes, by_weight)
        gradients = np.empty((len(names), *self._shape))
        for name, gradient in zip(names, gradients, strict=True):
            slopes, factor = self._slopes(medium, name)
            matching = by_weight if np.iscomplexobj(slopes) else by_weight.real
            gradient[:] = (factor * np.einsum("zxi,zxi->zx", matching, slopes)).real
            if name == "rho" and medium.density is not None:
                by_buoyancy = np.zeros((*np.add(self._shape, 2), 3))
                stiffness.add_stiffness(by_buoyancy, *self._cells, products, True)
                gradient += stiffness.buoyancy_change_transposed(medium.density, by_buoyancy)
        return gradients
