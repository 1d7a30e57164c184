"""Elastic waves. The fields are the velocities, the normal stresses and the shear stresses.

Between nodes the shear modulus is the harmonic mean of its neighbours', which is zero beside a fluid.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fwi_cli.earth.grid import Field, nonzero
from fwi_cli.physics.medium import REFERENCE_DENSITY, Medium
from fwi_cli.physics.staggered import kernels
from fwi_cli.physics.staggered.layout import Fields, Layout, Stagger
from fwi_cli.physics.staggered.material import Material, Spread, between, between_transposed
from fwi_cli.physics.staggered.stations import Stations, velocity_stencils
from fwi_cli.physics.time_domain.timing import Clock

SHEARS = {2: [(0, 1)], 3: [(0, 2), (0, 1), (1, 2)]}  # zx; zx, zy, yx
STIFFEST_SHEAR = 0.749  # μ / (λ + 2μ): resampling may not take the bulk modulus to zero


class Elastic(Material):
    advance, sharpened = staticmethod(kernels.advance_elastic), False

    def __init__(self, layout: Layout, medium: Medium) -> None:
        super().__init__(layout, medium)
        assert medium.vs is not None
        self._mu = np.minimum(self.density * medium.vs**2, STIFFEST_SHEAR * self.modulus)
        self._shears = [
            (between(np.sign(self._mu), pair) == 1) / between(1 / nonzero(self._mu), pair)
            for pair in SHEARS[layout.ndim]
        ]

    @staticmethod
    def fields(ndim: int) -> Fields:
        along: list[Stagger] = [(axis,) for axis in range(ndim)]
        signs = [1] * ndim + [-1] + [0] * (ndim - 1) + [-(0 in pair) for pair in SHEARS[ndim]]
        return Fields([*along, *[()] * ndim, *SHEARS[ndim]], [*along, (), (), *SHEARS[ndim]], ndim, signs, ndim)

    @staticmethod
    def stations(layout: Layout, positions: NDArray[np.float64], axes: NDArray[np.int64] | None) -> Stations:
        """An explosion is the sum of each velocity's slope along its own axis."""
        station = np.arange(len(positions)).repeat(layout.ndim if axes is None else 1)
        fields = np.tile(np.arange(layout.ndim), len(positions)) if axes is None else axes
        return Stations(layout, station, fields, *velocity_stencils(layout, positions[station], fields, axes is None))

    def source_unit(self, step: float) -> float:
        return step / (REFERENCE_DENSITY * self.layout.mesh.spacing**self.layout.ndim)

    def source_series(self, clock: Clock) -> NDArray[np.float64]:
        return clock.warped_source(0.5)

    def source_response(self, z: NDArray[Any]) -> NDArray[Any]:
        return np.sqrt(z)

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
        return [*self.buoyancies, *(ratio * modulus for modulus in (lam, 2 * self._mu, *self._shears))]

    def by_logarithms(self, images: list[Field], per_ratio: float) -> tuple[list[Field], Field, Any]:
        mu, ndim = self._mu, self.layout.ndim
        of_mean, of_rest, *of_shears = (per_ratio * each for each in images[ndim:])
        by_bulk = -of_mean / (self.modulus - (2 - 2 / ndim) * mu) ** 2
        by_inverse = of_rest / 2 + sum(map(between_transposed, of_shears, SHEARS[ndim]))
        by_mu = -(2 - 2 / ndim) * mu * by_bulk - np.sign(mu) * by_inverse / nonzero(mu)
        capped = mu == STIFFEST_SHEAR * self.modulus
        return images[:ndim], self.modulus * by_bulk + capped * by_mu, ~capped * by_mu
