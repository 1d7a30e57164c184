"""Surface waves' phase velocity against frequency, measured along a line by the phase-shift method (Park and others,
1998). The curve follows the fundamental mode.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from fwi_cli.errors import InputError
from fwi_cli.imaging.first_breaks import sides
from fwi_cli.survey.picking import dominant_frequency
from fwi_cli.survey.records import Traces, one_shot

SPAN, FREQUENCIES = (0.12, 3.0), 56  # times the dominant frequency
SPEEDS = np.geomspace(40.0, 4000.0, 461)  # m/s, 1% apart
FEWEST_TRACES, MOST_GATHERS, MOST_PLACES = 6, 120, 41
SHORTEST, LONGEST = 1.1, 0.8  # wavelengths: over the receivers' spacing, and over a spread's length
NEAR_FIELD = 0.5  # wavelengths of offset, within which traces count less
COHERENT = 0.4  # of the way from random phases to perfect ones
FALL, RISE = 0.12, 0.03  # the most by which the logarithm of the speed changes from one frequency to the next
WINDOW = 1.0  # wavelengths: the standard deviation of the Gaussian around a place
LEEWAY = 0.3  # of the logarithm of the speed at a place, from the whole line's


class Gather(NamedTuple):
    """One side of a shot, outwards."""

    x: NDArray[np.float64]  # [trace], m
    offsets: NDArray[np.float64]
    spectra: NDArray[np.complex128]  # [trace, frequency]


@dataclass(frozen=True, eq=False)
class Dispersion:
    frequencies: NDArray[np.float64]  # Hz: all that were looked at
    image: NDArray[np.float64]  # [frequency, SPEEDS]: of the whole line, from 0 to 1
    curve: NDArray[np.float64]  # [frequency]: its fundamental mode (m/s); NaN where that is not clear
    x: NDArray[np.float64]  # m: places along the line
    curves: NDArray[np.float64]  # [place, frequency]: the same at each
    q: float  # of the surface waves
    spacing: float  # m, between the receivers

    @property
    def band(self) -> tuple[float, float]:
        """Of the curve (Hz)."""
        low, *_, high = self.frequencies[np.isfinite(self.curve)]
        return float(low), float(high)

    @property
    def wavelengths(self) -> tuple[float, float]:
        """Its shortest and longest (m)."""
        lengths = self.curve / self.frequencies
        return float(np.nanmin(lengths)), float(np.nanmax(lengths))


def _gathers(records: Traces, usable: NDArray[np.bool_], frequencies: NDArray[np.float64]) -> list[Gather]:
    found, geometry = [], records.geometry
    shots = np.unique(geometry.shot_of_trace[usable])
    for number in shots[:: -(-2 * len(shots) // MOST_GATHERS) or 1].tolist():
        shot = one_shot(records, number)
        live = usable[geometry.traces_of(number)] & shot.values.any(axis=1) & (shot.geometry.offsets > 0)
        # No wave that is looked for comes later than this, and noise does.
        ends = shot.geometry.offsets[:, None] / (2 * SPEEDS[0]) + 2 / frequencies[0]
        heard = Traces(shot.geometry, shot.times, shot.values * ((shot.times >= 0) & (shot.times < ends)))
        spectra = heard.spectra(frequencies).values.astype(complex)
        for side in sides(shot.geometry, live) if live.any() else ():
            if len(side) >= FEWEST_TRACES and np.ptp(shot.geometry.receivers[side, -1]):
                found.append(Gather(shot.geometry.receivers[side, -1], shot.geometry.offsets[side], spectra[side]))
    return found


def _coherence(gathers: list[Gather], index: int, frequency: float, speeds: Any, windows: list[Any]) -> Any:
    """[window, speed], from 0 for random phases to 1. `windows` are weights [window, trace], for each gather."""
    total, weight = 0.0, 1e-300
    for gather, window in zip(gathers, windows, strict=True):
        cycles = gather.offsets[:, None] * frequency / speeds
        near = np.minimum(cycles / NEAR_FIELD, 1) ** 2
        beams = (
            np.abs(window @ (near * np.exp(1j * np.angle(gather.spectra[:, index, None]) + 2j * np.pi * cycles))) ** 2
        )
        own = window**2 @ near**2  # each trace's with itself says nothing
        total, weight = total + beams - own, weight + (window @ near) ** 2 - own
    return np.clip(total / weight, 0, 1)


def _ridge(image: NDArray[np.float64]) -> NDArray[np.int64]:
    """[frequency]: the path of the most coherence whose speed falls with frequency, or hardly rises.

    Higher modes are faster, and take over at higher frequencies, so it cannot leap to one.
    """
    step = np.log(SPEEDS[1] / SPEEDS[0])
    moves = np.arange(-round(RISE / step), round(FALL / step) + 1)
    before = np.clip(np.arange(len(SPEEDS)) + moves[:, None], 0, len(SPEEDS) - 1)
    costs = 0.3 * (np.where(moves < 0, moves / RISE, moves / FALL) * step) ** 2
    best, came = image[0], []
    for row in image[1:]:
        options = best[before] - costs[:, None]
        came.append(before[options.argmax(axis=0), np.arange(len(SPEEDS))])
        best = row + options.max(axis=0)
    path = [int(best.argmax())]
    for row in reversed(came):
        path.append(row[path[-1]])
    return np.array(path[::-1])


def _peaks(image: NDArray[np.float64], speeds: NDArray[np.float64], starts: NDArray[np.int64]) -> tuple[Any, Any]:
    """[row]: the speed of the peak uphill from each start, or NaN if that is at an end; and its height."""
    rows, at = np.arange(len(image)), np.clip(starts, 1, len(speeds) - 2)
    for _ in range(len(speeds)):
        moved = np.clip(
            at + image[rows[:, None], at[:, None] + np.array([0, -1, 1])].argmax(axis=1).choose([0, -1, 1]),
            1,
            len(speeds) - 2,
        )
        if np.array_equal(moved, at):
            break
        at = moved
    left, top, right = image[rows[:, None], at[:, None] + np.arange(-1, 2)].T
    shift = (left - right) / np.minimum(2 * (left - 2 * top + right), -1e-12)
    return np.where(
        (top > left) & (top >= right), speeds[at] * (speeds[1] / speeds[0]) ** shift.clip(-1, 1), np.nan
    ), top


def _longest_run(good: NDArray[np.bool_], heights: NDArray[np.float64]) -> NDArray[np.bool_]:
    """Of those that are `good`: the strongest run. It bridges a gap of a few, as at a notch."""
    runs = ndimage.label(good | ndimage.binary_closing(good, np.ones(4)))[0]
    return good & (runs == np.bincount(runs, good * heights).argmax())


def _along_the_line(gathers: list[Gather], frequencies: Any, curve: Any, x: Any, spacing: float) -> Any:
    curves = np.full((len(x), len(frequencies)), np.nan)
    for index in np.flatnonzero(np.isfinite(curve)).tolist():
        speeds = curve[index] * np.exp(np.linspace(-LEEWAY, LEEWAY, 61))
        width = max(WINDOW * curve[index] / frequencies[index], 2 * spacing)
        windows = [np.exp(-0.5 * ((each.x - x[:, None]) / width) ** 2) for each in gathers]
        image = _coherence(gathers, index, frequencies[index], speeds, windows)
        found, heights = _peaks(image, speeds, np.full(len(x), len(speeds) // 2))
        curves[:, index] = np.where(heights > COHERENT, found, np.nan)
    return curves


def _quality(gathers: list[Gather], frequencies: Any, curve: Any) -> float:
    """From how much faster the higher frequencies fade with offset. Spreading and coupling drop out."""
    kept, products = np.flatnonzero(np.isfinite(curve)), np.zeros(2)
    for gather in gathers:
        fading = np.pi * np.outer(gather.offsets, frequencies[kept] / curve[kept])
        pair = np.array([fading, -np.log(np.abs(gather.spectra[:, kept]) + 1e-300)])
        for axis in (1, 2):
            pair -= pair.mean(axis=axis, keepdims=True)
        products += np.sum(pair[0] * pair, axis=(1, 2))
    return float(np.clip(products[0] / max(products[1], 1e-300), 5, 60))


def measure(records: Traces, usable: NDArray[np.bool_], frequencies: Any = None) -> Dispersion:
    """From the `usable` traces [trace] of a 2D line, which must be of one component."""
    if frequencies is None:
        frequencies = dominant_frequency(records) * np.geomspace(*SPAN, FREQUENCIES)
        frequencies = frequencies[frequencies < 0.4 / records.interval]
    if not (gathers := _gathers(records, usable, frequencies)):
        raise InputError(
            f"it needs a shot with {FEWEST_TRACES} or more live receivers along the ground, on one side of it"
        )
    spacing = float(np.median(np.concatenate([np.diff(np.unique(each.x)) for each in gathers])))
    length = float(np.quantile([np.ptp(each.x) for each in gathers], 0.8))
    lengths, whole = SPEEDS / frequencies[:, None], [np.ones((1, len(each.x))) for each in gathers]
    image = np.array([_coherence(gathers, index, each, SPEEDS, whole)[0] for index, each in enumerate(frequencies)])
    image = np.sqrt(image) * ((lengths > SHORTEST * spacing) & (lengths < 1.5 * length))
    path = _ridge(image)
    curve, heights = _peaks(image, SPEEDS, path)
    good = (
        (np.abs(np.log(curve / SPEEDS[path])) < 0.04) & (heights > COHERENT) & (curve / frequencies < LONGEST * length)
    )
    if (good := _longest_run(good, heights)).sum() < 6:
        raise InputError(
            "no surface wave stands out in the records\n"
            "  Look at them with `fwi inspect`, or give vs values of its own."
        )
    curve, ends = (
        np.where(good, curve, np.nan),
        [pick(np.concatenate([each.x for each in gathers])) for pick in (min, max)],
    )
    x = np.linspace(ends[0], ends[1], int(np.clip((ends[1] - ends[0]) / (2 * spacing) + 1, 2, MOST_PLACES)))
    curves = _along_the_line(gathers, frequencies, curve, x, spacing)
    return Dispersion(frequencies, image, curve, x, curves, _quality(gathers, frequencies, curve), spacing)
