"""Fewer shots than the survey has, drawn at random: a batch of them, or a few blends of them all."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from fwi_cli.survey.geometry import Blend, Geometry
from fwi_cli.survey.records import Kind, chosen_lazily


def batch(records: Kind, shots: NDArray[np.int64], count: int, random: np.random.Generator) -> Kind:
    """One shot from each of `count` runs of `shots`, so that every batch spans the line."""
    cuts = np.floor(np.arange(count + 1) * len(shots) / count).astype(int)
    picked = shots[random.integers(cuts[:-1], np.maximum(cuts[1:], cuts[:-1] + 1))]
    return chosen_lazily(records, np.isin(records.geometry.shot_of_trace, picked))


def is_fixed_spread(geometry: Geometry) -> bool:
    counts = np.bincount(geometry.shot_of_trace)
    columns = [geometry.receivers] + ([] if geometry.components is None else [geometry.components])
    return not np.ptp(counts) and not any(np.ptp(each.reshape(geometry.shots, -1), axis=0).any() for each in columns)


def encoded(records: Kind, count: int, random: np.random.Generator) -> Kind:
    """`count` supershots of a fixed spread (Hammad, 2010, chapter 6). Each shot joins one, with a random sign.

    Neighbours join different ones, since theirs is the worst crosstalk.
    """
    geometry, receivers = records.geometry, records.geometry.traces // records.geometry.shots
    rounds = np.tile(np.arange(count), (-(-geometry.shots // count), 1))
    joins, signs = random.permuted(rounds, axis=1).ravel()[: geometry.shots], random.choice([-1, 1], geometry.shots)
    codes = np.zeros((count, geometry.shots))
    values = np.zeros((count, receivers, records.values.shape[1]), records.values.dtype)
    for shot, (supershot, sign) in enumerate(zip(joins.tolist(), signs.tolist(), strict=True)):
        codes[supershot, shot] = sign
        values[supershot] += sign * records.values[geometry.traces_of(shot)]
    blended = replace(geometry.chosen(geometry.traces_of(0, count)), blend=Blend(geometry.sources, codes))
    return replace(records, geometry=blended, values=values.reshape(count * receivers, -1))
