"""Figures of an appraisal. In 3D they show the middle section along x."""

from typing import Any

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from fwi_cli.appraisal.appraisal import Findings
from fwi_cli.earth.grid import Field, Grid
from fwi_cli.report import canvas
from fwi_cli.report.model_figures import labelled


def _sections(grid: Grid, found: Findings, panels: list[tuple[str, Field, str, dict[str, Any]]]) -> Figure:
    """Each panel has a title, a field, the label of its colours, and their options."""
    plane, cut, depth, place = grid, np.s_[:, :], found.depth, ""
    if grid.ndim == 3:
        middle = grid.shape[1] // 2
        plane, cut, depth = grid.without(1), np.s_[:, middle], found.depth[middle]  # type: ignore[assignment]
        place = f", y = {grid.nodes(1)[middle]:.10g} m"
    figure, axes = canvas.section_panels(plane, len(panels))
    for ax, (title, field, label, colours) in zip(axes, panels, strict=True):
        image = canvas.draw_section(
            ax, plane, np.where(found.deviation > 0, field, np.nan)[cut], title + place, **colours
        )
        canvas.draw_investigated_depth(ax, plane, depth, fade=False)
        stacked = ax.get_subplotspec().get_geometry()[1] == 1  # type: ignore[union-attr]
        bar = figure.colorbar(image, ax=ax, label=label, aspect=12, location="right" if stacked else "bottom", pad=0.02)
        if "norm" in colours:
            decades = np.log10(colours["norm"].vmax / colours["norm"].vmin)
            bar.set_ticks(LogLocator(subs=(1, 2, 5) if decades < 2 else (1,)))
            bar.formatter, bar.minorformatter = canvas.PLAIN_NUMBERS, NullFormatter()
    axes[0].legend(loc="lower left", fontsize=8)
    return figure


def trust(grid: Grid, name: str, found: Findings) -> Figure:
    """The standard deviation, and the resolution lengths."""

    def lengths(title: str, field: Field) -> tuple[str, Field, str, dict[str, Any]]:
        scale = LogNorm(grid.spacing, max(field.max(), 3 * grid.spacing))
        return title, field, "Length (m)", {"cmap": "cividis_r", "norm": scale}

    deviation = f"Standard deviation of {name}", found.deviation, labelled("σ", name), {"cmap": "YlOrRd", "vmin": 0}
    vertical = lengths("Resolution in depth", found.lengths[0])
    return _sections(grid, found, [deviation, vertical, lengths("Resolution along x", found.lengths[-1])])


def checkerboard(grid: Grid, name: str, found: Findings) -> Figure:
    colours = canvas.signed_colours(100 * found.checkerboard, 100)
    fields = {"Checkerboard": found.checkerboard, "Recovered": found.recovered}
    return _sections(grid, found, [(title, 100 * each, f"{name} (%)", colours) for title, each in fields.items()])
