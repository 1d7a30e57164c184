"""Which stage comes next, from how well the last one's model fits."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from fwi_cli.earth.grid import Model
from fwi_cli.experiment.experiment import Experiment
from fwi_cli.inversion.stage import Stage
from fwi_cli.planning.plan import Plan
from fwi_cli.planning.stages import DEFAULTS
from fwi_cli.rounding import rounded
from fwi_cli.route.opening import CLEARLY_BETTER, unless_given
from fwi_cli.route.probe import Fit, Probe
from fwi_cli.route.route import Route, Table, planned
from fwi_cli.route.stripping import WIDENING, Sweeps

UNEXPLAINED = 0.01  # of the first stage's data: if it leaves no more, it has found its way
STUCK_SHARE = 0.25  # of the traces that a stage has just fitted: if more are out of phase, offsets widen no further


@dataclass(frozen=True, eq=False)
class Navigator:
    """`experiment` is as the file has it, and `probe_for` gives data that serve a plan's stages."""

    experiment: Experiment
    probe_for: Callable[[Plan], Probe]

    def after(self, route: Route, plan: Plan, done: int, model: Model) -> Route:
        """Once `done` of the route's stages have led to `model`."""
        if route.phase == "settled":
            return route
        sweeps = Sweeps(self.experiment, plan.stages[0], route.usual[0], plan.bands.crossing)
        step = {"straight": self._after_first, "stripping": self._after_stripping, "comparing": self._compared}
        return step[route.phase](route, plan, done, model, sweeps)

    def _fit(self, plan: Plan, stage: Stage, model: Model) -> Fit:
        return self.probe_for(plan).fit(plan.domain, stage, model)

    def _predicted(self, route: Route, plan: Plan, model: Model) -> float:
        """The unexplained share of the second usual stage's data, which no stage has fitted yet."""
        second = plan.stages[min(1 - len(route.usual), -1)]
        return self._fit(plan, second, model).unexplained_share()

    def _after_first(self, route: Route, plan: Plan, done: int, model: Model, sweeps: Sweeps) -> Route:
        left = self._fit(plan, plan.stages[0], model).unexplained_share()
        account = f"The first stage leaves {left:.1%} of its data unexplained"
        if sweeps.noisy:
            account += " beyond its noise, which is strong enough to hide more"
        elif left <= UNEXPLAINED:
            return route.deciding(f"{account}, so the run goes straight on", phase="settled")
        start = self._fit(plan, plan.stages[0], plan.domain.simulation.start)
        if start.in_phase or sweeps.shortest >= sweeps.longest:
            reason = "the start was in phase" if start.in_phase else "there are no short offsets to begin with"
            return route.deciding(f"{account}, but {reason}, so the run goes straight on", phase="settled")
        depth = sweeps.deeper(sweeps.top, self.experiment.initial)
        longest = float(np.clip(start.safe_offset(), sweeps.shortest, max(sweeps.reach(depth) / 2, sweeps.shortest)))
        route = route.deciding(
            f"{account}, and the start has {start.missed_share():.0%} of the traces out of phase: going back to it, "
            f"to strip layers from offsets of {rounded(longest, math.ceil):g} m",
            phase="stripping",
            depth=depth,
            straight_share=self._predicted(route, plan, model),
        )
        return self._with_stage(route, plan, done, sweeps.stage(longest) | {"from_start": True})

    def _with_stage(self, route: Route, plan: Plan, done: int, table: Table) -> Route:
        """As the next, with weights that make up for the decay with offset."""
        later = [unless_given(self.experiment, each | {"reference": "stage"}) for each in route.usual]
        route = replace(route, stages=[*route.stages[:done], table, *later], stripping=[*route.stripping, done])
        plan = planned(self.experiment, route, plan.workers)[1]
        power = np.clip(self.probe_for(plan).decay(plan.domain, plan.stages[done]), DEFAULTS["offset_power"], 2)
        table = table | unless_given(self.experiment, {"offset_power": round(float(power), 2)})
        return replace(route, stages=[*route.stages[:done], table, *later])

    def _after_stripping(self, route: Route, plan: Plan, done: int, model: Model, sweeps: Sweeps) -> Route:
        last, reach = plan.stages[done - 1], sweeps.reach(route.depth)
        fit, longest = self._fit(plan, sweeps.seen_by(last), model), route.stages[done - 1]["offsets"][1]
        share, final = fit.missed_share(longest), route.depth > sweeps.deepest
        if longest < 0.98 * reach and (share <= STUCK_SHARE or final):
            wider = float(np.clip(fit.safe_offset(), WIDENING * longest, WIDENING**1.5 * longest))
            wider = reach if 1.1 * wider > reach else wider
            route = route.deciding(
                f"Offsets widen to {rounded(wider, math.ceil):g} m: up to {longest:g} m, {1 - share:.0%} of the "
                "traces are in phase"
            )
            return self._with_stage(route, plan, done, sweeps.stage(wider))
        if final:
            return route.deciding(
                "All offsets have been fitted at the lowest frequencies, so the frequencies now rise", phase="comparing"
            )
        depth = sweeps.deeper(route.depth, model)
        shorter = max(min(sweeps.reach(depth) / 2, longest / WIDENING), sweeps.shortest)
        reason = (
            f"{share:.0%} of the traces up to {longest:g} m stay out of phase"
            if share > STUCK_SHARE
            else f"offsets of {longest:g} m see little deeper"
        )
        table = sweeps.stage(shorter) | {"smooth_below": route.depth}
        route = route.deciding(
            f"Smoothing below z = {route.depth:g} m, and going back to offsets of {rounded(shorter, math.ceil):g} m: "
            f"{reason}",
            depth=depth,
        )
        return self._with_stage(route, plan, done, table)

    def _compared(self, route: Route, plan: Plan, done: int, model: Model, _: Sweeps) -> Route:
        share = self._predicted(route, plan, model)
        account = (
            f"Of the next band's data, layer stripping leaves {share:.1%} unexplained, "
            f"and the straight way {route.straight_share:.1%}"
        )
        if CLEARLY_BETTER * share <= route.straight_share:
            return route.deciding(f"{account}: the stripped model is kept", phase="settled")
        again = [route.usual[0] | {"from_start": True}, *route.usual[1:]]
        return route.deciding(f"{account}: going back to that", phase="settled", stages=route.stages[:done] + again)
