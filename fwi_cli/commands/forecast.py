"""The time that an inversion still needs: its estimated cost, at the pace that this machine has shown."""

import statistics
import time
from collections import deque
from typing import NamedTuple

from fwi_cli.inversion.loop import State
from fwi_cli.planning import cost
from fwi_cli.planning.plan import Plan
from fwi_cli.survey.geometry import Geometry

REMEMBERED = 20  # iterations, whose median pace counts: compiling slows only a few
SETTLING = 20.0  # s: until then figures and compiling may share the cores, so the pace is that of the processor's time
SETTING_UP = 3  # iterations, that a stage's beginning costs


class Outlook(NamedTuple):
    share_done: float
    seconds_left: float | None  # if every stage takes all its iterations


class Forecast:
    def __init__(self, geometry: Geometry) -> None:
        self._geometry = geometry
        self._plan: Plan | None = None
        self._seconds: list[cost.Seconds] = []  # of an iteration, in each of its stages
        self._paces: deque[tuple[float, float]] = deque(maxlen=REMEMBERED)  # by the clock, and by the processor
        self._begun, self._last = time.monotonic(), (0.0, 0.0)

    def after(self, state: State, plan: Plan) -> Outlook:
        """Call it at once with each state that the loop yields."""
        if plan is not self._plan:
            self._plan, self._seconds = plan, cost.iteration_seconds(plan, self._geometry)
        row, steps, now = state.history[-1], state.iterations_in_stage, (time.monotonic(), time.process_time())
        cores = plan.workers.count
        seconds = [each.on(cores) for each in self._seconds]
        if state.underway and steps and self._last[0]:
            by_clock, by_processor = now[0] - self._last[0], now[1] - self._last[1]
            self._paces.append((by_clock / seconds[row.stage], by_processor / self._seconds[row.stage].on(1)))
        self._last = now
        costs = [
            each * (stage.search.iterations + SETTING_UP) for each, stage in zip(seconds, plan.stages, strict=True)
        ]
        done = sum(costs[: state.stage]) + (seconds[row.stage] * (steps + SETTING_UP) if state.underway else 0)
        settling = now[0] - self._begun < SETTLING and not plan.workers.remote
        pace = statistics.median(each[settling] for each in self._paces) if self._paces else None
        return Outlook(done / sum(costs), pace and pace * (sum(costs) - done))
