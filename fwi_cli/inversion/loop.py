"""The one inversion loop: stages in turn, an optimiser's step at a time."""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from fwi_cli.earth.grid import Model
from fwi_cli.inversion.objective import Objective
from fwi_cli.inversion.optimisers import OPTIMISERS, Memory
from fwi_cli.inversion.problem import Point, Problem, Vector
from fwi_cli.inversion.restart import first_model
from fwi_cli.inversion.stage import Search, Stage

RECENT = 10  # iterations, whose progress says whether a stage has converged


class Row(NamedTuple):
    """A line of the history. The counts and the time run on across stages; a stage's first row is its start."""

    iteration: int
    stage: int
    misfit: float
    evaluations: int
    seconds: float


@dataclass(frozen=True)
class Underway:
    """What an unfinished stage needs to go on exactly as if it had not been stopped."""

    start: Model
    scale: Vector
    point: Point
    memory: Memory


@dataclass(frozen=True)
class State:
    model: Model
    stage: int = 0  # the one underway or the next; the number of stages once all are done
    history: list[Row] = field(default_factory=list)
    underway: Underway | None = None
    bequeathed: Memory = field(default_factory=list)  # between stages: what the optimiser knew at the last one's end

    @property
    def iterations_in_stage(self) -> int:
        return max(sum(row.stage == self.stage for row in self.history) - 1, 0)


def early_end(history: Sequence[Row], search: Search) -> str | None:
    """Why the last row's stage needs no more iterations, if it does not.

    Progress counts in the misfit's logarithm: by shares where noise holds it up, and by powers of ten where none does.
    """
    misfits = [row.misfit for row in history if row.stage == history[-1].stage]
    if misfits[-1] <= (search.target_misfit or -math.inf):
        return "the misfit is down to its target"
    if search.tolerance and len(misfits) > RECENT and misfits[-1] > 0:
        recent, whole = (math.log(earlier / misfits[-1]) for earlier in (misfits[-1 - RECENT], misfits[0]))
        return "it has converged" if recent < search.tolerance * whole else None
    return None


def advance(
    state: State, stages: Sequence[Stage], objective_of: Callable[[Stage, Model], Objective], initial: Model
) -> Iterator[State]:
    """Yield the state at each stage's start and after each iteration, until all stages are done.

    `objective_of` takes a stage and its first model. When a stage has ended, the caller may change those to come.
    """
    origin = time.perf_counter() - (state.history[-1].seconds if state.history else 0.0)
    while state.stage < len(stages):
        stage = stages[state.stage]
        first = state.underway.start if state.underway else first_model(stage, state.model, initial)
        begun = state if state.underway else replace(state, model=first)
        for state in _run_stage(begun, stage, objective_of(stage, first), origin):
            yield state


def _run_stage(state: State, stage: Stage, objective: Objective, origin: float) -> Iterator[State]:
    problem = Problem(objective, stage, state.underway.start if state.underway else state.model)
    problem.evaluations = state.history[-1].evaluations if state.history else 0

    def reached(underway: Underway, steps: int) -> State:
        iteration = steps + (state.history[-1].iteration if state.history else 0)
        row = Row(iteration, state.stage, underway.point.value, problem.evaluations, time.perf_counter() - origin)
        return State(problem.model(underway.point.x), state.stage, [*state.history, row], underway)

    if state.underway is None:
        point = problem.begin()
        state = reached(Underway(state.model, problem.scale, point, state.bequeathed if stage.inherits else []), 0)
    else:
        problem.scale = state.underway.scale
    optimizer, redraw = stage.search.optimizer, stage.sampling.redraw
    while state.underway and state.iterations_in_stage < stage.search.iterations:
        yield state
        point, memory = state.underway.point, state.underway.memory
        if early_end(state.history, stage.search):
            break
        if objective.drawn and redraw:
            draw, taken = divmod(state.iterations_in_stage, redraw)
            if not taken or problem.objective is objective:
                problem.use(objective.drawn(draw))
            if not taken:  # L-BFGS's pairs each come from one draw, so they still hold
                point, memory = problem.evaluate(point.x), memory if optimizer == "lbfgs" else []
        found = OPTIMISERS[optimizer](problem, point, memory)
        if found is None:
            break
        state = reached(replace(state.underway, point=found[0], memory=found[1]), 1)
    assert state.underway
    yield replace(state, stage=state.stage + 1, underway=None, bequeathed=state.underway.memory)
