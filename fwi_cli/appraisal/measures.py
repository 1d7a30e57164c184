"""What random tests say of one parameter. `drawn` and `recovered` are [test, z, (y,) x], of its logarithm."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from fwi_cli.appraisal.prior import Prior
from fwi_cli.appraisal.windows import Window, blurred, octave_bands, wavenumbers
from fwi_cli.earth.grid import Field, Grid

PATCHES = 40  # independent ones, over all tests, that make up the mean at a node
PATCHES_A_SIGMA = 2 * math.sqrt(math.pi)  # in a Gaussian window whose sigma is one correlation length
GAUSSIAN_AREA = 2 * math.sqrt(math.pi * math.log(2))  # under a blur's response, times its full width at half height
INFORMED = 0.25  # of the prior's variance, that the data must remove


def window_sigmas(grid: Grid, prior: Prior, tests: int) -> list[float]:
    """In cells. The fewer the tests, the more neighbours must share them; sideways, where less changes, most of all."""
    patches = max(PATCHES / tests, 1)
    shares = [1 / 3, *[2 / 3 / (grid.ndim - 1)] * (grid.ndim - 1)]
    return [
        length * (patches**share - 1) / PATCHES_A_SIGMA
        for length, share in zip(prior.lengths(grid), shares, strict=True)
    ]


def variance_left(drawn: NDArray[Any], recovered: NDArray[Any], deviation: float, window: Window) -> Field:
    """The share of the prior's variance that the errors have.

    Where they follow what was drawn, that the draws happened to be large or small there is divided out.
    """
    drawn, errors = drawn.astype(float) / deviation, (drawn - recovered).astype(float) / deviation
    of_drawn, of_errors, of_both = (
        np.maximum(window(np.mean(one * other, axis=0)), 1e-12)
        for one, other in ((drawn, drawn), (errors, errors), (drawn, errors))
    )
    return np.minimum(of_errors / of_drawn ** np.minimum(of_both**2 / (of_drawn * of_errors), 1), 1, dtype=float)


def resolution_length(drawn: NDArray[Any], recovered: NDArray[Any], axis: int, window: Window) -> Field:
    """In cells: the full width of the Gaussian blur that would pass as much of the wavenumbers along an `axis`."""
    count, passed = drawn.shape[axis + 1], np.zeros(drawn.shape[1:])
    spectra = [fft.dct(each, axis=axis + 1) for each in (drawn, recovered)]
    for band in octave_bands(wavenumbers(drawn.shape[1:])[axis], max(int(math.log2(count)) - 1, 1)):
        before, after = (fft.idct(np.sqrt(band) * each, axis=axis + 1) for each in spectra)
        shared, whole = (window(np.mean(before * each, axis=0, dtype=float)) for each in (after, before))
        passed += np.pi * band.mean() * np.clip(shared / np.maximum(whole, 1e-30), 0, 1)
    return np.clip(GAUSSIAN_AREA / np.maximum(passed, 1e-30), 1, count)


def investigated_depth(grid: Grid, left: Field, free: NDArray[np.bool_], sigmas: list[float]) -> Field:
    """[(y,) x], in metres: the top of the free nodes, plus the thickness of those that the data inform."""
    informed = blurred(np.sum(free & (left <= 1 - INFORMED), axis=0, dtype=float), sigmas[1:])
    return np.minimum(grid.z[0] + grid.spacing * (free.argmax(axis=0) + np.round(informed, 3).clip(0)), grid.z[-1])
