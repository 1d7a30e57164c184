"""Waves of one component: acoustic ones that attenuate, and SH waves."""

from typing import Any

from fwi_cli.earth.grid import Model
from fwi_cli.physics.mesh import holding_pressure
from fwi_cli.physics.staggered import kernels, sensors
from fwi_cli.physics.staggered.layout import Fields, acoustic_fields
from fwi_cli.physics.staggered.springs import Coupling, Springs
from fwi_cli.physics.time_domain.equation import Setup


class Viscoacoustic(Springs):
    advance, stations = staticmethod(kernels.advance_viscoacoustic), staticmethod(sensors.of_pressure)
    pressure_first, area_powers = True, (0, -1)

    @classmethod
    def fields(cls, setup: Setup) -> Fields:
        return cls.with_springs(acoustic_fields(setup.mesh.grid.ndim), range(1), setup)

    @staticmethod
    def couplings(setup: Setup) -> list[Coupling]:
        return [Coupling((), [(0, 0)])]

    def moduli(self, values: Model, p_law: Any, s_law: Any) -> list[Any]:
        return [values["rho"] * values["vp"] ** 2 * p_law * holding_pressure(self.layout.mesh)]

    def slopes(self) -> list[list[tuple[int, int]]]:
        return [[(axis, axis) for axis in range(self.layout.ndim)]]


class Shear(Springs):
    """The fields are the velocity along y, and the stresses zy and xy."""

    advance, stations = staticmethod(kernels.advance_sh), staticmethod(sensors.of_shear)
    pressure_first, area_powers = False, (1, 0)

    @classmethod
    def fields(cls, setup: Setup) -> Fields:
        return cls.with_springs(Fields([(), (0,), (1,)], [], 1, [1, -1, 0]), range(1, 3), setup)

    @staticmethod
    def couplings(setup: Setup) -> list[Coupling]:
        return [Coupling((axis,), [(axis, axis)]) for axis in range(2)]

    def moduli(self, values: Model, p_law: Any, s_law: Any) -> list[Any]:
        vertical = values["rho"] * values["vs"] ** 2 * s_law
        return [vertical, vertical * (2 * values.get("gamma", 0.5))]

    def slopes(self) -> list[list[tuple[int, int]]]:
        return [[(0, 0)], [(0, 1)]]
