"""Optimisers. Each advances a step at a time, and keeps all that it remembers in `memory`."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from fwi_cli.inversion.line_search import search
from fwi_cli.inversion.problem import Point, Problem, Vector

# Arrays that are never changed in place, so that a checkpoint writes each only once.
Memory = list[NDArray]

# (problem, point, memory) -> a lower point and the new memory, or None when there is no lower point.
Optimiser = Callable[[Problem, Point, Memory], tuple[Point, Memory] | None]

FIRST_CHANGE = 0.02  # the largest relative change of the model in a step of unknown length
LBFGS_PAIRS = 12


def _blind_step(direction: Vector) -> float:
    return FIRST_CHANGE / (float(np.abs(direction).max()) or 1.0)


def _two_loops(problem: Problem, gradient: Vector, memory: Memory) -> Vector:
    """L-BFGS's inverse Hessian times `gradient`. `memory` alternates changes of x and of the gradient."""
    # Single precision halves the memory traffic; the line search sees the exact slope.
    size = float(np.abs(gradient).max()) or 1.0
    q = (gradient / size).astype(np.float32)
    pairs = [(s, y, s @ y) for s, y in zip(memory[::2], memory[1::2], strict=True)]
    shares = []
    for s, y, sy in reversed(pairs):
        shares.append(s @ q / sy)
        q -= shares[-1] * y
    _, y, sy = pairs[-1]
    r = (problem.precondition(q) * (sy / (y @ problem.precondition(y)))).astype(np.float32)
    for (s, y, sy), share in zip(pairs, reversed(shares), strict=True):
        r += (share - y @ r / sy) * s
    return size * r.astype(float)


def lbfgs(problem: Problem, point: Point, memory: Memory) -> tuple[Point, Memory] | None:
    """Limited-memory BFGS on the elements that no bound holds."""
    free = problem.can_move(point.x, -point.gradient)
    gradient = point.gradient * free
    direction = -(_two_loops(problem, gradient, memory) if memory else problem.precondition(gradient)) * free
    found = search(problem, point, direction, 1.0 if memory else _blind_step(direction), curvature=0.9)
    if found is None:
        return lbfgs(problem, point, []) if memory else None
    s, y = (found.x - point.x).astype(np.float32), ((found.gradient - point.gradient) * free).astype(np.float32)
    if s @ y > 0:
        memory = [*memory, s, y][-2 * LBFGS_PAIRS :]
    return found, memory


def _step_by_curvature(problem: Problem, point: Point, direction: Vector) -> Point | None:
    """To the minimum of the local parabola (Singh, 2016, eq. 3.20); the line search only mends a poor guess."""
    slope = float(point.gradient @ direction)
    if not slope < 0:
        return None
    curvature = 0.0 if problem.objective.trial else problem.curvature(point.x, direction)
    return search(problem, point, direction, -slope / curvature if curvature > 0 else _blind_step(direction), 0.5)


def steepest(problem: Problem, point: Point, memory: Memory) -> tuple[Point, Memory] | None:
    """Steepest descent, preconditioned."""
    found = conjugate_gradients(problem, point, [])
    return found and (found[0], [])


def conjugate_gradients(problem: Problem, point: Point, memory: Memory) -> tuple[Point, Memory] | None:
    """With the hybrid Hestenes-Stiefel and Dai-Yuan factor (Singh, 2016, eq. 3.23 to 3.25), preconditioned."""
    free = problem.can_move(point.x, -point.gradient)
    gradient = point.gradient * free
    direction = -problem.precondition(gradient) * free
    if memory:
        previous, change = memory[0], gradient - memory[1]
        if previous @ change > 0:
            factor = min(-direction @ change, -direction @ gradient) / (previous @ change)
            direction = direction + max(factor, 0) * previous * free
    found = _step_by_curvature(problem, point, direction)
    if found is None:
        return conjugate_gradients(problem, point, []) if memory else None
    return found, [direction, gradient]


OPTIMISERS: dict[str, Optimiser] = {"lbfgs": lbfgs, "steepest": steepest, "nlcg": conjugate_gradients}
