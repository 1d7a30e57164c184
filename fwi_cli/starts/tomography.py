"""The start of kind "tomography": from the times of first arrivals."""

import functools
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from fwi_cli.compute.workers import Workers
from fwi_cli.config.starts import Tomography
from fwi_cli.earth.grid import Field, Grid
from fwi_cli.errors import InputError, concerning, warn
from fwi_cli.experiment import arrivals, stations
from fwi_cli.experiment.budget import Budget
from fwi_cli.experiment.experiment import Experiment, MadeStart, build_experiment
from fwi_cli.experiment.inputs import Inputs
from fwi_cli.imaging import eikonal, tomography
from fwi_cli.io.picks import picks_as_csv
from fwi_cli.starts.request import KEY, Request, finished
from fwi_cli.survey.geometry import Geometry
from fwi_cli.survey.picking import Picks

ERROR_SHARE = 0.01  # of the median time: the picks' error, where nothing gives it
FEWEST_PICKS = 10


def make(spec: Tomography, inputs: Inputs, request: Request) -> Experiment:
    return build_experiment(inputs, *tomogram(spec, inputs, request))


def tomogram(spec: Tomography, inputs: Inputs, request: Request) -> tuple[Field, MadeStart, Geometry]:
    """vp, what is known of it, and the stations of its picks."""
    config, grid, records = inputs.config, inputs.grid, inputs.observations.records if inputs.observations else None
    surveyed = records or config.survey.sources or config.survey.receivers
    survey = stations.build_geometry(config, grid, inputs.budget, records) if surveyed else None
    with concerning(KEY):
        picks = arrivals.first_breaks(inputs, spec.picks, survey)
        found = run_tomography(spec, picks, grid, inputs.budget, request.workers)
        vp = finished(spec, inputs, found.vp)
    note = f"Tomography fits {len(found.times):,} picks to {1000 * found.rms:.3g} ms RMS"
    return vp, MadeStart((note,), functools.partial(_report, grid, found), found), picks.geometry


def _report(grid: Grid, tomogram: tomography.Tomogram) -> Iterator[tuple[str, Any]]:
    from fwi_cli.report import field_figures

    yield "tomography", field_figures.tomography(grid, tomogram)
    yield "picks.csv", picks_as_csv(tomogram.picks, tomogram.times)


def run_tomography(spec: Tomography, picks: Picks, grid: Grid, budget: Budget, workers: Workers) -> tomography.Tomogram:
    if grid.ndim == 3:
        raise InputError("tomography is for 2D lines")
    picks = picks.chosen(picks.geometry.offsets > 0)
    if (geometry := picks.geometry).traces < FEWEST_PICKS:
        raise InputError(f"tomography needs at least {FEWEST_PICKS} picks, and has {geometry.traces}")
    picks = replace(picks, geometry=replace(geometry, components=None, numbers=None))
    errors = spec.error or (ERROR_SHARE * float(np.median(picks.times)) if picks.errors is None else picks.errors)
    nodes = eikonal.working_grid(grid).above_ground.size
    budget.require(2 * tomography.FRONT_BYTES_A_NODE * nodes * geometry.shots, "tomography", "Use fewer shots' picks.")
    longest, limits = float(geometry.offsets.max()), (spec.bounds[0], spec.bounds[1]) if spec.bounds else None
    z, x = (spec.lengths.z, spec.lengths.x) if spec.lengths else (None, None)
    lengths = longest / 40 if z is None else z, longest / 12 if x is None else x
    tomogram = tomography.invert_picks(grid, picks, errors, limits, lengths, spec.iterations, workers)
    if np.mean(((tomogram.times - picks.times) / errors) ** 2) > 9:
        warn(
            f"tomography fits the picks to {1000 * tomogram.rms:.3g} ms, over three times their error; "
            "`fwi model` draws them beside the fit"
        )
    return tomogram
