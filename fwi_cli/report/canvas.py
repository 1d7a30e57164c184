"""What all figures share: size, axes in metres with depth down, and saving."""

import textwrap
import unicodedata
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.ticker import StrMethodFormatter
from numpy.typing import NDArray

from fwi_cli.earth.grid import Grid
from fwi_cli.io.atomic import replacing
from fwi_cli.report import fonts
from fwi_cli.survey.geometry import Geometry

WIDTH = 9.0  # inches
DOTS_PER_INCH = 150
CROWDED = 1000  # receivers: the usual marks of more would hide the model
SIGNED_COLOURS = "RdBu_r"
FADE = 0.65  # the white over what the data do not tell
PLAIN_NUMBERS = StrMethodFormatter("{x:g}")
LINE_STYLES: tuple[dict[str, Any], ...] = (  # of what is true or observed, initial, and final
    {"color": "black", "linewidth": 1.4},
    {"color": "tab:blue", "linewidth": 1, "linestyle": "--"},
    {"color": "tab:red", "linewidth": 1},
)


def panels(rows: int, columns: int, height: float, width: float = WIDTH, **sharing: Any) -> tuple[Figure, list[Axes]]:
    """A figure and its axes by rows. `height` is a row's, in inches."""
    figure = Figure(figsize=(width, rows * height + 0.7), layout="compressed")
    return figure, list(figure.subplots(rows, columns, squeeze=False, **sharing).flat)


def section_panels(grid: Grid, count: int) -> tuple[Figure, list[Axes]]:
    """Axes for `count` sections: stacked if the model is wide, side by side if not."""
    aspect = float(np.clip(grid.shape[0] / grid.shape[1], 0.15, 1.5))
    columns = 1 if aspect < 0.45 else min(count, 2 if count in (2, 4) else 3)
    rows = -(-count // columns)
    width = WIDTH if columns > 1 or aspect < 0.45 else 0.6 * WIDTH
    figure, axes = panels(rows, columns, 0.82 * width / columns * aspect + 0.35, width, sharex=True, sharey=True)
    for index, ax in enumerate(axes):
        ax.set_box_aspect(aspect)
        ax.set(xlabel="x (m)" if index >= count - columns else "", ylabel="" if index % columns else "Depth (m)")
    for spare in axes[count:]:
        spare.remove()
    return figure, axes[:count]


def draw_section(ax: Axes, grid: Grid, field: NDArray[Any], label: str, **colours: Any) -> AxesImage:
    half = grid.spacing / 2
    extent = (grid.x[0] - half, grid.x[-1] + half, grid.z[-1] + half, grid.z[0] - half)
    ax.set_title(label, loc="left", fontsize=10)
    ax.ticklabel_format(useOffset=False, scilimits=(-4, 8))
    if grid.surface:
        ax.plot(grid.x, grid.ground, color="black", linewidth=0.6)
    return ax.imshow(grid.blanked(field), extent=extent, aspect="auto", **colours)


def draw_investigated_depth(ax: Axes, grid: Grid, depth: NDArray[Any], fade: bool) -> None:
    """Over a section. `depth` [x] is in metres."""
    limits: dict[str, Any] = {"xlim": ax.get_xlim(), "ylim": ax.get_ylim()}
    if fade:
        x = np.concatenate([[grid.x[0] - grid.spacing], grid.x, [grid.x[-1] + grid.spacing]])  # past the end cells
        top = np.pad(depth, 1, mode="edge")
        ax.fill_between(x, top, grid.z[-1] + grid.spacing, color="white", alpha=FADE, linewidth=0)
    ax.plot(grid.x, depth, "--", color="black", linewidth=1, label="depth of investigation")
    ax.set(**limits)


def signed_colours(values: NDArray[Any], percentile: float = 99.0) -> dict[str, Any]:
    """A scale centred on zero, clipped so that the strongest values do not hide the rest."""
    limit = float(np.nanpercentile(np.abs(values), percentile)) or float(np.nanmax(np.abs(values))) or 1.0
    return {"cmap": SIGNED_COLOURS, "vmin": -limit, "vmax": limit}


def vertical_section(grid: Grid, shot: Geometry) -> tuple[Grid, Any, Geometry]:
    """The plane of z and x through a shot's source: its grid, its index in a field, and the shot in it."""
    if grid.ndim == 2:
        return grid, slice(None), shot
    return grid.without(1), np.s_[:, round(grid.in_cells(shot.sources)[0, 1])], shot.without(1)


def draw_stations(ax: Axes, geometry: Geometry) -> None:
    receivers = np.unique(geometry.receivers @ [1, 1j])
    style: dict[str, Any] = {"linestyle": "", "markeredgewidth": 0.3, "markeredgecolor": "black", "clip_on": False}
    small: dict[str, Any] = {"markersize": 1, "markeredgewidth": 0} if len(receivers) > CROWDED else {"markersize": 4}
    ax.plot(receivers.imag, receivers.real, marker="v", color="white", label="receivers", **(style | small))
    ax.plot(*geometry.sources.T[::-1], marker="*", markersize=7, color="red", label="sources", **style)


def entitle(figure: Figure, title: str) -> None:
    """`title` is the user's text: it is never read as mathematics."""
    wide = sum(unicodedata.east_asian_width(letter) in "WF" for letter in title) / max(len(title), 1)
    figure.suptitle(textwrap.fill(title, int(10 * figure.get_figwidth() / (1 + wide)), max_lines=3), parse_math=False)
    fonts.supply(figure)


def save(figure: Figure, path: Path) -> None:
    with replacing(path) as file, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|.* does not support .* natively")  # `fonts` has said so
        fonts.register(figure)
        figure.savefig(file, format="png", dpi=DOTS_PER_INCH)


def draw_source(ax: Axes, shot: Geometry) -> None:
    ax.plot(*shot.sources[0, ::-1], "*", color="yellow", markeredgecolor="black", markersize=10, clip_on=False)


def receiver_axis(shot: Geometry) -> tuple[NDArray[Any], str]:
    """Evenly spaced values for a shot's receivers, and their label: a coordinate if one serves, else numbers."""
    for values, label in zip(shot.receivers.T[[-1, 0]], ("Receiver x (m)", "Receiver depth (m)"), strict=True):
        steps = np.diff(values)
        if steps.any() and np.allclose(steps, steps[0], rtol=1e-3, atol=0):
            return values, label
    return np.arange(shot.traces), "Receiver"
