"""The steps of `fwi check`."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fwi_cli.compute.memory import format_bytes
from fwi_cli.compute.workers import single_threaded_blas
from fwi_cli.inversion import gradient_test
from fwi_cli.report import tables
from fwi_cli.workflow.commands import start_reports
from fwi_cli.workflow.plans.plan import Plan
from fwi_cli.workflow.plans.planning import make_plan
from fwi_cli.workflow.rounding import rounded


def _format_seconds(seconds: float) -> str:
    unit, size = ("h", 3600) if seconds > 7200 else ("min", 60) if seconds > 120 else ("s", 1)
    return f"{rounded(max(seconds / size, 1), digits=2):,.0f} {unit}"


def describe(plan: Plan) -> str:
    """The grid, the survey, the stages and the memory, as lines of text."""
    experiment = plan.experiment
    grid, geometry, physics = experiment.grid, experiment.geometry, experiment.config.physics
    lines = [
        experiment.title,
        f"Grid: {' × '.join(map(str, grid.shape))} nodes, {grid.spacing:g} m apart; "
        f"{physics.equation}; {physics.top} top; {physics.domain} domain",
        f"Survey: {geometry.shots} shots, {geometry.traces:,} traces, offsets up to {geometry.offsets.max():.6g} m",
        f"Memory: about {format_bytes(plan.memory_needed(bool(experiment.inverted)))} with "
        f"{plan.workers.count} worker(s); the budget is {format_bytes(experiment.budget.bytes)}",
        f"Time: roughly {_format_seconds(plan.seconds_needed())}, on cores like a recent server's",
    ]
    if sampling := experiment.sampling:
        low, high = experiment.wavelet.band(0.1)
        lines.insert(
            3,
            f"Records: {sampling.duration:g} s, every {sampling.interval:g} s; band {low:.2g} to {high:.3g} Hz",
        )
    lines += experiment.notes + start_reports.describe(experiment)
    if left_out := np.count_nonzero(~experiment.processing.used):
        lines.append(f"Processing leaves out {left_out:,} traces")
    rows = [["Stage", "Band", "Spacing", "Nodes", "Points/λ", "Iterations", "Bounds"]]
    for index, (stage, mesh) in enumerate(zip(plan.stages, plan.meshes, strict=True)):
        rows.append(
            [
                str(index),
                plan.stage_label(index),
                f"{mesh.spacing:g} m",
                " × ".join(map(str, mesh.inner_shape)),
                f"{plan.points_per_wavelength(index, experiment.initial):.1f}",
                f"{stage.iterations} {stage.optimizer}",
                ", ".join(f"{name} {low:g} to {high:g}" for name, (low, high) in stage.bounds.items()),
            ]
        )
    return "\n".join(lines + tables.plain(rows))


def in_double_precision(plan: Plan) -> Plan:
    config = plan.experiment.config
    numerics = config.numerics.model_copy(update={"precision": "double"})
    return make_plan(replace(plan.experiment, config=config.model_copy(update={"numerics": numerics})), plan.workers)


def taylor_tests(plan: Plan) -> Iterator[tuple[str, gradient_test.TaylorResult]]:
    """Test the first stage's gradient at the starting model. `plan` must be in double precision."""
    start = plan.experiment.initial
    with single_threaded_blas():
        objective = plan.objective(0, plan.data_for(plan.stages[:1]))
        for name in plan.stages[0].bounds:
            for label, direction in gradient_test.directions(start, name).items():
                yield f"{name}, {label}", gradient_test.taylor_test(objective.evaluate, start, direction)
