"""Elastic waves with attenuation, vertical transverse isotropy, or a curved mesh. With no vs, they are acoustic.

On the curved mesh the velocity is V = v / f′, for the map f. With h = |f′|, the equations are then the Cartesian ones
with density times h⁴ and moduli times h², but that each normal strain gains V · grad ln h.
"""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fwi_cli.earth.anisotropy import delta_range, least, most
from fwi_cli.earth.elasticity import STIFFEST_SHEAR
from fwi_cli.earth.grid import Field, Model
from fwi_cli.physics.staggered import kernels, sensors
from fwi_cli.physics.staggered.layout import SHEARS, Fields, elastic_fields
from fwi_cli.physics.staggered.springs import Coupling, Springs
from fwi_cli.physics.time_domain.equation import Setup

TOUCHING = 1e-9  # a delta that is on its limit but for rounding is left as it is


class Solid(Springs):
    """The moduli are c33, c13 and c11; in 3D c12; and then one for each shear stress."""

    advance, stations = staticmethod(kernels.advance_solid), staticmethod(sensors.of_motion)
    pressure_first, area_powers = False, (2, 1)

    @classmethod
    def fields(cls, setup: Setup) -> Fields:
        fields = elastic_fields(ndim := setup.mesh.grid.ndim, "vs" in setup.parameters)
        return cls.with_springs(fields, range(ndim, len(fields.staggers)), setup, setup.mesh.areas is not None)

    @staticmethod
    def couplings(setup: Setup) -> list[Coupling]:
        level = range(1, ndim := setup.mesh.grid.ndim)
        normal = [
            [(0, 0)],
            [(0, i) for i in level] + [(i, 0) for i in level],
            [(i, i) for i in level],
            [(1, 2), (2, 1)],
        ]
        shears = [Coupling(pair, [(ndim + k, ndim + k)]) for k, pair in enumerate(SHEARS[ndim])]
        return [Coupling((), pairs) for pairs in normal[: ndim + 1]] + shears * ("vs" in setup.parameters)

    def slopes(self) -> list[list[tuple[int, int]]]:
        shears = [[(i, j), (j, i)] for i, j in SHEARS[self.layout.ndim]]
        return [[(axis, axis)] for axis in range(self.layout.ndim)] + shears * ("vs" in self.setup.parameters)

    @cached_property
    def curvatures(self) -> list[Field]:
        if (metric := self.layout.mesh.log_metric) is None:
            return []
        return [np.diff(metric.real, axis=axis, append=metric.real.take([-1], axis)) for axis in range(2)]

    def moduli(self, values: Model, p_law: Any, s_law: Any) -> list[Any]:
        three, static = self.layout.ndim == 3, values["rho"] * values["vp"] ** 2
        shear = least((values["vs"] / values["vp"]) ** 2, STIFFEST_SHEAR) if "vs" in values else 0.0
        c33, c55 = static * p_law, static * shear * s_law
        c11, c13, c66 = c33, c33 - 2 * c55, c55
        if self.setup.anisotropic:  # a magnitude is half of Thomsen's 1 + 2ε
            epsilon, delta, gamma = (values.get(name, 0.5) - 0.5 for name in ("epsilon", "delta", "gamma"))
            across = least(shear * (1 + 2 * gamma), 1 + 2 * epsilon) * three
            low, high = delta_range(epsilon, shear, across)
            delta = least(most(delta, low), high + TOUCHING)  # resampling overshoots
            c11, c66 = c33 * (1 + 2 * epsilon), static * across * s_law
            c13 = np.sqrt(most((c33 - c55) * (c33 * (1 + 2 * delta) - c55), 1e-300)) - c55
            c13 = c13 * (
                1 - 2 * max(TOUCHING, float(np.finfo(self.layout.dtype).eps))
            )  # so that rounding cannot pass it
        normal = [c33, c13, c11, c11 - 2 * c66][: 3 + three]
        if self.layout.mesh.free_surface:
            normal = self._freed(normal, "vs" in values)
        return normal + [c55, c55, c66][: len(SHEARS[self.layout.ndim]) * ("vs" in values)]

    @staticmethod
    def _freed(normal: list[Any], solid: bool) -> list[Any]:
        """On a free surface the vertical stress is zero, so the vertical strain follows the others."""
        freed = np.array(normal)
        freed[2:, 0] = solid * (freed[2:, 0] - freed[1, 0] ** 2 / freed[0, 0])
        freed[:2, 0] = 0
        return list(freed)

    def picture(self, state: NDArray[Any]) -> Field:
        down, metric = super().picture(state), self.layout.mesh.log_metric
        return down if metric is None else (np.exp(metric) * (self.layout.nodes(state[1]) + 1j * down)).imag
