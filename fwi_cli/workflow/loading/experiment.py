"""An experiment file, checked and turned into objects."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from fwi_cli.compute.workers import Workers
from fwi_cli.config import parser
from fwi_cli.config.schema import Config
from fwi_cli.config.starts import FromData, Tomography
from fwi_cli.earth.grid import Field, Grid, Model, slow_velocity, slowest
from fwi_cli.errors import InputError, concerning
from fwi_cli.imaging.tomography import Tomogram
from fwi_cli.io.text import read_text
from fwi_cli.survey.geometry import Geometry
from fwi_cli.survey.records import Records
from fwi_cli.survey.wavelets import Wavelet
from fwi_cli.workflow.loading import arrivals, equations, recording, stations
from fwi_cli.workflow.loading.budget import Budget
from fwi_cli.workflow.loading.models import build_models, with_parts
from fwi_cli.workflow.loading.observations import Observations, read_observed
from fwi_cli.workflow.loading.processing import Processing, build_processing, check_filters, corrected
from fwi_cli.workflow.loading.wells import Well, read_well

if TYPE_CHECKING:
    from fwi_cli.imaging.velocity_analysis import Analysis
    from fwi_cli.workflow.starts.searching import Found


STAND_IN = 3000.0  # m/s


@dataclass(frozen=True, eq=False)
class MadeStart:
    """How a start was made from the waveforms. One that was read from model.h5 has only its `origin`."""

    origin: str  # a digest of what it depends on
    analysis: "Analysis | None" = None
    search: "Found | None" = None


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
    processing: Processing
    notes: list[str]  # what was read from [data], and assumed
    files: list[str]  # each shot's
    tomogram: Tomogram | None
    well: Well | None
    made: MadeStart | None = None
    modelled: Records | None = None  # the true model's data, if the start was made from them

    @property
    def modelled_in(self) -> Model:
        """Where `fwi forward` models data."""
        return self.true or self.initial

    @property
    def has_geophones(self) -> bool:
        """Whether acoustic waves are recorded as vertical velocity."""
        return self.geometry.components is not None and "vs" not in self.initial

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
        if self.observed is None and not self.true:
            raise InputError("model.true: there is no true model to make the data in\n  Add [model.true], or [data].")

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


def read_experiment(path: Path, settings: Sequence[str], workers: Workers) -> Experiment:
    """A start that needs the waveforms is left to `starts`, and has a stand-in."""
    with concerning(path):
        config = parser.parse(read_text(path), settings)
        try:
            experiment = _build(path, config, workers)
        except InputError as error:
            missing = config.files_from and " does not exist\n" in str(error)
            raise InputError(f"{error}\n  {config.files_from}" if missing else str(error)) from None
        _check_report(experiment)
    return experiment


def _build(path: Path, config: Config, workers: Workers) -> Experiment:
    folder, budget, tomograms = path.parent, Budget(config.numerics), list[Tomogram]()

    @functools.cache
    def observations(grid: Grid) -> Observations | None:
        return read_observed(config, folder, grid, budget)

    def from_data(spec: FromData, grid: Grid, true: Field | None) -> Field:
        if not isinstance(spec, Tomography):
            return _stand_in(config, grid, true)
        if spec.picks:
            picks = arrivals.picks_from(folder / spec.picks, config, grid)
        else:
            if found := observations(grid):
                stations.build_geometry(config, grid, budget, found.records)  # for its checks
            picks = arrivals.picked(found.records if found else None)
        tomograms.append(arrivals.run_tomography(spec, picks, grid, budget, workers))
        return tomograms[0].vp

    grid, true, initial = build_models(config, folder, budget, from_data)
    config = equations.with_domain(config, grid)
    equations.check_parameters(config, grid, true, initial)
    initial, found = true | initial, observations(grid)
    observed = found.records if found else None
    geometry = stations.build_geometry(config, grid, budget, observed)
    if config.physics.top == "free" and config.physics.equation == "acoustic":
        stations.warn_of_silent_stations(geometry, grid)
    wavelet = recording.build_wavelet(config, folder, slowest(true, initial) / grid.spacing, observed)
    sampling = recording.build_sampling(config, wavelet, observed, crossing_time(grid, geometry, initial))
    processing = build_processing(config, folder, grid, geometry, observed)
    check_filters(processing, wavelet, sampling.interval if sampling else None)
    with concerning("report.well"):
        well = read_well(config.report.well, folder, grid) if config.report.well else None
    return Experiment(
        *(path, config, grid, true, initial, geometry, wavelet, sampling),
        observed=corrected(processing.table, grid, observed, wavelet, budget),
        budget=budget,
        processing=processing,
        notes=found.notes if found else [],
        files=found.files if found else [],
        tomogram=tomograms[0] if tomograms else None,
        well=well,
    )


def _stand_in(config: Config, grid: Grid, true: Field | None) -> Field:
    """It only sets the defaults with which data are made. The true model may do that, as it makes them."""
    if grid.ndim == 3 or config.physics.equation != "acoustic":
        raise InputError("it is for 2D acoustic waves")
    return within_bounds(config, np.full(grid.shape, STAND_IN) if true is None else true)


def within_bounds(config: Config, vp: Field) -> Field:
    """Those of the first stage."""
    tables = (*(config.inversion.stages or ())[:1], config.inversion)
    low, high = next((table.bounds.vp for table in tables if table.bounds and table.bounds.vp), (0, np.inf))
    return np.clip(vp, low, high)


def with_start(experiment: Experiment, vp: Field, made: MadeStart, finished: bool = False) -> Experiment:
    """In place of the stand-in. Unless it is `finished`, it first gets the parts that the file adds to it."""
    config, grid = experiment.config, experiment.grid
    initial = experiment.initial | {"vp": with_parts("vp", vp, grid, None if finished else config.model.initial.vp, {})}
    experiment = replace(experiment, initial=initial, made=made)
    if not experiment.observed:
        return experiment
    cells_a_second = experiment.slowest / grid.spacing
    return replace(
        experiment, wavelet=recording.build_wavelet(config, experiment.path.parent, cells_a_second, experiment.observed)
    )


def crossing_time(grid: Grid, geometry: Geometry, model: Model) -> float:
    """The time (s) to cross the longest offset, or twice the depth if that is longer, at the mean slowness."""
    return float(max(geometry.offsets.max(), 2 * grid.size[0]) * np.mean(1 / slow_velocity(model)))


def _check_report(experiment: Experiment) -> None:
    if experiment.has_geophones and "rho" in experiment.inverted:
        raise InputError(
            "model.initial.rho: with geophones, acoustic density cannot be inverted for\n"
            '  Set inversion.parameters = ["vp"].'
        )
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
