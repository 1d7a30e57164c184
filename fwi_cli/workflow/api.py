"""The public functions. docs/commands.md describes them."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from fwi_cli.compute.workers import Workers, single_threaded_blas
from fwi_cli.earth.grid import Model
from fwi_cli.errors import InputError, concerning
from fwi_cli.workflow.commands import inverting
from fwi_cli.workflow.commands.run import Run, Watcher, default_folder
from fwi_cli.workflow.loading.experiment import Experiment
from fwi_cli.workflow.plans.planning import make_plan
from fwi_cli.workflow.starts.making import load_experiment


@dataclass(frozen=True)
class Result:
    final: Model  # [z, x] by parameter, in SI units
    summary: dict[str, Any]  # what summary.json holds
    folder: Path


def load(path: str | os.PathLike[str], settings: Sequence[str] = ()) -> Experiment:
    """Read and check an experiment file. `settings` are "dotted.key=value" texts, as for `--set`."""
    experiment = load_experiment(Path(path), [settings] if isinstance(settings, str) else settings, Workers())
    make_plan(experiment, workers=1)  # for its checks of the stages
    return experiment


def objective(
    experiment: Experiment, stage: int = 0, workers: int | None = None
) -> Callable[[Mapping[str, ArrayLike]], tuple[float, Model]]:
    """A stage's misfit, regularisation included, as a function from a model to its value and gradient.

    A model is `{"vp": array}`, [z, x] in m/s on the experiment's grid. The gradient has the same form, and
    is the plain derivative: no preconditioner, bound or `fixed_above` acts on it.
    """
    with concerning(experiment.path), single_threaded_blas():
        plan = make_plan(experiment, workers)
        inverting.check_invertible(plan)
        if not -len(plan.stages) <= stage < len(plan.stages):
            raise InputError(f"stage = {stage}: the stages are 0 to {len(plan.stages) - 1}")
        function = plan.objective(stage, plan.data_for([plan.stages[stage]]))

    def misfit(model: Mapping[str, ArrayLike]) -> tuple[float, Model]:
        with single_threaded_blas():
            evaluation = function.evaluate(function.complete(model))
        return evaluation.value, evaluation.gradient

    return misfit


def invert(
    experiment: Experiment, out: str | os.PathLike[str] | None = None, workers: int | None = None, restart: bool = False
) -> Result:
    """Do what `fwi invert` does, without printing."""
    with concerning(experiment.path):
        run = Run(
            make_plan(experiment, workers), default_folder(experiment.path) if out is None else Path(out), Watcher()
        )
        inverting.check_invertible(run.plan)
        with run.writing():
            result, summary = inverting.invert(run, restart)
    return Result({name: result.grid.blanked(field) for name, field in result.final.items()}, summary, run.folder)
