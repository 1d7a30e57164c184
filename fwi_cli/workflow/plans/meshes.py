"""Which mesh a frequency gets."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fwi_cli.earth.grid import slowest
from fwi_cli.inversion.stage import Stage
from fwi_cli.physics.mesh import Mesh
from fwi_cli.workflow.loading.experiment import Experiment
from fwi_cli.workflow.loading.ground import is_curved
from fwi_cli.workflow.rounding import rounded

BOUND_SHARE = 0.75  # of a coarsened mesh's points a wavelength, which must remain at the lower bound
HILL_SHARE = 0.8  # of those points, which must remain where a curved mesh's cells are largest
MOST_ROUGHNESS = 0.15  # times (kh)²; the data's error is a tenth to a fifth of this
FEWEST_CELLS = 12  # along each axis of a coarsened mesh


@dataclass(frozen=True)
class Meshing:
    experiment: Experiment
    absorbing_cells: Callable[[float], tuple[int, ...]]  # for a spacing
    staggered: bool
    points: float  # in the start's shortest wavelength, on a coarsened mesh

    def at(self, spacing: float) -> Mesh:
        config, kind = self.experiment.config, Mesh
        if config.grid.surface and config.physics.top == "free":
            from fwi_cli.physics.topography import CurvedMesh, StaircaseMesh  # SciPy's splines are slow to import

            kind = CurvedMesh if is_curved(config) else StaircaseMesh
        return kind(
            self.experiment.grid, spacing, self.absorbing_cells(spacing), config.physics.top == "free", self.staggered
        )

    def _spacing_for(self, cell: float) -> float:
        """The spacing (m) that is about as accurate as Cartesian cells of this size."""
        mesh, wavenumber = self.at(cell), 2 * np.pi / (self.points * cell)
        while HILL_SHARE * mesh.largest_stretch * mesh.spacing > cell or (
            mesh.roughness * (wavenumber * mesh.spacing) ** 2 > MOST_ROUGHNESS
        ):
            mesh = self.at(0.97 * mesh.spacing)
        return mesh.spacing

    def fine(self, frequency: float) -> Mesh:
        """The user's grid; or a finer mesh, where cells on the hills would be too large for `frequency` (Hz)."""
        spacing = self.experiment.grid.spacing
        needed = self._spacing_for(max(self.experiment.slowest / frequency / self.points, spacing))
        return self.at(spacing if needed >= spacing else rounded(needed, math.floor))

    def coarsest(self, stage: Stage, frequency: float, full: Mesh) -> Mesh:
        """That holds a stage's highest `frequency` (Hz); or the `full` one, if that is nearly as coarse."""
        grid, start = self.experiment.grid, self.experiment.initial
        if not np.all(start.get("vs", 1)):
            return full  # resampling would move a fluid's floor
        bounds = [stage.bounds[name][0] / BOUND_SHARE for name in ("vp", "vs") if name in stage.bounds]
        speed = min([slowest(start), *bounds])
        coarsest = min(self._spacing_for(speed / frequency / self.points), min(grid.size) / FEWEST_CELLS)
        worthwhile = self.experiment.config.numerics.coarsen and coarsest > 1.1 * full.spacing
        return self.at(rounded(coarsest, math.floor)) if worthwhile else full
