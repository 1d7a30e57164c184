"""Preparing records: which traces a rule names, turning some over, and summing repeated blows."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fwi_cli.config.data import Exclusion
from fwi_cli.errors import InputError, concerning, warn
from fwi_cli.survey.geometry import Geometry
from fwi_cli.survey.records import Traces

SAME_PLACE = 3  # decimals of a metre
UNLIKE = 0.3  # the least correlation of a blow with the others


def of_shots(geometry: Geometry, shots: list[int] | None) -> NDArray[np.bool_]:
    if shots and max(shots) >= geometry.shots:
        raise InputError(f"there is no shot {max(shots)}: they are 0 to {geometry.shots - 1}")
    return np.isin(geometry.shot_of_trace, shots or [])


def receiver_numbers(geometry: Geometry) -> NDArray[np.int64]:
    """[trace]: from 0 in each shot. A receiver's components share one."""
    moved = np.cumsum(np.diff(geometry.receivers, axis=0, prepend=np.inf).any(axis=1))
    return moved - moved[np.searchsorted(geometry.shot_of_trace, geometry.shot_of_trace)]


def named_by(key: str, rules: list[Exclusion] | None, geometry: Geometry) -> NDArray[np.bool_]:
    """[trace]: whether any of the `rules`, those of processing.`key`, names it."""
    found = np.zeros(geometry.traces, bool)
    for index, rule in enumerate(rules or ()):
        with concerning(f"processing.{key}[{index}]"):
            numbers, named = receiver_numbers(geometry), of_shots(geometry, rule.shots) | (not rule.shots)
            if rule.receivers and max(rule.receivers) > numbers[named].max():
                raise InputError(f"there is no receiver {max(rule.receivers)}: they are 0 to {numbers[named].max()}")
            found |= named & np.isin(numbers, rule.receivers or numbers)
    return found


def groups_of(geometry: Geometry) -> NDArray[np.int64]:
    """[shot]: a number for each set of one source and one spread, in the order of their first blows."""
    known: dict[bytes, int] = {}
    groups = []
    for shot in range(geometry.shots):
        own = geometry.single_shot(shot)
        key = (
            np.round(np.vstack([own.sources, own.receivers]), SAME_PLACE) + 0.0
        ).tobytes() + own.component_names.tobytes()
        groups.append(known.setdefault(key, len(known)))
    return np.array(groups)


def _signs(blows: NDArray[Any], names: list[str], notes: list[str]) -> NDArray[np.float64]:
    """[blow]: −1 for one that is opposite to the first, as when a plank is struck from its other side."""
    blows = np.diff(blows, axis=2)  # which takes out the ground's slow noise
    units = (blows / np.maximum(np.linalg.norm(blows, axis=2, keepdims=True), 1e-300)).reshape(len(blows), -1)
    products = units @ units.T / blows.shape[1]
    main = int(np.abs(products).sum(axis=1).argmax())
    signs = np.where(products[main] < -UNLIKE, -1.0, 1.0)
    signs *= np.sign(signs.sum()) or signs[0]
    notes += [
        f"{name} is turned over before it is stacked, as it is opposite to the other blows"
        for name in np.array(names)[signs < 0]
    ]
    for name in np.array(names)[np.abs(products[main]) < UNLIKE]:
        warn(f"processing.stack: {name} is unlike the other blows at its place; `fwi inspect` may say why")
    return signs


def stacked(records: Traces, names: list[str], spans: Any, notes: list[str]) -> tuple[Traces, list[str], Any]:
    """The sums; each one's name, from its shots' `names`; and the `spans` [trace, 2] that all their blows recorded."""
    geometry, groups = records.geometry, groups_of(records.geometry)
    if groups.max() + 1 == geometry.shots:
        warn("processing.stack: no two shots have the same source and receivers, so there is nothing to sum")
    sums, labels, common = [], [], []
    for shots in (np.flatnonzero(groups == group).tolist() for group in range(groups.max() + 1)):
        traces, own = [geometry.traces_of(shot) for shot in shots], [names[shot] for shot in shots]
        blows = np.array([records.values[each] for each in traces])
        sums.append(np.tensordot(_signs(blows.astype(float), own, notes), blows, 1).astype(blows.dtype))
        labels.append(own[0] + f" + {len(own) - 1} more" * (len(own) > 1))
        if spans is not None:
            first, last = np.array([spans[each] for each in traces]).T
            common.append(np.column_stack([first.max(axis=1), last.min(axis=1)]))
    notes.append(f"{geometry.shots} blows are stacked into {len(sums)} shots")
    kept = geometry.chosen(np.isin(geometry.shot_of_trace, np.unique(groups, return_index=True)[1]))
    return (
        Traces(replace(kept, numbers=None), records.times, np.concatenate(sums)),
        labels,
        np.concatenate(common) if common else None,
    )
