"""An experiment file, checked and turned into objects."""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import dataclass, fields, is_dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fwi_cli.config import parser
from fwi_cli.config.schema import Config
from fwi_cli.earth.grid import Grid, Model, slow_velocity, slowest
from fwi_cli.errors import InputError, concerning
from fwi_cli.io.text import read_text
from fwi_cli.survey.geometry import Geometry
from fwi_cli.survey.records import Records
from fwi_cli.survey.wavelets import Wavelet
from fwi_cli.workflow import equations, recording, stations
from fwi_cli.workflow.budget import Budget
from fwi_cli.workflow.models import build_models


@dataclass(frozen=True, eq=False)
class Experiment:
    path: Path
    config: Config
    grid: Grid
    true: Model  # empty without [model.true]
    initial: Model  # what [model.initial] leaves out has its true value
    geometry: Geometry
    wavelet: Wavelet
    sampling: recording.Sampling | None  # of time-domain records, if there are any
    observed: Records | None  # from [data]
    budget: Budget

    @property
    def title(self) -> str:
        return self.config.title or self.path.stem

    @property
    def inverted(self) -> list[str]:
        """The parameters that have a start of their own, and that some stage may change."""
        inversion, given = self.config.inversion, list(self.config.model.initial.given())
        shared = inversion.parameters or given
        chosen = [stage.parameters or shared for stage in inversion.stages or ()] or [shared]
        return [name for name in given if any(name in names for names in chosen)]

    @property
    def shown_shot(self) -> int:
        """The shot that figures show."""
        return self.geometry.shots // 2 if self.config.report.shot is None else self.config.report.shot

    @property
    def slowest(self) -> float:
        """The least velocity (m/s) of either model."""
        return slowest(self.true, self.initial)

    def require_data(self) -> None:
        if self.observed is None:
            self.require_true_model()

    def require_true_model(self) -> None:
        if not self.true:
            raise InputError("model.true: there is no true model to make the data in\n  Add [model.true] with vp.")

    def require_start(self) -> None:
        if not self.inverted:
            raise InputError(
                "model.initial: there is no starting model, so nothing to invert\n"
                '  Add [model.initial] with, for example, vp = { kind = "smoothed", sigma = 100.0 }.'
            )

    @property
    def source_type(self) -> str | None:
        """None for acoustic waves."""
        return self.config.survey.source_type or ("force_z" if self.config.physics.equation == "elastic" else None)

    def log_points(self) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """The logs' places [log, (x) or (y, x)] and their depths (m). By default, three logs of about twenty nodes."""
        logs, grid = self.config.report.logs, self.grid
        x = np.array(logs.x) if logs.x else np.unique(grid.x[np.arange(1, 4) * grid.shape[-1] // 4])
        if logs.y and (grid.ndim == 2 or len(logs.y) not in (1, len(x))):
            raise InputError(f"report.logs.y: it needs a 3D grid, and one value or as many as x, {len(x)}")
        y = [logs.y or grid.nodes(1)[grid.shape[1] // 2]] if grid.ndim == 3 else []
        places = np.stack(np.broadcast_arrays(*y, x), axis=1)
        step = logs.step or grid.spacing * max(grid.shape[0] // 20, 1)
        if step < grid.spacing / 10:
            raise InputError(
                f"report.logs.step = {step:g}: must be at least a tenth of a cell, {grid.spacing / 10:g} m"
            )
        with concerning("report.logs" if logs.y else "report.logs.x"):
            stations.require_inside(grid, np.column_stack([grid.ground_at(x), places]), "logs")
        z = grid.z[0] + step * np.arange(int(grid.size[0] / step + 1e-9) + 1)
        if z[-1] < grid.ground_at(x).max():
            raise InputError(f"report.logs.step = {step:g}: it leaves a log with no point below the ground")
        return places, z


def load_experiment(path: Path, settings: Sequence[str] = ()) -> Experiment:
    with concerning(path):
        config = parser.parse(read_text(path), settings)
        budget = Budget(config.numerics)
        grid, true, initial = build_models(config, path.parent, budget)
        config = equations.with_domain(config, grid)
        equations.check_parameters(config, grid, true, initial)
        initial = true | initial
        observed = recording.read_observed(config, path.parent, budget)
        geometry = stations.build_geometry(config, grid, budget, observed)
        if config.physics.top == "free" and config.physics.equation == "acoustic":
            stations.warn_of_silent_stations(geometry, grid)
        wavelet = recording.build_wavelet(config, path.parent, slowest(true, initial) / grid.spacing, observed)
        sampling = recording.build_sampling(config, wavelet, observed, crossing_time(grid, geometry, initial))
        experiment = Experiment(path, config, grid, true, initial, geometry, wavelet, sampling, observed, budget)
        _check_report(experiment)
    return experiment


def crossing_time(grid: Grid, geometry: Geometry, model: Model) -> float:
    """The time (s) to cross the longest offset, or twice the depth if that is longer, at the mean slowness."""
    return float(max(geometry.offsets.max(), 2 * grid.size[0]) * np.mean(1 / slow_velocity(model)))


def _check_report(experiment: Experiment) -> None:
    x, _ = experiment.log_points()
    published = experiment.config.report.published
    if published and published.signed_means and len(published.signed_means) != len(x):
        raise InputError(f"report.published.signed_means: there are {len(published.signed_means)} for {len(x)} logs")
    grid, statics = experiment.grid, experiment.config.report.statics
    if statics and grid.ndim == 3:
        raise InputError("report.statics: they are for 2D lines\n  Remove it.")
    if statics and not grid.ground.max() <= statics.datum <= grid.z[-1]:
        place = (
            f"above the ground at x = {grid.x[grid.ground.argmax()]:.10g} m"
            if statics.datum <= grid.z[-1]
            else "below the model"
        )
        raise InputError(
            f"report.statics.datum = {statics.datum:g}: it lies {place}\n"
            f"  It is a depth, positive down: choose one from {grid.ground.max():.10g} to {grid.z[-1]:.10g} m."
        )
    if experiment.shown_shot >= experiment.geometry.shots:
        raise InputError(f"report.shot = {experiment.shown_shot}: the shots are 0 to {experiment.geometry.shots - 1}")


def fingerprint(*parts: Any) -> str:
    """A digest of JSON-ready values, arrays and dataclasses of those.

    Arrays are rounded to single precision, so that a library's last bit does not make an experiment a new one.
    """

    def digest(array: Any) -> Any:
        if is_dataclass(array):
            return {field.name: value for field in fields(array) if (value := getattr(array, field.name)) is not None}
        rounded = array.astype(np.complex64 if np.iscomplexobj(array) else np.float32)
        return f"{array.shape} {hashlib.sha256(rounded.tobytes()).hexdigest()}"

    return hashlib.sha256(json.dumps(parts, default=digest, sort_keys=True).encode()).hexdigest()
