"""First-arrival times in 2D by fast marching, and their exact derivative by slowness.

The time is factored into the distance from the source and a smooth rest, so a uniform medium is exact and the
source's singularity does no harm (Fomel and others, 2009). Lengths are in cells.
"""

import heapq
import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fwi_cli.compute.jit import Array, inlined, kernel

STRAIGHT = 1.5  # cells around the source, in which rays are taken as straight


class Front(NamedTuple):
    """A change of a node's time is `weights` times those of its two `parents`' times, and of its slowness."""

    times: NDArray[np.float64]  # [z, x]
    order: NDArray[np.int32]  # in which nodes were reached
    parents: NDArray[np.int32]  # [node, axis]
    weights: NDArray[np.float32]  # [node, 3]


def march(slowness: NDArray[np.float64], source: NDArray[np.float64]) -> Front:
    """`slowness` [z, x] is in seconds a cell; `source` is (z, x)."""
    size = slowness.size
    front = Front(
        np.full(slowness.shape, np.inf),
        np.empty(size, np.int32),
        np.zeros((size, 2), np.int32),
        np.zeros((size, 3), np.float32),
    )
    _march(
        np.ascontiguousarray(slowness).reshape(-1),
        slowness.shape,
        (source[0], source[1]),
        front.times.reshape(-1),
        *front[1:],
    )
    return front


@inlined
def _upwind(times: Array, done: Array, node: int, step: int, at: int, count: int, along: float, across: float) -> Any:
    """The earlier finished neighbour on an axis; and a and b, such that the slope from it is a t − b t_neighbour."""
    best, side = -1, 0
    for way in (-1, 1):
        other = node + way * step
        if 0 <= at + way < count and done[other] and (best < 0 or times[other] < times[best]):
            best, side = other, way
    squared = along**2 + across**2
    if best < 0:  # on a line through the source, the distance still has a slope
        return 0, abs(along) / squared if abs(along) <= 0.5 else 0.0, 0.0
    return best, 1 - side * along / squared, math.sqrt(squared / max((along + side) ** 2 + across**2, 1e-30))


@inlined
def _solve(slowness: float, a0: float, c0: float, a1: float, c1: float) -> float:
    """t from (a0 t − c0)² + (a1 t − c1)² = slowness², or infinity if the wave would run backwards."""
    norm = a0 * a0 + a1 * a1
    square = norm * slowness**2 - (a0 * c1 - a1 * c0) ** 2
    time = (a0 * c0 + a1 * c1 + math.sqrt(square)) / norm if square >= 0 and norm > 0 else -1.0
    return time if time >= 0 and a0 * time >= c0 and a1 * time >= c1 else np.inf


@kernel
def _march(
    slowness: Array, shape: Any, source: Any, times: Array, order: Array, parents: Array, weights: Array
) -> None:
    (nz, nx), done = shape, np.zeros(len(times), np.bool_)
    waiting = [(0.0, 0)]  # so that numba knows its type
    waiting.pop()
    for row in range(max(int(source[0]) - 2, 0), min(int(source[0]) + 3, nz)):
        for column in range(max(int(source[1]) - 2, 0), min(int(source[1]) + 3, nx)):
            near, distance = row * nx + column, math.sqrt((row - source[0]) ** 2 + (column - source[1]) ** 2)
            if distance <= STRAIGHT:
                times[near], weights[near, 2] = distance * slowness[near], distance
                heapq.heappush(waiting, (times[near], near))
    count = 0
    while waiting:
        reached = heapq.heappop(waiting)[1]
        if done[reached]:
            continue
        done[reached], order[count] = True, reached
        count += 1
        for dz, dx in ((-1, 0), (1, 0), (0, -1), (0, 1)):
            z, x, node = reached // nx + dz, reached % nx + dx, reached + dz * nx + dx
            down, along = z - source[0], x - source[1]
            if not (0 <= z < nz and 0 <= x < nx) or done[node] or math.sqrt(down**2 + along**2) <= STRAIGHT:
                continue
            above, a0, b0 = _upwind(times, done, node, nx, z, nz, down, along)
            beside, a1, b1 = _upwind(times, done, node, 1, x, nx, along, down)
            c0, c1 = b0 * times[above] if b0 else 0.0, b1 * times[beside] if b1 else 0.0
            time = _solve(slowness[node], a0, c0, a1, c1)
            if time == np.inf:  # it comes along one axis alone
                if b0 and (not b1 or (c0 + slowness[node]) * a1 < (c1 + slowness[node]) * a0):
                    a1 = b1 = c1 = 0.0
                else:
                    a0 = b0 = c0 = 0.0
                time = (c0 + c1 + slowness[node]) / (a0 + a1)
            if time < times[node]:
                slope0, slope1 = a0 * time - c0, a1 * time - c1
                scale = 1 / (a0 * slope0 + a1 * slope1)
                times[node], parents[node, 0], parents[node, 1] = time, above, beside
                weights[node, 0], weights[node, 1] = scale * slope0 * b0, scale * slope1 * b1
                weights[node, 2] = scale * slowness[node]
                heapq.heappush(waiting, (time, node))


@kernel
def time_change(order: Array, parents: Array, weights: Array, change: Array) -> Array:
    """[node], for a `change` [node] of slowness."""
    result = np.zeros(len(change))
    for node in order:
        upwind = weights[node, 0] * result[parents[node, 0]] + weights[node, 1] * result[parents[node, 1]]
        result[node] = upwind + weights[node, 2] * change[node]
    return result


@kernel
def time_change_transposed(order: Array, parents: Array, weights: Array, by_time: Array) -> Array:
    """It overwrites `by_time`."""
    for node in order[::-1]:
        if by_time[node]:
            by_time[parents[node, 0]] += weights[node, 0] * by_time[node]
            by_time[parents[node, 1]] += weights[node, 1] * by_time[node]
            by_time[node] *= weights[node, 2]
    return by_time
