"""The stages of an experiment: what the file says, and defaults for the rest. docs/configuration.md gives the rules."""

import math
from typing import Any

import numpy as np

from fwi_cli.config.inversion import Lengths, StageSettings, StageTable
from fwi_cli.config.schema import Config
from fwi_cli.errors import InputError, concerning
from fwi_cli.inversion.stage import Stage
from fwi_cli.workflow.experiment import Experiment

DEFAULTS: dict[str, Any] = {
    "optimizer": "lbfgs",
    "iterations": 25,
    "offset_power": 0.4,
    "illumination": 0.9,
    "tikhonov": 0.0,
    "total_variation": 0.05,
}
SMOOTHING_WAVELENGTHS = 0.05
BOUND_FACTORS = {"vp": (0.6, 1.6)}  # times the start's extremes
FIRST_CYCLES = 3.0  # periods that the lowest frequency takes to cross the survey
STAGE_RATIO = 1.45
STAGE_SHARES = (0.45, 0.65, 0.83, 1.0)  # a stage's frequencies, over its highest
USEFUL_LEVEL = 0.02  # of the wavelet's peak amplitude


def rounded(value: float, rounding: Any = round) -> float:
    """To three significant digits."""
    power = math.floor(math.log10(value)) - 2
    return float(f"{rounding(round(value / 10**power, 6))}e{power}")


def _default_stages(experiment: Experiment, highest: float) -> list[StageTable]:
    """From a frequency that is unlikely to skip a cycle, up to `highest` (Hz), within the wavelet's band."""
    path = max(experiment.geometry.offsets.max(), 2 * experiment.grid.size[0])
    band = experiment.wavelet.band(USEFUL_LEVEL)
    highest = min(highest, band[1])
    if highest < band[0]:
        raise InputError(
            f"survey.wavelet: its energy lies above {band[0]:.3g} Hz, and the grid holds up to {highest:.3g} Hz\n"
            "  Lower its frequency, or use a finer grid."
        )
    lowest = max(min(FIRST_CYCLES / (path * np.mean(1 / experiment.initial["vp"])), highest / 2), band[0])
    count = max(math.ceil(math.log(highest / lowest) / math.log(STAGE_RATIO) - 1e-6), 1)
    stages: list[StageTable] = []
    for top in np.geomspace(lowest, highest, count + 1)[1:]:
        frequencies = np.maximum(
            top * np.array(STAGE_SHARES), np.geomspace(lowest, top, len(STAGE_SHARES)) * (not stages)
        )
        stages.append(StageTable(frequencies=sorted({rounded(max(f, lowest), math.floor) for f in frequencies})))
    return stages


def _given(settings: StageSettings) -> dict[str, Any]:
    return {key: value for key, value in settings if value is not None}


def _resolve(experiment: Experiment, table: StageTable) -> Stage:
    shared = experiment.config.inversion
    values = DEFAULTS | _given(shared) | _given(table)
    frequencies = tuple(table.frequencies)
    if len(set(frequencies)) < len(frequencies):
        raise InputError(f"frequencies = {list(frequencies)} holds one twice")
    bounds = {}
    for name in experiment.inverted:
        start, (below, above) = experiment.initial[name], BOUND_FACTORS[name]
        default = (rounded(below * start.min(), math.floor), rounded(above * start.max(), math.ceil))
        low, high = getattr(table.bounds, name, None) or getattr(shared.bounds, name, None) or default
        bounds[name] = (low, high)
    smoothing = values.get(
        "smoothing", rounded(SMOOTHING_WAVELENGTHS * experiment.initial["vp"].min() / max(frequencies))
    )
    return Stage(
        frequencies=frequencies,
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


def build_stages(experiment: Experiment, highest: float) -> list[Stage]:
    """`highest` (Hz) is where default stages end."""
    given = experiment.config.inversion.stages
    stages = []
    for index, table in enumerate(given or _default_stages(experiment, highest)):
        with concerning(f"inversion.stages[{index}]" if given and len(_given(table)) > 1 else "inversion"):
            stages.append(_resolve(experiment, table))
            _check(experiment, stages[-1], index == 0)
    return stages


def resolved_config(experiment: Experiment, stages: list[Stage]) -> Config:
    """The experiment file with the shape, the stages and all their settings written out."""
    document = experiment.config.model_dump(exclude_none=True)
    document["grid"]["shape"] = list(experiment.grid.shape)
    document["inversion"].pop("schedule", None)
    document["inversion"]["stages"] = [
        vars(stage)
        | {
            "frequencies": list(stage.frequencies),
            "bounds": {name: list(pair) for name, pair in stage.bounds.items()},
            "smoothing": dict(zip("zx", stage.smoothing, strict=True)),
        }
        for stage in stages
    ]
    return Config.model_validate(document)
