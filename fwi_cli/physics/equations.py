"""The wave equations that run in time, by their names in the experiment file."""

from dataclasses import replace

from fwi_cli.physics.acoustic.stencils import TAYLOR
from fwi_cli.physics.acoustic.wave import SecondOrderAcoustic
from fwi_cli.physics.staggered.acoustic import Acoustic
from fwi_cli.physics.staggered.elastic import Elastic
from fwi_cli.physics.staggered.equation import StaggeredEquation
from fwi_cli.physics.staggered.material import Material
from fwi_cli.physics.time_domain.equation import Setup, WaveEquation

EQUATIONS: dict[str, type[Material]] = {"acoustic": Acoustic, "elastic": Elastic}


def is_second_order(name: str, ndim: int, order: int) -> bool:
    """Whether records can come from the scheme for pressure alone, which is the quickest."""
    return name == "acoustic" and ndim == 2 and order in TAYLOR


def wave_equation(name: str, setup: Setup, hybrid: bool = False) -> WaveEquation:
    if not hybrid and is_second_order(name, setup.mesh.grid.ndim, setup.order):
        return SecondOrderAcoustic(replace(setup, mesh=replace(setup.mesh, staggered=False)))
    return StaggeredEquation(EQUATIONS[name], setup)
