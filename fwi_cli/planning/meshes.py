"""Which mesh a frequency gets."""

import math
from dataclasses import dataclass

import numpy as np

from fwi_cli.config.schema import Config
from fwi_cli.earth.grid import Grid
from fwi_cli.experiment.ground import is_curved
from fwi_cli.physics.helmholtz.stencil import ABSORBING_CELLS
from fwi_cli.physics.mesh import Mesh
from fwi_cli.physics.pml import absorbing_cells
from fwi_cli.physics.points import Points
from fwi_cli.planning.resolution import BOUND_SHARE
from fwi_cli.rounding import rounded

HILL_SHARE = 0.8  # of a coarsened mesh's points a wavelength, which must remain where curved cells are largest
MOST_ROUGHNESS = 0.15  # times (kh)²; the data's error is a tenth to a fifth of this
FEWEST_CELLS = 12  # along each axis of a coarsened mesh
FEWEST_WET_ROWS = 4


def mesh_kind(config: Config) -> type[Mesh]:
    if not (config.grid.surface and config.physics.top == "free"):
        return Mesh
    from fwi_cli.physics.topography import CurvedMesh, StaircaseMesh  # SciPy's splines are slow to import

    return CurvedMesh if is_curved(config) else StaircaseMesh


@dataclass(frozen=True)
class Meshing:
    grid: Grid
    kind: type[Mesh]
    points: Points
    free_surface: bool
    in_time: bool
    staggered: bool
    coarsens: bool
    floor: int = 0  # the first row of rock under a level sea floor

    def at(self, spacing: float) -> Mesh:
        cells = absorbing_cells(self.grid, spacing) if self.in_time else (ABSORBING_CELLS, ABSORBING_CELLS)
        floor = self.floor * (spacing > self.grid.spacing)
        return self.kind(self.grid, spacing, cells, self.free_surface, self.staggered, floor)

    def _spacing_for(self, cell: float) -> float:
        """The spacing (m) that is about as accurate as Cartesian cells of this size."""
        mesh, wavenumber = self.at(cell), 2 * np.pi / (self.points.coarse * cell)
        while HILL_SHARE * mesh.largest_stretch * mesh.spacing > cell or (
            mesh.roughness * (wavenumber * mesh.spacing) ** 2 > MOST_ROUGHNESS
        ):
            mesh = self.at(0.97 * mesh.spacing)
        return mesh.spacing

    def fine(self, frequency: float, speed: float, refining: bool = True) -> Mesh:
        """The user's grid, or a finer mesh for a `frequency` (Hz) at a `speed` (m/s).

        That is where cells on the hills would be too large; or if `refining`, the user's own.
        """
        spacing, longest = self.grid.spacing, speed / frequency / self.points.least
        cell = max(
            speed / frequency / self.points.coarse, longest if refining and longest < spacing * (1 - 1e-6) else spacing
        )
        needed = self._spacing_for(cell)
        return self.at(spacing if needed >= spacing else rounded(needed, math.floor))

    def coarsest(self, frequency: float, speed: float, bounds: dict[str, tuple[float, float]], fine: Mesh) -> Mesh:
        """That holds a `frequency` (Hz) at the start's least `speed` (m/s); or the `fine` one, if nearly as coarse."""
        if not self.coarsens:
            return fine
        speed = min([speed, *(bounds[name][0] / BOUND_SHARE for name in ("vp", "vs") if name in bounds)])
        coarsest = min(self._spacing_for(speed / frequency / self.points.coarse), min(self.grid.size) / FEWEST_CELLS)
        spacing, depth = rounded(coarsest, math.floor), (self.floor - 0.5) * self.grid.spacing
        if self.floor:  # it stays halfway between two rows
            spacing = coarsest = depth / (max(math.ceil(depth / coarsest + 0.5), FEWEST_WET_ROWS) - 0.5)
        return self.at(spacing) if coarsest > 1.1 * fine.spacing else fine
