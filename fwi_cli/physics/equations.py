"""The wave equations that run in time, by their names in the experiment file."""

from collections.abc import Callable, Collection
from dataclasses import replace

from fwi_cli.earth.grid import THOMSEN
from fwi_cli.physics.acoustic.stencils import TAYLOR
from fwi_cli.physics.acoustic.wave import SecondOrderAcoustic
from fwi_cli.physics.staggered.equation import StaggeredEquation
from fwi_cli.physics.staggered.lossless import Acoustic, Elastic
from fwi_cli.physics.staggered.material import Material
from fwi_cli.physics.staggered.scalar import Shear, Viscoacoustic
from fwi_cli.physics.staggered.solid import Solid
from fwi_cli.physics.time_domain.equation import Setup, WaveEquation

PLAIN = {"vp", "vs", "rho"}  # the parameters of a lossless, isotropic medium


def is_second_order(name: str, parameters: Collection[str], ndim: int, order: int) -> bool:
    """Whether records can come from the scheme for pressure alone, which is the quickest."""
    return name == "acoustic" and (PLAIN if ndim == 2 else {"vp"}).issuperset(parameters) and order in TAYLOR


def has_velocities(parameters: Collection[str]) -> bool:
    """Whether its solvers record geophones themselves. The others give pressure alone."""
    return any(name in parameters for name in ("vs", *THOMSEN))


def _acoustic(setup: Setup) -> type[Material]:
    return Acoustic if PLAIN.issuperset(setup.parameters) else Solid if setup.anisotropic else Viscoacoustic


def _elastic(setup: Setup) -> type[Material]:
    return Elastic if PLAIN.issuperset(setup.parameters) and setup.mesh.areas is None else Solid


# Each gives the quickest material that serves.
EQUATIONS: dict[str, Callable[[Setup], type[Material]]] = {
    "acoustic": _acoustic,
    "elastic": _elastic,
    "sh": lambda _: Shear,
}


def wave_equation(name: str, setup: Setup, hybrid: bool = False) -> WaveEquation:
    if not hybrid and is_second_order(name, setup.parameters, setup.mesh.grid.ndim, setup.order):
        return SecondOrderAcoustic(replace(setup, mesh=replace(setup.mesh, staggered=False)))
    return StaggeredEquation(EQUATIONS[name](setup), setup)
