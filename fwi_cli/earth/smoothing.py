"""Smoothers for starting models. What lies above the ground takes no part."""

import numpy as np
from scipy import linalg, ndimage

from fwi_cli.earth.grid import Field, Grid


def gaussian(grid: Grid, field: Field, sigma: float) -> Field:
    """`field` under a Gaussian of standard deviation `sigma` (m), continued past its edges by their values."""

    def blurred(values: Field) -> Field:
        return ndimage.gaussian_filter(values, sigma / grid.spacing, mode="nearest")

    if not grid.sky.any():
        return blurred(field)
    return grid.continued(
        blurred(np.where(grid.sky, 0, field)) / np.where(grid.sky, 1, blurred(np.where(grid.sky, 0.0, 1.0)))
    )


def least_squares(grid: Grid, field: Field, length: float) -> Field:
    """Solve (I + (length / 2h)² DᵀD) smooth = field along z and then x, as Seismic Unix's smooth2 does."""
    for axis in (0, 1):
        lines, rock = np.moveaxis(field, axis, 1), ~np.moveaxis(grid.sky, axis, 1)
        # All lines as one tridiagonal system: `links` joins a node to the next, but not across lines or the sky.
        links = (length / (2 * grid.spacing)) ** 2 * np.pad(rock[:, :-1] & rock[:, 1:], ((0, 0), (0, 1))).ravel()
        bands = np.stack([1 + links + np.roll(links, 1), -links])
        field = np.moveaxis(linalg.solveh_banded(bands, lines.ravel(), lower=True).reshape(lines.shape), 1, axis)
    return grid.continued(np.ascontiguousarray(field))
