"""The parts that models are built from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fwi_cli.earth.grid import ON_NODE, Field, Grid

MOST_COURSE_POINTS = 100_000

Extents = Mapping[str, Sequence[float]]  # by axis; a body has no end along one that is left out


@dataclass(frozen=True)
class Layer:
    """From the depths `top` [x] or [y, x] (m) down: `value`, plus `gradient` for each metre below the top."""

    top: NDArray[np.float64]
    value: float
    gradient: float = 0.0


def layered(grid: Grid, layers: Sequence[Layer], lift: Field | float = 0.0) -> Field:
    """Each layer covers those before it. The first also fills what lies above its top.

    The rock at each node has risen by its `lift` (m) since the layers were laid down.
    """
    field = np.full(grid.shape, layers[0].value, float)
    for layer in layers:
        below = grid.depths + lift - layer.top
        field = np.where(below >= -ON_NODE * grid.spacing, layer.value + layer.gradient * below, field)
    return field


def above(grid: Grid, depths: NDArray[np.float64]) -> NDArray[np.bool_]:
    """The nodes above a surface, [x] or [y, x]."""
    return np.broadcast_to(grid.depths < depths - ON_NODE * grid.spacing, grid.shape)


def inside_box(grid: Grid, extents: Extents) -> NDArray[np.bool_]:
    """The nodes between the two ends (m) along each axis, edges included."""
    inside, slack = np.ones(grid.shape, bool), ON_NODE * grid.spacing
    for at, ends in _bounded(grid, extents):
        inside &= (ends[0] - slack <= at) & (at <= ends[1] + slack)
    return inside


def inside_ellipse(grid: Grid, extents: Extents) -> NDArray[np.bool_]:
    """The ellipse that fills that box."""
    squares = [((2 * at - ends[0] - ends[1]) / (ends[1] - ends[0])) ** 2 for at, ends in _bounded(grid, extents)]
    return sum(squares, np.zeros(grid.shape)) <= 1 + ON_NODE


def inside_polygon(grid: Grid, extents: Extents) -> NDArray[np.bool_]:
    """The nodes with an odd number of the sides above them, for corners in x and z."""
    inside, x, z = np.zeros(grid.shape, bool), extents["x"], extents["z"]
    for x0, z0, x1, z1 in zip(x, z, np.roll(x, 1), np.roll(z, 1), strict=True):
        if x0 != x1:
            side = z0 + (grid.x - x0) * (z1 - z0) / (x1 - x0)
            inside ^= ((x0 <= grid.x) != (x1 <= grid.x)) & (grid.depths >= side)
    return inside & inside_box(grid, {axis: ends for axis, ends in extents.items() if axis == "y"})


def inside_channel(grid: Grid, extents: Extents, width: float) -> NDArray[np.bool_]:
    """Along a spline through the points x and y. Its top is flat, and its floor a parabola that is deepest there."""
    from scipy.interpolate import CubicSpline
    from scipy.spatial import KDTree

    points, (top, base) = np.column_stack([extents["y"], extents["x"]]), extents["z"]
    along = np.cumsum([0, *np.linalg.norm(np.diff(points, axis=0), axis=1)])
    count = int(min(4 * along[-1] / grid.spacing, MOST_COURSE_POINTS)) + 2
    course = CubicSpline(along, points, bc_type="natural")(np.linspace(0, along[-1], count))
    aside = KDTree(course).query(np.stack(np.meshgrid(grid.nodes(1), grid.x, indexing="ij"), axis=-1))[0]
    floor = base - (base - top) * (2 * aside / width) ** 2
    return inside_box(grid, {"z": (top, base)}) & (grid.depths <= floor + ON_NODE * grid.spacing)


def _bounded(grid: Grid, extents: Extents) -> list[tuple[Field, Sequence[float]]]:
    nodes = dict(zip(grid.axes, np.ix_(*map(grid.nodes, range(grid.ndim))), strict=True))
    return [(nodes[axis], ends) for axis, ends in extents.items()]


SHAPES = {"box": inside_box, "ellipse": inside_ellipse, "polygon": inside_polygon}
