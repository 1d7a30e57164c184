"""The steps of `fwi appraise`."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import fft

from fwi_cli.appraisal.appraisal import FEWEST_PRODUCTS, Appraisal, appraised
from fwi_cli.appraisal.linearised import Linearised
from fwi_cli.appraisal.prior import prior_of
from fwi_cli.commands import report, stored
from fwi_cli.commands.course import Course
from fwi_cli.commands.forward import inverted_data
from fwi_cli.commands.output import Output
from fwi_cli.earth.grid import magnitude, nonzero, slow_velocity
from fwi_cli.errors import InputError
from fwi_cli.experiment.experiment import Experiment
from fwi_cli.io.appraisal import APPRAISAL, write_appraisal
from fwi_cli.io.results import Inversion, read_inversion
from fwi_cli.planning import cost
from fwi_cli.planning.appraisal import affordable_products, appraised_objective, appraised_stage
from fwi_cli.planning.fingerprints import stamp
from fwi_cli.planning.plan import Plan
from fwi_cli.report import appraisal_figures, appraisal_words

MOST_PRODUCTS = 100_000
KEPT_SHARE = 0.25  # of the memory budget, for the products


def check(prior: float | None, products: int | None) -> None:
    if prior is not None and not 1 <= prior <= 100:
        raise InputError(f"--prior {prior:g}: give it in percent, from 1 to 100")
    if products is not None and not FEWEST_PRODUCTS <= products <= MOST_PRODUCTS:
        raise InputError(f"--products {products}: give a number from {FEWEST_PRODUCTS} to {MOST_PRODUCTS}")


def finished_result(experiment: Experiment, plan: Plan, folder: Path) -> Inversion:
    """Of this very experiment, as it is appraised with that one's data."""
    if not (folder / stored.RESULT).exists():
        raise InputError(
            f"{folder / stored.RESULT} does not exist\n  Run `fwi invert` first, or name its folder with --out."
        )
    result = read_inversion(folder / stored.RESULT)
    if problem := stored.mismatch(folder, result.stamp, stamp("inversion", experiment, plan.stages)):
        raise InputError(f"{problem}\n  Use the file and the --set options that made it.")
    if not result.finished:
        raise InputError(f"{folder / stored.RESULT} is unfinished\n  Run `fwi invert` again to finish it.")
    return result


def appraise(
    experiment: Experiment, plan: Plan, output: Output, result: Inversion, prior: float | None, products: int | None
) -> Appraisal:
    """`prior` is its standard deviation, in percent."""
    course = Course(experiment, plan, inverted_data(experiment, plan, output), output.say)
    course.resume(result.route)
    grid, stage = result.grid, appraised_stage(course.experiment, course.plan)
    cost.require_memory(course.experiment, replace(course.plan, stages=[stage]), inverting=True)
    if products is None:
        products = affordable_products(course.plan, stage, experiment.geometry, result.history)
        if products < FEWEST_PRODUCTS:
            output.say("The inversion was so short that even the least appraisal may take longer")
    names, priors = list(stage.search.bounds), {}
    before, after = ([magnitude(name, model[name]) for name in names] for model in (result.initial, result.final))
    free = ~grid.held(stage.search.fixed_above) & (np.array(after) > 0)
    wavelength = float(slow_velocity(result.final)[~grid.above_ground].mean()) / stage.band.highest
    for name, start, final, nodes in zip(names, before, after, free, strict=True):
        priors[name] = prior_of(grid, np.log(nonzero(final) / nonzero(start)), nodes, wavelength, prior and prior / 100)
    linearised = Linearised(
        appraised_objective(course.plan, stage, course.experiment.processing, course.observed, result.final),
        result.final,
        names,
    )
    limits = max(products, FEWEST_PRODUCTS), KEPT_SHARE * experiment.budget.bytes
    with fft.set_workers(plan.workers.count):
        appraisal = appraised(grid, result.final, linearised, priors, free, *limits, stage.band.label, output.say)
    statement = appraisal_words.statement(grid, appraisal)
    path = output.place_for(APPRAISAL, result.stamp)
    write_appraisal(path, result.stamp, grid, appraisal, "\n".join(statement))
    for name, found in appraisal.findings.items():
        output.save(f"appraisal_{name}", appraisal_figures.trust(grid, name, found))
        output.save(f"checkerboard_{name}", appraisal_figures.checkerboard(grid, name, found))
    report.draw_models(experiment, output, result)
    report.draw_logs(experiment.config.report, output, result)
    return appraisal
