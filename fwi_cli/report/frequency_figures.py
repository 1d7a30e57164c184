"""Figures of frequency-domain fields and data."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from fwi_cli.earth.grid import Grid
from fwi_cli.report import canvas
from fwi_cli.survey.geometry import Geometry
from fwi_cli.survey.records import Spectra


def wavefields(grid: Grid, frequencies: NDArray[np.float64], fields: NDArray[Any], shot: Geometry) -> Figure:
    """`fields` is [frequency, z, x]."""
    figure, axes = canvas.section_panels(grid, len(fields))
    for ax, frequency, field in zip(axes, frequencies, fields, strict=True):
        image = canvas.draw_section(ax, grid, field.real, f"{frequency:g} Hz", **canvas.signed_colours(field.real))
        canvas.draw_source(ax, shot)
        figure.colorbar(image, ax=ax, label="Re P", aspect=12, pad=0.015)
    return figure


def _by_shot_and_receiver(geometry: Geometry, values: NDArray[Any]) -> NDArray[Any]:
    """[shot, receiver], with NaN where a shot has fewer receivers."""
    receiver = np.arange(geometry.traces) - np.searchsorted(geometry.shot_of_trace, geometry.shot_of_trace)
    panel = np.full((geometry.shots, receiver.max() + 1), np.nan)
    panel[geometry.shot_of_trace, receiver] = values
    return panel


def panels(spectra: Spectra, frequencies: NDArray[np.float64]) -> Figure:
    """The real and imaginary parts of the data, source by receiver."""
    figure, axes = canvas.panels(len(frequencies), 2, 2.4, sharex=True, sharey=True)
    for row, (frequency, values) in enumerate(zip(frequencies, spectra.spectra(frequencies).values.T, strict=True)):
        pair, colours = axes[2 * row : 2 * row + 2], canvas.signed_colours(values, 95)
        for ax, part, name in zip(pair, (values.real, values.imag), ("real", "imaginary"), strict=True):
            image = ax.imshow(_by_shot_and_receiver(spectra.geometry, part), aspect="auto", **colours)
            ax.set_title(f"{frequency:g} Hz, {name} part", loc="left", fontsize=10)
        pair[0].set_ylabel("Source")
        figure.colorbar(image, ax=pair, label="P", aspect=12, pad=0.015)
    for ax in axes[-2:]:
        ax.set_xlabel("Receiver")
        for axis in (ax.xaxis, ax.yaxis):
            axis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    return figure


def data_fit(shots: dict[str, Spectra]) -> Figure:
    """One shot's observed, initial and final data, by label, at each frequency."""
    first = next(iter(shots.values()))
    figure, axes = canvas.panels(len(first.frequencies), 1, 1.9, sharex=True)
    along, name = canvas.receiver_axis(first.geometry)
    for index, ax in enumerate(axes):
        for (label, shot), style in zip(shots.items(), canvas.LINE_STYLES, strict=True):
            ax.plot(along, shot.values[:, index].real, label=label, **style)
        limit = 1.5 * canvas.signed_colours(first.values[:, index], 92)["vmax"]
        ax.set(ylabel=f"Re P at {first.frequencies[index].real:.4g} Hz", ylim=(-limit, limit))
    axes[0].legend(fontsize=8, ncols=3)
    axes[-1].set_xlabel(name)
    return figure


def amplitudes(spectra: Spectra, traces: Sequence[int]) -> Figure:
    figure, (ax,) = canvas.panels(1, 1, 3.8)
    geometry = spectra.geometry
    for trace in traces:
        label = f"trace {trace}: shot {geometry.shot_of_trace[trace]}, offset {geometry.offsets[trace]:.4g} m"
        ax.plot(spectra.frequencies, np.abs(spectra.values[trace]), ".-", markersize=3, linewidth=1, label=label)
    ax.set(xlabel="Frequency (Hz)", ylabel="|P(f)|", xlim=(0, None), ylim=(0, None))
    ax.grid(alpha=0.3)
    ax.legend(fontsize=8)
    return figure


def schedule(stages: Sequence[Sequence[float]]) -> Figure:
    """Each stage's frequencies (Hz)."""
    figure, (ax,) = canvas.panels(1, 1, 3.8)
    for index, frequencies in enumerate(stages):
        ax.plot(frequencies, [index] * len(frequencies), "o-", color="tab:blue", markersize=4, linewidth=0.8)
    ax.set(xlabel="Frequency (Hz)", ylabel="Stage", xlim=(0, None))
    ax.yaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    ax.grid(alpha=0.3)
    return figure


def gaps(ranges: NDArray[np.float64]) -> list[tuple[float, float]]:
    """What lies between ascending `ranges` [frequency, (low, high)] of wavenumbers that do not meet."""
    return [
        (top, bottom) for top, bottom in zip(ranges[:-1, 1], ranges[1:, 0], strict=True) if bottom > top * (1 + 1e-6)
    ]


def wavenumbers(ranges: NDArray[np.float64], velocity: float, half_offset: float, depth: float) -> Figure:
    """`ranges` [frequency, (low, high)] (cycles/m) are what each frequency resolves at `velocity` (m/s)."""
    figure, (ax,) = canvas.panels(1, 1, 4.2)
    frequencies = ranges[:, 1] * velocity / 2
    for slope in ranges[0] / frequencies[0]:
        ax.axline((0, 0), slope=1000 * slope, color="grey", linewidth=0.6)
    ax.vlines(frequencies, *(1000 * ranges.T), linewidth=3 if len(ranges) < 30 else 1, label="covered")
    for index, (low, high) in enumerate(gaps(ranges)):
        ax.axhspan(1000 * low, 1000 * high, color="tab:red", alpha=0.3, linewidth=0, label=None if index else "gap")
    ax.set(xlabel="Frequency (Hz)", ylabel="Vertical wavenumber (cycles/km)", xlim=(0, None), ylim=(0, None))
    ax.set_title(f"Half offset {half_offset:.4g} m, depth {depth:.4g} m, {velocity:.0f} m/s", loc="left", fontsize=10)
    ax.grid(alpha=0.3)
    ax.legend(loc="upper left")
    return figure
