"""Figures of field records by themselves: gathers with their picks, spectra, and dispersion."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure
from numpy.typing import NDArray

from fwi_cli.imaging.dispersion import SPEEDS, Dispersion
from fwi_cli.report import canvas
from fwi_cli.survey.records import Traces
from fwi_cli.survey.signal import Spectrum

MOST_WIGGLES = 72  # more traces are drawn as an image
EARLY_GAIN = 4.0
SHOWN_PLACES = 7


def _draw_gather(ax: Any, shot: Traces, end: float, gain: float, suspect: NDArray[np.bool_]) -> NDArray[Any]:
    """Up to the time `end` (s), each trace on its own scale. Returns where the traces lie."""
    along, label = canvas.receiver_axis(shot.geometry)
    shown, step = (
        (shot.times <= end) & (shot.times >= -0.1 * end),
        abs(along[-1] - along[0]) / max(len(along) - 1, 1) or 1.0,
    )
    times, values = shot.times[shown], shot.values[:, shown] - np.median(shot.values, axis=1, keepdims=True)
    values = np.clip(gain * values / np.maximum(np.abs(values).max(axis=1, keepdims=True, initial=0), 1e-30), -1, 1)
    if len(along) > MOST_WIGGLES:
        extent = (along[0] - step / 2, along[-1] + step / 2, times[-1], times[0])
        ax.imshow(values.T, extent=extent, aspect="auto", cmap="gray_r", vmin=-1, vmax=1)
        if suspect.any():  # no marks would still take up room, at the figure's corner
            ax.plot(along[suspect], np.full(suspect.sum(), times[0]), "v", color="tab:orange", clip_on=False)
    else:
        for at, trace, odd in zip(along, values, suspect, strict=True):
            ax.plot(at + 0.65 * step * trace, times, color="tab:orange" if odd else "black", linewidth=0.5)
    ax.set(xlabel=label, ylim=(times[-1], times[0]))
    return along


def gathers(shots: dict[str, tuple[Traces, Any, Any, Any]], early: float, whole: float) -> Figure:
    """By label: a shot, its picks and their errors (s), and its suspect traces. Above, up to `early` (s)."""
    figure, axes = canvas.panels(2, len(shots), 3.6, max(3.2 * len(shots), 5.0), sharey="row")
    for top, bottom, (label, (shot, picks, errors, suspect)) in zip(
        axes, axes[len(shots) :], shots.items(), strict=False
    ):
        along = _draw_gather(top, shot, early, EARLY_GAIN, suspect)
        top.errorbar(along, picks, errors, fmt="_", color="tab:red", elinewidth=0.8, markersize=6)
        top.set_title(label, loc="left", fontsize=9, parse_math=False)
        top.set_xlabel("")
        _draw_gather(bottom, shot, whole, 1.0, suspect)
    axes[0].set_ylabel("Time (s): the first arrivals, and picks")
    axes[len(shots)].set_ylabel("Time (s)")
    return figure


def spectra(signal: Spectrum, noise: Spectrum | None, band: tuple[float, float] | None) -> Figure:
    figure, (ax,) = canvas.panels(1, 1, 3.8)
    for label, spectrum, style in zip(("Records", "Noise"), (signal, noise), canvas.LINE_STYLES, strict=False):
        if spectrum:
            ax.semilogx(
                spectrum.frequencies[1:],
                10 * np.log10(spectrum.power[1:] / signal.power[1:].max() + 1e-12),
                label=label,
                **style,
            )
    if band:
        ax.axvspan(*band, color="tab:green", alpha=0.12, label=f"Above the noise: {band[0]:.3g} to {band[1]:.3g} Hz")
    ax.set(xlabel="Frequency (Hz)", ylabel="Power of a typical trace (dB)", ylim=(-80, 5))
    ax.grid(alpha=0.3, which="both")
    ax.legend(fontsize=8)
    return figure


def dispersion(observed: Dispersion, final: NDArray[np.float64] | None, modelled: Dispersion | None = None) -> Figure:
    """The line's image and its curves; beside them any image of `modelled` records, and the `final` model's curves."""
    images = {"Observed": observed} | ({"Modelled in the final model": modelled} if modelled else {})
    figure, axes = canvas.panels(1, len(images) + 1, 4.2, 4.2 * len(images) + 4.6)
    (low, high), slow, fast = observed.band, np.nanmin(observed.curve), np.nanmax(observed.curve)
    for ax, (label, each) in zip(axes, images.items(), strict=False):
        drawn = ax.pcolormesh(each.frequencies, SPEEDS, each.image.T, vmin=0, vmax=1, cmap="viridis")
        ax.plot(
            observed.frequencies, observed.curve, ".", color="tab:red", markersize=4, label="Observed fundamental mode"
        )
        ax.set(xlim=(0.7 * low, min(1.5 * high, each.frequencies[-1])), ylim=(0.5 * slow, 2 * fast))
        ax.set_title(label, loc="left", fontsize=10)
    figure.colorbar(drawn, ax=axes[len(images) - 1], label="Coherence", aspect=30)
    for place in np.unique(np.linspace(0, len(observed.x) - 1, SHOWN_PLACES).round().astype(int)):
        colour = colormaps["turbo"](0.05 + 0.9 * place / (len(observed.x) - 1))
        axes[-1].plot(
            observed.frequencies,
            observed.curves[place],
            ".",
            color=colour,
            markersize=4,
            label=f"{observed.x[place]:.4g}",
        )
        if final is not None:
            axes[-1].plot(observed.frequencies, final[place], color=colour, linewidth=0.9)
    axes[-1].set_title(
        "Along the line" + "; lines are the final model's" * (final is not None), loc="left", fontsize=10
    )
    axes[-1].legend(title="x (m)", fontsize=8)
    axes[0].legend(fontsize=8)
    for ax in axes:
        ax.set_xlabel("Frequency (Hz)")
    axes[0].set_ylabel("Phase velocity (m/s)")
    return figure
