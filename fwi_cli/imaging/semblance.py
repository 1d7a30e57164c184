"""Scans of a gather along the hyperbolas t² = t0² + q x², and the events that they show."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from fwi_cli.compute.jit import Array, kernel
from fwi_cli.imaging.reflections import analytic, read_at

FEWEST_TRACES = 4
BALANCE_PERIODS, QUIET = 1.5, 0.2  # traces are balanced over this, down to this share of their mean level
LEAST_SEMBLANCE = 0.35
LEAST_AMPLITUDE = 0.08  # of the strongest event's


@dataclass(frozen=True, eq=False)
class Gather:
    x: float  # m
    offsets: NDArray[np.float64]  # [trace], ascending, m
    values: NDArray[Any]  # [trace, time], from time zero
    interval: float  # s

    def flattened(self, q: NDArray[np.float64], reach: NDArray[np.float64]) -> NDArray[Any]:
        """After normal moveout by `q` [time] (s²/m²), and muted beyond the offsets `reach` [time] (m)."""
        squares = (self.interval * np.arange(len(q))) ** 2 + q * self.offsets[:, None] ** 2
        return read_at(self.values, np.sqrt(squares.clip(min=0)) / self.interval) * (self.offsets[:, None] <= reach)


@kernel
def _scan(values: Array, offsets: Array, q: Array, reach: Array, stack: Array, energy: Array, fold: Array) -> None:
    """`q` [trial, time] is in samples² for each m²."""
    for trial in range(q.shape[0]):
        for time in range(q.shape[1]):
            for trace in range(np.searchsorted(offsets, reach[trial, time])):
                square = time * time + q[trial, time] * offsets[trace] ** 2
                if not 0 <= square < (values.shape[1] - 1) ** 2:
                    break
                at = math.sqrt(square)
                first = int(at)
                value = values[trace, first] + (at - first) * (values[trace, first + 1] - values[trace, first])
                stack[trial, time] += value
                energy[trial, time] += value.real**2 + value.imag**2
                fold[trial, time] += 1


def scan(gather: Gather, q: Any, reach: Any, period: float) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The semblance and the stack's amplitude [trial, time], along `q` (s²/m²) and out to `reach` (m).

    Both come from the analytic signal, so they do not depend on an event's phase.
    """
    q, reach = (np.array(each, float) for each in np.broadcast_arrays(q / gather.interval**2, reach))
    signal, samples = analytic(gather.values), period / gather.interval
    level = ndimage.gaussian_filter1d(np.abs(signal), BALANCE_PERIODS * samples)
    sums = []
    for values in (signal / (level + QUIET * level.mean() + 1e-30), signal):
        stack, energy, fold = np.zeros(q.shape, complex), np.zeros(q.shape), np.zeros(q.shape)
        _scan(np.ascontiguousarray(values), gather.offsets, q, reach, stack, energy, fold)
        shared = (np.abs(stack) ** 2 - energy) / np.maximum(fold * (fold - 1), 1)
        sums += [shared, energy / np.maximum(fold, 1)]
    shared, total, power = ((fold >= FEWEST_TRACES) * ndimage.gaussian_filter1d(each, samples / 6) for each in sums[:3])
    return (shared / (total + QUIET**2)).clip(0, 1), np.sqrt(np.sqrt(power.clip(min=0) * shared.clip(min=0)))


def _vertex(before: Any, at: Any, after: Any) -> Any:
    """Of the parabola through three values, from the middle one."""
    return np.clip((before - after) / np.minimum(2 * (before - 2 * at + after), -1e-300), -0.5, 0.5)


def events(semblance: Any, amplitude: Any, samples_apart: float) -> tuple[NDArray[np.float64], ...]:
    """Each peak's fractional time and trial, and a weight from 0 to 1."""
    score = semblance * amplitude
    best = score.max(axis=0)
    times = np.flatnonzero(best == ndimage.maximum_filter1d(best, 2 * math.ceil(samples_apart) + 1))
    trials = score[:, times].argmax(axis=0)
    inside = (times > 0) & (times < len(best) - 1) & (trials > 0) & (trials < len(score) - 1)
    good = inside & (semblance[trials, times] > LEAST_SEMBLANCE) & (best[times] > LEAST_AMPLITUDE * best.max())
    times, trials = times[good], trials[good]
    return (
        times + _vertex(*(best[times + step] for step in (-1, 0, 1))),
        trials + _vertex(*(score[trials + step, times] for step in (-1, 0, 1))),
        semblance[trials, times] * (best[times] / (best.max() or 1.0)) ** 0.25,
    )
