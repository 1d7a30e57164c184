"""Smoothers for starting models. What lies above the ground takes no part, nor does a fluid's vs of zero."""

import numpy as np
from scipy import linalg, ndimage

from fwi_cli.earth.grid import Field, Grid


def gaussian(grid: Grid, field: Field, sigma: float) -> Field:
    """`field` under a Gaussian of standard deviation `sigma` (m), continued past its edges by their values."""

    def blurred(values: Field) -> Field:
        return ndimage.gaussian_filter(values, sigma / grid.spacing, mode="nearest")

    rock = ~grid.above_ground & (field != 0)
    if rock.all():
        return blurred(field)
    return grid.continued(rock * blurred(np.where(rock, field, 0)) / np.where(rock, blurred(1.0 * rock), 1))


def least_squares(grid: Grid, field: Field, length: float) -> Field:
    """Solve (I + (length / 2h)² DᵀD) smooth = field along each axis in turn, as Seismic Unix's smooth2 does."""
    for axis in range(grid.ndim):
        lines, rock = np.moveaxis(field, axis, -1), np.moveaxis(~grid.above_ground & (field != 0), axis, -1)
        # All lines as one tridiagonal system: `links` joins a node to the next, but not across lines or the air.
        joined = rock & np.roll(rock, -1, -1)
        joined[..., -1] = False
        links = (length / (2 * grid.spacing)) ** 2 * joined.ravel()
        bands = np.stack([1 + links + np.roll(links, 1), -links])
        field = np.moveaxis(linalg.solveh_banded(bands, lines.ravel(), lower=True).reshape(lines.shape), -1, axis)
    return grid.continued(np.ascontiguousarray(field))
