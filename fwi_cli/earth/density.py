"""A density that follows vp."""

import numpy as np
from numpy.typing import NDArray

from fwi_cli.earth.grid import Field, Grid

GARDNER_FACTOR, GARDNER_POWER = 310.0, 0.25  # for kg/m³ from m/s (Gardner, Gardner and Gregory, 1974)
WATER_DENSITY = 1000.0
WATER_SPEEDS = (1400.0, 1560.0)  # m/s
WATER_GRADIENT = 0.1  # 1/s: sediments get faster with depth more quickly than this


def water_in(grid: Grid, vp: Field, fixed_above: float | None) -> NDArray[np.bool_]:
    """The nodes from the top down that are as fast as water, and are held or keep that speed."""
    wet = (WATER_SPEEDS[0] <= vp) & (vp <= WATER_SPEEDS[1])
    if fixed_above is not None:
        return np.logical_and.accumulate(wet & grid.held(fixed_above), axis=0)
    steady = np.abs(np.diff(vp, axis=0)) < WATER_GRADIENT * grid.spacing
    return np.logical_and.accumulate(wet & np.concatenate([steady[:1], steady]), axis=0)


def gardner(vp: Field, water: NDArray[np.bool_]) -> Field:
    """The density (kg/m³) of rock with this `vp` (m/s), and that of `water`."""
    return np.where(water, WATER_DENSITY, GARDNER_FACTOR * vp**GARDNER_POWER)


def gardner_slope(vp: Field, water: NDArray[np.bool_]) -> Field:
    """Its derivative by `vp`."""
    return ~water * GARDNER_POWER * GARDNER_FACTOR * vp ** (GARDNER_POWER - 1)
