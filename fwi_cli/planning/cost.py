"""Estimates of a run's time and memory, and the refusal of one that would not fit."""

import bisect
import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fwi_cli.errors import InputError, warn
from fwi_cli.experiment.experiment import Experiment, crossing_time
from fwi_cli.physics.helmholtz.solver import seconds_a_node
from fwi_cli.physics.helmholtz.synthesis import harmonics
from fwi_cli.planning.frequency_domain import FrequencyDomain
from fwi_cli.planning.hybrid_domain import HybridDomain
from fwi_cli.planning.memory import fixed_bytes, records_bytes
from fwi_cli.planning.plan import Plan
from fwi_cli.planning.synthetic import complex_frequencies, data_frequencies, synthesis_top
from fwi_cli.planning.time_domain import TimeDomain
from fwi_cli.rounding import rounded
from fwi_cli.survey.geometry import Geometry

EVALUATIONS = 1.1  # of the gradient, in an iteration
OPTIMISER_SECONDS = 1e-7  # an iteration, for each inverted value
SAVING_SECONDS = 0.015, 1e-7  # an iteration, and for each such value
LONG, LONGEST = 30, 200  # records, in the time that the waves need: for a warning, and for a refusal
REMEDY = "Use fewer --workers or a coarser grid, or raise numerics.memory."


class Seconds(NamedTuple):
    """Of one core."""

    serial: float
    shared: float

    def on(self, cores: int) -> float:
        return self.serial + self.shared / cores


def iteration_seconds(plan: Plan, geometry: Geometry) -> list[Seconds]:
    """A rough estimate for each stage."""
    seconds = []
    for stage in plan.stages:
        sampling, values = stage.sampling, math.prod(stage.mesh.grid.shape) * len(stage.search.bounds)
        gradients = EVALUATIONS + (stage.search.inner_iterations or 0) + (1 / sampling.redraw if sampling.redraw else 0)
        share = (sampling.batch or sampling.supershots or geometry.shots) / geometry.shots
        solving = gradients * share * plan.domain.gradient_seconds(stage, geometry)
        seconds.append(Seconds(OPTIMISER_SECONDS * values, solving + SAVING_SECONDS[0] + SAVING_SECONDS[1] * values))
    return seconds


def _modelling_seconds(experiment: Experiment, plan: Plan) -> float:
    model, geometry = experiment.modelled_in, experiment.geometry
    if isinstance(plan.modelling, TimeDomain):
        return plan.modelling.modeller(plan.mesh, model, geometry).core_seconds(model, False)
    count = len(data_frequencies(experiment.config.survey, plan.stages))
    if experiment.sampling and not experiment.inverted:  # an inversion needs no records
        count = harmonics(
            experiment.sampling.start + experiment.sampling.duration, experiment.wavelet, synthesis_top(experiment)
        )
    return 0.7 * seconds_a_node(geometry.shots) * plan.mesh.nodes * count


def seconds_needed(experiment: Experiment, plan: Plan) -> float:
    """A rough estimate for `fwi invert`, or for `fwi forward` if there is nothing to invert."""
    stages = zip(plan.stages, iteration_seconds(plan, experiment.geometry), strict=True) if experiment.inverted else ()
    modelling = 0 if experiment.observed else _modelling_seconds(experiment, plan) / plan.workers.count
    return modelling + sum((stage.search.iterations + 1) * seconds.on(plan.workers.count) for stage, seconds in stages)


def memory_needed(experiment: Experiment, plan: Plan, inverting: bool) -> float:
    """Bytes at the peak: while modelling, or in a stage if `inverting`."""
    geometry, stages = experiment.geometry, plan.stages if inverting else []
    if isinstance(plan.modelling, FrequencyDomain):
        modelled = data_frequencies(experiment.config.survey, plan.stages)
        count = len(np.union1d(modelled, complex_frequencies(stages) if stages else []))
        data = 32.0 * geometry.traces * count + (experiment.observed.values.nbytes if experiment.observed else 0)
        modelling = plan.modelling.peak_bytes(
            [plan.mesh] * count, geometry, plan.modelling.simulation.aperture or math.inf, False
        )
    else:
        model, data = experiment.initial | experiment.true, records_bytes(experiment, plan.modelling.sampling.count)
        modelling = plan.modelling.modeller(plan.mesh, experiment.initial, geometry).memory_needed(model, False)
    gradient = max((plan.domain.gradient_bytes(stage, geometry) for stage in stages), default=-math.inf)
    fixed = [fixed_bytes(experiment, plan.mesh, each) for each in (False, True)]
    return data + max(fixed[0] + modelling, fixed[1] + gradient)


def _require_record_fits(experiment: Experiment, needed: Callable[[int], float]) -> None:
    """Where a shorter record would fit in memory, refuse this one with that length. `needed` takes samples."""
    sampling, budget, remedy = experiment.sampling, experiment.budget, REMEDY
    assert sampling
    if (size := needed(sampling.count)) > budget.bytes:
        count = bisect.bisect(range(min(sampling.count, 2**40)), float(budget.bytes), lo=2, key=needed) - 1
        if count > 2:
            fitting = rounded((count - 1) * sampling.interval, math.floor, 2)
            remedy = f"A duration of {fitting:g} s would fit. Or raise numerics.memory."
        budget.require(size, f"survey.duration: a record of {sampling.duration:g} s", remedy)


def require_memory(experiment: Experiment, plan: Plan, inverting: bool) -> None:
    whole, time = experiment.sampling, plan.modelling
    if not (whole and isinstance(time, TimeDomain)):
        experiment.budget.require(memory_needed(experiment, plan, inverting), "this run", REMEDY)
        return _require_sensible_duration(experiment)

    def needed(count: int) -> float:
        if (data := records_bytes(experiment, count)) > experiment.budget.bytes:
            return data
        room = time.room + records_bytes(experiment, whole.count) - data
        shorter = replace(time, sampling=replace(whole, count=count), room=room)
        domain = HybridDomain(shorter) if isinstance(plan.domain, HybridDomain) else shorter
        return memory_needed(experiment, replace(plan, modelling=shorter, domain=domain), inverting)

    _require_record_fits(experiment, needed)
    _require_sensible_duration(experiment)


def _require_sensible_duration(experiment: Experiment) -> None:
    if experiment.observed or not (duration := experiment.config.survey.duration):
        return
    enough = crossing_time(experiment.grid, experiment.geometry, experiment.modelled_in) + experiment.wavelet.span()[1]
    account = f"survey.duration = {duration:g}: the waves cross the survey in about {enough:.2g} s"
    if duration > LONGEST * enough:
        raise InputError(f"{account}\n  Give it in seconds, not milliseconds: {duration / 1000:g}.")
    if duration > LONG * enough:
        warn(f"{account}; is it in milliseconds?")


def require_forward(experiment: Experiment, plan: Plan) -> None:
    """Refuse an experiment whose data cannot be modelled."""
    experiment.require_wavelet()
    if experiment.sampling and isinstance(plan.modelling, FrequencyDomain):
        replace(plan.bands.resolution, slowest=experiment.slowest).require_wavelet(experiment.wavelet)
        rest = memory_needed(experiment, plan, False)
        _require_record_fits(experiment, lambda count: 24.0 * count * experiment.geometry.traces + rest)
    elif experiment.sampling and experiment.observed:
        size = records_bytes(experiment, experiment.sampling.count, in_memory=True)
        experiment.budget.require(size, "modelling these records", "Raise numerics.memory.")
    require_memory(experiment, plan, inverting=False)
