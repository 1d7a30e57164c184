"""The optimisers on Marmousi: the model's error against wall time. Each gets the same seconds for each stage."""

import time
from dataclasses import replace

import numpy as np

import fwi_cli
from benchmarks.common import ROOT
from fwi_cli.compute.workers import single_threaded_blas
from fwi_cli.inversion.loop import State, advance
from fwi_cli.inversion.objective import Objective
from fwi_cli.inversion.optimisers import OPTIMISERS
from fwi_cli.inversion.stage import Stage
from fwi_cli.planning import synthetic
from fwi_cli.planning.objectives import stage_objective
from fwi_cli.planning.plan import make_plan

SECONDS = (2, 5, 10, 15)  # for the first stages of marmousi_freq
SETTINGS = ["inversion.total_variation=0.04", "inversion.tolerance=0"]


def errors_against_time(optimizer: str) -> str:
    experiment = fwi_cli.load(ROOT / "configs/marmousi_freq.toml", [f"inversion.optimizer={optimizer}", *SETTINGS])
    plan, true = make_plan(experiment), experiment.true["vp"]
    observed = synthetic.observed_data(experiment, plan, plan.stages[: len(SECONDS)])
    stages = [replace(stage, search=replace(stage.search, iterations=10**6)) for stage in plan.stages]

    def objective_of(stage: Stage, _: object) -> Objective:
        return stage_objective(stage, plan.domain, experiment.processing, observed)

    model, cells, spent = experiment.initial, [], 0.0
    for index, allowed in enumerate(np.cumsum(SECONDS)):
        start = time.perf_counter() - spent
        for state in advance(State(model, index), stages[: index + 1], objective_of, experiment.initial):
            if (spent := time.perf_counter() - start) > allowed or state.underway is None:
                break
        model = state.model
        cells.append(f"{np.sqrt(np.mean((model['vp'] - true) ** 2)):.0f} m/s at {spent:.0f} s")
    return ", ".join(cells)


if __name__ == "__main__":
    with single_threaded_blas():
        warm = fwi_cli.load(ROOT / "configs/marmousi_freq.toml")
        fwi_cli.objective(warm)(warm.initial)  # compiles
        for name in OPTIMISERS:
            print(f"{name}: {errors_against_time(name)}", flush=True)
