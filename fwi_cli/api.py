"""The public functions. docs/python.md describes them."""

import json
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fwi_cli.commands import invert as inverting
from fwi_cli.commands.output import Output, Watcher, default_folder
from fwi_cli.commands.page import reporting
from fwi_cli.commands.stored import RESULT, plan_for
from fwi_cli.compute.workers import Workers, single_threaded_blas
from fwi_cli.earth.grid import Grid, Model
from fwi_cli.errors import InputError, concerning, noting_warnings
from fwi_cli.experiment.experiment import Experiment
from fwi_cli.experiment.models import callers_model
from fwi_cli.inversion.jacobian import Jacobian
from fwi_cli.inversion.loop import Row, State
from fwi_cli.inversion.stage import Stage
from fwi_cli.io.records import Data, as_data
from fwi_cli.io.results import Inversion, read_inversion
from fwi_cli.planning import cost, synthetic
from fwi_cli.planning.objectives import stage_objective
from fwi_cli.planning.plan import Plan, make_plan
from fwi_cli.planning.resolution import warn_if_too_coarse
from fwi_cli.planning.time_domain import TimeDomain
from fwi_cli.starts.loading import load_experiment
from fwi_cli.starts.request import Request

Folder = str | os.PathLike[str]
Arrays = Mapping[str, ArrayLike]  # by parameter: [z, x] or [z, y, x] on the experiment's grid, in SI units


@dataclass(frozen=True)
class Result:
    """An inversion. Its models are [z, x] or [z, y, x] by parameter, in SI units, with NaN above the ground."""

    final: Model  # after the last finished iteration
    summary: dict[str, Any]  # what summary.json holds; empty until the run has finished
    folder: Path
    initial: Model = field(default_factory=dict)
    true: Model = field(default_factory=dict)
    coordinates: dict[str, NDArray[np.float64]] = field(default_factory=dict)  # of the nodes (m), by axis
    history: dict[str, NDArray[Any]] = field(default_factory=dict)  # as in inversion.h5
    finished: bool = True


@dataclass(frozen=True)
class Iterate:
    """What `invert` gives its callback."""

    iteration: int
    stage: int
    misfit: float
    model: Model


def load(path: Folder | Mapping[str, Any], settings: Sequence[str] = ()) -> Experiment:
    """Read and check an experiment: a file, or the same tree as a mapping, with arrays for its files and lists.

    `settings` are "dotted.key=value" texts, as for `--set`.
    """
    source = path if isinstance(path, Mapping) else Path(path)
    settings = [settings] if isinstance(settings, str) else settings
    experiment = load_experiment(source, settings, Request(Workers()))
    make_plan(experiment, workers=1)  # for its checks of the stages
    return experiment


def forward(experiment: Experiment, model: Arrays | None = None, workers: int | None = None) -> Data:
    """The data that `fwi forward` would store: of the true model, or with none of the start.

    The parameters in `model` take the place of that model's.
    """
    with concerning(experiment.path), single_threaded_blas():
        if model is not None:
            true = callers_model(experiment.grid, experiment.modelled_in, model, same_fluids=False)
            experiment = replace(experiment, true=true)
        plan = make_plan(experiment, workers)
        cost.require_forward(experiment, plan)
        return as_data(synthetic.model_data(experiment, plan))


def _numbered(plan: Plan, stage: int) -> Stage:
    if not (isinstance(stage, int | np.integer) and -len(plan.stages) <= stage < len(plan.stages)):
        raise InputError(f"stage = {stage}: the stages are 0 to {len(plan.stages) - 1}")
    return plan.stages[stage]


def objective(
    experiment: Experiment, stage: int = 0, workers: int | None = None
) -> Callable[[Arrays], tuple[float, Model]]:
    """A stage's misfit, regularisation included, as a function from a model to its value and gradient.

    A model is `{"vp": array}`. The gradient has the same form, and is the plain derivative: no preconditioner, bound
    or `fixed_above` acts on it.
    """
    with concerning(experiment.path), single_threaded_blas():
        plan = make_plan(experiment, workers)
        inverting.require_invertible(experiment, plan)
        observed = synthetic.observed_data(experiment, plan, [own := _numbered(plan, stage)])
        function = stage_objective(own, plan.domain, experiment.processing, observed)

    def misfit(model: Arrays) -> tuple[float, Model]:
        with single_threaded_blas():
            evaluation = function.evaluate(callers_model(experiment.grid, experiment.initial, model))
        return evaluation.value, evaluation.gradient

    return misfit


def jacobian(
    experiment: Experiment, model: Arrays | None = None, stage: int = 0, workers: int | None = None
) -> Jacobian:
    """The derivative of a stage's modelled data by its inverted parameters, at `model` or else at the start.

    It is a real SciPy `LinearOperator`. Its `residual` is the observed data less the modelled ones.
    """
    with concerning(experiment.path), single_threaded_blas():
        experiment.require_start()
        experiment.require_wavelet()
        plan = make_plan(experiment, workers)
        at = callers_model(experiment.grid, experiment.initial, {} if model is None else model)
        own = _numbered(plan, stage)
        cost.require_memory(experiment, plan, inverting=True)
        warn_if_too_coarse([own], at, plan.meshing.points)
        domain, samples = plan.domain, (2, experiment.geometry.traces, len(own.band.frequencies))
        if isinstance(domain, TimeDomain):  # every sample, as `forward` gives them
            domain, own = replace(domain, thins=False), replace(own, fit=replace(own.fit, window=None))
            samples = (experiment.geometry.traces, domain.sampling.count)  # type: ignore[assignment]

    def observed() -> Any:
        with concerning(experiment.path):
            experiment.require_data()
            return domain.data(own, synthetic.observed_data(experiment, plan, [own])).values[:]

    solver = domain.solver(own, experiment.geometry)
    return Jacobian(solver, experiment.grid, at, list(own.search.bounds), samples, observed)


def _blanked(grid: Grid, model: Model) -> Model:
    return {name: np.array(grid.blanked(values)) for name, values in model.items()}


def _result(stored: Inversion, summary: dict[str, Any], folder: Path) -> Result:
    grid = stored.grid
    final, initial, true = (_blanked(grid, model) for model in (stored.final, stored.initial, stored.true))
    coordinates = {name: grid.nodes(axis) for axis, name in enumerate(grid.axes)}
    history = dict(zip(Row._fields, map(np.array, zip(*stored.history, strict=True)), strict=True))
    return Result(final, summary, folder, initial, true, coordinates, history, stored.finished)


def invert(
    experiment: Experiment,
    out: Folder | None = None,
    workers: int | None = None,
    restart: bool = False,
    callback: Callable[[Iterate], object] | None = None,
) -> Result:
    """Do what `fwi invert` does, without printing.

    `callback` is called after each iteration, once that is on disk. If it raises, the run stops, and can be resumed.
    """

    def tell(state: State) -> None:
        assert callback
        callback(Iterate(*state.history[-1][:3], _blanked(experiment.grid, state.model)))

    folder = default_folder(experiment.path) if out is None else Path(out)
    with noting_warnings() as warnings, concerning(experiment.path):
        experiment, plan = plan_for(experiment, Workers(workers), None if restart else folder)
        inverting.require_invertible(experiment, plan)
        output = Output.of(experiment, folder, Watcher())
        with output.writing(), reporting("invert", output, lambda: experiment.config, warnings):
            return _result(*inverting.invert(experiment, plan, output, restart, tell if callback else None), folder)


def open_result(path: Folder) -> Result:
    """The inversion in a run's folder, finished or not. It may still be running."""
    path = Path(path) if Path(path).suffix == ".h5" and not Path(path).is_dir() else Path(path) / RESULT
    stored, summary = read_inversion(path), path.with_name("summary.json")
    try:
        found = json.loads(summary.read_bytes()) if stored.finished and summary.exists() else {}
    except ValueError as error:
        raise InputError(f"{summary} is damaged ({error})\n  Run `fwi invert` again, which writes it anew.") from None
    return _result(stored, found, path.parent)
