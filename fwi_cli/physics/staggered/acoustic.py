"""Acoustic waves. The fields are the pressure, and then the velocities."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fwi_cli.earth.grid import Field
from fwi_cli.physics.staggered import kernels
from fwi_cli.physics.staggered.layout import Fields, Layout, Stagger
from fwi_cli.physics.staggered.material import Material, Spread
from fwi_cli.physics.staggered.stations import Stations
from fwi_cli.physics.time_domain.timing import Clock


class Acoustic(Material):
    advance, sharpened = staticmethod(kernels.advance_acoustic), True

    @staticmethod
    def fields(ndim: int) -> Fields:
        staggers: list[Stagger] = [(), *((axis,) for axis in range(ndim))]
        return Fields(staggers, staggers, 1, [-1, 1] + [0] * (ndim - 1))

    @staticmethod
    def stations(layout: Layout, positions: NDArray[np.float64], axes: NDArray[np.int64] | None) -> Stations:
        count = len(positions)
        return Stations(layout, np.arange(count), np.zeros(count, np.int64), *layout.mesh.station_stencils(positions))

    def source_unit(self, step: float) -> float:
        return self.layout.mesh.spacing**2 / self.layout.mesh.spacing**self.layout.ndim

    def source_series(self, clock: Clock) -> NDArray[np.float64]:
        return clock.source.cumsum()

    def source_response(self, z: NDArray[Any]) -> NDArray[Any]:
        return z / (z - 1)

    def row_sums(self, spread: Spread) -> list[Field]:
        root = np.sqrt(self.modulus)
        return [root * sum(spread(b * spread(root, i, True), i, False) for i, b in enumerate(self.buoyancies))]

    def coefficients(self, ratio: float) -> list[Field]:
        mesh = self.layout.mesh
        modulus = ratio * self.modulus * (True if mesh.air is None else ~mesh.air)
        modulus[0] *= not mesh.free_surface
        return [modulus, *self.buoyancies]

    def by_logarithms(self, images: list[Field], per_ratio: float) -> tuple[list[Field], Field, Any]:
        return images[1:], -per_ratio * images[0] / self.modulus, 0.0
