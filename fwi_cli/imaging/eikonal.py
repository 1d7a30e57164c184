"""First-arrival times in 2D by fast marching, and their exact derivative by slowness.

The time is factored into the distance from the source and a smooth rest, so a uniform medium is exact and the
source's singularity does no harm (Fomel and others, 2009). Lengths are in cells.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from fwi_cli.compute.jit import Array, Pointer, inlined, kernel
from fwi_cli.compute.simd import pointer
from fwi_cli.earth.grid import Field, Grid
from fwi_cli.errors import RunError

STRAIGHT = 1.5  # cells around the source, in which rays are taken as straight
MOST_NODES = 40_000  # a finer grid is coarsened
SKIN, AIR = 1.5, 30.0  # cells above the ground that count as rock, so that stations lie in it; slowness above, over its
FAR, DONE = -1, -2  # for nodes that have no place in the heap


def working_grid(grid: Grid) -> Grid:
    """For travel times. It covers `grid`, with at most about MOST_NODES."""
    factor = math.ceil(math.sqrt(math.prod(grid.shape) / MOST_NODES))
    shape = tuple(math.ceil((count - 1) / factor) + 1 for count in grid.shape)
    ground = grid.ground_at(grid.x[0] + factor * grid.spacing * np.arange(shape[1]))
    return Grid(factor * grid.spacing, shape, grid.origin, tuple(ground.tolist()))


def cell_lengths(grid: Grid) -> Field:
    """What makes seconds a cell of slowness. It keeps waves out of the air."""
    highest = ndimage.minimum_filter1d(grid.ground, 3)
    return grid.spacing * np.where(grid.depths < highest - SKIN * grid.spacing, AIR, 1.0)


class Front(NamedTuple):
    """A change of a node's time is `weights` times those of its two `parents`' times, and of its slowness."""

    times: NDArray[np.float64]  # [z, x]
    order: NDArray[np.int32]  # in which nodes were reached
    parents: NDArray[np.int32]  # [node, axis]
    weights: NDArray[np.float32]  # [node, 3]


class Paths(NamedTuple):
    """The part of a `Front` that leads to some receivers, packed in its order. `parents` are steps of this."""

    parents: NDArray[np.uint32]
    weights: NDArray[np.float32]
    nodes: NDArray[np.uint32]


def march(slowness: NDArray[np.float64], source: NDArray[np.float64]) -> Front:
    """`slowness` [z, x] is in seconds a cell, and finite; `source` is (z, x), inside the grid."""
    size = slowness.size
    front = Front(
        np.full(slowness.shape, np.inf),
        np.empty(size, np.int32),
        np.zeros((size, 2), np.int32),
        np.zeros((size, 3), np.float32),
    )
    if not (np.isfinite(slowness).all() and np.all((source > -1) & (source < slowness.shape))):
        raise RunError("travel times need a finite model and a source inside it")
    work = np.full(2 * size, FAR, np.int32), np.empty(2 * size)
    _march(np.ascontiguousarray(slowness), (source[0], source[1]), front, *work)
    return front


@inlined
def _upwind(times: Pointer, places: Pointer, node: int, step: int, at: int, count: int) -> tuple[int, int]:
    """The earlier finished neighbour on an axis, and its side; or the node itself, and 0."""
    before = at > 0 and places[node - step] == DONE
    if at + 1 < count and places[node + step] == DONE and not (before and times[node - step] <= times[node + step]):
        return node + step, 1
    return (node - step, -1) if before else (node, 0)


@inlined
def _slope_factors(side: int, along: float, distance: float, neighbour_distance: float) -> tuple[float, float]:
    """a and b, such that the slope from the neighbour is a t − b t_neighbour."""
    if side == 0:  # on a line through the source, the distance still has a slope
        return abs(along) / distance**2 if abs(along) <= 0.5 else 0.0, 0.0
    return 1 - side * along / distance**2, distance / max(neighbour_distance, 1e-15)


@inlined
def _place(heap: Pointer, keys: Pointer, places: Pointer, at: int, node: int, time: float) -> None:
    """Put a node in the heap at `at`, or nearer the root if it is earlier. heapq cannot move one, and is slower."""
    while at > 0 and keys[(at - 1) >> 1] > time:
        heap[at], keys[at] = heap[(at - 1) >> 1], keys[(at - 1) >> 1]
        places[heap[at]] = at
        at = (at - 1) >> 1
    heap[at], keys[at], places[node] = node, time, at


@inlined
def _remove_root(heap: Pointer, keys: Pointer, places: Pointer, left: int) -> None:
    """`left` nodes remain."""
    at, root = 0, heap[0]
    while 2 * at + 1 < left:
        child = 2 * at + 1 + (keys[2 * at + 2] < keys[2 * at + 1])
        if child == left:
            break
        heap[at], keys[at] = heap[child], keys[child]
        places[heap[at]] = at
        at = child
    _place(heap, keys, places, at, heap[left], keys[left])
    places[root] = DONE


@inlined
def _solve(slowness: float, a0: float, c0: float, a1: float, c1: float) -> float:
    """t from (a0 t − c0)² + (a1 t − c1)² = slowness², or infinity if the wave would run backwards."""
    norm = a0 * a0 + a1 * a1
    square = norm * slowness**2 - (a0 * c1 - a1 * c0) ** 2
    time = (a0 * c0 + a1 * c1 + math.sqrt(square)) / norm if square >= 0 and norm > 0 else -1.0
    return time if time >= 0 and a0 * time >= c0 and a1 * time >= c1 else np.inf


@kernel
def _march(slowness: Array, source: Any, front: Any, integers: Array, reals: Array) -> None:
    nz, nx = slowness.shape
    times, order, parents, weights = pointer(front.times, 0), front.order, front.parents, front.weights
    heap, places, keys, distances = (
        pointer(integers, 0),
        pointer(integers, nz * nx),
        pointer(reals, 0),
        pointer(reals, nz * nx),
    )
    waiting = 0
    for z in range(nz):
        for x in range(nx):
            node = z * nx + x
            distances[node] = distance = math.sqrt((z - source[0]) ** 2 + (x - source[1]) ** 2)
            if distance <= STRAIGHT:
                times[node], weights[node, 2] = distance * slowness[z, x], distance
                _place(heap, keys, places, waiting, node, times[node])
                waiting += 1
    for count in range(nz * nx):
        order[count] = reached = heap[0]
        waiting -= 1
        _remove_root(heap, keys, places, waiting)
        row = reached // nx
        for way in range(4):
            dz, dx = (way == 1) - (way == 0), (way == 3) - (way == 2)
            z, x, node = row + dz, reached - row * nx + dx, reached + dz * nx + dx
            if not (0 <= z < nz and 0 <= x < nx) or places[node] == DONE or distances[node] <= STRAIGHT:
                continue
            above, side0 = _upwind(times, places, node, nx, z, nz)
            beside, side1 = _upwind(times, places, node, 1, x, nx)
            a0, b0 = _slope_factors(side0, z - source[0], distances[node], distances[above])
            a1, b1 = _slope_factors(side1, x - source[1], distances[node], distances[beside])
            c0, c1, here = b0 * times[above] if b0 else 0.0, b1 * times[beside] if b1 else 0.0, slowness[z, x]
            time = _solve(here, a0, c0, a1, c1)
            if time == np.inf:  # it comes along one axis alone
                if b0 and (not b1 or (c0 + here) * a1 < (c1 + here) * a0):
                    a1 = b1 = c1 = 0.0
                else:
                    a0 = b0 = c0 = 0.0
                time = (c0 + c1 + here) / (a0 + a1)
            if time < times[node]:
                slope0, slope1 = a0 * time - c0, a1 * time - c1
                scale = 1 / (a0 * slope0 + a1 * slope1)
                times[node], parents[node, 0], parents[node, 1] = time, above, beside
                weights[node, 0], weights[node, 1] = scale * slope0 * b0, scale * slope1 * b1
                weights[node, 2] = scale * here
                if places[node] == FAR:
                    places[node], waiting = waiting, waiting + 1
                _place(heap, keys, places, places[node], node, time)


@kernel
def time_change(parents: Array, weights: Array, nodes: Array, change: Array) -> Array:
    """The change of time at each of a `Paths`' steps, for a `change` [node] of slowness."""
    result = np.zeros(len(nodes))
    for step in range(len(nodes)):
        upwind = weights[step, 0] * result[parents[step, 0]] + weights[step, 1] * result[parents[step, 1]]
        result[step] = upwind + weights[step, 2] * change[nodes[step]]
    return result


@kernel
def time_change_transposed(parents: Array, weights: Array, nodes: Array, by_time: Array, by_slowness: Array) -> None:
    """It adds to `by_slowness` [node], and overwrites `by_time` [step]."""
    for step in range(len(nodes) - 1, -1, -1):
        by_time[parents[step, 0]] += weights[step, 0] * by_time[step]
        by_time[parents[step, 1]] += weights[step, 1] * by_time[step]
        by_slowness[nodes[step]] += weights[step, 2] * by_time[step]


@kernel
def _paths(front: Any, shares: Array, least: float) -> tuple[Array, Array, Array, Array]:
    for node in front.order[::-1]:
        if shares[node] > least:
            for axis in range(2):
                shares[front.parents[node, axis]] += abs(front.weights[node, axis]) * shares[node]
    steps, count = np.zeros(len(shares), np.uint32), 1  # step 0 stays zero, and stands for what is dropped
    parents, weights, nodes = (
        np.zeros((len(shares) + 1, 2), np.uint32),
        np.zeros((len(shares) + 1, 3), np.float32),
        np.zeros(len(shares) + 1, np.uint32),
    )
    for node in front.order:
        if shares[node] > least:
            for axis in range(2):
                parents[count, axis], weights[count, axis] = steps[front.parents[node, axis]], front.weights[node, axis]
            steps[node], nodes[count], weights[count, 2] = count, node, front.weights[node, 2]
            count += 1
    return parents[:count].copy(), weights[:count].copy(), nodes[:count].copy(), steps


def paths_to(front: Front, shares: Array, least: float) -> tuple[Paths, NDArray[np.uint32]]:
    """Through the nodes that pass on over `least` of `shares` [node], which it overwrites; and each node's step."""
    *paths, steps = _paths(front, shares, least)
    return Paths(*paths), steps
