"""The steps of `fwi invert`: resume or begin, save each iteration, report."""

import functools
import math
from collections.abc import Callable
from dataclasses import asdict, replace
from typing import Any

from fwi_cli.commands import held_out
from fwi_cli.commands.course import Course
from fwi_cli.commands.forecast import Forecast, Outlook
from fwi_cli.commands.forward import inverted_data
from fwi_cli.commands.model import build_model
from fwi_cli.commands.output import Output, Progress
from fwi_cli.commands.report import report_inversion
from fwi_cli.commands.stored import RESULT, mismatch
from fwi_cli.compute.assistant import Assistant
from fwi_cli.compute.workers import Workers
from fwi_cli.earth.grid import UNITS
from fwi_cli.errors import InputError
from fwi_cli.experiment.experiment import Experiment
from fwi_cli.inversion.loop import State, advance, early_end
from fwi_cli.inversion.stage import Stage
from fwi_cli.io import folder as folders
from fwi_cli.io.hdf5 import Stamp
from fwi_cli.io.results import Inversion, read_inversion, write_inversion
from fwi_cli.io.resume import ResumeStore
from fwi_cli.physics.helmholtz.fallback import compile_fallback, needs_compiling
from fwi_cli.planning import cost
from fwi_cli.planning.fingerprints import stamp
from fwi_cli.planning.frequency_domain import FrequencyDomain
from fwi_cli.planning.plan import Plan
from fwi_cli.planning.resolution import warn_if_too_coarse
from fwi_cli.route.route import as_toml

# The result first: a kill in between then leaves a folder that begins anew.
_RESULT_FILES = [
    RESULT,
    "resume",
    "summary.json",
    "stages.toml",
    "deviation.csv",
    "deviation.md",
    *(f"deviation_{name}.{ending}" for name in UNITS for ending in ("csv", "md")),
    "statics.csv",
    "fit_by_shot.csv",
    "dispersion.csv",
    "model.vtk",
    "inversion.vtk",
    "figures",
    "model.h5",
    "data.h5",
    "spectra.h5",
    "image.h5",
    "appraisal.h5",
    "report.html",
    "report_data",
]
WORTH_ASSISTING = 3.0  # s: a shorter run would end before a second process had started
MOST_KEPT = 20  # models at the ends of stages


def require_invertible(experiment: Experiment, plan: Plan) -> None:
    experiment.require_data()
    experiment.require_start()
    cost.require_memory(experiment, plan, inverting=True)


def _stored_result(output: Output, own: Stamp, restart: bool) -> Inversion | None:
    if not (output.folder / RESULT).exists():
        return None
    if restart:
        names = [name for name in _RESULT_FILES if not output.is_input(name)]
        output.say(f"Moved the earlier result to {folders.set_aside(output.folder, names)}")
        return None
    stored = read_inversion(output.folder / RESULT)
    if problem := mismatch(output.folder, stored.stamp, own):
        raise InputError(
            f"{problem}\n  Choose another folder with --out, or add --restart, which moves that result aside."
        )
    output.say(
        f"{'Already finished' if stored.finished else 'Resuming'} after iteration {stored.history[-1].iteration}"
    )
    return stored


def invert(
    experiment: Experiment,
    plan: Plan,
    output: Output,
    restart: bool = False,
    after_iteration: Callable[[State], object] | None = None,
) -> tuple[Inversion, dict[str, Any]]:
    """The finished inversion, and its summary. `after_iteration` is called once that is on disk."""
    long = cost.seconds_needed(experiment, plan) > WORTH_ASSISTING
    with Assistant(plan.workers if long else Workers(1)) as assistant:
        if isinstance(plan.domain, FrequencyDomain) and not plan.domain.simulation.double and needs_compiling():
            assistant.give(compile_fallback, list(experiment.initial), needed=False)
        return _invert(experiment, plan, replace(output, assistant=assistant), restart, after_iteration)


def _invert(
    experiment: Experiment, plan: Plan, output: Output, restart: bool, after_iteration: Callable[[State], object] | None
) -> tuple[Inversion, dict[str, Any]]:
    own, store = stamp("inversion", experiment, plan.stages), ResumeStore(output.folder / "resume")
    earlier = _stored_result(output, own, restart)
    saved = store.load(earlier.resume if earlier else None)
    if not output.holds("model.h5", stamp("model", experiment, plan.stages)):
        build_model(experiment, plan, output)
    course = Course(experiment, plan, inverted_data(experiment, plan, output), output.say)
    if earlier:
        course.resume(earlier.route)
    else:
        course.begin()
    initial = course.experiment.initial
    start = {0: {name: initial[name] for name in experiment.inverted}}
    result = earlier or Inversion(own, experiment.grid, experiment.true, initial, initial, start, [], 0, False)
    state = State(result.final, result.stages_done, result.history, *saved)

    def commit(result: Inversion, reached: State, progress: Progress, decisions: list[str]) -> None:
        write_inversion(
            output.folder / RESULT,
            replace(result, resume=store.save(reached.underway, [] if result.finished else reached.bequeathed)),
        )
        store.prune()
        output.watcher.progress(progress)
        for decision in decisions:
            output.say(decision)

    forecast = Forecast(experiment.geometry)
    with plan.workers.in_background() as submit:
        for reached in advance(state, course.stages, course.objective, initial):
            stepped = reached.history[-1].iteration > (result.history[-1].iteration if result.history else 0)
            decisions = [] if reached.underway else course.after_stage(reached)
            result = _updated(result, reached, course)
            progress = _progress(reached, course.stages, forecast.after(reached, course.plan))
            submit(functools.partial(commit, result, reached, progress, decisions))
            if after_iteration and stepped:
                submit(tuple)  # waits for the commit
                after_iteration(replace(reached, model=result.final))
    store.prune()
    warn_if_too_coarse(course.stages, result.final, plan.meshing.points)
    if course.route:
        output.save("stages.toml", as_toml(course.route))
    best, judged = held_out.best_model(course.experiment, course.plan, result, course.observed)
    if best is not result:
        write_inversion(output.folder / RESULT, best)
    return best, report_inversion(course.experiment, course.plan, output, best, course.observed, judged)


def _updated(result: Inversion, state: State, course: Course) -> Inversion:
    iterates, left, route = result.iterates, len(course.stages) - state.stage, course.route
    stripping = route.stripping if route else []
    kept = left % math.ceil((len(course.stages) - len(stripping)) / MOST_KEPT) == 0 and state.stage - 1 not in stripping
    every = math.ceil(sum(stage.search.iterations for stage in course.stages) / held_out.CHECKS)
    checked = course.experiment.processing.held_out.any() and state.history[-1].iteration % max(every, 3) == 0
    if (state.underway is None and kept) or (checked and state.history[-1].iteration):
        iterates = iterates | {state.history[-1].iteration: {name: state.model[name] for name in iterates[0]}}
    return replace(
        result,
        stamp=replace(result.stamp, config=course.config) if route else result.stamp,
        final=course.experiment.with_density(state.model),
        iterates=iterates,
        history=state.history,
        stages_done=state.stage,
        finished=not left,
        route=asdict(route) if route else None,
    )


def _progress(state: State, stages: list[Stage], outlook: Outlook) -> Progress:
    row, ending = state.history[-1], None
    steps, search = sum(other.stage == row.stage for other in state.history) - 1, stages[row.stage].search
    if state.underway is None:
        early = early_end(state.history, search) or "no step lowers the misfit further"
        ending = early if steps < search.iterations else ""
    return Progress(row, steps, search.iterations, len(stages), *outlook, ending)
