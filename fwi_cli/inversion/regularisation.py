"""Penalties on a model's roughness. Each takes the logarithm of a parameter, so they have no units."""

import numpy as np
from numpy.typing import NDArray

from fwi_cli.earth.grid import Field

ROUNDING = 0.005  # total variation is quadratic for relative steps below this

Links = list[NDArray[np.bool_]]


def links(sky: NDArray[np.bool_]) -> Links:
    """For each axis: the nodes that are in the ground, and whose next node is too."""
    inside = [
        np.arange(count).reshape([-1 if other == axis else 1 for other in range(sky.ndim)]) < count - 1
        for axis, count in enumerate(sky.shape)
    ]
    return [has_next & ~sky & ~np.roll(sky, -1, axis) for axis, has_next in enumerate(inside)]


def _differences(field: Field, linked: Links) -> list[Field]:
    """The step to the next node along each axis."""
    return [(np.roll(field, -1, axis) - field) * link for axis, link in enumerate(linked)]


def _differences_transposed(steps: list[Field]) -> Field:
    field = np.zeros_like(steps[0])
    for axis, step in enumerate(steps):
        field -= step
        field.swapaxes(0, axis)[1:] += step.swapaxes(0, axis)[:-1]
    return field


def tikhonov(update: Field, linked: Links) -> tuple[float, Field]:
    """Half the mean squared step between neighbours, and its gradient."""
    steps = _differences(update, linked)
    value = sum(np.vdot(step, step) for step in steps)
    return 0.5 * float(value) / update.size, _differences_transposed(steps) / update.size


def total_variation(field: Field, linked: Links, contrast: float | None) -> tuple[float, Field]:
    """The mean size of the step between neighbours, and its gradient.

    With a `contrast`, larger steps than that count by their logarithm. One jump is then cheaper than a ramp,
    and strong interfaces keep their height.
    """
    steps = _differences(field, linked)
    size = np.sqrt(sum(step * step for step in steps) + ROUNDING**2)
    cost, slope = size - ROUNDING, 1 / (size * field.size)
    if contrast:
        cost, slope = contrast * np.log1p(cost / contrast), slope / (1 + cost / contrast)
    return float(cost.mean()), _differences_transposed([step * slope for step in steps])
