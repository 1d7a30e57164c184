"""Figures of depth images, and of the starts that are made from waveforms."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray

from fwi_cli.earth.grid import Field, Grid
from fwi_cli.imaging.kirchhoff import ImageGathers
from fwi_cli.imaging.velocity_analysis import REACH, Analysis
from fwi_cli.report import canvas

SHOWN_PANELS, SHOWN_GATHERS, SHOWN_PARAMETERS = 3, 9, 11


def _greys(values: NDArray[Any]) -> dict[str, Any]:
    return canvas.signed_colours(values, 99.3) | {"cmap": "gray_r"}


def _spread(count: int, shown: int) -> NDArray[np.int64]:
    return np.unique(count * np.arange(1, shown + 1) // (shown + 1))


def images(grid: Grid, by_model: dict[str, Field], reflectivity: bool) -> Figure:
    """In 3D, of the middle plane of z and x."""
    if grid.ndim == 3:
        grid, by_model = grid.without(1), {label: each[:, grid.shape[1] // 2] for label, each in by_model.items()}
    figure, axes = canvas.section_panels(grid, len(by_model))
    for ax, (label, image) in zip(axes, by_model.items(), strict=True):
        drawn = canvas.draw_section(ax, grid, image, "In the model: " + label.replace("$", r"\$"), **_greys(image))
        figure.colorbar(drawn, ax=ax, label="Reflectivity" if reflectivity else "Change of vp", aspect=14, pad=0.015)
    return figure


def image_gathers(grid: Grid, by_label: dict[str, ImageGathers]) -> Figure:
    """Some of each set's gathers, side by side. Events are flat where the model is right."""
    figure, axes = canvas.panels(len(by_label), 1, 3.4, sharex=True)
    for ax, (label, gathers) in zip(axes, by_label.items(), strict=True):
        shown = _spread(len(gathers.x), SHOWN_GATHERS) if len(gathers.x) > SHOWN_GATHERS else np.arange(len(gathers.x))
        values = np.pad(gathers.values[shown], ((0, 0), (1, 1), (0, 0)), constant_values=np.nan)
        extent = (-0.5, len(shown) - 0.5, grid.z[-1] + grid.spacing / 2, grid.z[0] - grid.spacing / 2)
        ax.imshow(np.concatenate(values).T, extent=extent, aspect="auto", interpolation="nearest", **_greys(values))
        ax.set_title(label.replace("$", r"\$"), loc="left", fontsize=10)
        ax.set_xticks(range(len(shown)), [f"{x:.10g}" for x in gathers.x[shown]])
        ax.set_ylabel("Depth (m)")
    axes[-1].set_xlabel(f"x (m) of each gather; in each, offsets rise to {gathers.offsets[-1]:.0f} m")
    return figure


def _draw_gather(ax: Axes, offsets: NDArray[np.float64], times: NDArray[np.float64], values: Any, title: str) -> None:
    even = np.linspace(offsets[0], offsets[-1], 200)
    nearest = np.abs(even[:, None] - offsets).argmin(axis=1)
    ax.imshow(values[nearest].T, extent=(even[0], even[-1], times[-1], 0), aspect="auto", **_greys(values))
    ax.set_title(title, loc="left", fontsize=10)
    ax.set_xlabel("Offset (m)")


def semblance_panels(analysis: Analysis) -> Figure:
    """For a few midpoints: the gather, its semblance with the picks, and the gather after normal moveout."""
    shown, picks, model = _spread(len(analysis.panels), SHOWN_PANELS), analysis.picks, analysis.rounds[0].model
    figure, axes = canvas.panels(len(shown), 3, 3.3, sharey=True)
    for row, index in enumerate(shown):
        panel, (before, scan, after) = analysis.panels[index], axes[3 * row : 3 * row + 3]
        gather, times = panel.gather, panel.gather.interval * np.arange(panel.semblance.shape[1])
        rms, own = model.rms(index, times), picks.gather == index
        _draw_gather(before, gather.offsets, times, gather.values[:, : len(times)], f"Midpoint x = {gather.x:.10g} m")
        scan.pcolormesh(panel.velocities, times, panel.semblance.T, cmap="viridis", vmin=0, vmax=1, rasterized=True)
        scan.plot(rms, times, color="white", linewidth=1, label="fit")
        scan.plot(picks.velocities[own], picks.times[own], "r+", label="picks")
        scan.set_title("Semblance", loc="left", fontsize=10)
        scan.set_xlabel("RMS velocity (m/s)")
        _draw_gather(after, gather.offsets, times, gather.flattened(rms**-2, REACH * rms * times / 2), "After moveout")
        before.set_ylabel("Time (s)")
    axes[1].legend(fontsize=8, loc="upper right")
    return figure


def rounds(grid: Grid, analysis: Analysis, migrated: Sequence[Field]) -> Figure:
    """Each round's model, beside its image."""
    aspect = float(np.clip(grid.shape[0] / grid.shape[1], 0.25, 0.8))
    figure, axes = canvas.panels(len(migrated), 2, 4.6 * aspect + 0.4, 11.0, sharex=True, sharey=True)
    models = [each.vp for each in analysis.rounds]
    for index, (each, image) in enumerate(zip(analysis.rounds, migrated, strict=True)):
        label = f"Round {index}" if index else "Stacking velocities"
        drawn = canvas.draw_section(axes[2 * index], grid, each.vp, label, vmin=np.min(models), vmax=np.max(models))
        canvas.draw_section(
            axes[2 * index + 1], grid, image, f"Residual moveout {1000 * each.moveout:.3g} ms", **_greys(image)
        )
        axes[2 * index].set_ylabel("Depth (m)")
    for ax in axes[-2:]:
        ax.set_xlabel("x (m)")
    figure.colorbar(drawn, ax=axes, label="vp (m/s)", aspect=10 * len(migrated), pad=0.015)
    return figure


def search(labels: list[str], values: NDArray[np.float64], misfits: NDArray[np.float64]) -> Figure:
    """The misfit of each trial: in order, and against each parameter. `values` is [trial, parameter]."""
    along = {"Trial": np.arange(len(misfits))} | dict(zip(labels[:SHOWN_PARAMETERS], values.T, strict=False))
    figure, axes = canvas.panels(-(-len(along) // 3), min(len(along), 3), 2.4, sharey=True)
    for index, (ax, (label, x)) in enumerate(zip(axes, along.items(), strict=False)):
        ax.plot(x, misfits, ".", markersize=2, alpha=0.5)
        ax.plot(x[misfits.argmin()], misfits.min(), "r*")
        ax.set(xlabel=label, ylabel="" if index % 3 else "Misfit", yscale="log" if misfits.min() > 0 else "linear")
    for spare in axes[len(along) :]:
        spare.remove()
    return figure
