"""Figures of time-domain records and fields."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from numpy.typing import NDArray
from PIL import Image

from fwi_cli.earth.grid import Field, Grid
from fwi_cli.io.atomic import replacing
from fwi_cli.report import canvas
from fwi_cli.survey.components import quantity
from fwi_cli.survey.geometry import Geometry
from fwi_cli.survey.records import Traces, by_component
from fwi_cli.survey.wavelets import Wavelet

GATHER_CLIP = 97.0  # percentile
SEISMOGRAMS = 7
FRAME_MILLISECONDS = 80


def component_title(name: str) -> str:
    return quantity(name)[0].lower() + f" along {name}" * (name in ("x", "y", "z"))


def gathers(shots: dict[str, Traces]) -> Figure:
    """Single shots side by side, by label, each on the scale of the first that has its unit."""
    figure, axes = canvas.panels(1, len(shots), 4.6, max(3.0 * len(shots), 5.0), sharey=True)
    scales: dict[tuple[str, ...], dict[str, Any]] = {}
    kinds = [quantity(shot.geometry.component_names[0]) for shot in shots.values()]
    for index, (ax, (label, shot)) in enumerate(zip(axes, shots.items(), strict=True)):
        colours = scales.setdefault(kinds[index], canvas.signed_colours(shot.values, GATHER_CLIP) | {"cmap": "gray_r"})
        along, name = canvas.receiver_axis(shot.geometry)
        half = (along[-1] - along[0]) / (2 * len(along) - 2) if len(along) > 1 else 0.5
        extent = (
            along[0] - half,
            along[-1] + half,
            shot.times[-1] + shot.interval / 2,
            shot.times[0] - shot.interval / 2,
        )
        image = ax.imshow(shot.values.T, extent=extent, aspect="auto", **colours)
        ax.set_title(label, loc="left", fontsize=10)
        ax.set_xlabel(name)
        if kinds[index] not in kinds[index + 1 : index + 2]:
            label = kinds[index][0] if shot.geometry.components is None else "{} ({})".format(*kinds[index])
            figure.colorbar(image, ax=ax, label=label, aspect=30, pad=0.03)
    axes[0].set_ylabel("Time (s)")
    return figure


def seismograms(versions: dict[str, Traces]) -> Figure:
    """One shot's observed, initial and final records, by label: a few traces of each component, each normalised."""
    from scipy.interpolate import CubicSpline

    split = {label: by_component(records) for label, records in versions.items()}
    observed = next(iter(split.values()))
    figure, axes = canvas.panels(len(observed), 1, 3.6, sharex=True)
    for ax, (component, seen) in zip(axes, observed.items(), strict=True):
        by_offset = np.argsort(seen.geometry.offsets, kind="stable")
        shown = by_offset[np.unique(np.linspace(0, len(by_offset) - 1, SEISMOGRAMS + 1)[1:].astype(int))]
        times = np.linspace(seen.times[0], seen.times[-1], 4 * len(seen.times))
        peaks = np.abs(seen.values[shown]).max(axis=1, keepdims=True)
        for (label, parts), style in zip(split.items(), canvas.LINE_STYLES, strict=True):
            wiggles = 0.7 * parts[component].values[shown] / np.where(peaks, peaks, 1) + np.arange(len(shown))[:, None]
            ax.plot(times, CubicSpline(seen.times, wiggles.T)(times), **style)[0].set_label(label)
        ax.set_yticks(range(len(shown)), [f"{offset:.0f}" for offset in seen.geometry.offsets[shown]])
        ax.set(ylabel="Offset (m)", xlim=seen.times[[0, -1]])
        ax.set_title(component_title(component).capitalize(), loc="left", fontsize=10)
    axes[0].legend(fontsize=8, loc="upper left")
    axes[-1].set_xlabel("Time (s)")
    return figure


def wavelet(source: Wavelet) -> Figure:
    figure, (in_time, in_frequency) = canvas.panels(1, 2, 2.8)
    top, (start, end) = source.band(1e-3)[1], source.span()
    times, frequencies = np.linspace(min(start, 0), end, max(int(20 * top * end), 200)), np.linspace(0, top, 400)
    in_time.plot(times, source.samples(times), color="black")
    in_time.set(xlabel="Time (s)", ylabel="w(t)")
    in_frequency.plot(frequencies, np.abs(source.spectrum(frequencies)), color="black")
    in_frequency.set(xlabel="Frequency (Hz)", ylabel="|W(f)|", xlim=(0, top), ylim=(0, None))
    return figure


def _draw_field(ax: Any, grid: Grid, vp: Field, field: Field, time: float, shot: Geometry) -> None:
    grid, plane, shot = canvas.vertical_section(grid, shot)
    vp, field = vp[plane], field[plane]
    canvas.draw_section(ax, grid, vp, "", cmap="gray_r")
    canvas.draw_section(ax, grid, field, f"t = {time:.3g} s", alpha=0.85, **canvas.signed_colours(field, 99.5))
    canvas.draw_source(ax, shot)


def snapshots(grid: Grid, vp: Field, times: NDArray[np.float64], fields: Iterable[Field], shot: Geometry) -> Figure:
    """The pressure, or the vertical velocity, at some times, each on its own scale, over the model."""
    figure, axes = canvas.section_panels(canvas.vertical_section(grid, shot)[0], len(times))
    for ax, time, field in zip(axes, times, fields, strict=True):
        _draw_field(ax, grid, vp, field, time, shot)
    return figure


def save_animation(
    path: Path, grid: Grid, vp: Field, times: NDArray[np.float64], fields: Iterable[Field], shot: Geometry
) -> None:
    """A looping GIF of `snapshots`."""
    figure, (ax,) = canvas.section_panels(canvas.vertical_section(grid, shot)[0], 1)
    screen, frames = FigureCanvasAgg(figure), []
    for time, field in zip(times, fields, strict=True):
        for artist in [*ax.images, *ax.lines]:
            artist.remove()
        _draw_field(ax, grid, vp, field, time, shot)
        screen.draw()
        figure.set_layout_engine("none")
        frames.append(Image.fromarray(np.asarray(screen.buffer_rgba())).convert("RGB").quantize())
    with replacing(path) as file:
        frames[0].save(file, "GIF", save_all=True, append_images=frames[1:], duration=FRAME_MILLISECONDS, loop=0)
