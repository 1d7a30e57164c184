"""The stages of an experiment: what the file says, and defaults for the rest. docs/configuration.md gives the rules."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fwi_cli.config.inversion import Lengths, StageSettings, StageTable
from fwi_cli.config.schema import Config
from fwi_cli.errors import InputError, concerning
from fwi_cli.inversion.stage import Stage
from fwi_cli.survey.wavelets import Ricker
from fwi_cli.workflow.experiment import Experiment, crossing_time
from fwi_cli.workflow.rounding import rounded

DEFAULTS: dict[str, Any] = {
    "optimizer": "lbfgs",
    "iterations": 25,
    "offset_power": 0.4,
    "illumination": 0.9,
    "tikhonov": 0.0,
    "total_variation": 0.02,
    "edge_contrast": None,
}
SMOOTHING_WAVELENGTHS = 0.05
BOUND_FACTORS = {"vp": (0.6, 1.6)}  # times the start's extremes
FIRST_CYCLES = 3.0  # periods that the lowest frequency takes to cross the survey
STAGE_RATIO = 1.45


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


def _given(settings: StageSettings) -> dict[str, Any]:
    return {key: value for key, value in settings if value is not None}


def _resolve(experiment: Experiment, table: StageTable, highest: float) -> Stage:
    shared = experiment.config.inversion
    values = DEFAULTS | _given(shared) | _given(table)
    frequencies = tuple(table.frequencies or ())
    if len(set(frequencies)) < len(frequencies):
        raise InputError(f"frequencies = {list(frequencies)} holds one twice")
    bounds = {}
    for name in experiment.inverted:
        start, (below, above) = experiment.initial[name], BOUND_FACTORS[name]
        default = (rounded(below * start.min(), math.floor), rounded(above * start.max(), math.ceil))
        low, high = getattr(table.bounds, name, None) or getattr(shared.bounds, name, None) or default
        bounds[name] = (low, high)
    smoothing = values.get("smoothing", rounded(SMOOTHING_WAVELENGTHS * experiment.initial["vp"].min() / highest))
    return Stage(
        frequencies=frequencies,
        lowpass=table.lowpass,
        bounds=bounds,
        fixed_above=values.get("fixed_above"),
        smoothing=(smoothing.z, smoothing.x) if isinstance(smoothing, Lengths) else (smoothing, smoothing),
        **{key: values[key] for key in DEFAULTS},
    )


def _check(experiment: Experiment, stage: Stage, first: bool) -> None:
    grid = experiment.grid
    free = ~grid.shallower_than(-np.inf if stage.fixed_above is None else stage.fixed_above)
    if not free.any():
        raise InputError(
            f"fixed_above = {stage.fixed_above:g} holds the whole model, whose base is at {grid.z[-1]:g} m"
        )
    for name, (low, high) in stage.bounds.items():
        least, most = experiment.initial[name][free].min(), experiment.initial[name][free].max()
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
        with concerning(f"inversion.stages[{index}]"):
            stages.append(_resolve(experiment, table, highest_of(table)))
            _check(experiment, stages[-1], index == 0)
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
            "smoothing": dict(zip("zx", stage.smoothing, strict=True)),
        }
        for stage in stages
    ]
    return Config.model_validate(document)
