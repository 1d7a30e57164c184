"""A medium as the kernel takes it, and the way back from the kernel's images to its gradient.

Densities are in units of `REFERENCE_DENSITY`. Between nodes, density is the mean of its neighbours', and the shear
modulus their harmonic mean, which is zero beside a fluid.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from fwi_cli.earth.grid import Field, Model, nonzero
from fwi_cli.physics.medium import Medium
from fwi_cli.physics.staggered.layout import SHEARS, Layout, Stagger

STIFFEST_SHEAR = 0.749  # μ / (λ + 2μ): resampling may not take the bulk modulus to zero


def _between(field: Field, stagger: Stagger) -> Field:
    for axis in stagger:
        field = ndimage.correlate1d(field, [0, 0.5, 0.5], axis, mode="nearest")
    return field


def _between_transposed(field: Field, stagger: Stagger) -> Field:
    for axis in stagger:
        field, last = ndimage.correlate1d(field, [0.5, 0.5, 0], axis, mode="constant"), field.take(-1, axis)
        np.moveaxis(field, axis, 0)[-1] += last / 2
    return field


class Material:
    def __init__(self, layout: Layout, medium: Medium) -> None:
        self.layout, self.medium, ndim = layout, medium, layout.ndim
        self._density = np.ones_like(medium.slowness2) if medium.density is None else medium.density
        self._modulus = self._density / medium.slowness2  # λ + 2μ
        self._buoyancies = [1 / _between(self._density, (axis,)) for axis in range(ndim)]
        if medium.vs is not None:
            self._mu = np.minimum(self._density * medium.vs**2, STIFFEST_SHEAR * self._modulus)
            self._shears = [
                (_between(np.sign(self._mu), pair) == 1) / _between(1 / nonzero(self._mu), pair)
                for pair in SHEARS[ndim]
            ]

    def stable_step(self, weights: NDArray[np.float64]) -> float:
        """The longest time step (s), from Gershgorin's bound, which is exact in a uniform medium."""
        sizes = np.abs(np.concatenate([weights[::-1], weights]))

        def spread(field: Field, axis: int, half: bool) -> Field:
            return ndimage.correlate1d(field, sizes, axis, mode="nearest", origin=-half)

        if self.layout.elastic:
            sums = self._elastic_sums(spread)
        else:
            root = np.sqrt(self._modulus)
            sums = [root * sum(spread(b * spread(root, i, True), i, False) for i, b in enumerate(self._buoyancies))]
        return 2 * self.layout.mesh.spacing / float(max(each.max() for each in sums)) ** 0.5

    def _elastic_sums(self, spread: Callable[[Field, int, bool], Field]) -> list[Field]:
        roots, lam = [np.sqrt(b) for b in self._buoyancies], np.abs(self._modulus - 2 * self._mu)
        strains = [spread(root, axis, False) for axis, root in enumerate(roots)]
        total = lam * sum(strains)
        sums = [spread(total + (self._modulus - lam) * strain, axis, True) for axis, strain in enumerate(strains)]
        for (i, j), mu in zip(SHEARS[self.layout.ndim], self._shears, strict=True):
            stress = mu * (spread(roots[i], j, True) + spread(roots[j], i, True))
            sums[i] += spread(stress, j, False)
            sums[j] += spread(stress, i, False)
        return [root * each for root, each in zip(roots, sums, strict=True)]

    def coefficients(self, step: float) -> NDArray[Any]:
        """[coefficient, size], for a time `step` (s). Moduli are multiplied by (dt / h)²."""
        layout, mesh = self.layout, self.layout.mesh
        ratio = (step / mesh.spacing) ** 2
        if layout.elastic:
            lam = self._modulus - 2 * self._mu
            if mesh.free_surface:  # where the vertical stress is zero, the vertical strain follows the others
                lam[0] *= 2 * self._mu[0] / self._modulus[0]
            values = [*self._buoyancies, *(ratio * modulus for modulus in (lam, 2 * self._mu, *self._shears))]
        else:
            values = [ratio * self._modulus * (True if mesh.air is None else ~mesh.air), *self._buoyancies]
            values[0][0] *= not mesh.free_surface
        coefficients = layout.zeros(len(values), layout.size)
        for flat, value in zip(coefficients, values, strict=True):
            layout.nodes(flat)[:] = value
        return coefficients

    def gradient(self, images: NDArray[Any], step: float) -> Model:
        """On the mesh, from the products [coefficient, size] of the incident and the adjoint fields.

        The scheme is linear in density and in compliance. These are the derivatives by them, but for a sign.
        """
        layout, ndim, per_ratio = self.layout, self.layout.ndim, (self.layout.mesh.spacing / step) ** 2
        by: list[Field] = []
        for index, (image, stagger) in enumerate(zip(images, layout.coefficient_staggers, strict=True)):
            by.append(layout.nodes(image).astype(float) * (-1 if index < layout.first_family else 1))
            if layout.mesh.free_surface and 0 not in stagger:
                by[-1][0] /= 2
        masses, compliances = (by[:ndim], by[ndim:]) if layout.elastic else (by[1:], by[:1])
        by_density = self._density * sum(_between_transposed(each, (axis,)) for axis, each in enumerate(masses))
        by_mu: Any = 0.0  # these three are by logarithms
        if layout.elastic:
            by_modulus, by_mu = self._by_moduli([per_ratio * each for each in compliances])
        else:
            by_modulus = -per_ratio * compliances[0] / self._modulus
        return {"vp": -by_modulus / self.medium.slowness2, "vs": 2 * by_mu, "rho": by_density + by_modulus + by_mu}

    def _by_moduli(self, compliances: list[Field]) -> tuple[Field, Field]:
        (of_mean, of_rest, *of_shears), mu, ndim = compliances, self._mu, self.layout.ndim
        by_bulk = -of_mean / (self._modulus - (2 - 2 / ndim) * mu) ** 2
        by_inverse = of_rest / 2 + sum(map(_between_transposed, of_shears, SHEARS[ndim]))
        by_mu = -(2 - 2 / ndim) * mu * by_bulk - np.sign(mu) * by_inverse / nonzero(mu)
        capped = mu == STIFFEST_SHEAR * self._modulus
        return self._modulus * by_bulk + capped * by_mu, ~capped * by_mu
