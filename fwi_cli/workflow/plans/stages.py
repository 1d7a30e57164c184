"""The stages of an experiment: what the file says, and defaults for the rest. docs/configuration.md gives the rules."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fwi_cli.config.inversion import Efficient, Lengths, Schedule, Sequential, StageSettings, StageTable
from fwi_cli.config.schema import Config
from fwi_cli.earth.grid import slowest
from fwi_cli.errors import InputError, concerning
from fwi_cli.inversion import schedules
from fwi_cli.inversion.stage import Stage
from fwi_cli.survey.wavelets import Ricker
from fwi_cli.workflow.loading.experiment import Experiment, crossing_time
from fwi_cli.workflow.plans import drawing
from fwi_cli.workflow.rounding import rounded

DEFAULTS: dict[str, Any] = {
    "optimizer": "lbfgs",
    "iterations": 25,
    "offset_power": 0.4,
    "illumination": 0.9,
    "tikhonov": 0.0,
    "total_variation": 0.02,
    "edge_contrast": None,
    "damping": None,
    "misfit": None,
    "illumination_damping": None,
    "batch": None,
    "supershots": None,
}
DRAW_DEFAULTS = {"redraw": 4, "seed": 0}
NEWTON_DEFAULTS = {"inner_iterations": 8, "hessian_damping": 0.003}
NEWTON_ITERATIONS = 10
FREQUENCY_ITERATIONS = 60  # they cost little there
SMOOTHING_WAVELENGTHS = 0.05
BOUND_FACTORS = {"vp": (0.6, 1.6), "vs": (0.6, 1.6), "rho": (0.6, 1.6), "q": (0.1, 10.0)}  # times the start's extremes
FIRST_CYCLES = 3.0  # periods that the lowest frequency takes to cross the survey
STAGE_RATIO = 1.45
TRIAL_SHOTS = 4
GOES_WITH = {
    "trial_shots": 'line_search = "parabolic"',
    **dict.fromkeys(NEWTON_DEFAULTS, 'optimizer = "gauss_newton" or "newton"'),
    **dict.fromkeys(DRAW_DEFAULTS, "batch or supershots"),
}
MOST_STAGES = 2000
MOST_DECAY = 30.0  # of damping over the crossing time, in powers of e


def stage_tops(experiment: Experiment, band: tuple[float, float], highest: float) -> NDArray[np.float64]:
    """A frequency (Hz) that is unlikely to skip a cycle, then each default stage's highest, within `band`."""
    highest = min(highest, band[1])
    if highest < band[0]:
        raise InputError(
            f"survey: the data's energy lies above {band[0]:.3g} Hz, and the grid holds up to {highest:.3g} Hz\n"
            "  Lower the wavelet's frequency, or use a finer grid."
        )
    crossing = crossing_time(experiment.grid, experiment.geometry, experiment.initial)
    lowest = max(min(FIRST_CYCLES / crossing, highest / 2), band[0])
    return np.geomspace(lowest, highest, max(math.ceil(math.log(highest / lowest, STAGE_RATIO) - 1e-6), 1) + 1)


def aperture(experiment: Experiment) -> tuple[float, float]:
    """The half offset and the depth (m) that set a frequency's wavenumbers: the schedule's, or survey's and grid's."""
    schedule = experiment.config.inversion.schedule
    half_offset, depth = (schedule.half_offset, schedule.depth) if isinstance(schedule, Efficient) else (None, None)
    return half_offset or float(experiment.geometry.offsets.max()) / 2, depth or experiment.grid.size[0]


def scheduled_frequencies(experiment: Experiment, schedule: Schedule, highest: float) -> list[float]:
    """`highest` (Hz) is where an efficient schedule stops by default."""
    start, stop = schedule.start, schedule.stop or max(highest, schedule.start)
    if stop < start:
        raise InputError(f"it cannot advance: stop = {stop:g} Hz is below start = {start:g} Hz")
    if isinstance(schedule, Sequential):
        if (stop - start) / schedule.step >= MOST_STAGES:
            raise InputError(f"it cannot advance: step = {schedule.step:g} Hz gives over {MOST_STAGES} stages")
        return schedules.sequential_frequencies(start, stop, schedule.step)
    half_offset, depth = aperture(experiment)
    if -math.log(schedules.least_cosine(half_offset, depth)) * MOST_STAGES <= math.log(stop / start):
        raise InputError(
            f"it cannot advance: a half offset of {half_offset:g} m and a depth of {depth:g} m give over "
            f"{MOST_STAGES} stages\n  Raise half_offset, or lower depth."
        )
    return schedules.efficient_frequencies(start, stop, half_offset, depth)


def _by_axis(value: float | Lengths) -> tuple[float, float]:
    return (value.z, value.x) if isinstance(value, Lengths) else (value, value)


def _given(settings: StageSettings) -> dict[str, Any]:
    return {key: value for key, value in settings if value is not None}


def _resolve(experiment: Experiment, table: StageTable, highest: float) -> Stage:
    shared = experiment.config.inversion
    quick = {"iterations": FREQUENCY_ITERATIONS} if experiment.config.physics.domain == "frequency" else {}
    newton = (table.optimizer or shared.optimizer or "").endswith("newton")
    usual = DEFAULTS | (NEWTON_DEFAULTS | {"iterations": NEWTON_ITERATIONS} if newton else quick)
    values: dict[str, Any] = usual | _given(shared) | _given(table)
    frequencies = tuple(table.frequencies or ())
    if len(set(frequencies)) < len(frequencies):
        raise InputError(f"frequencies = {list(frequencies)} holds one twice")
    bounds = {}
    for name in dict.fromkeys(values.get("parameters", experiment.inverted)):
        if name not in experiment.inverted:
            raise InputError(f"parameters holds {name}, which has no start\n  Give it in [model.initial].")
        start, (below, above) = experiment.initial[name], BOUND_FACTORS[name]
        default = (rounded(below * start[start > 0].min(), math.floor), rounded(above * start.max(), math.ceil))
        low, high = getattr(table.bounds, name, None) or getattr(shared.bounds, name, None) or default
        bounds[name] = (low, high)
    smoothing = values.get("smoothing", rounded(SMOOTHING_WAVELENGTHS * slowest(experiment.initial) / highest))
    parabolic = values.get("line_search") == "parabolic"
    return Stage(
        window=tuple(values.get("window", ())) or None,
        taper=values["taper"].model_dump(exclude_none=True) if "taper" in values else None,
        trial_shots=min(values.get("trial_shots", TRIAL_SHOTS), experiment.geometry.shots) if parabolic else None,
        frequencies=frequencies,
        lowpass=table.lowpass,
        bounds=bounds,
        fixed_above=values.get("fixed_above"),
        smoothing=_by_axis(smoothing),
        wavenumber_limit=_by_axis(values["wavenumber_limit"]) if "wavenumber_limit" in values else None,
        **{key: values[key] for key in DEFAULTS | (NEWTON_DEFAULTS if newton else {})},
        **{
            key: values.get(key, usual)
            for key, usual in DRAW_DEFAULTS.items()
            if values["batch"] or values["supershots"]
        },
    )


def _check(experiment: Experiment, stage: Stage, first: bool) -> None:
    grid = experiment.grid
    most = MOST_DECAY / crossing_time(grid, experiment.geometry, experiment.initial) if stage.damping else np.inf
    if (stage.damping or 0) > most:
        raise InputError(
            f"damping = {stage.damping:g} leaves nothing of the data\n  It is in 1/s; stay below {most:.3g}."
        )
    in_time = experiment.config.physics.domain == "time"
    if stage.misfit in (("phase",) if in_time else ("envelope", "transport")):
        raise InputError(
            f'misfit = "{stage.misfit}": it is for the {"frequency and hybrid domains" if in_time else "time domain"}'
        )
    if stage.optimizer == "newton" and experiment.config.physics.domain != "frequency":
        raise InputError('optimizer = "newton": it is for the frequency domain\n  Use "gauss_newton".')
    if stage.window:
        if experiment.config.physics.domain == "frequency" or experiment.sampling is None:
            raise InputError('window: the frequency solver has none\n  Use damping, or physics.domain = "hybrid".')
        times = experiment.sampling.times[[0, -1]]
        if stage.window[1] <= max(times[0], experiment.wavelet.span()[0]) or stage.window[0] >= times[1]:
            raise InputError(f"window = {list(stage.window)}: the records span {times[0]:g} to {times[1]:g} s")
    for name, width in (stage.taper or {}).items():
        if width > max(grid.size):
            raise InputError(f"taper.{name} = {width:g} m is wider than the model\n  Give it in metres.")
    free = ~grid.sky & ~grid.shallower_than(-np.inf if stage.fixed_above is None else stage.fixed_above)
    if not free.any():
        raise InputError(
            f"fixed_above = {stage.fixed_above:g} holds the whole model, whose base is at {grid.z[-1]:g} m"
        )
    for name, (low, high) in stage.bounds.items():
        values = experiment.initial[name][free & (experiment.initial[name] > 0)]
        least, most = (values.min(), values.max()) if len(values) else (low, high)
        # Later stages may tighten the bounds, which then cut the model.
        if (least < low * (1 - 1e-6) or most > high * (1 + 1e-6)) if first else (most < low or least > high):
            raise InputError(
                f"bounds.{name} = [{low:g}, {high:g}], but the starting model spans {least:.6g} to {most:.6g}\n"
                "  Widen the bounds; they are in SI units."
            )


def build_stages(
    experiment: Experiment, tables: list[StageTable], highest_of: Callable[[StageTable], float]
) -> list[Stage]:
    """`highest_of` checks a stage's band, and gives its highest frequency (Hz)."""
    stages = []
    for index, table in enumerate(tables):
        with concerning("inversion.schedule" if experiment.config.inversion.schedule else f"inversion.stages[{index}]"):
            stages.append(_resolve(experiment, table, highest_of(table)))
            _check(experiment, stages[-1], index == 0)
            drawing.check(experiment, stages[-1])
    for settings, served in [
        (experiment.config.inversion, stages),
        *((t, [s]) for t, s in zip(tables, stages, strict=True)),
    ]:
        for key, partner in GOES_WITH.items():
            if getattr(settings, key) is not None and all(getattr(stage, key) is None for stage in served):
                raise InputError(f"inversion: {key} goes with {partner}")
        for name, interval in settings.bounds or ():
            if interval and experiment.inverted and not any(name in stage.bounds for stage in served):
                raise InputError(f"inversion: bounds.{name} is given, but {name} is not inverted for\n  Remove it.")
    return stages


def resolved_config(experiment: Experiment, stages: list[Stage]) -> Config:
    """The experiment file with the shape, the stages and all their settings written out."""
    document = experiment.config.model_dump(exclude_none=True)
    document["grid"]["shape"] = list(experiment.grid.shape)
    if experiment.sampling and experiment.observed is None:
        document["survey"] |= {"duration": experiment.sampling.duration, "interval": experiment.sampling.interval}
        if isinstance(experiment.wavelet, Ricker):
            document["survey"].setdefault("wavelet", {"kind": "ricker", "frequency": experiment.wavelet.frequency})
    document["inversion"].pop("schedule", None)
    document["inversion"]["stages"] = [
        vars(stage)
        | {
            "frequencies": list(stage.frequencies) or None,
            "bounds": {name: list(pair) for name, pair in stage.bounds.items()},
            "parameters": list(stage.bounds) or None,
            "wavenumber_limit": stage.wavenumber_limit and dict(zip("zx", stage.wavenumber_limit, strict=True)),
            "window": stage.window and list(stage.window),
            "line_search": stage.trial_shots and "parabolic",
            "smoothing": dict(zip("zx", stage.smoothing, strict=True)),
        }
        for stage in stages
    ]
    return Config.model_validate(document)
