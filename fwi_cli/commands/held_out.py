"""Shots that the inversion did not see. They tell whether it found the ground, or only bent the model to its data."""

from dataclasses import replace
from typing import Any

import numpy as np

from fwi_cli.earth.grid import Model
from fwi_cli.errors import InputError, warn
from fwi_cli.experiment.experiment import Experiment
from fwi_cli.inversion.misfit import WHOLE
from fwi_cli.io.results import Inversion
from fwi_cli.planning.objectives import stage_misfit
from fwi_cli.planning.plan import Plan
from fwi_cli.survey.records import Records, chosen

WORSE = 0.01  # of the correlation: a smaller fall from the best may be chance
CHECKS = 8  # models within a run, beside those at its stages' ends


def _correlations(experiment: Experiment, plan: Plan, observed: Records, models: list[Model]) -> list[float]:
    """The mean over the held-out traces, as the last stage processes them."""
    last, processing = plan.stages[-1], experiment.processing
    data = plan.domain.data(last, chosen(observed, processing.held_out))
    misfit, found = stage_misfit(last, plan.domain, processing, data, with_held_out=True), []
    solver = plan.domain.solver(last, data.geometry)
    for model in models:
        pairs = [(made.data, seen) for made, seen in misfit.compared(WHOLE, solver.forward(model))]
        made, seen = map(np.concatenate, zip(*pairs, strict=True))
        sizes = np.linalg.norm(made, axis=1) * np.linalg.norm(seen, axis=1)
        found.append(
            float(np.mean(((made.conj() * seen).real.sum(axis=1) / np.maximum(sizes, 1e-300))[misfit.by_trace > 0]))
        )
    return found


def best_model(
    experiment: Experiment, plan: Plan, result: Inversion, observed: Records
) -> tuple[Inversion, dict[str, Any]]:
    """With the kept model that fits them best as its final one, if the last is clearly worse; and their summary."""
    if not experiment.processing.held_out.any():
        return result, {}
    grid, iterations = result.grid, list(result.iterates)
    kept = (
        {name: grid.continued(field.astype(float)) for name, field in each.items()} for each in result.iterates.values()
    )
    models = [result.initial, *(experiment.with_density(result.initial | each) for each in list(kept)[1:])]
    try:
        found = _correlations(experiment, plan, observed, models)
    except InputError:
        return result, {}  # processing leaves nothing of them
    best = int(np.argmax(found)) if found[-1] < max(found) - WORSE else len(found) - 1
    summary: dict[str, Any] = {"held_out_correlation": {"initial": found[0], "final": found[best]}}
    if best == len(found) - 1:
        return result, summary
    which = f"that of iteration {iterations[best]}" if best else "the start"
    summary["held_out_remark"] = (
        f"THE HELD-OUT SHOTS GOT WORSE: their correlation fell from {found[best]:.3f} to {found[-1]:.3f} by iteration "
        f"{iterations[-1]}, so the later updates only fit noise or wrong physics. The final model is {which}"
    )
    warn(summary["held_out_remark"])
    return replace(result, final=models[best]), summary
