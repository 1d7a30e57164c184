"""Kirchhoff prestack depth migration in 2D, on first-arrival times.

Each trace is oversampled, and low-passed at a few cut-offs. A node reads the copy that its operator's slope between two
receivers does not alias (Gray, 1992). Times are whole numbers, so the sum is two loads and one lookup a node.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage

from fwi_cli.compute.jit import Array, kernel
from fwi_cli.compute.simd import pointer
from fwi_cli.compute.sums import sum_each
from fwi_cli.compute.workers import Workers
from fwi_cli.earth.grid import Field, Grid
from fwi_cli.imaging import eikonal
from fwi_cli.imaging.reflections import Reflections
from fwi_cli.survey.geometry import Geometry
from fwi_cli.survey.records import window_weights

SAMPLES_A_PERIOD = 10  # at the band's top, after oversampling
LEVEL_BITS, FRACTION_BITS = 3, 3  # a table's entry holds the copy to read, and then the time in parts of a sample
LEVELS, LEVEL_RATIO = 6, 1.5  # of the cut-offs
OPENING = 0.68  # the largest angle of reflection, over the aperture
TAPER_CELLS = 6  # at the aperture's edge
CHUNK_TRACES = 64


class ImageGathers(NamedTuple):
    x: NDArray[np.float64]  # m
    offsets: NDArray[np.float64]  # m
    values: NDArray[Any]  # [x, offset, z]


def table_bytes(geometry: Geometry, nodes: int) -> float:
    return 8.0 * nodes * (geometry.shots + len(np.unique(geometry.receivers, axis=0)))


def travel_times(grid: Grid, vp: Field, stations: Any, columns: NDArray[np.int64], workers: Workers) -> Any:
    """[station, column, z] (s), from `stations` [n, (z, x)] (m)."""
    coarse = eikonal.working_grid(grid)
    factor = round(coarse.spacing / grid.spacing)
    weights = np.convolve(np.ones(factor), [0.5, 0.5] if factor % 2 == 0 else [1]) / factor
    slowness = ndimage.correlate(1 / vp, np.outer(weights, weights), mode="nearest")
    nodes = [np.minimum(factor * np.arange(n), limit - 1) for n, limit in zip(coarse.shape, grid.shape, strict=True)]
    slowness = eikonal.cell_lengths(coarse) * slowness[np.ix_(*nodes)]
    times = np.empty((len(stations), len(columns), grid.shape[0]), np.float32)

    def fill(index: int) -> None:
        station = coarse.in_cells(stations[index])
        _refine(
            eikonal.march(slowness, station).times, slowness, (station[0], station[1]), factor, columns, times[index]
        )

    workers.run(fill, range(len(stations)))
    return times


@kernel
def _refine(times: Array, slowness: Array, source: Any, factor: int, columns: Array, fine: Array) -> None:
    """Time over distance is smooth where time is not, so that is what is interpolated. It overwrites `times`."""
    for z in range(times.shape[0]):
        for x in range(times.shape[1]):
            distance = math.sqrt((z - source[0]) ** 2 + (x - source[1]) ** 2)
            times[z, x] = times[z, x] / distance if distance > 1e-6 else slowness[z, x]
    for i in range(len(columns)):
        x = min(columns[i] // factor, times.shape[1] - 2)
        across = columns[i] / factor - x
        for j in range(fine.shape[1]):
            z = min(j // factor, times.shape[0] - 2)
            above = times[z, x] + across * (times[z, x + 1] - times[z, x])
            below = times[z + 1, x] + across * (times[z + 1, x + 1] - times[z + 1, x])
            distance = math.sqrt((j / factor - source[0]) ** 2 + (x + across - source[1]) ** 2)
            fine[i, j] = distance * (above + (j / factor - z) * (below - above))


@kernel
def _add_traces(
    copies: Array, source: Array, receivers: Array, which: Array, tops: Array, bins: Array, gathers: Array
) -> None:
    """`copies` is [trace, level, sample]. Each trace counts from its fractional row in `tops` [trace, column] down."""
    count, rows = np.uint32(copies.shape[2]), gathers.shape[2]
    last, shift, mask = np.uint32(count - 1), np.uint32(LEVEL_BITS + FRACTION_BITS), np.uint32(2**LEVEL_BITS - 1)
    for trace in range(len(copies)):
        values = copies[trace].reshape(-1)
        for column in range(gathers.shape[1]):
            down, up = pointer(source, column * rows), pointer(receivers, (which[trace] * len(source) + column) * rows)
            image, top = pointer(gathers, (bins[trace] * len(source) + column) * rows), tops[trace, column]
            full = min(max(int(top) + TAPER_CELLS, 0), rows)
            for row in range(min(max(int(top) + 1, 0), rows), full):
                sample = min(np.uint32(down[row] + up[row]) >> shift, last)
                image[row] += (row - top) / TAPER_CELLS * values[np.uint32(sample + (up[row] & mask) * count)]
            for row in range(full, rows):
                sample = min(np.uint32(down[row] + up[row]) >> shift, last)
                image[row] += values[np.uint32(sample + (up[row] & mask) * count)]


def receiver_spacing(geometry: Geometry) -> float:
    """The usual distance (m) between a shot's neighbouring receivers."""
    steps = np.linalg.norm(np.diff(geometry.receivers, axis=0), axis=1)[np.diff(geometry.shot_of_trace) == 0]
    return float(np.median(steps[steps > 0])) if steps.any() else 0.0


class Kirchhoff:
    """For some `columns` of the grid. Rays leave their stations within `aperture` degrees of straight down."""

    def __init__(
        self, grid: Grid, vp: Field, data: Reflections, columns: NDArray[np.int64], aperture: float, workers: Workers
    ) -> None:
        self._grid, self._data, self._columns, self._aperture, self._workers = grid, data, columns, aperture, workers
        records, geometry = data.records, data.records.geometry
        self._oversampling = math.ceil(SAMPLES_A_PERIOD * data.top * records.interval)
        places, which = np.unique(geometry.receivers[:, ::-1], axis=0, return_inverse=True)
        self._which = which.ravel()
        times = travel_times(grid, vp, np.vstack([geometry.sources, places[:, ::-1]]), columns, workers)
        down, up = times[: geometry.shots], times[geometry.shots :]
        # Copies begin at time zero, or before it, so that no time is negative.
        self._lead = max(math.ceil(records.times[0] / records.interval), 0)
        start, unit = records.times[0] - self._lead * records.interval, records.interval / self._oversampling
        latest, spacing = np.float32(records.times[-1] - start + 2 * unit), receiver_spacing(geometry)

        def whole(seconds: Any) -> Any:
            return (np.minimum(seconds, latest) * np.float32(2**FRACTION_BITS / unit) + 0.5).astype(
                np.uint32
            ) << LEVEL_BITS

        def with_level(index: int) -> None:
            before, after = max(index - 1, 0), min(index + 1, len(up) - 1)
            apart = float(np.linalg.norm(places[after] - places[before])) or 1.0
            excess = np.abs(up[after] - up[before]) * np.float32(2 * data.top * spacing / apart)
            level = np.log(np.maximum(excess, 1)) * np.float32(1 / math.log(LEVEL_RATIO)) + 0.5
            self._up[index] = whole(up[index]) | np.minimum(level, LEVELS - 1).astype(np.uint32)

        self._down, self._up = whole(down + np.float32(unit / 2 - start)), np.empty(up.shape, np.uint32)
        workers.run(with_level, range(len(up)))
        self._levels = max(int((each & 2**LEVEL_BITS - 1).max()) for each in self._up) + 1

    def _copies(self, traces: NDArray[Any]) -> NDArray[np.float32]:
        """[trace, level, sample]. The last sample is zero, and stands for all later ones."""
        traces = np.pad(traces, ((0, 0), (self._lead, 0)))
        length = fft.next_fast_len(int(1.1 * traces.shape[1]), True)
        frequencies = fft.rfftfreq(length, self._data.records.interval)
        cutoffs = self._data.top / LEVEL_RATIO ** np.arange(self._levels)[:, None]
        responses = self._oversampling * window_weights(frequencies / cutoffs, (-1, 0.8), 0.4)
        spectra = fft.rfft(traces, length)[:, None] * responses.astype(np.float32)
        copies = fft.irfft(spectra, self._oversampling * length)
        copies[..., self._oversampling * traces.shape[1] :] = 0
        copies[..., -1] = 0
        return copies

    def _tops(self, traces: slice) -> NDArray[np.float64]:
        """[trace, column]: the row at which the aperture begins."""
        geometry, grid = self._data.records.geometry, self._grid
        if self._aperture >= 90:
            return np.full((traces.stop - traces.start, len(self._columns)), -float(TAPER_CELLS))
        ends = np.stack([geometry.sources[geometry.shot_of_trace[traces]], geometry.receivers[traces]])
        depths = ends[..., :1] + np.abs(grid.x[self._columns] - ends[..., 1:]) / math.tan(math.radians(self._aperture))
        # Wider reflections are stretched, or past the critical angle.
        widest = ends[..., :1].mean(axis=0) + geometry.offsets[traces, None] / 2 / math.tan(
            math.radians(OPENING * self._aperture)
        )
        return np.minimum((np.maximum(depths.max(axis=0), widest) - grid.origin[0]) / grid.spacing, grid.shape[0])

    def gathers(self, bins: NDArray[np.int64]) -> NDArray[np.float32]:
        """[bin, column, z]: the image of each bin's traces. `bins` is [trace]."""
        records = self._data.records

        def one_shot(shot: int) -> tuple[Any]:
            gathers = np.zeros((bins.max() + 1, *self._down.shape[1:]), np.float32)
            own = records.geometry.traces_of(shot)
            for first in range(own.start, own.stop, CHUNK_TRACES):
                part = slice(first, min(first + CHUNK_TRACES, own.stop))
                tables = self._down[shot], self._up, self._which[part]
                _add_traces(self._copies(records.values[part]), *tables, self._tops(part), bins[part], gathers)
            return (gathers,)

        return sum_each(self._workers.map(one_shot, range(records.geometry.shots)))[0]
