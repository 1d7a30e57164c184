"""The steps of `fwi migrate`."""

import math
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy import ndimage

from fwi_cli.commands import stored
from fwi_cli.commands.forward import stored_data
from fwi_cli.commands.output import Output
from fwi_cli.compute.workers import Workers
from fwi_cli.config.earth import Parameters
from fwi_cli.config.inversion import InversionTable, StageTable, Taper
from fwi_cli.earth import smoothing
from fwi_cli.earth.grid import Field, Model, slowest
from fwi_cli.errors import InputError, RunError, concerning, warn
from fwi_cli.experiment import models, reflections
from fwi_cli.experiment.experiment import Experiment
from fwi_cli.imaging.kirchhoff import ImageGathers, Kirchhoff
from fwi_cli.imaging.reflections import analytic
from fwi_cli.imaging.velocity_analysis import APERTURE, REACH, offset_bins
from fwi_cli.inversion.misfit import DataMisfit
from fwi_cli.inversion.optimisers import damped_solution
from fwi_cli.inversion.problem import Problem
from fwi_cli.io.images import write_image
from fwi_cli.planning import cost, synthetic
from fwi_cli.planning.bands import FrequencyBands
from fwi_cli.planning.fingerprints import stamp
from fwi_cli.planning.objectives import stage_objective
from fwi_cli.planning.plan import Plan, make_plan
from fwi_cli.report import image_figures
from fwi_cli.survey.records import Records, Spectra

METHODS = ("rtm", "kirchhoff", "least_squares")
SMOOTHING = 0.25  # of the dominant wavelength: the model itself then reflects next to nothing
ITERATIONS, DAMPING = 10, 1e-3  # of least squares
GATHERS = 9
BAND_LEVEL = 0.1  # of the wavelet's peak amplitude


@dataclass(frozen=True)
class Options:
    """docs/imaging.md explains each."""

    method: str = "rtm"
    model: str | None = None
    smoothing: float | None = None
    offset: float | None = None
    aperture: float | None = None
    iterations: int | None = None
    reflectivity: bool = False


def check(experiment: Experiment, options: Options) -> None:
    if options.method not in METHODS:
        raise InputError(f"--method {options.method}: choose one of {', '.join(METHODS)}")
    for name, method, most in (("aperture", "kirchhoff", 90), ("iterations", "least_squares", 10_000)):
        if (value := getattr(options, name)) is not None and not (options.method == method and 0 < value <= most):
            raise InputError(f"--{name} {value:g}: it goes with --method {method}, and is above 0 and at most {most}")
    if not 0 <= (options.smoothing or 0) <= max(experiment.grid.size):
        raise InputError(f"--smoothing {options.smoothing:g}: give a length in metres, from 0 to the model's size")
    experiment.require_data()
    if options.offset is not None:
        with concerning("--offset"):
            reflections.used_traces(experiment, options.offset)
    if options.method == "kirchhoff":
        with concerning("--method kirchhoff"):
            reflections.require_rays(experiment)


def chosen_models(experiment: Experiment, plan: Plan, folder: Path, name: str | None) -> dict[str, Model]:
    """By their labels."""
    if "vp" not in experiment.initial:
        raise InputError('physics.equation = "sh": migration images P waves, and SH records hold none')
    name = name or ("final" if (folder / stored.RESULT).exists() else "initial")
    if name == "true" and not experiment.true:
        raise InputError("--model true: there is no [model.true]")
    known = {"initial": experiment.initial, "true": experiment.initial | experiment.true}
    if name in ("final", "both"):
        result = stored.result_to_report(experiment, plan, folder)
        known |= {"initial": result.initial, "final": result.final}
    elif name not in known:
        with concerning("--model"):
            if not Path(name).exists():
                raise InputError(f"{name} is no file\n  Give one, or initial, final, both or true.")
            return {Path(name).name: experiment.initial | {"vp": models.read_velocity(Path(name), experiment.grid)}}
    return {each: known[each] for each in (("initial", "final") if name == "both" else (name,))}


def _band(plan: Plan) -> tuple[float, float]:
    """In which to migrate (Hz)."""
    low, high = plan.bands.wavelet.band(BAND_LEVEL)
    if not isinstance(plan.bands, FrequencyBands):
        return low, high
    if isinstance(observed := plan.bands.observed, Spectra):
        return float(observed.frequencies.min()), min(
            float(observed.frequencies.max()),
            plan.bands.resolution.slowest / plan.meshing.points.least / plan.meshing.grid.spacing,
        )
    return low, min(high, max(*(stage.band.highest for stage in plan.stages), plan.bands.highest_default()))


def _frequencies(plan: Plan, model: Model, longest: float) -> list[float]:
    """Close enough that no reflection wraps around into the image."""
    (low, high), observed = _band(plan), plan.bands.observed
    step = 1 / (np.hypot(2 * plan.meshing.grid.size[0], longest) * np.mean(1 / model["vp"]))
    if not isinstance(observed, Spectra):
        return np.linspace(low, high, int((high - low) / step) + 3)[1:-1].tolist()
    held = np.sort(observed.frequencies[observed.frequencies <= high])
    if len(held) < 2 or np.median(np.diff(held)) > 2 * step:
        warn(f"the data's frequencies are too few for a clear image: it needs one every {step:.2g} Hz")
    return held.tolist()


def _wave_image(
    experiment: Experiment, plan: Plan, model: Model, records: Records | None, options: Options, longest: float
) -> Field:
    """Of what the model's own data leave unexplained, so the direct wave is gone."""
    grid, high = experiment.grid, _band(plan)[1]
    near = min(slowest(model) / high, min(grid.size) / 4)
    stage = StageTable(
        frequencies=_frequencies(plan, model, longest) if isinstance(plan.bands, FrequencyBands) else None,
        taper=Taper(sources=near, receivers=near),
        total_variation=0.0,
        smoothing=0.0,
    )
    config = experiment.config
    changes: dict[str, Any] = {
        "inversion": InversionTable(stages=[stage]),
        "model": config.model.model_copy(update={"initial": Parameters(vp=config.model.initial.vp or 1.0)}),
        "physics": config.physics.model_copy(update={"domain": "frequency" if stage.frequencies else "time"}),
    }
    processing = replace(experiment.processing, used=reflections.used_traces(experiment, longest))
    own = replace(experiment, config=config.model_copy(update=changes), initial=model, processing=processing)
    plan = make_plan(own, plan.workers)
    cost.require_memory(own, plan, inverting=True)
    objective = stage_objective(
        plan.stages[0], plan.domain, processing, synthetic.observed_data(own, plan, plan.stages, records)
    )
    if stage.frequencies:  # a band with sharp ends would ring
        misfit, gains = objective.misfit, np.sin(np.linspace(0, np.pi, len(stage.frequencies) + 2)[1:-1])
        tapered = DataMisfit(misfit.observed, misfit.weights, replace(misfit.comparison, by_sample=gains))
        objective = replace(objective, misfit=tapered)
    problem = Problem(objective, plan.stages[0], model)
    point = problem.begin()
    if options.method == "rtm":  # the Laplacian removes the smear along the waves' paths
        gradient = grid.continued(point.gradient.reshape(grid.shape))
        # The nodes by an edge hold the gradient of all that lies beyond it.
        rim = min(math.ceil(2 * plan.stages[0].mesh.spacing / grid.spacing) - 1, (min(grid.shape) - 1) // 2)
        inner = tuple(slice(rim, count - rim) for count in grid.shape)
        sharp = np.pad(
            ndimage.laplace(np.pad(gradient[inner], 1, "reflect", reflect_type="odd"))[(slice(1, -1),) * grid.ndim], rim
        )
        return problem.precondition(sharp.ravel()).reshape(grid.shape)
    iterations = options.iterations or ITERATIONS
    image = damped_solution(
        problem.hessian(point, False), problem.precondition, -point.gradient, iterations, DAMPING, 0
    )
    return np.zeros(grid.shape) if image is None else image.reshape(grid.shape)


def _ray_image(
    experiment: Experiment, workers: Workers, model: Model, records: Records, options: Options, longest: float
) -> tuple[Field, ImageGathers]:
    grid, aperture = experiment.grid, options.aperture or APERTURE
    data = reflections.reflections_of(experiment, records, longest, grid.shape[1])
    bins, offsets = offset_bins(data.records.geometry)
    gathers = Kirchhoff(grid, model["vp"], data, np.arange(grid.shape[1]), aperture, workers).gathers(bins)
    columns = np.unique((grid.shape[1] * np.arange(1, GATHERS + 1)) // (GATHERS + 1))
    return gathers.sum(axis=0, dtype=float).T, ImageGathers(
        grid.x[columns], offsets, gathers[:, columns].swapaxes(0, 1)
    )


def _as_reflectivity(values: Any, axis: int) -> Any:
    """A quarter turn of phase in depth, as a derivative has: a step up in velocity becomes a positive peak."""
    return np.moveaxis(-analytic(np.moveaxis(values, axis, -1)).imag, -1, axis)


def migrate(experiment: Experiment, plan: Plan, output: Output, options: Options, chosen: dict[str, Model]) -> None:
    grid = experiment.grid
    needs_records = options.method == "kirchhoff" or not isinstance(plan.bands, FrequencyBands)
    records = stored_data(experiment, plan, output) if needs_records else None
    longest = options.offset or max(REACH * grid.size[0], float(np.quantile(experiment.geometry.offsets, 0.25)))
    images, gathers = {}, None
    for label, model in chosen.items():
        output.say(f"Migrating by {options.method}, in the model: {label}")
        sigma = (
            SMOOTHING * float(model["vp"].mean()) / np.mean(_band(plan))
            if options.smoothing is None
            else options.smoothing
        )
        smooth = {name: smoothing.gaussian(grid, field, sigma) for name, field in model.items() if name != "vp"}
        smooth["vp"] = 1 / smoothing.gaussian(grid, 1 / model["vp"], sigma)
        if records and options.method == "kirchhoff":
            image, gathers = _ray_image(experiment, plan.workers, smooth, records, options, longest)
        else:
            image = _wave_image(experiment, plan, smooth, records, options, longest)
        if not np.isfinite(image).all():
            raise RunError("the image is not finite; check the model and the data")
        if not image.any():
            warn("the image is empty: the model explains the data, or the stations see none of it")
        image = _as_reflectivity(image, 0) if options.reflectivity else image
        images[label] = image if options.method == "least_squares" else image / (np.abs(image).max() or 1.0)
    if gathers:
        values = _as_reflectivity(gathers.values, 2) if options.reflectivity else gathers.values
        gathers = gathers._replace(values=values / (np.abs(values).max() or 1.0))
        output.save("image_gathers", image_figures.image_gathers(grid, {list(chosen)[-1].capitalize(): gathers}))
    own = stamp("image", experiment, plan.stages, list(images.values()))
    write_image(output.place_for("image.h5", own), own, grid, images, gathers, vars(options))
    output.save("image", image_figures.images(grid, images, options.reflectivity))
