"""What is decided before the first stage: damping, weights, regularisation and density."""

import math
from dataclasses import replace

import numpy as np

from fwi_cli.earth.density import water_in
from fwi_cli.earth.grid import slow_velocity, slowest
from fwi_cli.earth.resample import multilinear
from fwi_cli.errors import InputError
from fwi_cli.experiment.experiment import Experiment
from fwi_cli.inversion.loop import State, advance
from fwi_cli.planning.objectives import stage_objective
from fwi_cli.planning.plan import Plan
from fwi_cli.planning.stages import DEFAULTS, MOST_DECAY
from fwi_cli.rounding import rounded
from fwi_cli.route.probe import Probe
from fwi_cli.route.route import Route, Table, planned
from fwi_cli.survey.records import Traces, ends_loudly

END_DECAY = 2.0  # powers of e, by which records that end too soon are damped over their length
BALANCE = 0.7  # of the amplitudes' decay with offset, that is made up for in damped records
NOISE_WEIGHT = 1.5  # total variation, over the noise's misfit and the cells in a wavelength
MOST_WEIGHT = 0.015  # the same, over the cells alone
TARGET = 0.6  # of the noise's misfit: stopping at all of it loses the weak, deep events
TRIAL_ITERATIONS = 20
CLEARLY_BETTER = 0.9  # of a misfit


def unless_given(experiment: Experiment, table: Table) -> Table:
    """Without the keys that the file sets for all stages. Offsets stay, and are within the file's."""
    given = experiment.config.inversion
    return {key: value for key, value in table.items() if key == "offsets" or getattr(given, key, None) is None}


def offset_range(experiment: Experiment, longest: float) -> list[float]:
    low, high = experiment.config.inversion.offsets or (0.0, math.inf)
    return [low, min(rounded(max(longest, 1.01 * low), math.ceil), high)]


def used_offsets(experiment: Experiment) -> np.ndarray:
    """Of the traces that the file lets a stage fit (m)."""
    offsets, processing = experiment.geometry.offsets, experiment.processing
    low, high = experiment.config.inversion.offsets or (0.0, math.inf)
    return offsets[processing.used & ~processing.held_out & (low <= offsets) & (offsets <= high)]


def cells_a_wavelength(experiment: Experiment, frequency: float) -> float:
    return slowest(experiment.initial) / frequency / experiment.grid.spacing


def opening(experiment: Experiment, plan: Plan, probe: Probe) -> Route:
    """`plan` has the default stages."""
    tables = [table.model_dump(exclude_none=True) for table in plan.bands.defaults()]
    route = Route(tables, tables, [_account_of_band(experiment, plan)])
    for step in (_for_short_records, _for_noise, _for_density):
        route = step(experiment, plan, probe, route)
        route = replace(route, usual=route.stages)
    return route


def _account_of_band(experiment: Experiment, plan: Plan) -> str:
    first, last = plan.stages[0].band.label, plan.stages[-1].band.label
    stages = f"The stages begin with {first}, and end with {last}" if first != last else f"One stage takes {first}"
    if not experiment.band:
        return f"{stages}: that is what the wavelet and the grid hold"
    reason = "inversion.band is" if experiment.config.inversion.band else "the records stand above their noise from"
    return f"{stages}: {reason} {experiment.band[0]:g} to {experiment.band[1]:g} Hz"


def _for_short_records(experiment: Experiment, plan: Plan, probe: Probe, route: Route) -> Route:
    """The frequency solver models waves for ever, so it cannot fit records that end while waves still arrive."""
    records, shared = probe.records, experiment.config.inversion
    if experiment.config.physics.domain != "frequency" or not isinstance(records, Traces) or shared.damping is not None:
        return route
    power = np.square(records.values, dtype=float)
    gains = 1 / np.maximum(power.sum(axis=1), 1e-300) * power.any(axis=1)  # so that far traces count
    energy = gains @ power - (gains @ np.mean(np.square(probe.noise.values, dtype=float), axis=1) if probe.noise else 0)
    if not ends_loudly(records.times, energy):
        return route
    end, offsets = float(records.times[-1]), used_offsets(experiment)
    speed = float(
        np.median(multilinear(experiment.grid, records.geometry.sources) @ slow_velocity(experiment.initial).ravel())
    )
    longest = max(0.95 * speed * end, float(np.quantile(offsets, 0.6)))
    damping = rounded(min(END_DECAY / end, 0.5 * MOST_DECAY / plan.bands.crossing), digits=2)
    cut = {"offsets": offset_range(experiment, longest)} if longest < offsets.max() else {}
    route = replace(route, stages=[table | {"damping": damping} | cut for table in route.stages])
    plan = planned(experiment, route, plan.workers)[1]
    power = round(float(np.clip(BALANCE * probe.decay(plan.domain, plan.stages[0]), DEFAULTS["offset_power"], 2)), 2)
    return route.deciding(
        f"Waves still arrive when the records end, so they are damped by {damping:g} a second"
        + (f", and offsets over {cut['offsets'][1]:g} m are left out" if cut else ""),
        stages=[unless_given(experiment, table | {"offset_power": power}) for table in route.stages],
    )


def _for_noise(experiment: Experiment, plan: Plan, probe: Probe, route: Route) -> Route:
    if probe.noise is None:
        return route.deciding(
            "The noise cannot be measured, as these data have no quiet time before the first arrivals"
        )
    plan, tables, levels = planned(experiment, route, plan.workers)[1], [], []
    for table, stage in zip(route.stages, plan.stages, strict=True):
        levels.append(level := probe.noise_misfit(plan.domain, stage))
        weight = min(NOISE_WEIGHT * level, MOST_WEIGHT) * cells_a_wavelength(experiment, stage.band.highest)
        own = {"total_variation": rounded(weight, digits=2)} if weight > DEFAULTS["total_variation"] else {}
        if level > 1e-6 and stage.fit.misfit in (None, "l2"):
            own["target_misfit"] = rounded(TARGET * level, digits=2)
            if stage.search.tolerance:
                own["tolerance"] = 0.0  # under noise, the model still gains when the misfit hardly falls
        tables.append(unless_given(experiment, table | own))
    if tables == route.stages:
        return route.deciding("The noise is too weak to change any setting")
    return route.deciding(
        f"Noise is {2 * min(levels):.2%} to {2 * max(levels):.2%} of the stages' energy; their total variation "
        "follows that, and each ends before it fits much noise",
        stages=tables,
    )


def _for_density(experiment: Experiment, plan: Plan, probe: Probe, route: Route) -> Route:
    """Only a sea bed tells: a smooth start has no other contrast, and FWI can put any later one into vp."""
    start, shared = experiment.initial, experiment.config.inversion
    if "rho" in start or "vs" in start or experiment.geometry.components is not None:
        return route
    if not (water := water_in(experiment.grid, start["vp"], shared.fixed_above)).any() or water.all():
        return route
    near = offset_range(experiment, float(np.quantile(used_offsets(experiment), 0.4)))
    trial = {key: value for key, value in route.stages[0].items() if key != "target_misfit"}
    trial |= {"offsets": near, "iterations": TRIAL_ITERATIONS}

    def misfit(gardner: bool, fitted: bool) -> float:
        own, tried = planned(experiment, replace(route, stages=[trial], gardner=gardner), plan.workers)
        objective = stage_objective(tried.stages[0], tried.domain, own.processing, probe.records)
        if not fitted:
            return objective.value(own.initial)
        *_, last = advance(State(own.initial), tried.stages, lambda *_: objective, own.initial)
        return last.history[-1].misfit

    try:
        for fitted in (False, True):  # the dear test only if the cheap one is passed
            constant, following = misfit(False, fitted), misfit(True, fitted)
            if following > (CLEARLY_BETTER if fitted else 1) * constant:
                return route.deciding(
                    f"The density is constant: Gardner's fits the near offsets no better ({following:.2g} against "
                    f"{constant:.2g})"
                )
    except InputError:
        return route  # no near trace can be fitted
    return route.deciding(
        f"The density follows vp by Gardner's relation: that fits the near offsets to {following:.2g}, and a "
        f"constant one to {constant:.2g}",
        gardner=True,
    )
