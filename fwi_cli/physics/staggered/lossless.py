"""Isotropic media with no attenuation. Their gradient needs no strains, so their kernels are the quickest."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fwi_cli.earth.elasticity import STIFFEST_SHEAR
from fwi_cli.earth.grid import Field, Model, nonzero
from fwi_cli.physics.medium import Medium
from fwi_cli.physics.mesh import holding_pressure
from fwi_cli.physics.staggered import kernels, products, sensors
from fwi_cli.physics.staggered.layout import SHEARS, Fields, Layout, acoustic_fields, elastic_fields
from fwi_cli.physics.staggered.material import Material, Responses, Spread, between, between_transposed, harmonic_mean
from fwi_cli.physics.time_domain.equation import Setup


class Lossless(Material):
    def __init__(self, layout: Layout, setup: Setup, medium: Medium) -> None:
        super().__init__(layout, setup, medium)
        self.modulus = self.density / medium.slowness2  # λ + 2μ
        self.buoyancies = [1 / between(self.density, (axis,)) for axis in range(layout.ndim)]

    @abstractmethod
    def by_logarithms(self, images: list[Field], per_ratio: float) -> tuple[list[Field], Field, Any]:
        """From the derivatives by each density and compliance: those by the former, by log(λ + 2μ) and by log μ."""

    def correlate(self, images: NDArray[Any], incident: NDArray[Any], adjoint: NDArray[Any], sign: int) -> None:
        products.correlate(images, incident, adjoint, sign, 0 if self.pressure_first else self.layout.ndim)

    def gradient(self, images: NDArray[Any], step: float) -> Model:
        """The scheme is linear in density and in compliance. The images are the derivatives by them, but for a sign."""
        family = self.layout.fields.first_family
        by = [
            self.image(images, index) * (-self.layout.shares(at) if index < family else 1 / self.layout.shares(at))
            for index, at in enumerate(self.layout.fields.coefficients)
        ]
        masses, by_modulus, by_mu = self.by_logarithms(by, (self.layout.mesh.spacing / step) ** 2)
        by_density = self.density * sum(between_transposed(each, (axis,)) for axis, each in enumerate(masses))
        return {"vp": -by_modulus / self.medium.slowness2, "vs": 2 * by_mu, "rho": by_density + by_modulus + by_mu}


class Acoustic(Lossless):
    advance, stations = staticmethod(kernels.advance_acoustic), staticmethod(sensors.of_pressure)
    pressure_first = True

    @classmethod
    def fields(cls, setup: Setup) -> Fields:
        fields = acoustic_fields(setup.mesh.grid.ndim)
        return fields._replace(coefficients=fields.staggers)

    def row_sums(self, spread: Spread) -> list[Field]:
        root = np.sqrt(self.modulus)
        return [root * sum(spread(b * spread(root, i, True), i, False) for i, b in enumerate(self.buoyancies))]

    def coefficients(self, ratio: float) -> list[Field]:
        return [ratio * self.modulus * holding_pressure(self.layout.mesh), *self.buoyancies]

    def by_logarithms(self, images: list[Field], per_ratio: float) -> tuple[list[Field], Field, Any]:
        return images[1:], -per_ratio * images[0] / self.modulus, 0.0


class Elastic(Lossless):
    advance, stations = staticmethod(kernels.advance_elastic), staticmethod(sensors.of_motion)
    pressure_first = False

    def __init__(self, layout: Layout, setup: Setup, medium: Medium) -> None:
        super().__init__(layout, setup, medium)
        self._mu = np.minimum(self.density * medium.magnitudes["vs"] ** 2, STIFFEST_SHEAR * self.modulus)
        self._shears = [harmonic_mean(self._mu, pair) for pair in SHEARS[layout.ndim]]

    @classmethod
    def fields(cls, setup: Setup) -> Fields:
        fields = elastic_fields(ndim := setup.mesh.grid.ndim, True)
        return fields._replace(coefficients=[*fields.staggers[:ndim], (), (), *SHEARS[ndim]])

    def responses(self, field: int, coefficient: Callable[[int], Any], gains: NDArray[np.float64]) -> Responses:
        if field < (n := self.layout.ndim):
            return super().responses(field, coefficient, gains)
        return [(stress, coefficient(n) + (stress == field) * coefficient(n + 1)) for stress in range(n, 2 * n)]

    def row_sums(self, spread: Spread) -> list[Field]:
        roots, lam = [np.sqrt(b) for b in self.buoyancies], np.abs(self.modulus - 2 * self._mu)
        strains = [spread(root, axis, False) for axis, root in enumerate(roots)]
        total = lam * sum(strains)
        sums = [spread(total + (self.modulus - lam) * strain, axis, True) for axis, strain in enumerate(strains)]
        for (i, j), mu in zip(SHEARS[self.layout.ndim], self._shears, strict=True):
            stress = mu * (spread(roots[i], j, True) + spread(roots[j], i, True))
            sums[i] += spread(stress, j, False)
            sums[j] += spread(stress, i, False)
        return [root * each for root, each in zip(roots, sums, strict=True)]

    def coefficients(self, ratio: float) -> list[Field]:
        lam = self.modulus - 2 * self._mu
        if self.layout.mesh.free_surface:  # where the vertical stress is zero, the vertical strain follows the others
            lam[0] *= 2 * self._mu[0] / self.modulus[0]
        shares, n = list(map(self.layout.shares, self.layout.fields.coefficients)), self.layout.ndim
        moduli = zip((lam, 2 * self._mu, *self._shears), shares[n:], strict=True)
        return [*map(np.divide, self.buoyancies, shares), *(ratio * share * modulus for modulus, share in moduli)]

    def by_logarithms(self, images: list[Field], per_ratio: float) -> tuple[list[Field], Field, Any]:
        mu, ndim = self._mu, self.layout.ndim
        of_mean, of_rest, *of_shears = (per_ratio * each for each in images[ndim:])
        by_bulk = -of_mean / (self.modulus - (2 - 2 / ndim) * mu) ** 2
        by_inverse = of_rest / 2 + sum(map(between_transposed, of_shears, SHEARS[ndim]))
        by_mu = -(2 - 2 / ndim) * mu * by_bulk - np.sign(mu) * by_inverse / nonzero(mu)
        capped = mu == STIFFEST_SHEAR * self.modulus
        return images[:ndim], self.modulus * by_bulk + capped * by_mu, ~capped * by_mu
