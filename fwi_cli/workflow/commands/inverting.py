"""The steps of `fwi invert`: resume or begin, save each iteration, report."""

import functools
import math
from dataclasses import replace
from typing import Any

import tomli

from fwi_cli.config.parser import differing_keys
from fwi_cli.errors import InputError, warn
from fwi_cli.inversion.loop import State, advance
from fwi_cli.io import folder as folders
from fwi_cli.io.results import Inversion, read_inversion, write_inversion
from fwi_cli.io.resume import ResumeStore
from fwi_cli.workflow.commands import modelling, reporting
from fwi_cli.workflow.commands.run import Run
from fwi_cli.workflow.plans.plan import Plan

RESULT = "inversion.h5"
# The result first: a kill in between then leaves a folder that begins anew.
_RESULT_FILES = [
    RESULT,
    "resume",
    "summary.json",
    "deviation.csv",
    "deviation.md",
    *(f"deviation_{name}.{ending}" for name in ("vs", "rho", "q") for ending in ("csv", "md")),
    "statics.csv",
    "fit_by_shot.csv",
    "model.vtk",
    "inversion.vtk",
    "figures",
    "model.h5",
    "data.h5",
    "spectra.h5",
    "image.h5",
]
MOST_KEPT = 20  # models at the ends of stages


def check_invertible(plan: Plan) -> None:
    plan.experiment.require_data()
    plan.experiment.require_start()
    plan.require_memory(inverting=True)


def mismatch(run: Run, stored: Inversion) -> str | None:
    """How a stored result's experiment differs from this one, if it does."""
    stamp = run.plan.stamp("inversion")
    if stored.stamp.fingerprint == stamp.fingerprint:
        return None
    keys = differing_keys(tomli.loads(stored.stamp.config), tomli.loads(stamp.config))
    keys = [key for key in keys if not key.startswith(("title", "report", "numerics.memory"))]
    return f"{run.folder / RESULT} is the result of a different experiment: " + (
        f"{', '.join(keys[:6])} changed" if keys else "an input file changed"
    )


def describe_folder(run: Run) -> str:
    if not (run.folder / RESULT).exists():
        return f"Results will go to {run.folder}"
    stored = read_inversion(run.folder / RESULT)
    state = "finished" if stored.finished else f"to be resumed after iteration {stored.history[-1].iteration}"
    return mismatch(run, stored) or f"{run.folder} holds this inversion, {state}"


def result_to_report(run: Run) -> Inversion:
    """The folder's result as it stands. No lock is needed: the file is only ever replaced whole."""
    if not (run.folder / RESULT).exists():
        raise InputError(
            f"{run.folder / RESULT} does not exist\n  Run `fwi invert` first, or name its folder with --out."
        )
    stored = read_inversion(run.folder / RESULT)
    if problem := mismatch(run, stored):
        if stored.grid != run.plan.experiment.grid:
            raise InputError(f"{problem}\n  Use the file and the --set options that made it.")
        warn(f"{problem}; the stored result is used")
    return stored


def _stored_result(run: Run, restart: bool) -> Inversion | None:
    if not (run.folder / RESULT).exists():
        return None
    if restart:
        outputs = [name for name in _RESULT_FILES if not run.reads(name)]
        run.watcher.say(f"Moved the earlier result to {folders.set_aside(run.folder, outputs)}")
        return None
    stored = read_inversion(run.folder / RESULT)
    if problem := mismatch(run, stored):
        raise InputError(
            f"{problem}\n  Choose another folder with --out, or add --restart, which moves that result aside."
        )
    return stored


def invert(run: Run, restart: bool = False) -> tuple[Inversion, dict[str, Any]]:
    """The finished inversion, and its summary."""
    plan, experiment = run.plan, run.plan.experiment
    stamp, store = plan.stamp("inversion"), ResumeStore(run.folder / "resume")
    result = _stored_result(run, restart)
    if result is None:
        state = State(experiment.initial)
        start = {name: experiment.initial[name] for name in experiment.inverted}
        result = Inversion(
            stamp, experiment.grid, experiment.true, experiment.initial, state.model, {0: start}, [], 0, False
        )
    else:
        state = State(result.final, result.stages_done, result.history, store.load(result.resume))
        run.watcher.say(
            f"{'Already finished' if result.finished else 'Resuming'} after iteration {result.history[-1].iteration}"
        )
    if not run.holds("model.h5", plan.stamp("model")):
        modelling.build_model(run)
    # The frequency solver has no use for records that it would have to make from its own spectra.
    synthesised = experiment.sampling and experiment.config.physics.domain == "frequency"
    observed = plan.data_for(plan.stages, None if synthesised else modelling.stored_data(run))

    def commit(result: Inversion, reached: State) -> None:
        write_inversion(run.folder / RESULT, replace(result, resume=store.save(reached.underway)))
        store.prune()
        _tell(run, reached)

    with plan.workers.in_background() as hand_over:
        for reached in advance(state, plan.stages, lambda index: plan.objective(index, observed)):
            result = _updated(result, reached, plan)
            hand_over(functools.partial(commit, result, reached))
    store.prune()
    plan.warn_if_too_coarse(result.final)
    return result, reporting.report_inversion(run, result, observed)


def _updated(result: Inversion, state: State, plan: Plan) -> Inversion:
    iterates, stages_left = result.iterates, len(plan.stages) - state.stage
    if state.underway is None and stages_left % math.ceil(len(plan.stages) / MOST_KEPT) == 0:
        iterates = iterates | {
            state.history[-1].iteration: {name: state.model[name] for name in plan.experiment.inverted}
        }
    return replace(
        result,
        final=state.model,
        iterates=iterates,
        history=state.history,
        stages_done=state.stage,
        finished=stages_left == 0,
    )


def _tell(run: Run, state: State) -> None:
    plan, row = run.plan, state.history[-1]
    costs = [plan.iteration_seconds[index] * (stage.iterations + 1) for index, stage in enumerate(plan.stages)]
    steps = sum(other.stage == row.stage for other in state.history) - 1
    done = sum(costs[: state.stage]) + (plan.iteration_seconds[row.stage] * (steps + 1) if state.underway else 0)
    run.watcher.progress(row, steps, done / sum(costs))
    if state.underway is None and steps < plan.stages[row.stage].iterations:
        run.watcher.say(f"Stage {row.stage} ends after {steps} iterations: no step lowers the misfit further")
