"""What the starts that need the waveforms share.

Synthetic waveforms must first be modelled, so the experiment is built with a stand-in for the start.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from fwi_cli.earth.grid import Field
from fwi_cli.errors import InputError, concerning
from fwi_cli.experiment.experiment import Experiment, MadeStart, build_experiment, with_start
from fwi_cli.experiment.inputs import Inputs
from fwi_cli.experiment.models import with_parts
from fwi_cli.io.results import read_start
from fwi_cli.planning import cost, synthetic
from fwi_cli.planning.fingerprints import fingerprint, stamp
from fwi_cli.planning.plan import make_plan
from fwi_cli.starts.request import KEY, Request, finished, within_bounds
from fwi_cli.survey.records import Records

STAND_IN = 3000.0  # m/s


def _with_stand_in(spec: Any, inputs: Inputs) -> Experiment:
    """It only sets the defaults with which data are made. The true model may do that, as it makes them."""
    grid, config = inputs.grid, inputs.config
    with concerning(KEY):
        if grid.ndim == 3 or config.physics.equation != "acoustic":
            raise InputError("it is for 2D acoustic waves")
        vp = np.full(grid.shape, STAND_IN) if inputs.observations or not inputs.true else inputs.true["vp"]
        vp = with_parts("vp", within_bounds(config.inversion, vp), grid, spec, {})
    return build_experiment(inputs, vp)


def made_or_kept(
    spec: Any,
    inputs: Inputs,
    request: Request,
    depends_on: Callable[[Experiment], list[object]],
    make: Callable[[Experiment, Records | None], tuple[Field, MadeStart]],
    needs_records: bool,
) -> Experiment:
    """`depends_on` checks the start, and gives what it depends on beside the data. `make` also gets the records."""
    experiment = _with_stand_in(spec, inputs)
    experiment.require_data()
    plan = make_plan(experiment, request.workers)
    tables = [table and table.model_dump(exclude_defaults=True) for table in (spec, inputs.config.processing)]

    def origin_of(each: Experiment) -> str:
        data = stamp("spectra", each, plan.stages).fingerprint
        return fingerprint(data, tables, depends_on(each), each.processing.mutes)

    with concerning(KEY):
        origin = origin_of(experiment)
        kept = request.kept and read_start(request.kept)
        if kept and (kept[0] == origin or (inputs.true and kept[0] == origin_of(experiment.as_first_released()))):
            return with_start(experiment, kept[1], MadeStart(origin=kept[0]))
        request.say(f"Making the start by {spec.kind.replace('_', ' ')}")
        modelled = None
        if not experiment.observed and (needs_records or inputs.config.physics.domain != "frequency"):
            cost.require_forward(experiment, plan)
            modelled = synthetic.model_data(experiment, plan)
        vp, made = make(experiment, experiment.observed or modelled)
        vp = finished(spec, inputs, vp)
    return with_start(experiment, vp, replace(made, origin=origin, modelled=modelled))
