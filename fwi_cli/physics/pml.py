"""Convolutional PML, for the time domain: each derivative across a layer is divided by s = 1 + σ / (α + iω).

In steps, s = 1 + σ dt / (1 − (1 − α dt) / z), where z advances by one. s and 1/s are both recursive filters.
"""

import numpy as np
from numpy.typing import NDArray

from fwi_cli.earth.grid import Grid
from fwi_cli.physics.mesh import Mesh

HEIGHT, POWER = 7.0, 3  # σ h / v at a layer's far side, and how it grows towards it
SHIFT = 0.15  # α, over the band's highest frequency in Hz: without it static fields could grow
FEWEST_CELLS = 10


def absorbing_cells(grid: Grid, spacing: float) -> tuple[int, ...]:
    """For each axis. A longer side is grazed at a flatter angle, and needs a thicker layer to return under 1%."""
    if grid.ndim == 3:  # volumes are seldom long, and their layers hold half of the nodes
        return (FEWEST_CELLS,) * 3
    sides = [max(grid.size[:axis] + grid.size[axis + 1 :]) for axis in range(grid.ndim)]
    return tuple(max(round(2.7 * (side / spacing) ** 0.32), FEWEST_CELLS) for side in sides)


def damping_profile(mesh: Mesh, axis: int, at: NDArray[np.floating]) -> NDArray[np.float64]:
    """σ h / v at fractional node numbers."""
    count, cells = mesh.shape[axis], mesh.absorbing[axis]
    before = -np.inf if mesh.free_surface and axis == 0 else cells - 1 - at
    return HEIGHT * np.clip(np.maximum(before, at - (count - cells)) / cells, 0, 1) ** POWER
