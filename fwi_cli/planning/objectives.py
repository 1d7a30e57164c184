"""From a stage and the observed data to the function that the stage minimises."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import fft

from fwi_cli.earth.grid import Model
from fwi_cli.experiment.processing import Processing
from fwi_cli.inversion.misfit import Comparison, DataMisfit, trace_weights
from fwi_cli.inversion.objective import Objective
from fwi_cli.inversion.regularisation import Penalty
from fwi_cli.inversion.stage import Stage
from fwi_cli.physics.corrected import Corrected
from fwi_cli.physics.protocol import Solver
from fwi_cli.planning import shot_sampling
from fwi_cli.planning.domain import Domain, Shortcut
from fwi_cli.planning.hybrid_domain import HybridDomain, warn_of_loud_ends
from fwi_cli.survey.records import Records, Traces, chosen, chosen_lazily
from fwi_cli.survey.stored import Stored, collected


def stage_misfit(
    stage: Stage, domain: Domain, processing: Processing, data: Records, with_held_out: bool = False
) -> DataMisfit:
    """For the stage's `data`, or for some of its shots."""
    traces, table = data.geometry.whole_numbers, processing.table
    weights = trace_weights(data.geometry.offsets, stage.fit.offset_power, stage.mesh.largest_cell)
    used = processing.used[traces] & (with_held_out | ~processing.held_out[traces])
    if limits := stage.fit.offsets:
        used &= (limits[0] <= data.geometry.offsets) & (data.geometry.offsets <= limits[1])
    plain = Comparison(
        stage.fit.misfit or "l2",
        filters=processing.filters,
        normalise=table.normalise,
        source_reach=0.0 if table.estimate_source else None,
    )
    return DataMisfit(
        data, used * weights, domain.comparison(stage, data, plain, processing), domain.simulation.workers
    )


def _correction(shortcut: Shortcut, like: Records, model: Model) -> Records:
    """What the shortcut's quick data lack in this `model`."""
    room, traces = 0 if isinstance(like.values, Stored) else math.inf, like.geometry.traces
    values = collected(shortcut.accurate(like.geometry).gathers(model), traces, room)
    for some, data in shortcut.quick(like.geometry).gathers(model):
        values[some] = values[some] - data
    return replace(like, values=values)


def stage_objective(
    stage: Stage, domain: Domain, processing: Processing, observed: Records, first: Model | None = None
) -> Objective:
    """`first` is the model with which an inversion begins the stage. The domain's shortcut is corrected there."""
    if processing.held_out.any():  # they need not be modelled
        observed = chosen_lazily(observed, ~processing.held_out[observed.geometry.whole_numbers])
    own, shot_of_trace = domain.simulation, observed.geometry.shot_of_trace
    reference = first if first and stage.regularisation.reference == "stage" else own.start
    penalty = Penalty(stage.regularisation, own.grid, {name: reference[name] for name in stage.search.bounds})
    if isinstance(domain, HybridDomain) and isinstance(observed, Traces) and not stage.fit.window:
        warn_of_loud_ends(observed, stage.fit.damping)

    def misfit_of(records: Records) -> DataMisfit:
        with fft.set_workers(own.workers.count):
            return stage_misfit(stage, domain, processing, domain.data(stage, records))

    whole = misfit_of(observed)
    shortcut, correction = first and domain.shortcut(stage, observed.geometry), None
    if first and shortcut:
        correction = _correction(shortcut, whole.observed, first)

    def objective(part: Callable[[Records], Records] | None = None, **others: Any) -> Objective:
        """On a `part` of the data, or on all."""
        misfit = misfit_of(part(observed)) if part else whole
        if shortcut and correction:
            solver: Solver = shortcut.quick(misfit.observed.geometry)
            solver = Corrected(solver, (part(correction) if part else correction).values)
        else:
            solver = domain.solver(stage, misfit.observed.geometry)
        return Objective(solver, misfit, penalty, own.grid, own.workers, **others)

    live = np.unique(shot_of_trace[whole.by_trace > 0])
    if stage.sampling.redraw:
        return objective(drawn=lambda n: objective(lambda records: shot_sampling.drawn(stage, records, live, n)))
    if count := stage.search.trial_shots:
        traces = np.isin(shot_of_trace, live[(len(live) * (np.arange(count) + 0.5) / count).astype(int)])
        return objective(trial=(objective(lambda records: chosen(records, traces)), traces))
    return objective()
