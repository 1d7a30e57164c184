"""The stages that the program has chosen so far, and the plan that they make."""

from dataclasses import dataclass, field, replace
from typing import Any

from fwi_cli.compute.workers import Workers
from fwi_cli.config.inversion import StageTable
from fwi_cli.config.parser import shown
from fwi_cli.experiment.experiment import Experiment, with_gardner
from fwi_cli.planning.plan import Plan, make_plan

Table = dict[str, Any]  # a stage, as it is written in a file


@dataclass(frozen=True)
class Route:
    """It holds only what JSON can, and is stored with each iteration."""

    stages: list[Table]  # those taken, and those now expected
    usual: list[Table]  # those from a start that skips no cycle
    decisions: list[str] = field(default_factory=list)
    gardner: bool = False
    phase: str = "straight"  # then perhaps "stripping" and "comparing"; at last "settled"
    stripping: list[int] = field(default_factory=list)  # the numbers of the stages of layer stripping
    depth: float = 0.0  # m: what the present sweep of layer stripping is to reach
    straight_share: float = 0.0  # of the second stage's data, that the straight way's first one left unexplained

    def deciding(self, decision: str, **changes: Any) -> "Route":
        return replace(self, decisions=[*self.decisions, decision], **changes)


def planned(experiment: Experiment, route: Route, workers: Workers) -> tuple[Experiment, Plan]:
    """As if its file listed the route's stages."""
    listed = {"stages": [StageTable.model_validate(table) for table in route.stages]}
    config = experiment.config.model_copy(update={"inversion": experiment.config.inversion.model_copy(update=listed)})
    experiment = replace(experiment, config=config)
    experiment = with_gardner(experiment) if route.gardner else experiment
    return experiment, make_plan(experiment, workers)


def as_toml(route: Route) -> str:
    """The lines that make an experiment file take the same route."""
    lines = ["# Add these keys to the same tables of the experiment file."]
    lines += ["[model.initial]", 'rho = { kind = "gardner" }', ""] if route.gardner else []
    lines += ["[inversion]", "stages = [", *(f"    {shown(table)}," for table in route.stages), "]", ""]
    return "\n".join(lines)
