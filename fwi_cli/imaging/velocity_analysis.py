"""A starting model from reflections (Bednar, 2014): stacking velocities first, and then flatter image gathers."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fwi_cli.compute.workers import Workers
from fwi_cli.earth import smoothing
from fwi_cli.earth.grid import Field, Grid
from fwi_cli.errors import InputError
from fwi_cli.imaging import dix, semblance
from fwi_cli.imaging.dix import TimeModel, VelocityPicks
from fwi_cli.imaging.kirchhoff import Kirchhoff, receiver_spacing
from fwi_cli.imaging.reflections import Reflections, read_at
from fwi_cli.imaging.semblance import Gather
from fwi_cli.survey.geometry import Geometry

MOST_GATHERS, FEWEST_OFFSETS, OFFSET_BINS = 40, 6, 20
REACH = 1.5  # the longest offset that is used, over the reflector's depth
LEAST_REACH = 0.15  # and that a gather must have, over the model's depth
EDGE_SHARE = 0.8  # of a midpoint's longest offset: the image of longer ones is cut off by the line's end
APERTURE = 60.0  # degrees
TIME_CELLS = 160
TRIAL_STEP = 0.01  # of the velocity
RATIOS = np.exp(np.linspace(-0.2, 0.2, 81))  # of the true RMS velocity to the model's, in a residual scan
SHARES = (0.7, 0.3)  # of an update: the first that flattens the gathers is taken
FLAT = 0.02  # of a period: less moveout than this cannot be measured
SMOOTHING = 0.3  # of a wavelength


@dataclass(frozen=True, eq=False)
class Panel:
    """One midpoint's gather and its scan."""

    gather: Gather
    velocities: NDArray[np.float64]  # [trial], m/s
    semblance: NDArray[np.float64]  # [trial, time]
    events: tuple[NDArray[np.float64], ...]  # as `semblance.events` gives them


@dataclass(frozen=True, eq=False)
class Round:
    model: TimeModel
    vp: Field
    gathers: NDArray[np.float32]  # [offset, gather, z]
    picks: VelocityPicks  # what would flatten them
    moveout: float  # the mean residual moveout of their events, at the longest offset used, s


@dataclass(frozen=True, eq=False)
class Analysis:
    data: Reflections
    panels: list[Panel]
    picks: VelocityPicks  # of the stacking velocities
    offsets: NDArray[np.float64]  # of the image gathers, m
    rounds: list[Round]  # the first is the stacking velocities' model

    @property
    def horizon(self) -> float:
        """The depth (m) at which the events run out."""
        model, picks = self.rounds[-1].model, self.rounds[-1].picks
        deepest = [model.depths(each, picks.times[picks.gather == each].max()) for each in np.unique(picks.gather)]
        return float(np.median(deepest))


def offset_bins(geometry: Geometry) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
    """Each trace's, and their RMS offsets (m). Bins as wide as the shots are apart have all midpoints."""
    offsets = np.abs(geometry.receivers[:, 1] - geometry.sources[geometry.shot_of_trace, 1])
    width = float(np.clip(_shot_spacing(geometry), offsets.max() / OFFSET_BINS, offsets.max() / FEWEST_OFFSETS)) or 1.0
    bins = np.unique(np.floor(offsets / (1.0001 * width)), return_inverse=True)[1]
    return bins, np.sqrt(np.bincount(bins, offsets**2) / np.bincount(bins))


def _shot_spacing(geometry: Geometry) -> float:
    steps = np.diff(np.unique(geometry.sources[:, 1]))
    return float(np.median(steps)) if len(steps) else 0.0


def midpoint_traces(grid: Grid, geometry: Geometry) -> dict[int, NDArray[np.int64]]:
    """By the grid's column: the traces around that midpoint, by offset. Columns with too few are left out."""
    sources, receivers = geometry.sources[geometry.shot_of_trace, 1], geometry.receivers[:, 1]
    midpoints, offsets = (sources + receivers) / 2, np.abs(receivers - sources)
    half_width = max(_shot_spacing(geometry), receiver_spacing(geometry), grid.spacing) / 2
    count = int(np.clip(np.ptp(midpoints) / (2 * half_width), 1, MOST_GATHERS))
    places = midpoints.min() + np.ptp(midpoints) * (np.arange(count) + 0.5) / count
    gathers = {}
    for column in np.unique(np.round((places - grid.origin[1]) / grid.spacing).astype(int)).tolist():
        traces = np.flatnonzero(np.abs(midpoints - grid.x[column]) <= half_width)
        gathers[column] = traces[np.argsort(offsets[traces], kind="stable")]
    found = {at: np.unique(np.round(offsets[traces] / grid.spacing)) * grid.spacing for at, traces in gathers.items()}
    least = max(LEAST_REACH * grid.size[0], 0.3 * offsets.max())
    good = [at for at, each in found.items() if len(each) >= FEWEST_OFFSETS and each[-1] >= least]
    if not good:
        best = max(found, key=lambda at: len(found[at]))
        raise InputError(
            "there are too few offsets for velocity analysis\n"
            f"  The best midpoint, x = {grid.x[best]:.10g} m, has {len(found[best])}, up to "
            f"{found[best].max(initial=0):.4g} m; it needs {FEWEST_OFFSETS}, up to {least:.4g} m.\n"
            "  Add receivers or longer offsets, or choose another kind of start."
        )
    return {at: gathers[at] for at in good}


def _joined(parts: list[Any]) -> VelocityPicks:
    """From each gather's times, velocities and weights."""
    gather = np.repeat(np.arange(len(parts)), [len(part[0]) for part in parts])
    return VelocityPicks(gather, *map(np.concatenate, zip(*parts, strict=True)))


class Analyser:
    """Velocities keep within `limits` (m/s), and change sideways over about `length` (m)."""

    def __init__(
        self, grid: Grid, data: Reflections, limits: tuple[float, float], length: float, workers: Workers
    ) -> None:
        self._grid, self._data, self._limits, self._length, self._workers = grid, data, limits, length, workers
        geometry = data.records.geometry
        self._traces = midpoint_traces(grid, geometry)
        self._columns, (self._bins, self._offsets) = np.array(list(self._traces)), offset_bins(geometry)
        self._depths = (geometry.sources[geometry.shot_of_trace, 0] + geometry.receivers[:, 0]) / 2
        datum = np.array([self._depths[traces].mean() for traces in self._traces.values()])
        longest = min(data.records.times[-1], 2 * float(grid.z[-1] - datum.min()) / data.direct_speed)
        if longest < 3 * data.period:
            raise InputError("the records are too short, or the stations too deep, to hold reflections from below them")
        self._times = np.arange(0, longest, min(data.period / 10, data.records.interval))
        velocities = np.full((len(datum), TIME_CELLS), data.direct_speed)
        self._uniform = TimeModel(grid.x[self._columns], datum, longest / TIME_CELLS, velocities)
        self.panels = list(workers.map(self._panel, range(len(datum))))

    def _panel(self, index: int) -> Panel:
        records, traces = self._data.records, self._traces[self._columns[index]]
        geometry = records.geometry
        statics = 2 * (self._uniform.datum[index] - self._depths[traces, None]) / self._data.direct_speed
        times = np.arange(0, records.times[-1], self._times[1])
        values = read_at(records.values[traces], (times + statics - records.times[0]) / records.interval)
        offsets = np.abs(geometry.receivers[traces, 1] - geometry.sources[geometry.shot_of_trace[traces], 1])
        gather = Gather(float(self._uniform.x[index]), offsets, times * values, float(self._times[1]))
        low, high = np.clip(np.multiply([0.85, 3.5], self._data.direct_speed), *self._limits) * [0.98, 1.02]
        trials = np.geomspace(low, high, math.ceil(math.log(high / low) / TRIAL_STEP))[:, None]
        return Panel(gather, trials[:, 0], *self._scan(gather, trials**-2.0, REACH * trials * self._times / 2))

    def _scan(self, gather: Gather, q: Any, reach: Any) -> tuple[Any, Any]:
        """The semblance, and the events in it."""
        coherence, amplitude = semblance.scan(gather, q, reach, self._data.period)
        return coherence, semblance.events(coherence, amplitude, 0.8 * self._data.period / gather.interval)

    def stacking_picks(self) -> VelocityPicks:
        parts = []
        for panel in self.panels:
            times, trials, weights = panel.events
            velocities = np.interp(trials, np.arange(len(panel.velocities)), panel.velocities)
            inside = velocities * times * self._times[1] / 2 < 1.1 * self._grid.size[0]
            parts.append([each[inside] for each in (times * self._times[1], velocities, weights)])
        return _joined(parts)

    def _fitted(self, model: TimeModel, picks: VelocityPicks) -> TimeModel:
        """The direct wave gives the velocity at the top."""
        count = len(model.x)
        top: Any = np.arange(count), *(np.full(count, each) for each in (model.step, self._data.direct_speed, 0.3))
        both: Any = map(np.append, picks, top)
        return dix.fit(model, VelocityPicks(*both), self._length, self._limits)

    def _migrated(self, model: TimeModel) -> Round:
        grid, data = self._grid, self._data
        vp = 1 / smoothing.gaussian(grid, 1 / model.in_depth(grid), SMOOTHING * data.period * data.direct_speed)
        gathers = Kirchhoff(grid, vp, data, self._columns, APERTURE, self._workers).gathers(self._bins)

        def residuals(index: int) -> tuple[Any, ...]:
            depths, rms = model.depths(index, self._times), model.rms(index, self._times)
            rows = np.broadcast_to((depths - grid.z[0]) / grid.spacing, (len(gathers), len(depths)))
            gather = Gather(float(model.x[index]), self._offsets, read_at(gathers[:, index], rows), self._times[1])
            reach = np.minimum(REACH * (depths - depths[0]), EDGE_SHARE * self.panels[index].gather.offsets[-1])
            times, trials, weights = self._scan(gather, (RATIOS[:, None] ** -2 - 1) / rms**2, reach)[1]
            ratios, times = np.interp(trials, np.arange(len(RATIOS)), RATIOS), times * self._times[1]
            rms, reach = model.rms(index, times), np.interp(times, self._times, reach)
            moveouts = np.abs(np.sqrt(np.maximum(times**2 + (ratios**-2 - 1) * (reach / rms) ** 2, 0)) - times)
            return times, ratios * rms, weights, moveouts

        parts = list(self._workers.map(residuals, range(len(model.x))))
        picks, moveouts = _joined([part[:3] for part in parts]), np.concatenate([part[3] for part in parts])
        moveout = float(np.average(moveouts, weights=picks.weights**2)) if len(moveouts) else math.nan
        return Round(model, vp, gathers, picks, moveout)

    def analyse(self, picks: VelocityPicks, rounds: int) -> Analysis:
        """It stops early once no update flattens the gathers further."""
        if not len(picks.times):
            raise InputError("the semblance shows no reflection\n  Give picks, or choose another kind of start.")
        done = [self._migrated(self._fitted(self._uniform, picks))]
        while len(done) <= rounds and done[-1].moveout > FLAT * self._data.period:
            last = done[-1].model
            change = self._fitted(last, done[-1].picks).velocities / last.velocities
            trials = (self._migrated(last._replace(velocities=last.velocities * change**share)) for share in SHARES)
            if not (better := next((trial for trial in trials if trial.moveout < done[-1].moveout), None)):
                break
            done.append(better)
        return Analysis(self._data, self.panels, picks, self._offsets, done)
