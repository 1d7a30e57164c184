"""Penalties on a model's roughness. Each takes the logarithm of a parameter, so they have no units."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from fwi_cli.earth.grid import Field, Grid, Model, magnitude, nonzero
from fwi_cli.inversion.stage import Regularisation

ROUNDING = 0.005  # total variation is quadratic for relative steps below this

Links = list[NDArray[np.bool_]]


def links(air: NDArray[np.bool_]) -> Links:
    """For each axis: the nodes that are in the ground, and whose next node is too."""
    inside = [
        np.arange(count).reshape([-1 if other == axis else 1 for other in range(air.ndim)]) < count - 1
        for axis, count in enumerate(air.shape)
    ]
    return [has_next & ~air & ~np.roll(air, -1, axis) for axis, has_next in enumerate(inside)]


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


class Penalty:
    """A stage's regularisers, on the parameters of its `start`."""

    def __init__(self, weights: Regularisation, grid: Grid, start: Model) -> None:
        start = {name: magnitude(name, field) for name, field in start.items()}
        self._weights, self._start = weights, {name: nonzero(field) for name, field in start.items()}
        self._links = {name: links(grid.above_ground | (field == 0)) for name, field in start.items()}
        # Plain total variation would flatten the start's trends wherever the data are blind. Less its tangent at the
        # start (a Bregman distance), it is least there. With an edge contrast it is not convex, and has no such form.
        self._tangents = {
            name: total_variation(np.log(field), self._links[name], None)
            for name, field in self._start.items()
            if weights.total_variation and not weights.edge_contrast
        }

    def __call__(self, model: Model) -> Iterator[tuple[str, float, Field]]:
        """Each regulariser's parameter, value, and gradient by that parameter's logarithm."""
        weights = self._weights
        for name, start in self._start.items():
            field, linked = nonzero(magnitude(name, model[name])), self._links[name]
            if weights.tikhonov:
                value, gradient = tikhonov(np.log(field / start), linked)
                yield name, weights.tikhonov * value, weights.tikhonov * gradient
            if weights.total_variation:
                value, gradient = total_variation(np.log(field), linked, weights.edge_contrast)
                if name in self._tangents:
                    at_start, slope = self._tangents[name]
                    value -= at_start + float(np.vdot(slope, np.log(field / start)))
                    gradient -= slope
                yield name, weights.total_variation * value, weights.total_variation * gradient
