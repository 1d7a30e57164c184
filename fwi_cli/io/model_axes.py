"""Where a model file's samples lie, as far as it says; and the model on a grid of another spacing."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fwi_cli.errors import InputError
from fwi_cli.io import units

SAME = 1e-3  # of a cell
AVERAGED = 2.01  # a file's cells in one of the grid's: from here on they are averaged, not sampled
LABELS = {
    "z": "z|depth|dep|vertical",
    "y": "y|cross.?line|xline|northing|north",
    "x": "x|distance|dist|lateral|position|midpoint|in.?line|easting|east|horizontal",
}

Positions = NDArray[np.float64]


@dataclass
class StoredModel:
    """An array as a file has it. What the file does not say is empty."""

    values: NDArray[Any]
    axes: str = ""  # the slowest first
    positions: list[Positions | None] = field(default_factory=list)  # m, along each of those
    unit: str = ""  # of the values


def axes_named(labels: Sequence[str]) -> str:
    """From labels such as "Depth"; empty unless they tell every axis."""
    found = [
        next(
            (
                axis
                for axis, names in LABELS.items()
                if re.fullmatch(names, re.sub(r"\s*[(\[].*", "", label.lower().strip()))
            ),
            "",
        )
        for label in labels
    ]
    rest = [axis for axis in ("zx" if len(labels) == 2 else "zyx") if axis not in found]
    if len(rest) == 1 and found.count("") == 1:
        return "".join(axis or rest[0] for axis in found)
    return "" if rest else "".join(found)


def nearest_reading(step: float, sizes: Sequence[float], spacing: float) -> float:
    """Of a `step` whose unit is not stated: the size (m) of the unit that brings it nearest to a `spacing` (m)."""
    return min(sizes, key=lambda size: abs(math.log(abs(step) * size / spacing)))


def length_size(unit: str, step: float, spacing: float | None) -> float:
    """Of an axis's unit (m). One that is not stated is metres, or kilometres if that suits the `spacing` better."""
    if not unit.strip():
        return nearest_reading(step, (1.0, 1e3), spacing or 10.0) if step else 1.0
    if size := units.size_of(unit, units.LENGTH):
        return size
    raise InputError(
        f"one of its axes is in {unit}, which is no length\n"
        "  A model must be in depth; or overrule its headers with spacing."
    )


def step_of(positions: Positions) -> float:
    return float(np.abs(positions[-1] - positions[0]) / (len(positions) - 1))


def is_on(positions: Positions, spacing: float) -> bool:
    """Whether they are nodes of this spacing, as nearly as a header can say."""
    return bool(np.abs(positions - positions[0] - spacing * np.arange(len(positions))).max() < 0.051 * spacing)


def count_for(positions: Positions, spacing: float) -> int:
    return int((positions[-1] - positions[0]) / spacing + SAME) + 1


def resampled(values: NDArray[Any], axis: int, positions: Positions, spacing: float, count: int) -> NDArray[Any]:
    """To `count` nodes from the first of the rising `positions`. Zeros and NaN, as of water or air, stay sharp."""
    nodes, values = positions[0] + spacing * np.arange(count), np.moveaxis(values, axis, 0)
    at = np.round(np.interp(nodes, positions, np.arange(len(positions))), 6)
    below, nearest = np.minimum(at.astype(int), len(positions) - 2), values[np.round(at).astype(int)]
    share, filled = (at - below).reshape(-1, *[1] * (values.ndim - 1)), np.where(values == 0, np.nan, values)
    smooth = (1 - share) * filled[below] + share * filled[below + 1]
    if spacing > AVERAGED * step_of(positions):
        starts, stops = (
            np.searchsorted(positions, nodes - spacing / 2),
            np.searchsorted(positions, nodes + spacing / 2, "right"),
        )
        smooth = np.array(
            [filled[a:b].mean(axis=0) if b > a else each for a, b, each in zip(starts, stops, smooth, strict=True)]
        )
    return np.moveaxis(np.where(np.isfinite(smooth), smooth, nearest), 0, axis)
