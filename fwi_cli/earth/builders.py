"""The parts that models are built from."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from fwi_cli.earth.grid import ON_NODE, Field, Grid


@dataclass(frozen=True)
class Layer:
    """From the depths `top` [x] (m) down: `value`, plus `gradient` for each metre below the top."""

    top: NDArray[np.float64]
    value: float
    gradient: float = 0.0


def layered(grid: Grid, layers: Sequence[Layer]) -> Field:
    """Each layer covers those before it. The first also fills what lies above its top."""
    field = np.full(grid.shape, layers[0].value, float)
    for layer in layers:
        below = grid.z[:, None] - layer.top
        field = np.where(below >= -ON_NODE * grid.spacing, layer.value + layer.gradient * below, field)
    return field


def inside_box(grid: Grid, x: Sequence[float], z: Sequence[float]) -> NDArray[np.bool_]:
    """[z, x]: the nodes from x[0] to x[1] and z[0] to z[1] (m), edges included."""
    slack = ON_NODE * grid.spacing
    return np.outer(*((ends[0] - slack <= at) & (at <= ends[1] + slack) for at, ends in ((grid.z, z), (grid.x, x))))


def inside_ellipse(grid: Grid, x: Sequence[float], z: Sequence[float]) -> NDArray[np.bool_]:
    """The ellipse that fills that box."""
    down, across = (
        ((2 * at - ends[0] - ends[1]) / (ends[1] - ends[0])) ** 2 for at, ends in ((grid.z, z), (grid.x, x))
    )
    return down[:, None] + across <= 1 + ON_NODE


def inside_polygon(grid: Grid, x: Sequence[float], z: Sequence[float]) -> NDArray[np.bool_]:
    """The nodes with an odd number of the polygon's sides above them."""
    inside = np.zeros(grid.shape, bool)
    for x0, z0, x1, z1 in zip(x, z, np.roll(x, 1), np.roll(z, 1), strict=True):
        if x0 != x1:
            side = z0 + (grid.x - x0) * (z1 - z0) / (x1 - x0)
            inside ^= ((x0 <= grid.x) != (x1 <= grid.x)) & (grid.z[:, None] >= side)
    return inside


SHAPES = {"box": inside_box, "ellipse": inside_ellipse, "polygon": inside_polygon}


def heterogeneity(grid: Grid, deviation: float, length: float, seed: int) -> Field:
    """Normal noise of that standard `deviation`, correlated by a Gaussian of `length` (m)."""
    # NumPy promises that this generator's numbers never change, so a seed always means the same model.
    noise = np.random.RandomState(seed).standard_normal(grid.shape)
    noise = ndimage.gaussian_filter(noise, length / grid.spacing, mode="wrap")
    return deviation * (noise - noise.mean()) / noise.std()
