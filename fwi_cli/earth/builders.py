"""Models made from a description or from another model."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from fwi_cli.earth.grid import ON_NODE, Field, Grid


@dataclass(frozen=True)
class Layer:
    """From depth `top` (m) down: `value`, plus `gradient` for each metre below the top."""

    top: float
    value: float
    gradient: float = 0.0


def layered(grid: Grid, layers: Sequence[Layer]) -> Field:
    """Each layer covers those before it. The first also fills what lies above its top."""
    field = np.full(grid.shape, layers[0].value, float)
    for layer in layers:
        below = grid.z[:, None] - layer.top
        field = np.where(below >= -ON_NODE * grid.spacing, layer.value + layer.gradient * below, field)
    return field


def gaussian_smoothed(grid: Grid, field: Field, sigma: float) -> Field:
    """`field` under a Gaussian of standard deviation `sigma` (m), continued past its edges by their values."""
    return ndimage.gaussian_filter(field, sigma / grid.spacing, mode="nearest")
