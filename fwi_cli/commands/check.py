"""The steps of `fwi check`."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fwi_cli.commands import invert, stored
from fwi_cli.commands.model import draw_geometry
from fwi_cli.commands.output import Output
from fwi_cli.compute.memory import format_bytes
from fwi_cli.compute.workers import Workers, single_threaded_blas
from fwi_cli.earth.grid import slowest
from fwi_cli.errors import RunError
from fwi_cli.experiment.experiment import Experiment
from fwi_cli.inversion import gradient_test
from fwi_cli.physics.attenuation import attenuated_band, fewest_solids
from fwi_cli.planning import cost, synthetic
from fwi_cli.planning.fingerprints import stamp
from fwi_cli.planning.objectives import stage_objective
from fwi_cli.planning.plan import Plan, make_plan
from fwi_cli.planning.resolution import points_per_wavelength
from fwi_cli.planning.time_domain import TimeDomain, reference_frequency
from fwi_cli.report import tables
from fwi_cli.rounding import rounded


def _format_seconds(seconds: float) -> str:
    unit, size = ("h", 3600) if seconds > 7200 else ("min", 60) if seconds > 120 else ("s", 1)
    return f"{rounded(max(seconds / size, 1), digits=2):,.0f} {unit}"


def describe(experiment: Experiment, plan: Plan) -> str:
    """The grid, the survey, the stages and the memory, as lines of text."""
    grid, geometry, physics = experiment.grid, experiment.geometry, experiment.config.physics
    lines = [
        experiment.title,
        f"Grid: {' × '.join(map(str, grid.shape))} nodes, {grid.spacing:g} m apart; "
        f"{physics.equation}; {physics.top} top; {physics.domain} domain",
        f"Survey: {geometry.shots} shots, {geometry.traces:,} traces, offsets up to {geometry.offsets.max():.6g} m",
        f"Memory: about {format_bytes(cost.memory_needed(experiment, plan, bool(experiment.inverted)))} with "
        f"{plan.workers.count} worker(s); the budget is {format_bytes(experiment.budget.bytes)}",
        f"Time: roughly {_format_seconds(cost.seconds_needed(experiment, plan))}, on cores like a recent server's",
    ]
    if sampling := experiment.sampling:
        low, high = experiment.wavelet.band(0.1)
        lines.insert(
            3,
            f"Records: {sampling.start + sampling.duration:.10g} s, every {sampling.interval:g} s; band {low:.2g} to "
            f"{high:.3g} Hz",
        )
    if isinstance(plan.modelling, TimeDomain) and {"q", "qs"} & set(experiment.initial):
        reference, (low, high) = reference_frequency(physics, experiment.wavelet), attenuated_band(experiment.wavelet)
        lines.append(
            f"Attenuation: {len(fewest_solids(low, high, reference).times)} standard linear solids hold Q from "
            f"{low:.2g} "
            f"to {high:.3g} Hz; the velocities are those at {reference:g} Hz"
        )
    if physics.equation == "elastic":
        lines.append(f"Sources: {experiment.source_type}")
    lines += [*experiment.notes, *experiment.made.notes]
    if left_out := np.count_nonzero(~experiment.processing.used):
        lines.append(f"Processing leaves out {left_out:,} traces")
    rows = [["Stage", "Band", "Spacing", "Nodes", "Points/λ", "Iterations", "Bounds"]]
    speed = slowest(experiment.initial)
    for stage in plan.stages:
        rows.append(
            [
                str(stage.number),
                stage.label,
                f"{stage.mesh.spacing:g} m",
                " × ".join(map(str, stage.mesh.inner_shape)),
                f"{points_per_wavelength(stage, speed):.1f}",
                f"{stage.search.iterations} {stage.search.optimizer}",
                ", ".join(f"{name} {low:g} to {high:g}" for name, (low, high) in stage.search.bounds.items()),
            ]
        )
    later = ["If the start skips cycles, more stages are added, and the run takes two to four times as long"]
    return "\n".join(lines + tables.plain(rows) + later * (experiment.automatic and bool(experiment.inverted)))


def check(experiment: Experiment, plan: Plan, output: Output, gradient: bool) -> None:
    experiment.require_wavelet()
    cost.require_memory(experiment, plan, inverting=bool(experiment.inverted))
    output.say(describe(experiment, plan))
    output.say(stored.describe_folder(output.folder, stamp("inversion", experiment, plan.stages)))
    if experiment.observed:
        draw_geometry(experiment, output)
        output.say(f"Drew figures/geometry.png in {output.folder}")
    for label, test in taylor_tests(experiment, plan.workers) if gradient else ():
        account = f"remainders {', '.join(f'{value:.2e}' for value in test.remainders)}; order {test.order:.2f}"
        if not test.passed:
            raise RunError(f"the Taylor test ({label}) failed: {account}, and it should be 2")
        output.say(f"Taylor test ({label}) passed: {account}")


def taylor_tests(experiment: Experiment, workers: Workers) -> Iterator[tuple[str, gradient_test.TaylorResult]]:
    """Test the first stage's gradient at the starting model, in double precision."""
    numerics = experiment.config.numerics.model_copy(update={"precision": "double"})
    experiment = replace(experiment, config=experiment.config.model_copy(update={"numerics": numerics}))
    plan, start = make_plan(experiment, workers), experiment.initial
    invert.require_invertible(experiment, plan)
    with single_threaded_blas():
        observed = synthetic.observed_data(experiment, plan, plan.stages[:1])
        objective = stage_objective(plan.stages[0], plan.domain, experiment.processing, observed)
        for name in plan.stages[0].search.bounds:
            for label, direction in gradient_test.directions(start, name).items():
                yield f"{name}, {label}", gradient_test.taylor_test(objective.evaluate, start, direction)
