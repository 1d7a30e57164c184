"""The start of kind "search": its few parameters, and their misfit."""

import functools
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from fwi_cli.compute.workers import Workers
from fwi_cli.config.inversion import InversionTable, StageTable
from fwi_cli.config.starts import Search
from fwi_cli.earth.grid import Field, Grid
from fwi_cli.errors import InputError
from fwi_cli.experiment.experiment import Experiment, MadeStart
from fwi_cli.experiment.inputs import Inputs
from fwi_cli.experiment.models import PLAUSIBLE
from fwi_cli.imaging.search import Trials, search
from fwi_cli.planning import cost, synthetic
from fwi_cli.planning.objectives import stage_objective
from fwi_cli.planning.plan import Plan, make_plan
from fwi_cli.starts.from_waveforms import made_or_kept
from fwi_cli.starts.request import Request, within_bounds
from fwi_cli.survey.records import Records

TRIALS_A_PARAMETER = 400
MOST_PARAMETERS = 60


class Family:
    """The models that a search may try."""

    def __init__(self, spec: Search, grid: Grid) -> None:
        self._spec, self._grid = spec, grid
        given: dict[str, Any] = {"top": spec.top, "bottom": spec.bottom}
        if spec.nodes:
            if np.prod(spec.nodes, dtype=float) > MOST_PARAMETERS:
                raise InputError(f"nodes = {spec.nodes}: a search can find at most {MOST_PARAMETERS} values")
            given = {f"node {list(node)}": spec.bounds for node in np.ndindex(*spec.nodes)}
        if spec.layers:
            given = {f"layers[{i}].{key}": span or 0.0 for i, layer in enumerate(spec.layers) for key, span in layer}
            for index, layer in enumerate(spec.layers[1:], 1):
                if np.min(layer.top or 0.0) > grid.z[-1] or np.max(layer.top or 0.0) < grid.z[0]:
                    raise InputError(f"layers[{index}].top lies outside the model, {grid.z[0]:g} to {grid.z[-1]:g} m")
        self._low, self._high = np.array([np.broadcast_to(span, 2) for span in given.values()]).T
        self._free = self._high > self._low
        self.labels = [label for label, free in zip(given, self._free, strict=True) if free]
        if not self.labels:
            raise InputError("its bounds are empty: every value is fixed\n  Give some as [lower, upper].")
        self.span = self._span()
        if not PLAUSIBLE["vp"][0] <= self.span[0] <= self.span[1] <= PLAUSIBLE["vp"][1]:
            raise InputError(
                f"its bounds allow velocities of {self.span[0]:g} to {self.span[1]:g} m/s\n  Give them in m/s."
            )

    def _span(self) -> tuple[float, float]:
        """The least and the largest velocity (m/s) of any model."""
        low, high = self._low, self._high
        if self._spec.layers:  # each is a top, a value and a gradient
            bases = np.append(high[3::3], self._grid.z[-1])
            thickest = np.maximum(bases - np.append(self._grid.z[0], low[3::3]), 0)
            low, high = low[1::3] + thickest * low[2::3].clip(max=0), high[1::3] + thickest * high[2::3].clip(min=0)
        return float(low.min()), float(high.max())

    def values(self, shares: NDArray[np.float64]) -> NDArray[np.float64]:
        return self._low[self._free] + shares * (self._high - self._low)[self._free]

    def model(self, shares: NDArray[np.float64]) -> Field:
        values, grid = self._low.copy(), self._grid
        values[self._free] = self.values(shares)
        if not self._spec.layers:
            nodes = values.reshape(self._spec.nodes or (2, 1))
            return grid.continued(ndimage.zoom(nodes, np.divide(grid.shape, nodes.shape), order=1, mode="nearest"))
        column, values[0] = np.zeros((grid.shape[0], 1)), grid.z[0]
        for index, (top, value, gradient) in enumerate(values.reshape(-1, 3)):
            # A cell is shared between two layers, so that the misfit changes smoothly with a depth.
            share = np.clip((grid.depths - top) / grid.spacing + 0.5, 0, 1) if index else 1
            column += share * (value + gradient * np.maximum(grid.depths - top, 0) - column)
        return grid.continued(np.broadcast_to(column.clip(*self.span), grid.shape).copy())


def make(spec: Search, inputs: Inputs, request: Request) -> Experiment:
    def depends_on(experiment: Experiment) -> list[object]:
        stage = _search_plan(spec, experiment, request.workers)[1].stages[0]
        fit = [stage.band.frequencies, stage.band.lowpass, stage.fit.misfit, stage.fit.damping, stage.fit.offset_power]
        others = {name: field for name, field in experiment.initial.items() if name != "vp"}
        return [*fit, inputs.config.numerics.coarsen, others]

    def searched(experiment: Experiment, records: Records | None) -> tuple[Field, MadeStart]:
        return _search(spec, *_search_plan(spec, experiment, request.workers), records)

    return made_or_kept(spec, inputs, request, depends_on, searched, needs_records=False)


def _search_plan(spec: Search, experiment: Experiment, workers: Workers) -> tuple[Experiment, Plan]:
    """With one stage, whose mesh holds every model of the family. By default it has the inversion's first band."""
    family, grid = Family(spec, experiment.grid), experiment.grid
    # Default stages follow the start. The stand-in for it may be the true model, so it must not set them.
    middle = within_bounds(experiment.config.inversion, family.model(np.full(len(family.labels), 0.5)))
    first = make_plan(replace(experiment, initial=experiment.initial | {"vp": middle}), workers).stages[0]
    given = spec.frequencies or spec.lowpass
    stage = StageTable(
        frequencies=spec.frequencies if given else list(first.band.frequencies) or None,
        lowpass=spec.lowpass if given else first.band.lowpass,
        total_variation=0.0,
        parameters=["vp"],
        **{key: getattr(first.fit, key) for key in ("misfit", "damping", "offset_power")},
    )
    widest = np.linspace(*family.span, grid.shape[0])[:, None] * np.ones(grid.shape)
    config = experiment.config.model_copy(update={"inversion": InversionTable(stages=[stage])})
    own = replace(experiment, config=config, initial=experiment.initial | {"vp": widest})
    return own, make_plan(own, workers)


def _search(spec: Search, experiment: Experiment, plan: Plan, stored: Records | None) -> tuple[Field, MadeStart]:
    family = Family(spec, experiment.grid)
    size = len(family.labels)
    cost.require_memory(experiment, plan, inverting=True)
    observed = synthetic.observed_data(experiment, plan, plan.stages, stored)
    objective = stage_objective(plan.stages[0], plan.domain, experiment.processing, observed)

    def misfit(shares: NDArray[np.float64]) -> float:
        return objective.value(experiment.initial | {"vp": family.model(shares)})

    trials = search(misfit, size, spec.method, spec.trials or TRIALS_A_PARAMETER * size, spec.seed)
    best = ", ".join(f"{name} = {at:.4g}" for name, at in zip(family.labels, family.values(trials.best), strict=True))
    note = f"Search: the best of {len(trials.misfits):,} trials has a misfit of {trials.misfits.min():.3g}, with {best}"
    return family.model(trials.best), MadeStart((note,), functools.partial(_report, family, trials))


def _report(family: Family, trials: Trials) -> Iterator[tuple[str, Any]]:
    from fwi_cli.report import image_figures

    yield "search", image_figures.search(family.labels, family.values(trials.shares), trials.misfits)
