"""Figures for data whose answer is not known."""

from typing import Any

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from fwi_cli.earth.grid import Field, Grid
from fwi_cli.imaging.tomography import Tomogram
from fwi_cli.report import canvas
from fwi_cli.survey.geometry import Geometry

MOST_POINTS = 50_000
MOST_CURVES = 24


def geometry(grid: Grid, stations: Geometry, used: NDArray[np.bool_]) -> Figure:
    """The stations in the model, or from above in 3D; and each shot's receivers."""
    figure, (place, spread) = canvas.panels(2, 1, 3.0, sharex=True)
    if grid.ndim == 2:
        place.fill_between(grid.x, grid.ground, grid.z[-1], color="wheat")
        place.set(ylabel="Depth (m)", ylim=(grid.z[-1], grid.z[0] - 0.05 * grid.size[0]))
    else:
        place.set(ylabel="y (m)", ylim=grid.nodes(1)[[0, -1]])
    canvas.draw_stations(place, stations if grid.ndim == 2 else stations.without(0))
    place.legend(fontsize=8, loc="lower left", ncols=2)
    for traces, colour, label in ((used, "tab:blue", "inverted"), (~used, "silver", "left out")):
        some = np.flatnonzero(traces)[:: max(stations.traces // MOST_POINTS, 1)]
        spread.plot(stations.receivers[some, -1], stations.shot_of_trace[some], ".", color=colour, label=label)
    spread.plot(stations.sources[:, -1], range(stations.shots), "*", color="red")
    spread.set(xlabel="x (m)", ylabel="Shot", xlim=grid.x[[0, -1]])
    spread.yaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    spread.legend(fontsize=8, loc="upper left")
    return figure


def _draw_strength(figure: Figure, ax: Any, grid: Grid, field: Field, label: str, unit: str) -> None:
    norm = LogNorm(1e-3 * field.max() or 1e-3, field.max() or 1.0, clip=True)
    image = canvas.draw_section(ax, grid, np.maximum(field, norm.vmin or 0), label, cmap="magma_r", norm=norm)
    figure.colorbar(image, ax=ax, label=unit, aspect=12, pad=0.015)


def tomography(grid: Grid, tomogram: Tomogram) -> Figure:
    figure, (fit, model, coverage) = canvas.panels(3, 1, 2.7, sharex=True)
    picks = tomogram.picks
    for shot in range(0, picks.geometry.shots, -(-picks.geometry.shots // MOST_CURVES)):
        traces = picks.geometry.traces_of(shot)
        x = picks.geometry.receivers[traces, -1]
        (line,) = fit.plot(x, 1000 * tomogram.times[traces], linewidth=0.9)
        fit.plot(x, 1000 * picks.times[traces], ".", color=line.get_color(), markersize=4)
    fit.set_title(f"Picks (dots) and modelled times: {1000 * tomogram.rms:.3g} ms RMS", loc="left", fontsize=10)
    fit.set(ylabel="Time (ms)", ylim=(0, None))
    image = canvas.draw_section(model, grid, tomogram.vp, "Tomogram and rays", cmap="viridis")
    model.plot(*np.moveaxis(tomogram.rays(), -1, 0)[::-1], color="white", linewidth=0.25, alpha=0.6)
    figure.colorbar(image, ax=model, label="vp (m/s)", aspect=12, pad=0.015)
    _draw_strength(figure, coverage, grid, tomogram.coverage, "Coverage", "Ray length (m/m²)")
    for ax in (model, coverage):
        ax.set(ylabel="Depth (m)", xlim=grid.x[[0, -1]], ylim=grid.z[[-1, 0]])
    coverage.set_xlabel("x (m)")
    return figure


def illumination(grid: Grid, field: Field) -> Figure:
    """In 3D, of the middle plane of z and x."""
    if grid.ndim == 3:
        grid, field = grid.without(1), field[:, grid.shape[1] // 2]
    figure, (ax,) = canvas.section_panels(grid, 1)
    _draw_strength(figure, ax, grid, field / (field.max() or 1), "Illumination in the final model", "Of the strongest")
    return figure


def fit_by_shot(misfits: NDArray[np.float64], held_out: NDArray[np.bool_]) -> Figure:
    """`misfits` is [shot, (initial, final)]."""
    figure, (ax,) = canvas.panels(1, 1, 3.4)
    for values, label, style in zip(misfits.T, ("initial", "final"), canvas.LINE_STYLES[1:], strict=True):
        ax.plot(values, marker="o", markersize=3, label=label, **style)
    for index, shot in enumerate(np.flatnonzero(held_out)):
        ax.axvspan(shot - 0.4, shot + 0.4, color="silver", alpha=0.5, linewidth=0, label=None if index else "held out")
    ax.set(xlabel="Shot", ylabel="Misfit of the last stage", ylim=(0, None))
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    ax.legend(fontsize=8)
    return figure


def wavelets(axis: NDArray[np.float64], estimates: dict[int, NDArray[Any]]) -> Figure:
    """By shot, each normalised: real ones against time, or complex ones against frequency."""
    shown = list(estimates.items())[:: -(-len(estimates) // MOST_CURVES)]
    if np.iscomplexobj(shown[0][1]):
        figure, (size, phase) = canvas.panels(1, 2, 3.4)
        for _, values in shown:
            size.plot(axis, np.abs(values) / (np.abs(values).max() or 1), ".-", linewidth=0.8)
            phase.plot(axis, np.degrees(np.angle(values)), ".")
        size.set(xlabel="Frequency (Hz)", ylabel="|W(f)|, over its largest", ylim=(0, None))
        phase.set(xlabel="Frequency (Hz)", ylabel="Phase (degrees)", ylim=(-180, 180))
        return figure
    figure, (ax,) = canvas.panels(1, 1, 4.2)
    for row, (_, values) in enumerate(shown):
        ax.plot(axis, row + 0.6 * values / (np.abs(values).max() or 1), color="black", linewidth=0.9)
    ax.set_yticks(range(len(shown)), [str(shot) for shot, _ in shown])
    ax.set(xlabel="Time (s)", ylabel="Shot")
    ax.set_title("Estimated wavelets, as the last stage's filter passes them", loc="left", fontsize=10)
    return figure
