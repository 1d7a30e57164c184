"""The start of kind "velocity_analysis"; and reflections for it and for Kirchhoff migration."""

from pathlib import Path

import numpy as np

from fwi_cli.compute.workers import Workers
from fwi_cli.config.starts import VelocityAnalysis
from fwi_cli.earth.grid import Field, Grid
from fwi_cli.errors import InputError
from fwi_cli.imaging import kirchhoff, reflections
from fwi_cli.imaging.dix import VelocityPicks
from fwi_cli.imaging.velocity_analysis import MOST_GATHERS, REACH, Analyser, Analysis, midpoint_traces
from fwi_cli.io.picks import read_velocity_picks
from fwi_cli.survey.records import Records, Traces, chosen
from fwi_cli.workflow.loading import shapes
from fwi_cli.workflow.loading.experiment import Experiment

SPEEDS = (150.0, 8000.0)  # m/s: the default bounds


def require_rays(experiment: Experiment) -> None:
    if experiment.grid.ndim == 3 or experiment.config.physics.equation != "acoustic":
        raise InputError("it is for 2D acoustic waves")
    if not experiment.sampling:
        raise InputError("it needs time-domain records\n  Give survey.duration, or records in [data].")


def used_traces(experiment: Experiment, longest: float) -> np.ndarray:
    """[trace]: those that processing keeps, out to the `longest` offset (m)."""
    used = experiment.processing.used & ~experiment.processing.held_out & (experiment.geometry.offsets <= longest)
    if not (used & (experiment.geometry.offsets > 0)).any():
        raise InputError(f"no trace has an offset under {longest:g} m")
    return used


def reflections_of(
    experiment: Experiment, records: Records, longest: float, columns: int, speeds: tuple[float, float] = SPEEDS
) -> reflections.Reflections:
    """For a migration of so many `columns`."""
    assert isinstance(records, Traces)
    used, grid = used_traces(experiment, longest), experiment.grid
    needed = 16.0 * used.sum() * len(records.times)
    needed += kirchhoff.table_bytes(records.geometry, columns * grid.shape[0])
    experiment.budget.require(needed, "Kirchhoff migration", "Use fewer traces, or a coarser grid.")
    free = experiment.config.physics.top == "free"
    return reflections.prepare(
        chosen(records, used), experiment.wavelet, experiment.processing.filters, grid, free, speeds
    )


def _users_picks(path: Path, places: np.ndarray) -> VelocityPicks:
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


def check(spec: VelocityAnalysis, experiment: Experiment) -> None:
    """What can be refused before any data are modelled."""
    require_rays(experiment)
    grid = experiment.grid
    midpoint_traces(grid, experiment.geometry.chosen(used_traces(experiment, REACH * grid.size[0])))
    if spec.picks:
        path = experiment.path.parent / spec.picks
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


def analyse(
    spec: VelocityAnalysis, experiment: Experiment, records: Records, workers: Workers
) -> tuple[Field, Analysis]:
    grid, (low, high) = experiment.grid, spec.bounds or SPEEDS
    data = reflections_of(experiment, records, REACH * grid.size[0], MOST_GATHERS, (low, high))
    limits = (low, high) if spec.bounds else (0.85 * data.direct_speed, high)
    analyser = Analyser(grid, data, limits, spec.length or grid.size[0], workers)
    places = np.array([panel.gather.x for panel in analyser.panels])
    picks = _users_picks(experiment.path.parent / spec.picks, places) if spec.picks else analyser.stacking_picks()
    analysis = analyser.analyse(picks, spec.rounds)
    return _flooded(spec, analysis, grid), analysis
