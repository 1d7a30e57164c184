"""Stages that work on a batch of the shots, or on supershots."""

import numpy as np
from numpy.typing import NDArray

from fwi_cli.errors import InputError
from fwi_cli.inversion.stage import Stage
from fwi_cli.survey import draws
from fwi_cli.survey.geometry import Geometry
from fwi_cli.survey.records import Records
from fwi_cli.survey.stored import chunks
from fwi_cli.workflow.loading.experiment import Experiment

LEAST_CLEAR = 0.15  # of the receivers


def check(experiment: Experiment, stage: Stage) -> None:
    geometry, key = experiment.geometry, "supershots" if stage.supershots else "batch"
    if not (count := stage.batch or stage.supershots):
        return
    if stage.trial_shots or (stage.batch and stage.supershots):
        raise InputError('give one of batch, supershots and line_search = "parabolic"')
    if count > geometry.shots:
        raise InputError(f"{key} = {count}: there are only {geometry.shots} shots")
    if not stage.supershots:
        return
    own = experiment.processing.table.model_dump(exclude_defaults=True, exclude={"bandpass", "notch", "point_to_line"})
    values = experiment.observed.values if experiment.observed else np.ones((1, 1))
    obstacles = {
        "a spread that changes from shot to shot": not draws.is_fixed_spread(geometry),
        f"processing.{next(iter(own), '')}": bool(own),
        "density in an acoustic model": "rho" in experiment.initial and "vs" not in experiment.initial,
        "dead traces": not all(values[traces].any(axis=1).all() for traces in chunks(values)),
    }
    for obstacle, found in obstacles.items():
        if found:
            raise InputError(f"supershots cannot be made with {obstacle}\n  Use batch instead.")


def require_room(geometry: Geometry, stage: Stage, reach: float) -> None:
    """Traces within `reach` (m) of a source are left out, and a supershot's sources may be everywhere."""
    if stage.supershots:
        receivers, sources = geometry.receivers[geometry.traces_of(0), None], geometry.sources[:: stage.supershots]
        if np.mean(np.linalg.norm(receivers - sources, axis=2).min(axis=1) >= reach) < LEAST_CLEAR:
            raise InputError(
                f"supershots = {stage.supershots}: nearly every receiver is within {reach:.3g} m of a source, "
                "where this stage's mesh is not accurate\n  Use more supershots, or batch."
            )


def drawn(stage: Stage, index: int, observed: Records, live: NDArray[np.int64], draw: int) -> Records:
    """The data of a stage's `draw`. `live` are the shots that processing keeps."""
    random = np.random.default_rng([stage.seed or 0, index, draw])
    if stage.supershots:
        return draws.encoded(observed, stage.supershots, random)
    return draws.batch(observed, live, stage.batch or 1, random)
