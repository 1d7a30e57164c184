"""Planes through 3D models. Each figure has a row a plane, and a column for each of a parameter's fields."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from fwi_cli.earth.grid import Field, Grid
from fwi_cli.report import canvas
from fwi_cli.survey.geometry import Geometry

LABELS = {"z": "Depth (m)", "y": "y (m)", "x": "x (m)"}
PANEL_WIDTH = 3.2  # inches
DEPTH_SLICES, SECTIONS = 5, 3  # the latter along each of x and y

Plane = tuple[int, int]  # the axis that it cuts, and the node on that


def _evenly(grid: Grid, axis: int, count: int) -> list[Plane]:
    nodes = np.unique(np.round(np.linspace(0, grid.shape[axis] - 1, count + 2)[1:-1]).astype(int))
    return [(axis, node) for node in nodes.tolist()]


def _colours(values: Any) -> dict[str, Any]:
    low, high = np.min([each.min() for each in values]), np.max([each.max() for each in values])
    room = 0.001 * abs(high) or 0.001
    return {"cmap": "viridis", "vmin": min(low, high - room), "vmax": max(high, low + room)}


def _drawn(
    grid: Grid,
    quantity: str,
    fields: dict[str, Field],
    planes: Sequence[Plane],
    depth: Field | None,
    stations: Geometry | None = None,
) -> Figure:
    """Depth slices alone each get their own colour scale, as the rise with depth would hide what is in them.

    The final field fades below the `depth` of investigation [y, x] (m).
    """
    shapes = [grid.without(axis).shape for axis, _ in planes]
    aspects = np.clip([down / along for down, along in shapes], 0.2, 1.3)
    size = PANEL_WIDTH * float(aspects.mean()) * 0.85 + 0.7, PANEL_WIDTH * len(fields) + 1.2
    figure, axes = canvas.panels(len(planes), len(fields), *size, sharex="row", sharey="row", height_ratios=aspects)
    cuts: Any = [[field.take(node, axis) for field in fields.values()] for axis, node in planes]
    apart, common = all(axis == 0 for axis, _ in planes), _colours([cut for row in cuts for cut in row])
    for first, (axis, node), row, aspect in zip(range(0, len(axes), len(fields)), planes, cuts, aspects, strict=True):
        own, (down, along) = axes[first : first + len(fields)], list(grid.axes.replace(grid.axes[axis], ""))
        for ax, label, cut in zip(own, fields, row, strict=True):
            title = f"{label}, {grid.axes[axis]} = {grid.nodes(axis)[node]:.10g} m"
            image = canvas.draw_section(ax, grid.without(axis), cut, title, **(_colours(row) if apart else common))
            ax.set(xlabel=LABELS[along], ylabel=LABELS[down] * (ax is own[0]), box_aspect=aspect)
            if label == "Final" and depth is not None:
                veil = np.ones((*cut.shape, 4))
                veil[..., 3] = canvas.FADE * (grid.depths > depth).take(node, axis)
                ax.imshow(veil, extent=image.get_extent(), aspect="auto")
            if stations:
                canvas.draw_stations(ax, stations.without(axis))
        if apart:
            figure.colorbar(image, ax=own, label=quantity, aspect=15, pad=0.015)
    if not apart:
        figure.colorbar(image, ax=axes, label=quantity, aspect=40, pad=0.015)
    return figure


def middle_planes(
    grid: Grid, quantity: str, fields: dict[str, Field], stations: Geometry | None, depth: Field | None
) -> Figure:
    """`quantity` names the values, with their unit."""
    return _drawn(grid, quantity, fields, [(axis, grid.shape[axis] // 2) for axis in range(3)], depth, stations)


def depth_slices(grid: Grid, quantity: str, fields: dict[str, Field], depth: Field | None) -> Figure:
    return _drawn(grid, quantity, fields, _evenly(grid, 0, DEPTH_SLICES), depth)


def sections(grid: Grid, quantity: str, fields: dict[str, Field], depth: Field | None) -> Figure:
    return _drawn(grid, quantity, fields, _evenly(grid, 1, SECTIONS) + _evenly(grid, 2, SECTIONS), depth)
