"""An experiment: checked, frozen, and of plain values."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fwi_cli.config.earth import Gardner
from fwi_cli.config.schema import Config
from fwi_cli.config.starts import DispersionStart
from fwi_cli.earth.density import gardner, water_in
from fwi_cli.earth.grid import Field, Grid, Model, fastest, leading_velocity, slow_velocity, slowest
from fwi_cli.earth.resample import multilinear
from fwi_cli.errors import InputError, concerning
from fwi_cli.experiment import equations, recording, stations
from fwi_cli.experiment.budget import Budget
from fwi_cli.experiment.inputs import Inputs
from fwi_cli.experiment.logs import check_report
from fwi_cli.experiment.models import with_followers
from fwi_cli.experiment.processing import Processing, build_processing, check_filters, corrected, onset_of
from fwi_cli.experiment.wells import Well, read_well
from fwi_cli.io.sources import Files
from fwi_cli.physics.equations import has_velocities
from fwi_cli.rounding import rounded
from fwi_cli.survey import signal
from fwi_cli.survey.geometry import Geometry
from fwi_cli.survey.records import Records, Traces
from fwi_cli.survey.wavelets import Wavelet

BAND_POINTS = 8  # in the shortest wavelength at a measured band's lowest frequency
FASTEST = 1.6  # times the start's highest vp: no wave is taken to be faster, unless the bounds say so


@dataclass(frozen=True, eq=False)
class MadeStart:
    """What is known of a start that was made from the data."""

    notes: tuple[str, ...] = ()
    report: Callable[[], Iterable[tuple[str, Any]]] = tuple  # gives its figures and tables, by name
    found: Any = None  # what its method found, such as a tomogram
    origin: str | None = None  # a digest of what it depends on, if it is worth keeping
    modelled: Records | None = None  # the true model's data, if it was made from them


@dataclass(frozen=True, eq=False)
class Experiment:
    path: Path
    config: Config
    files: Files
    grid: Grid
    true: Model  # empty without [model.true]
    initial: Model  # what [model.initial] leaves out has its true value
    geometry: Geometry
    wavelet: Wavelet
    sampling: recording.Sampling | None  # of time-domain records, if there are any
    observed: Records | None  # from [data]
    budget: Budget
    processing: Processing
    notes: list[str]  # what was read and assumed
    shot_files: list[str]
    well: Well | None
    made: MadeStart
    first_release: bool = False  # whether defaults are those of release 0.1.0, for a run that it began
    band: tuple[float, float] | None = None  # Hz: as given, or where the records stand above their noise

    @property
    def automatic(self) -> bool:
        """Whether the program chooses the stages as it goes."""
        inversion = self.config.inversion
        return not (inversion.stages or inversion.schedule or inversion.supershots or self.first_release)

    @cached_property
    def water(self) -> NDArray[np.bool_] | None:
        """If the density follows vp: the nodes where it is water's."""
        if not isinstance(self.config.model.initial.rho, Gardner):
            return None
        return water_in(self.grid, self.initial["vp"], self.config.inversion.fixed_above)

    def with_density(self, model: Model) -> Model:
        """Brought up to date, if it follows vp."""
        return model if self.water is None else model | {"rho": gardner(model["vp"], self.water)}

    def noise_of(self, records: Records | None) -> signal.Noise | None:
        if not isinstance(records, Traces):
            return None
        bounds = self.config.inversion.bounds
        given = getattr(bounds, leading_velocity(self.initial), None)
        return signal.noise_spectrum(
            records, given[1] if given else FASTEST * fastest(self.initial), onset_of(self.wavelet)
        )

    @property
    def modelled_in(self) -> Model:
        """Where `fwi forward` models data."""
        return self.true or self.initial

    @property
    def title(self) -> str:
        return self.config.title or self.path.stem

    @cached_property
    def inverted(self) -> list[str]:
        """The parameters that have a start of their own, and that some stage may change."""
        inversion, starts = self.config.inversion, self.config.model.initial.given()
        starts = {"vp": starts["vs"]} | starts if isinstance(starts.get("vs"), DispersionStart) else starts
        given = [name for name, spec in starts.items() if not isinstance(spec, Gardner) and name in self.initial]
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

    @property
    def default_speed(self) -> float:
        """The least velocity (m/s) that the inversion's defaults allow for."""
        return self.slowest if self.first_release else slowest(self.initial)

    def as_first_released(self) -> "Experiment":
        return _with_guessed_wavelet(replace(self, first_release=True, band=None))

    def require_data(self) -> None:
        self.require_wavelet()
        if self.observed is None and not self.true:
            raise InputError("model.true: there is no true model to make the data in\n  Add [model.true], or [data].")

    def require_wavelet(self) -> None:
        if isinstance(self.observed, Traces) and not (
            self.config.survey.wavelet or self.processing.table.estimate_source
        ):
            raise InputError(
                "survey.wavelet: this key is required with time-domain data\n"
                "  Give the wavelet that made them, or set processing.estimate_source = true."
            )

    def require_start(self) -> None:
        if not self.inverted:
            raise InputError(
                "model.initial: there is no starting model, so nothing to invert\n"
                '  Add [model.initial] with, for example, vp = { kind = "smoothed", sigma = 100.0 }.'
            )

    @property
    def source_type(self) -> str | None:
        """None for acoustic waves. By default, sources in the water that hydrophones hear are guns."""
        equation, geometry = self.config.physics.equation, self.geometry
        if equation != "elastic":
            return "force_y" if equation == "sh" else None
        if given := self.config.survey.source_type:
            return given
        heard = "p" in geometry.component_names
        return (
            "pressure"
            if heard and not (multilinear(self.grid, geometry.sources) @ self.initial["vs"].ravel()).any()
            else "force_z"
        )


def build_experiment(
    inputs: Inputs, vp: Field | None = None, made: MadeStart | None = None, picked: Geometry | None = None
) -> Experiment:
    """`vp` is a start that was `made` from the data; `picked` are the stations of its picks."""
    config, files, grid, true, budget = inputs.config, inputs.files, inputs.grid, inputs.true, inputs.budget
    initial, found = true | ({} if vp is None else {"vp": vp}) | inputs.initial, inputs.observations
    initial = equations.for_equation(config, with_followers(config, grid, initial))
    true = equations.for_equation(config, true)
    equations.check_models(config, grid, true, initial)
    observed = found.records if found else None
    geometry = stations.build_geometry(config, grid, budget, observed, picked)
    if config.physics.top == "free" and config.physics.equation == "acoustic":
        stations.warn_of_silent_stations(geometry, grid)
    stations.warn_of_buried_hydrophones(geometry, grid, initial)
    stations.warn_of_false_shear(geometry, grid, initial)
    speed = slowest(initial) if observed else slowest(true, initial)  # synthetic data are made in the true model
    wavelet = recording.build_wavelet(config, files, speed / grid.spacing, observed)
    sampling = recording.build_sampling(config, wavelet, observed, crossing_time(grid, geometry, initial))
    processing = build_processing(inputs, geometry)
    check_filters(processing, wavelet, sampling.interval if sampling else None)
    with concerning("report.well"):
        well = read_well(config.report.well, files, grid) if config.report.well else None
    check_report(config.report, grid, geometry.shots)
    experiment = Experiment(
        *(inputs.path, config, files, grid, true, initial, geometry, wavelet, sampling),
        observed=corrected(processing.table, grid, observed, wavelet, budget),
        budget=budget,
        processing=processing,
        notes=list(dict.fromkeys([*(found.notes if found else ()), *inputs.notes])),
        shot_files=found.files if found else [],
        well=well,
        made=made or MadeStart(),
    )
    experiment = replace(experiment, initial=experiment.with_density(initial))
    if (
        geometry.components is not None
        and not has_velocities(initial)
        and ("rho" in experiment.inverted or experiment.water is not None)
    ):
        raise InputError(
            "model.initial.rho: with geophones, acoustic density cannot be inverted for, or follow vp\n"
            '  Give it values, and set inversion.parameters = ["vp"].'
        )
    measured = _measured_band(experiment) if experiment.automatic and not processing.filters.limits else None
    return replace(experiment, band=processing.filters.limits or measured)


def _measured_band(experiment: Experiment) -> tuple[float, float] | None:
    """None if it leaves too little of what the grid and the wavelet hold: a band that nobody gave is never refused."""
    if not isinstance(records := experiment.observed, Traces):
        return None
    band, (low, high) = signal.usable_band(records, experiment.noise_of(records)), experiment.wavelet.band(0.5)
    held = slowest(experiment.initial) / (BAND_POINTS * experiment.grid.spacing)
    if band is None or band[0] >= min(high, held) or band[1] <= low:
        return None
    return rounded(band[0], math.ceil, 2), rounded(band[1], math.ceil, 2)


def with_start(experiment: Experiment, vp: Field, made: MadeStart) -> Experiment:
    """In place of a stand-in. Synthetic data stay as they were made."""
    experiment = replace(
        experiment,
        initial=with_followers(
            experiment.config, experiment.grid, experiment.initial | {"vp": experiment.grid.continued(vp)}
        ),
        made=made,
    )
    return _with_guessed_wavelet(replace(experiment, initial=experiment.with_density(experiment.initial)))


def with_gardner(experiment: Experiment) -> Experiment:
    """As if its file asked for a density that follows vp."""
    models = experiment.config.model
    models = models.model_copy(update={"initial": models.initial.model_copy(update={"rho": Gardner(kind="gardner")})})
    experiment = replace(experiment, config=experiment.config.model_copy(update={"model": models}))
    return replace(experiment, initial=experiment.with_density(experiment.initial))


def _with_guessed_wavelet(experiment: Experiment) -> Experiment:
    if not experiment.observed or experiment.config.survey.wavelet:
        return experiment
    cells_a_second = experiment.default_speed / experiment.grid.spacing
    wavelet = recording.build_wavelet(experiment.config, experiment.files, cells_a_second, experiment.observed)
    return replace(experiment, wavelet=wavelet)


def crossing_time(grid: Grid, geometry: Geometry, model: Model) -> float:
    """The time (s) to cross the longest offset, or twice the depth if that is longer, at the mean slowness."""
    return float(max(geometry.offsets.max(), 2 * grid.size[0]) * np.mean(1 / slow_velocity(model)))
