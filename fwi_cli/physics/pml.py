"""Convolutional PML, for the time domain: each derivative across a layer is divided by s = 1 + σ / (α + iω).

In steps, s = 1 + σ dt / (1 − (1 − α dt) / z), where z advances by one. s and 1/s are both recursive filters.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fwi_cli.earth.grid import Grid, Model
from fwi_cli.physics.mesh import Mesh

HEIGHT, POWER = 7.0, 3  # σ h / v at a layer's far side, and how it grows towards it
SHIFT = 0.15  # α, over the band's highest frequency in Hz: without it static fields could grow
FEWEST_CELLS = 10


class Layers(NamedTuple):
    """Some elastic waves that strata or a free surface guide into a PML grow there. A larger shift stops most.

    Under extreme contrasts that takes friction too: in the side layers, as a share of σ. It reflects a few percent.
    It does not depend on the model, so it adds nothing to the gradient.
    """

    shift: float
    friction: float = 0.0


ACOUSTIC, ELASTIC, GUIDED, TRAPPED = Layers(SHIFT), Layers(0.5), Layers(1.5), Layers(1.2, 0.012)
GUIDING, TRAPPING = 1.8, 4.5  # the largest vs over the least
LAYERED = 1.3  # the same, under a free surface
SOFT = 5.0  # the largest vp over the least vs, above which ground counts as soft soil on rock


def _under_soil(ratio: float, curved: bool) -> Layers:
    """σ suits the fastest wave, so it is `ratio` times what the slowest need, and they grow as many times as fast."""
    return Layers(float(np.clip(ratio / 2, 3.0 if curved else 0, 6.0)), float(np.clip((ratio - 10) / 1000, 0, 0.012)))


def layers_for(model: Model, mesh: Mesh) -> Layers:
    if not {"vp", "vs"} <= set(model):
        return ACOUSTIC
    solid = model["vs"][model["vs"] > 0]
    contrast = solid.max() / solid.min() if len(solid) else 1.0
    if mesh.free_surface and model["vs"][0].all() and contrast > LAYERED:
        ratio, curved = model["vp"].max() / solid.min(), mesh.areas is not None
        if ratio > SOFT or (curved and contrast > GUIDING):
            return _under_soil(ratio, curved)
    if contrast > TRAPPING:
        return TRAPPED
    return GUIDED if mesh.free_surface or contrast > GUIDING or not model["vs"].all() else ELASTIC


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
