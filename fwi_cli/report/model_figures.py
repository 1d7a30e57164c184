"""Figures of models, their logs, and the course of an inversion."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from fwi_cli.earth.grid import UNITS, Field, Grid, inner_columns
from fwi_cli.inversion.loop import Row
from fwi_cli.physics.mesh import Mesh
from fwi_cli.report import canvas, volume_figures
from fwi_cli.survey.geometry import Geometry

MOST_STAGE_LABELS = 16
MESH_LINES = 70  # across a panel
EDGE_SHARE = 0.1  # of the width at each end, which the inner error leaves out


def labelled(text: str, name: str) -> str:
    return f"{text} ({UNITS[name]})".removesuffix(" (1)")


def planes(grid: Grid, name: str, fields: dict[str, Field], depth: Field | None = None) -> dict[str, Figure]:
    """More of a 3D parameter's fields than `models` shows, by the figure's name."""
    quantity = labelled(name, name)
    return {
        f"depth_slices_{name}": volume_figures.depth_slices(grid, quantity, fields, depth),
        f"sections_{name}": volume_figures.sections(grid, quantity, fields, depth),
    }


def models(
    grid: Grid, name: str, fields: dict[str, Field], geometry: Geometry | None = None, depth: Field | None = None
) -> Figure:
    """One parameter's "True", "Initial" and "Final" fields, or some of them, on one colour scale.

    The final one fades below the `depth` of investigation (m).
    """
    if grid.ndim == 3:
        return volume_figures.middle_planes(grid, labelled(name, name), fields, geometry, depth)
    compared = "True" if "True" in fields else "Initial"
    figure, axes = canvas.section_panels(grid, len(fields) + ("Final" in fields))
    low, high = min(np.nanmin(field) for field in fields.values()), max(np.nanmax(field) for field in fields.values())
    if low == high:
        low, high = low - (room := 0.01 * abs(low) or 0.01), high + room
    for ax, (label, field) in zip(axes, fields.items(), strict=False):
        image = canvas.draw_section(ax, grid, field, label, cmap="viridis", vmin=low, vmax=high)
        if label == "Final" and depth is not None:
            canvas.draw_investigated_depth(ax, grid, depth, fade=True)
            ax.legend(loc="lower left", fontsize=8)
        if geometry:
            canvas.draw_stations(ax, geometry)
    stacked = axes[0].get_subplotspec().get_geometry()[1] == 1  # type: ignore[union-attr]
    served = len(fields) if stacked or "Final" not in fields else 2
    figure.colorbar(image, ax=axes[:served], label=labelled(name, name), aspect=12 * served, pad=0.015)
    if "Final" in fields:
        # The same span as the models' scale, so that errors are not magnified.
        colours: dict[str, Any] = {"cmap": canvas.SIGNED_COLOURS, "vmin": (low - high) / 2, "vmax": (high - low) / 2}
        difference = fields["Final"] - fields[compared]
        image = canvas.draw_section(axes[-1], grid, difference, f"Final − {compared.lower()}", **colours)
        if depth is not None:
            canvas.draw_investigated_depth(axes[-1], grid, depth, fade=True)
        bar_axes = axes[served:]
        figure.colorbar(image, ax=bar_axes, label=labelled("Difference", name), aspect=12 * len(bar_axes), pad=0.015)
    if geometry:
        axes[0].legend(loc="lower left", fontsize=8, ncols=2)
    return figure


def mesh(lines: Mesh, name: str, velocity: Field) -> Figure:
    """Some lines of a mesh over the model; and all of them, around the steepest ground."""
    grid, (rows, columns) = lines.grid, map(np.arange, lines.inner_shape)
    figure, (whole, near) = canvas.panels(2, 1, 3.3)
    every = -(-len(columns) // MESH_LINES)
    z, x = lines.positions(rows, columns)
    if lines.air is not None:
        z = np.where(z < grid.ground_at(x[0]) - lines.spacing / 2, np.nan, z)
    steepest, reach = np.abs(np.diff(grid.ground)).argmax(), MESH_LINES / 2 * lines.spacing
    centre, depth = grid.x[steepest], grid.ground[steepest]
    for ax, step, label in ((whole, every, f"One line in {every}"), (near, 1, "Every line, at the steepest ground")):
        image = canvas.draw_section(ax, grid, velocity, label, cmap="viridis", alpha=0.6)
        ax.set(xlabel="x (m)", ylabel="Depth (m)", aspect="equal", autoscale_on=False)
        ax.plot(x[::step].T, z[::step].T, x[:, ::step], z[:, ::step], color="black", linewidth=0.3)
    near.set(xlim=np.clip([centre - reach, centre + reach], grid.x[0], grid.x[-1]))
    near.set(ylim=np.clip([depth + 0.45 * reach, depth - 0.3 * reach], grid.z[0], grid.z[-1]))
    figure.colorbar(image, ax=[whole, near], label=labelled(name, name), aspect=30, pad=0.015)
    return figure


def logs(
    name: str,
    places: list[str],
    z: NDArray[np.float64],
    profiles: Mapping[str, Field | None],
    deviations: Field | None = None,
) -> Figure:
    """The true, initial and final values [log, depth], by label, at named `places` and the depths `z` (m).

    `deviations` [log, depth] are the final values' standard ones.
    """
    figure, axes = canvas.panels(1, len(places), 5.0, max(2.8 * len(places), 5.0), sharex=True, sharey=True)
    for i, ax in enumerate(axes):
        for (label, values), style in zip(profiles.items(), canvas.LINE_STYLES, strict=True):
            if values is not None:
                ax.plot(values[i], z, label=label, **style)
        if deviations is not None and (final := profiles["final"]) is not None:
            ends = final[i] - 2 * deviations[i], final[i] + 2 * deviations[i]
            ax.fill_betweenx(z, *ends, color="tab:red", alpha=0.18, linewidth=0, label="final ± 2σ")
        ax.set(xlabel=labelled(name, name), title=places[i], ylim=(z[-1], z[0]))
        ax.grid(alpha=0.3)
    axes[0].set_ylabel("Depth (m)")
    axes[0].legend()
    return figure


def error_against_depth(grid: Grid, name: str, true: Field, initial: Field, final: Field) -> Figure:
    """The RMS error of each row, over the whole width and without the edges."""
    figure, axes = canvas.panels(1, 2, 4.6, 7.0, sharex=True, sharey=True)
    widths = {"Whole width": inner_columns(grid, 0), f"Inner {1 - 2 * EDGE_SHARE:.0%}": inner_columns(grid, EDGE_SHARE)}
    for ax, (title, columns) in zip(axes, widths.items(), strict=True):
        for label, field, style in zip(("initial", "final"), (initial, final), canvas.LINE_STYLES[1:], strict=True):
            squares = np.ma.masked_array((field - true) ** 2, grid.above_ground)[:, columns]
            ax.plot(np.sqrt(squares.mean(axis=1)), grid.z, label=label, **style)
        ax.set(xlabel=labelled(f"RMS error of {name}", name), title=title, ylim=grid.z[[-1, 0]])
        ax.grid(alpha=0.3)
    axes[0].set(ylabel="Depth (m)", xlim=(0, None))
    axes[0].legend()
    return figure


def misfit(history: list[Row], labels: list[str]) -> Figure:
    """`labels` name the stages."""
    figure, (ax,) = canvas.panels(1, 1, 3.8)
    for stage in sorted({row.stage for row in history}):
        rows = [row for row in history if row.stage == stage]
        label = labels[stage] if stage % -(-len(labels) // MOST_STAGE_LABELS) == 0 else None
        ax.plot([row.iteration for row in rows], [row.misfit for row in rows], ".-", markersize=3, label=label)
    ax.set(xlabel="Iteration", ylabel="Misfit", yscale="log" if min(row.misfit for row in history) > 0 else "linear")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.grid(alpha=0.3)
    ax.legend(title="Stage", fontsize=8, loc="upper left", bbox_to_anchor=(1, 1))
    return figure
