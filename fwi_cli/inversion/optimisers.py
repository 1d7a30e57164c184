"""Optimisers. Each advances a step at a time, and keeps all that it remembers in `memory`."""

import functools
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
NEWTON_TOLERANCE = 0.1  # of the gradient: the residual at which inner iterations stop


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
    r, of_y = problem.objective.workers.map(problem.precondition, (q, y))
    r = (r * (sy / (y @ of_y))).astype(np.float32, copy=False)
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


def damped_solution(
    product: Callable[[Vector], Vector],
    precondition: Callable[[Vector], Vector],
    right_side: Vector,
    iterations: int,
    damping: float,
    tolerance: float,
) -> Vector | None:
    """x from (H + λ P⁻¹) x = `right_side`, by conjugate gradients that stop early, or at a negative curvature.

    λ is `damping` times H's curvature along the first direction. None if that is not positive.
    """
    solution, residual = None, right_side
    direction, unconditioned = precondition(residual), residual  # the latter is P⁻¹ times the former
    size = first = float(residual @ direction)
    for _ in range(iterations if first > 0 else 0):
        image = product(direction)
        if solution is None:
            damping *= float(direction @ image) / size
        image = image + damping * unconditioned
        if not (curvature := float(direction @ image)) > 0:
            break
        solution = size / curvature * direction + (0 if solution is None else solution)
        residual = residual - size / curvature * image
        smoothed, previous = precondition(residual), size
        if (size := float(residual @ smoothed)) < tolerance**2 * first:
            break
        direction, unconditioned = smoothed + size / previous * direction, residual + size / previous * unconditioned
    return solution


def truncated_newton(problem: Problem, point: Point, memory: Memory, second_order: bool) -> tuple[Point, Memory] | None:
    """With the whole Hessian, or without `second_order` Gauss and Newton's (Singh, 2016, chapter 2)."""
    settings, free = problem.search, problem.can_move(point.x, -point.gradient)
    assert settings.inner_iterations
    hessian, descent = problem.hessian(point, second_order), -point.gradient * free
    direction = damped_solution(
        lambda vector: hessian(vector) * free,
        lambda vector: problem.precondition(vector) * free,
        descent,
        settings.inner_iterations,
        settings.hessian_damping or 0.0,
        NEWTON_TOLERANCE,
    )
    found = None if direction is None else search(problem, point, direction, 1.0, curvature=0.9)
    if found is None:
        direction = problem.precondition(descent) * free
        found = search(problem, point, direction, _blind_step(direction), curvature=0.5)
    return None if found is None else (found, [])


OPTIMISERS: dict[str, Optimiser] = {
    "lbfgs": lbfgs,
    "steepest": steepest,
    "nlcg": conjugate_gradients,
    "gauss_newton": functools.partial(truncated_newton, second_order=False),
    "newton": functools.partial(truncated_newton, second_order=True),
}
