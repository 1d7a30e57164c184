"""The stages of an experiment: what the file says, and defaults for the rest. docs/configuration.md gives the rules."""

import functools
import math
from collections.abc import Callable
from dataclasses import fields, replace
from typing import Any

import numpy as np

from fwi_cli.config.inversion import InversionTable, Lengths, StageSettings, StageTable
from fwi_cli.earth.grid import THOMSEN, Grid, Model, from_magnitude, magnitude, slowest
from fwi_cli.errors import InputError, concerning
from fwi_cli.experiment.experiment import Experiment, crossing_time
from fwi_cli.inversion.norms import NORMS
from fwi_cli.inversion.stage import (
    Band,
    Beginning,
    DataFit,
    Preconditioning,
    Regularisation,
    Search,
    ShotSampling,
    Stage,
)
from fwi_cli.physics.mesh import Mesh
from fwi_cli.planning import shot_sampling
from fwi_cli.rounding import rounded

DEFAULTS: dict[str, Any] = {
    "optimizer": "lbfgs",
    "iterations": 25,
    "offset_power": 0.4,
    "illumination": 0.9,
    "tikhonov": 0.0,
    "total_variation": 0.02,
}
TOLERANCE = 0.01
NEAR_BANDS = 1.25  # the ratio of two stages' highest frequencies
DRAW_DEFAULTS = {"redraw": 4, "seed": 0}
NEWTON_DEFAULTS = {"inner_iterations": 8, "hessian_damping": 0.003}
NEWTON_ITERATIONS = 10
FREQUENCY_ITERATIONS = 60  # they cost little there
SMOOTHING_WAVELENGTHS = 0.05
BOUND_FACTORS = {"vp": (0.6, 1.6), "vs": (0.6, 1.6), "rho": (0.6, 1.6), "q": (0.1, 10.0), "qs": (0.1, 10.0)}
BOUND_FACTORS |= dict.fromkeys(THOMSEN, (0.8, 1.4))  # all are times the extremes of the start's magnitude
TRIAL_SHOTS = 4
GOES_WITH = {
    "trial_shots": 'line_search = "parabolic"',
    **dict.fromkeys(NEWTON_DEFAULTS, 'optimizer = "gauss_newton" or "newton"'),
    **dict.fromkeys(DRAW_DEFAULTS, "batch or supershots"),
    "tolerance": "stages that fit all shots, with no batch or supershots",
}
MOST_DECAY = 30.0  # of damping over the crossing time, in powers of e


Bounds = dict[str, tuple[float, float]]


def _by_axis(value: float | Lengths, default: float) -> tuple[float, float]:
    z, x = (value.z, value.x) if isinstance(value, Lengths) else (value, value)
    return default if z is None else z, default if x is None else x


def _given(settings: StageSettings) -> dict[str, Any]:
    return {key: value for key, value in settings if value is not None}


def _default_bounds(name: str, start: Model) -> tuple[float, float]:
    field, (below, above) = magnitude(name, start[name]), BOUND_FACTORS[name]
    low, high = rounded(below * field[field > 0].min(), math.floor), rounded(above * field.max(), math.ceil)
    return round(from_magnitude(name, low), 12), round(from_magnitude(name, high), 12)


def _settings(shared: InversionTable, table: StageTable, usual: dict[str, Any], bounds: Bounds) -> dict[str, Any]:
    """All of a stage's. `usual` are the defaults that follow from the experiment, and `bounds` the default ones."""
    newton = (table.optimizer or shared.optimizer or "").endswith("newton")
    values: dict[str, Any] = DEFAULTS | usual | (NEWTON_DEFAULTS | {"iterations": NEWTON_ITERATIONS} if newton else {})
    values |= _given(shared) | _given(table)
    if unknown := [name for name in values.get("parameters", ()) if name not in bounds]:
        raise InputError(f"parameters holds {unknown[0]}, which has no start of its own\n  Give it in [model.initial].")
    values["bounds"] = {
        name: tuple(getattr(table.bounds, name, None) or getattr(shared.bounds, name, None) or bounds[name])
        for name in values.get("parameters", bounds)
    }
    values |= {
        key: _by_axis(values[key], usual.get(key, 0.0)) for key in ("smoothing", "wavenumber_limit") if key in values
    }
    values |= {key: tuple(values.get(key, ())) or None for key in ("window", "offsets")}
    values["taper"] = values["taper"].model_dump(exclude_none=True) if "taper" in values else None
    parabolic, drawn = values.get("line_search") == "parabolic", "batch" in values or "supershots" in values
    values["trial_shots"] = min(values.get("trial_shots", TRIAL_SHOTS), values["shots"]) if parabolic else None
    values |= {key: values.get(key, default) if drawn else None for key, default in DRAW_DEFAULTS.items()}
    values |= {"tolerance": None} if drawn else {}  # each draw has a misfit of its own
    return values if newton else values | dict.fromkeys(NEWTON_DEFAULTS)


def _part(kind: Any, values: dict[str, Any]) -> Any:
    return kind(*(values.get(field.name) for field in fields(kind)))


def _check_fit(fit: DataFit, domain: str, crossing: float, times: tuple[float, float, float] | None) -> None:
    """`times` (s) are when the records begin, when the wavelet does, and when the records end."""
    if (fit.damping or 0) > (most := MOST_DECAY / crossing):
        raise InputError(
            f"damping = {fit.damping:g} leaves nothing of the data\n  It is in 1/s; stay below {most:.3g}."
        )
    norm = NORMS[fit.misfit or "l2"]
    if not (norm.of_records if domain == "time" else norm.of_spectra):
        others = "frequency and hybrid domains" if domain == "time" else "time domain"
        raise InputError(f'misfit = "{fit.misfit}": it is for the {others}')
    if fit.window:
        if domain == "frequency" or times is None:
            raise InputError('window: the frequency solver has none\n  Use damping, or physics.domain = "hybrid".')
        if fit.window[1] <= max(times[:2]) or fit.window[0] >= times[2]:
            raise InputError(f"window = {list(fit.window)}: the records span {times[0]:g} to {times[2]:g} s")


def _free_spans(grid: Grid, start: Model, fixed_above: float | None) -> Bounds:
    """The extremes of each parameter, where it may change."""
    if not (free := ~grid.held(fixed_above)).any():
        raise InputError(f"fixed_above = {fixed_above:g} holds the whole model, whose base is at {grid.z[-1]:g} m")
    values = {name: field[free & (magnitude(name, field) > 0)] for name, field in start.items()}
    return {name: (each.min(), each.max()) for name, each in values.items() if len(each)}


def _check_search(stage: Stage, domain: str, spans: Bounds) -> None:
    if stage.search.optimizer == "newton" and domain != "frequency":
        raise InputError('optimizer = "newton": it is for the frequency domain\n  Use "gauss_newton".')
    for name, width in (stage.preconditioning.taper or {}).items():
        if width > max(stage.mesh.grid.size):
            raise InputError(f"taper.{name} = {width:g} m is wider than the model\n  Give it in metres.")
    for name, (low, high) in stage.search.bounds.items():
        least, most = spans.get(name, (low, high))
        # Later stages may tighten the bounds, which then cut the model.
        if (
            (most < low or least > high)
            if stage.number
            else (least < low - 1e-6 * abs(low) or most > high + 1e-6 * abs(high))
        ):
            raise InputError(
                f"bounds.{name} = [{low:g}, {high:g}], but the starting model spans {least:.6g} to {most:.6g}\n"
                "  Widen the bounds; they are in SI units."
            )


def _check_reach(stage: Stage, offsets: Any, band: list[float] | None) -> None:
    """`offsets` (m) are those of the traces that processing keeps."""
    if (limits := stage.fit.offsets) and not np.any((limits[0] <= offsets) & (offsets <= limits[1])):
        raise InputError(
            f"offsets = {list(limits)}: it leaves no trace\n"
            f"  The offsets span {offsets.min():.4g} to {offsets.max():.4g} m."
        )
    if limits and stage.sampling.supershots:
        raise InputError("offsets: a supershot's traces have no one offset\n  Use batch instead.")
    if (depth := stage.beginning.smooth_below) is not None:
        if depth >= (base := stage.mesh.grid.z[-1]):
            raise InputError(f"smooth_below = {depth:g}: the model's base is at {base:g} m")
        if not {"vp", "vs"} & set(stage.search.bounds):
            raise InputError("smooth_below: it smooths velocities, and this stage inverts for none")
    low, high = band or (0, math.inf)
    if not all(low <= each <= high for each in stage.band.frequencies) or (stage.band.lowpass or high) <= low:
        raise InputError(f"{stage.band.label} is not within inversion.band = {band}")


def _is_like(before: Stage, stage: Stage) -> bool:
    """Whether their Hessians are alike. After a long step in frequency, the old curvature misleads."""
    settings = [
        (each.fit, each.search.optimizer, list(each.search.bounds), each.search.fixed_above) for each in (before, stage)
    ]
    near = max(ratio := stage.band.highest / before.band.highest, 1 / ratio) <= NEAR_BANDS
    anew = stage.beginning.from_start or stage.beginning.smooth_below is not None
    return near and settings[0] == settings[1] and stage.search.optimizer == "lbfgs" and not anew


def _require_used(settings: StageSettings, served: list[Stage]) -> None:
    for key, partner in GOES_WITH.items():
        if getattr(settings, key) is not None and all(stage.settings()[key] is None for stage in served):
            raise InputError(f"inversion: {key} goes with {partner}")
    inverted = {name for stage in served for name in stage.search.bounds}
    for name, interval in settings.bounds or ():
        if interval and inverted and name not in inverted:
            raise InputError(f"inversion: bounds.{name} is given, but {name} is not inverted for\n  Remove it.")


def build_stages(
    experiment: Experiment, tables: list[StageTable], bands: list[Band], mesh_for: Callable[[Band, bool, Bounds], Mesh]
) -> list[Stage]:
    """`mesh_for` takes a stage's band, whether it has a window, and its bounds."""
    shared, domain = experiment.config.inversion, experiment.config.physics.domain
    grid, start, geometry, sampling = experiment.grid, experiment.initial, experiment.geometry, experiment.sampling
    bounds = {name: _default_bounds(name, start) for name in experiment.inverted}
    usual: dict[str, Any] = {"shots": geometry.shots}
    usual |= {"iterations": FREQUENCY_ITERATIONS} if domain == "frequency" else {}
    usual |= {} if experiment.first_release else {"tolerance": TOLERANCE}
    speed, crossing = slowest(start), crossing_time(grid, geometry, start)
    times = (sampling.start, experiment.wavelet.span()[0], sampling.start + sampling.duration) if sampling else None
    spans, stages = functools.cache(functools.partial(_free_spans, grid, start)), list[Stage]()
    used = experiment.processing.used & ~experiment.processing.held_out
    obstacle = functools.cache(functools.partial(shot_sampling.obstacle_to_supershots, experiment))
    for number, (table, band) in enumerate(zip(tables, bands, strict=True)):
        with concerning("inversion.schedule" if shared.schedule else f"inversion.stages[{number}]"):
            smoothing = {"smoothing": rounded(SMOOTHING_WAVELENGTHS * speed / band.highest)}
            values = _settings(shared, table, usual | smoothing, bounds)
            parts: list[Any] = [
                _part(part, values)
                for part in (DataFit, Regularisation, Search, Preconditioning, ShotSampling, Beginning)
            ]
            _check_fit(parts[0], domain, crossing, times)
            stage = Stage(number, mesh_for(band, bool(values["window"]), values["bounds"]), band, *parts)
            _check_search(stage, domain, spans(stage.search.fixed_above))
            _check_reach(stage, geometry.offsets[used] if stage.fit.offsets else None, shared.band)
            shot_sampling.check(stage, geometry, obstacle)
        inherits = bool(stages) and _is_like(stages[-1], stage) and not experiment.first_release
        stages.append(replace(stage, inherits=inherits))
    _require_used(shared, stages)
    for table, stage in zip(tables, stages, strict=True):
        _require_used(table, [stage])
    return stages
