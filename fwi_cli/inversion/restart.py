"""The model with which a stage begins."""

import numpy as np
from scipy import ndimage

from fwi_cli.earth.grid import Field, Grid, Model
from fwi_cli.inversion.stage import Stage

BLEND = 0.25  # of the depth below the top: the thickness over which the kept part passes into the smoothed one
SIGMA = (0.15, 1.2)  # wavelengths, down and sideways
FLOOR_DEPTHS = (0.3, 0.5)  # of the grid's depth: between them, the start begins to count as the least velocity


def first_model(stage: Stage, reached: Model, initial: Model) -> Model:
    """`reached` is where the stage before it ended."""
    model, depth = initial if stage.beginning.from_start else reached, stage.beginning.smooth_below
    if depth is None:
        return model
    grid = stage.mesh.grid
    held, names = grid.held(stage.search.fixed_above), [name for name in ("vp", "vs") if name in stage.search.bounds]
    return model | {
        name: grid.continued(
            np.where(held, model[name], smoothed_below(grid, model[name], initial[name], depth, stage.band.highest))
        )
        for name in names
    }


def smoothed_below(grid: Grid, velocity: Field, start: Field, depth: float, frequency: float) -> Field:
    """Below `depth` (m), the velocity is smooth at this `frequency` (Hz), and does not fall with depth.

    A skipped cycle leaves false slow layers, which later stages cannot remove. This takes them out, with the
    reflectors that were put at wrong depths, and keeps the fast rock that was found. A fluid's vs stays zero.
    """
    solid = velocity > 0
    slowness = 1 / np.where(solid, velocity, velocity[solid].min())
    wavelength = 1 / (slowness.mean() * frequency * grid.spacing)  # cells
    down, sideways = np.multiply(SIGMA, wavelength)

    def smooth(field: Field, down: float, sideways: float) -> Field:
        return ndimage.gaussian_filter(field, [down, *[sideways] * (grid.ndim - 1)], mode="nearest")

    rising = smooth(np.maximum.accumulate(1 / smooth(slowness, down, sideways), axis=0), 2 * down, sideways / 2)
    below = grid.depths - grid.origin[0]
    rising += np.interp(below / grid.size[0], FLOOR_DEPTHS, (0, 1)) * np.maximum(start - rising, 0)
    share = np.clip(0.5 + (grid.depths - depth) / max(BLEND * (depth - grid.origin[0]), grid.spacing), 0, 1)
    return solid * (velocity + share * (rising - velocity))
