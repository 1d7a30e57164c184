"""Stages that work on a batch of the shots, or on supershots."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from fwi_cli.earth.resample import multilinear
from fwi_cli.errors import InputError
from fwi_cli.experiment.experiment import Experiment
from fwi_cli.inversion.misfit import NEAR_FIELD_CELLS
from fwi_cli.inversion.stage import Stage
from fwi_cli.survey import shot_sampling
from fwi_cli.survey.geometry import Geometry
from fwi_cli.survey.records import Records
from fwi_cli.survey.stored import chunks

LEAST_CLEAR = 0.15  # of the receivers


def _fire_alike(experiment: Experiment) -> bool:
    """A source of pressure is as strong as the density there is low."""
    if "rho" not in experiment.initial or experiment.source_type not in (None, "pressure"):
        return True
    at_sources = multilinear(experiment.grid, experiment.geometry.sources)
    changing = (
        np.full(experiment.grid.shape, "rho" in experiment.inverted) if experiment.water is None else ~experiment.water
    )
    densities = at_sources @ experiment.initial["rho"].ravel()
    return np.allclose(densities, densities[0], rtol=1e-9) and not (at_sources @ changing.ravel()).any()


def obstacle_to_supershots(experiment: Experiment) -> str | None:
    own = experiment.processing.table.model_dump(exclude_defaults=True, exclude={"bandpass", "notch", "point_to_line"})
    values = experiment.observed.values if experiment.observed else np.ones((1, 1))
    obstacles = {
        "a spread that changes from shot to shot": not shot_sampling.is_fixed_spread(experiment.geometry),
        f"processing.{next(iter(own), '')}": bool(own),
        "a density that may differ from source to source": not _fire_alike(experiment),
        "records of different lengths": experiment.processing.spans is not None,
        "dead traces": not all(values[traces].any(axis=1).all() for traces in chunks(values)),
    }
    return next((obstacle for obstacle, found in obstacles.items() if found), None)


def check(stage: Stage, geometry: Geometry, obstacle: Callable[[], str | None]) -> None:
    batch, supershots = stage.sampling.batch, stage.sampling.supershots
    if not (count := batch or supershots):
        return
    if stage.search.trial_shots or (batch and supershots):
        raise InputError('give one of batch, supershots and line_search = "parabolic"')
    if count > geometry.shots:
        raise InputError(f"{'batch' if batch else 'supershots'} = {count}: there are only {geometry.shots} shots")
    if not supershots:
        return
    if obstacle():
        raise InputError(f"supershots cannot be made with {obstacle()}\n  Use batch instead.")
    # Traces near a source are left out, and a supershot's sources may be everywhere.
    receivers, reach = geometry.receivers[geometry.traces_of(0), None], NEAR_FIELD_CELLS * stage.mesh.largest_cell
    if np.mean(np.linalg.norm(receivers - geometry.sources[::supershots], axis=2).min(axis=1) >= reach) < LEAST_CLEAR:
        raise InputError(
            f"supershots = {supershots}: nearly every receiver is within {reach:.3g} m of a source, "
            "where this stage's mesh is not accurate\n  Use more supershots, or batch."
        )


def drawn(stage: Stage, observed: Records, live: NDArray[np.int64], draw: int) -> Records:
    """The data of a stage's `draw`. `live` are the shots that processing keeps."""
    sampling, random = stage.sampling, np.random.default_rng([stage.sampling.seed or 0, stage.number, draw])
    if sampling.supershots:
        return shot_sampling.encoded(observed, sampling.supershots, random)
    return shot_sampling.batch(observed, live, sampling.batch or 1, random)
