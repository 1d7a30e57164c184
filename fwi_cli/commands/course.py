"""The stages of a run as it goes: those of its file, or those that the program chooses."""

from collections.abc import Callable
from typing import Any

from fwi_cli.config import parser
from fwi_cli.earth.grid import Model
from fwi_cli.experiment.experiment import Experiment
from fwi_cli.inversion.loop import State
from fwi_cli.inversion.norms import NORMS
from fwi_cli.inversion.objective import Objective
from fwi_cli.inversion.stage import Stage
from fwi_cli.planning import synthetic
from fwi_cli.planning.fingerprints import resolved_config
from fwi_cli.planning.objectives import stage_objective
from fwi_cli.planning.plan import Plan
from fwi_cli.route.navigator import Navigator
from fwi_cli.route.opening import opening
from fwi_cli.route.probe import Probe
from fwi_cli.route.route import Route, planned
from fwi_cli.route.verdict import warn_of_skipping_start
from fwi_cli.survey.records import Records


class Course:
    """Its `experiment`, `plan` and `stages` follow the route. `stages` stays the same list, which the loop reads."""

    def __init__(self, experiment: Experiment, plan: Plan, observed: Records, say: Callable[[str], None]) -> None:
        self._given, self._say = (experiment, plan), say
        self.experiment, self.plan, self.observed, self.stages = experiment, plan, observed, list(plan.stages)
        self.route: Route | None = None
        self.config = ""  # the experiment file, with the route written out
        self._probe: Probe | None = None

    def begin(self) -> None:
        first = self.stages[0]
        if self.experiment.automatic:
            self._follow(route := opening(*self._given, self._probe_for(self.plan)))
            for decision in route.decisions:
                self._say(decision)
        elif not NORMS[first.fit.misfit or "l2"].resists_skipping:
            warn_of_skipping_start(self._probe_for(self.plan).fit(self.plan.domain, first, self.experiment.initial))

    def resume(self, route: dict[str, Any] | None) -> None:
        if route:
            self._follow(Route(**route))

    def after_stage(self, state: State) -> list[str]:
        """Choose what comes next. Returns the decisions, in words."""
        if not (before := self.route):
            return []
        route = Navigator(self._given[0], self._probe_for).after(before, self.plan, state.stage, state.model)
        if route is not before:
            self._follow(route)
        return route.decisions[len(before.decisions) :]

    def objective(self, stage: Stage, first: Model) -> Objective:
        return stage_objective(stage, self.plan.domain, self.experiment.processing, self.observed, first)

    def _follow(self, route: Route) -> None:
        self.route, (self.experiment, self.plan) = route, planned(self._given[0], route, self.plan.workers)
        self.stages[:] = self.plan.stages
        self.config = parser.as_toml(resolved_config(self.experiment, self.stages))
        self._serve(self.plan)

    def _serve(self, plan: Plan) -> None:
        """Synthetic spectra may lack the damped frequencies of a new stage."""
        observed = synthetic.observed_data(*self._given, plan.stages, self.observed)
        if observed.values.shape != self.observed.values.shape:
            self.observed, self._probe = observed, None

    def _probe_for(self, plan: Plan) -> Probe:
        self._serve(plan)
        self._probe = self._probe or Probe.of(self._given[0], self.observed)
        return self._probe
