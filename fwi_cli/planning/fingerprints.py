"""What a result file says of its experiment, and by which a run knows its own files."""

import hashlib
import json
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

from fwi_cli.config import parser
from fwi_cli.config.schema import Config
from fwi_cli.experiment.experiment import Experiment
from fwi_cli.inversion.stage import Stage
from fwi_cli.io.hdf5 import Stamp
from fwi_cli.planning.time_domain import reference_frequency
from fwi_cli.survey.stored import chunks
from fwi_cli.survey.wavelets import Ricker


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


def stamp(kind: str, experiment: Experiment, stages: list[Stage], *more: object) -> Stamp:
    """For a result file of this kind. A title, a report or a memory budget changes no number in it."""
    return Stamp(parser.as_toml(resolved_config(experiment, stages)), _of_result(kind, experiment, stages, more))


def _of_result(kind: str, experiment: Experiment, stages: list[Stage], more: object) -> str:
    config = experiment.config
    geometry, origin = experiment.geometry, experiment.grid.origin
    parts: dict[str, object] = {"grid": experiment.grid, "true": experiment.true, "more": more}
    if kind in ("model", "inversion") or not (experiment.true or kind == "spectra"):
        parts["initial"] = experiment.initial
    if kind != "model":
        parts["survey"] = [geometry.sources - origin, geometry.receivers - origin, geometry.shot_of_trace]
        parts |= {"wavelet": experiment.wavelet, "sampling": experiment.sampling}
        parts |= {"components": geometry.components, "source_type": experiment.source_type}
        parts["noise"] = config.survey.noise.model_dump(exclude_none=True) if config.survey.noise else None
        parts |= {"low_cut": config.survey.low_cut, "gauge": config.survey.gauge}
        parts["physics"] = config.physics.model_dump(exclude_defaults=True)
        parts["numerics"] = config.numerics.model_dump(exclude_defaults=True, exclude={"memory", "coarsen"})
    if kind == "data":
        parts["map"] = config.grid.map and config.grid.map.model_dump()
    if kind in ("spectra", "inversion") and experiment.observed:
        parts["observed"] = [experiment.observed.values]
    if kind == "inversion":
        parts["stages"] = [_those_set(stage.settings()) for stage in stages]
        if processing := config.processing:
            own = processing.model_dump(exclude_defaults=True, exclude={"mute"})
            parts["processing"] = [own, experiment.processing.mutes]
        parts |= {"band": config.inversion.band, "automatic": experiment.automatic or None}
        parts["gardner"] = experiment.water is not None or None
        parts["shortcuts"] = not experiment.first_release or None  # or a run could resume without them
        parts["spans"] = experiment.processing.spans
        parts["spacings"] = [stage.mesh.spacing for stage in stages]
    return fingerprint(_those_set(parts))


def _those_set(values: dict[str, object]) -> dict[str, object]:
    """So that a later version, with more keys, still knows an experiment."""
    return {
        key: value
        for key, value in values.items()
        if value is not None and not (isinstance(value, tuple | dict) and not value)
    }


def resolved_config(experiment: Experiment, stages: list[Stage]) -> Config:
    """The experiment file with the shape, the stages and all their settings written out."""
    document = experiment.config.model_dump(exclude_none=True)
    document["grid"]["shape"] = list(experiment.grid.shape)
    if experiment.sampling and experiment.observed is None:
        document["survey"] |= {"duration": experiment.sampling.duration, "interval": experiment.sampling.interval}
        if isinstance(experiment.wavelet, Ricker):
            document["survey"].setdefault("wavelet", {"kind": "ricker", "frequency": experiment.wavelet.frequency})
    if experiment.config.physics.domain != "frequency" and {"q", "qs"} & set(experiment.initial):
        document["physics"]["reference_frequency"] = reference_frequency(experiment.config.physics, experiment.wavelet)
    document["inversion"].pop("schedule", None)
    document["inversion"]["stages"] = list(map(_as_table, stages))
    return Config.model_validate(document)


def _as_table(stage: Stage) -> dict[str, Any]:
    settings, bounds = stage.settings(), stage.search.bounds
    settings |= {
        key: dict(zip("zx", settings[key], strict=True)) for key in ("smoothing", "wavenumber_limit") if settings[key]
    }
    return {key: list(value) or None if isinstance(value, tuple) else value for key, value in settings.items()} | {
        "bounds": {name: list(pair) for name, pair in bounds.items()},
        "parameters": list(bounds) or None,
        "line_search": stage.search.trial_shots and "parabolic",
    }
