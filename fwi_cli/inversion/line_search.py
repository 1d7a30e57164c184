"""Line searches along a path that bends at the bounds. Each ends at a lower misfit, or not at all."""

import math
from typing import NamedTuple

import numpy as np

from fwi_cli.inversion.problem import Point, Problem, Vector

DECREASE = 1e-4
MOST_TRIALS = 12
LARGEST_CHANGE = 0.5  # of a parameter's logarithm, in one step


class _Trial(NamedTuple):
    step: float
    slope: float
    point: Point


def _cubic_minimum(a: _Trial, b: _Trial) -> float:
    """The step that minimises the cubic through two trials, or NaN."""
    d1 = a.slope + b.slope - 3 * (a.point.value - b.point.value) / (a.step - b.step)
    square = d1 * d1 - a.slope * b.slope
    if not square >= 0:
        return math.nan
    d2 = math.copysign(math.sqrt(square), b.step - a.step)
    denominator = b.slope - a.slope + 2 * d2
    return b.step - (b.step - a.step) * (b.slope + d2 - d1) / denominator if denominator else math.nan


def _between(best: _Trial, other: _Trial) -> float:
    share = (_cubic_minimum(best, other) - best.step) / (other.step - best.step)
    return best.step + (0.25 if math.isnan(share) else min(max(share, 0.05), 0.9)) * (other.step - best.step)


def _beyond(previous: _Trial, best: _Trial) -> float:
    guess = _cubic_minimum(previous, best)
    return min(max(guess, 1.5 * best.step), 10 * best.step) if guess > best.step else 10 * best.step


def strong_wolfe(problem: Problem, start: Point, direction: Vector, step: float, curvature: float) -> Point | None:
    """A point where the value is lower and the slope has fallen to `curvature` times the first.

    See Nocedal and Wright (2006, section 3.5). Failing that, the lowest point found; None if no step lowers the
    value. A trial whose value is not a number counts as too long.
    """

    def trial(length: float, point: Point) -> _Trial:
        return _Trial(length, float(point.gradient @ (direction * problem.can_move(point.x, direction))), point)

    first = previous = best = trial(0.0, start)
    if not first.slope < 0:
        return None
    longest = LARGEST_CHANGE / float(np.abs(direction).max())
    other = None  # once known, the far end of an interval that holds a minimum
    for _ in range(MOST_TRIALS):
        step = min(step, longest)
        new = trial(step, problem.evaluate(np.clip(start.x + step * direction, problem.lower, problem.upper)))
        if not new.point.value < min(best.point.value, start.value + DECREASE * step * first.slope):
            other = new
        elif abs(new.slope) <= -curvature * first.slope or (step == longest and new.slope < 0):
            return new.point
        else:
            if new.slope * (new.step - best.step) > 0:
                other = best
            previous, best = best, new
        step = _beyond(previous, best) if other is None else _between(best, other)
    return None if best is first else best.point


def parabolic(problem: Problem, start: Point, direction: Vector, step: float, curvature: float) -> Point | None:
    """To the minimum of the parabola through two trial steps on a few shots (Kurzmann and others, 2009).

    A few shots can mislead. If the whole survey's misfit is not lower there, `strong_wolfe` takes over.
    """

    def along(length: float) -> Vector:
        return np.clip(start.x + length * direction, problem.lower, problem.upper)

    if not start.gradient @ direction < 0:
        return None
    step = min(step, LARGEST_CHANGE / (4 * float(np.abs(direction).max())))
    here, near, far = map(problem.trial_value, (start.x, along(step), along(2 * step)))
    second_difference = here - 2 * near + far
    share = (
        (3 * here - 4 * near + far) / (2 * second_difference) if second_difference > 0 else 2.0 if far < here else 0.25
    )
    step *= min(max(share, 0.05), 4.0)
    point = problem.evaluate(along(step))
    return point if point.value < start.value else strong_wolfe(problem, start, direction, step / 4, curvature)


def search(problem: Problem, start: Point, direction: Vector, step: float, curvature: float) -> Point | None:
    """The stage's line search, from a first guess of the `step`."""
    return (parabolic if problem.objective.trial else strong_wolfe)(problem, start, direction, step, curvature)
