"""Compiling the solver in double precision ahead of time. Most inversions redo a frequency in it sooner or later."""

from collections.abc import Collection

import numpy as np

from fwi_cli.compute import jit
from fwi_cli.compute.workers import Workers
from fwi_cli.earth.grid import Grid
from fwi_cli.physics.helmholtz.solver import HelmholtzSolver
from fwi_cli.physics.helmholtz.stencil import ABSORBING_CELLS
from fwi_cli.physics.mesh import Mesh
from fwi_cli.survey.geometry import Geometry
from fwi_cli.survey.wavelets import Ricker

MARKER = "helmholtz in double precision"


def needs_compiling() -> bool:
    """Only where another process can safely put the kernels in the cache."""
    folder = jit.cache_folder()
    return bool(folder and jit.fcntl and not (folder / MARKER).exists())


def compile_fallback(parameters: Collection[str]) -> None:
    """By a tiny gradient, in a model that has these `parameters`."""
    mesh = Mesh(Grid(10.0, (4, 4)), 10.0, (ABSORBING_CELLS,) * 2, False)
    geometry = Geometry(np.zeros((1, 2)), np.zeros((1, 2)), np.zeros(1, np.int64))
    solver = HelmholtzSolver(mesh, geometry, np.array([10.0]), Ricker(10.0, 0.1), (1e3, 1e3), Workers(1), double=True)
    solver.evaluate({name: np.full(mesh.grid.shape, 1e3) for name in parameters}, lambda _, data: (0.0, data))
    if folder := jit.cache_folder():
        (folder / MARKER).touch()
