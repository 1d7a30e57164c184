"""Digests of what a result depends on, by which a run knows its own files."""

import hashlib
import json
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

from fwi_cli.inversion.stage import Stage
from fwi_cli.physics.mesh import Mesh
from fwi_cli.survey.stored import chunks
from fwi_cli.workflow.loading.experiment import Experiment


def fingerprint(*parts: Any) -> str:
    """A digest of JSON-ready values, arrays and dataclasses of those.

    Arrays are rounded to single precision, so that a library's last bit does not make an experiment a new one.
    """

    def digest(array: Any) -> Any:
        if is_dataclass(array):
            return {field.name: value for field in fields(array) if (value := getattr(array, field.name)) is not None}
        hashed = hashlib.sha256()
        for chunk in chunks(array) if len(array.shape) == 2 and array.shape[1] else [...]:
            hashed.update(array[chunk].astype(np.complex64 if array.dtype.kind == "c" else np.float32).tobytes())
        return f"{array.shape} {hashed.hexdigest()}"

    return hashlib.sha256(json.dumps(parts, default=digest, sort_keys=True).encode()).hexdigest()


def result_fingerprint(kind: str, experiment: Experiment, stages: list[Stage], meshes: list[Mesh], more: object) -> str:
    config = experiment.config
    geometry, origin = experiment.geometry, experiment.grid.origin
    parts: dict[str, object] = {"grid": experiment.grid, "true": experiment.true, "more": more}
    if kind in ("model", "inversion") or not (experiment.true or kind == "spectra"):
        parts["initial"] = experiment.initial
    if kind != "model":
        parts["survey"] = [geometry.sources - origin, geometry.receivers - origin, geometry.shot_of_trace]
        parts |= {"wavelet": experiment.wavelet, "sampling": experiment.sampling}
        parts |= {"components": geometry.components, "source_type": experiment.source_type}
        parts["noise"] = config.survey.noise.model_dump() if config.survey.noise else None
        parts["physics"] = config.physics.model_dump(exclude_defaults=True)
        parts["numerics"] = config.numerics.model_dump(exclude_defaults=True, exclude={"memory", "coarsen"})
    if kind in ("spectra", "inversion") and experiment.observed:
        parts["observed"] = [experiment.observed.values]
    if kind == "inversion":
        parts["stages"] = [_those_set(vars(stage)) for stage in stages]
        if processing := config.processing:
            own = processing.model_dump(exclude_defaults=True, exclude={"mute"})
            parts["processing"] = [own, experiment.processing.mutes]
        parts["spacings"] = [mesh.spacing for mesh in meshes]
    return fingerprint(_those_set(parts))


def _those_set(values: dict[str, object]) -> dict[str, object]:
    """So that a later version, with more keys, still knows an experiment."""
    return {
        key: value
        for key, value in values.items()
        if value is not None and not (isinstance(value, tuple | dict) and not value)
    }
