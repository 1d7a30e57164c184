"""The start of kind "velocity_analysis": from the moveout of reflections."""

import functools
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from fwi_cli.compute.workers import Workers
from fwi_cli.config.starts import VelocityAnalysis
from fwi_cli.earth.grid import Field, Grid
from fwi_cli.errors import InputError
from fwi_cli.experiment import shapes
from fwi_cli.experiment.experiment import Experiment, MadeStart
from fwi_cli.experiment.inputs import Inputs
from fwi_cli.experiment.reflections import SPEEDS, reflections_of, require_rays, used_traces
from fwi_cli.imaging.dix import VelocityPicks
from fwi_cli.imaging.kirchhoff import ImageGathers, Kirchhoff
from fwi_cli.imaging.velocity_analysis import APERTURE, MOST_GATHERS, REACH, Analyser, Analysis, midpoint_traces
from fwi_cli.io.picks import read_velocity_picks, velocity_picks_as_csv
from fwi_cli.io.sources import Source
from fwi_cli.io.text import read_text
from fwi_cli.starts.from_waveforms import made_or_kept
from fwi_cli.starts.request import Request
from fwi_cli.survey.records import Records

IMAGE_COLUMNS = 300


def make(spec: VelocityAnalysis, inputs: Inputs, request: Request) -> Experiment:
    def depends_on(experiment: Experiment) -> list[object]:
        _check(spec, experiment)
        picks = inputs.files[spec.picks] if spec.picks else None
        return [picks.read_bytes().hex() if isinstance(picks, Path) else read_text(picks)] if picks else []

    def analysed(experiment: Experiment, records: Records | None) -> tuple[Field, MadeStart]:
        assert records
        analysis = _analyse(spec, experiment, records, request.workers)
        moveouts = ", ".join(f"{1000 * each.moveout:.3g}" for each in analysis.rounds)
        note = f"Velocity analysis: {len(analysis.picks.times):,} picks; residual moveout by round {moveouts} ms"
        report = functools.partial(_report, inputs.grid, analysis, request.workers.count)
        return _flooded(spec, analysis, inputs.grid), MadeStart((note,), report, analysis)

    return made_or_kept(spec, inputs, request, depends_on, analysed, needs_records=True)


def _users_picks(path: Source, places: np.ndarray) -> VelocityPicks:
    """Each of the file's functions goes to the nearest gather; with no x, to all."""
    x, times, velocities = read_velocity_picks(path)
    if x is None:
        gather, times, velocities = (
            np.repeat(np.arange(len(places)), len(times)),
            *np.tile([times, velocities], len(places)),
        )
    else:
        gather = np.abs(x[:, None] - places).argmin(axis=1)
    return VelocityPicks(gather, times, velocities, np.ones(len(times)))


def _check(spec: VelocityAnalysis, experiment: Experiment) -> None:
    """What can be refused before any data are modelled."""
    require_rays(experiment)
    grid = experiment.grid
    midpoint_traces(grid, experiment.geometry.chosen(used_traces(experiment, REACH * grid.size[0])))
    if spec.picks:
        path = experiment.files[spec.picks]
        x, _, velocities = read_velocity_picks(path)
        (low, high), outside = spec.bounds or SPEEDS, [] if x is None else x[(x < grid.x[0]) | (x > grid.x[-1])]
        if len(outside):
            raise InputError(f"{path}: x = {outside[0]:g} m is outside the model, {grid.x[0]:g} to {grid.x[-1]:g} m")
        if not low <= velocities.min() <= velocities.max() <= high:
            raise InputError(
                f"{path}: its velocities span {velocities.min():g} to {velocities.max():g}, and the bounds "
                f"{low:g} to {high:g} m/s\n  Give them in m/s, or widen the bounds."
            )
    if spec.flood and spec.flood.top is not None and shapes.top_of(spec.flood.top, grid).min() > grid.z[-1]:
        raise InputError(f"flood.top lies below the model's base at {grid.z[-1]:g} m")


def _flooded(spec: VelocityAnalysis, analysis: Analysis, grid: Grid) -> Field:
    vp, flood = analysis.rounds[-1].vp, spec.flood
    top = np.full(grid.shape[1], analysis.horizon) if not flood or flood.top is None else shapes.top_of(flood.top, grid)
    rows = np.clip(np.round((top - grid.z[0]) / grid.spacing).astype(int), 0, grid.shape[0] - 1)
    value = flood.value if flood and flood.value else float(vp[rows, np.arange(len(rows))].mean())
    return np.where(grid.depths >= top, value, vp)


def _analyse(spec: VelocityAnalysis, experiment: Experiment, records: Records, workers: Workers) -> Analysis:
    grid, (low, high) = experiment.grid, spec.bounds or SPEEDS
    data = reflections_of(experiment, records, REACH * grid.size[0], MOST_GATHERS, (low, high))
    limits = (low, high) if spec.bounds else (0.85 * data.direct_speed, high)
    analyser = Analyser(grid, data, limits, spec.length or grid.size[0], workers)
    places = np.array([panel.gather.x for panel in analyser.panels])
    picks = _users_picks(experiment.files[spec.picks], places) if spec.picks else analyser.stacking_picks()
    return analyser.analyse(picks, spec.rounds)


def _report(grid: Grid, analysis: Analysis, threads: int) -> Iterator[tuple[str, Any]]:
    from fwi_cli.report import image_figures

    data, rounds, places = analysis.data, analysis.rounds, analysis.rounds[0].model.x
    yield "velocity_picks.csv", velocity_picks_as_csv(places[analysis.picks.gather], *analysis.picks[1:3])
    rows = [f"{index},{each.moveout:.6g}\n" for index, each in enumerate(rounds)]
    yield "moveout.csv", "".join(["round,residual_moveout\n", *rows])
    yield "semblance", image_figures.semblance_panels(analysis)
    shown = {"In the stacking velocities' model": rounds[0]}
    shown |= {f"After round {len(rounds) - 1}": last for last in rounds[1:][-1:]}
    gathers = {key: ImageGathers(places, analysis.offsets, each.gathers.swapaxes(0, 1)) for key, each in shown.items()}
    yield "analysis_gathers", image_figures.image_gathers(grid, gathers)
    every, stacked = -(-grid.shape[1] // IMAGE_COLUMNS), np.zeros(data.records.geometry.traces, np.int64)
    columns, workers = np.arange(0, grid.shape[1], every), Workers(threads)
    images = [Kirchhoff(grid, each.vp, data, columns, APERTURE, workers).gathers(stacked)[0].T for each in rounds]
    yield "rounds", image_figures.rounds(grid, analysis, [each.repeat(every, 1)[:, : grid.shape[1]] for each in images])
