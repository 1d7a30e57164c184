"""First-arrival times in 2D by fast marching, and their exact derivative by slowness.

The time is factored into the distance from the source and a mean slowness, so a uniform medium is exact and the
source's singularity does no harm (Fomel and others, 2009). The mean slowness is smooth, and its differences are of
second order (Treister and Haber, 2016). Lengths are in cells.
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
ROUGH = 0.4  # the relative step of the mean slowness, above which its difference is of first order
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
    """A change of a node's mean slowness is `weights` times those of its `parents`', and that of its own slowness.

    The source counts as one more node, the last.
    """

    times: NDArray[np.float64]  # [z, x]
    means: NDArray[np.float64]  # [node]: time over distance
    order: NDArray[np.int32]  # in which nodes were reached
    parents: NDArray[np.int32]  # [node, 4]: the nearer and the farther one, along each axis
    weights: NDArray[np.float32]  # [node, 5]


class Paths(NamedTuple):
    """The part of a `Front` that leads to some receivers, packed in its order. `parents` are steps of this."""

    parents: NDArray[np.uint32]
    weights: NDArray[np.float32]
    nodes: NDArray[np.uint32]


def march(slowness: NDArray[np.float64], source: NDArray[np.float64]) -> Front:
    """`slowness` [z, x] is in seconds a cell, and finite; `source` is (z, x), inside the grid."""
    size = slowness.size
    if not (np.isfinite(slowness).all() and np.all((source > -1) & (source < slowness.shape))):
        raise RunError("travel times need a finite model and a source inside it")
    front = Front(
        np.full(slowness.shape, np.inf),
        np.full(size + 1, ndimage.map_coordinates(slowness, source[:, None], order=1, mode="nearest")[0]),
        np.full(size + 1, size, np.int32),
        np.zeros((size + 1, 4), np.int32),
        np.zeros((size + 1, 5), np.float32),
    )
    front.weights[size, 4] = 1
    work = np.full(2 * size, FAR, np.int32), np.empty(2 * size)
    _march(np.ascontiguousarray(slowness), (source[0], source[1]), front, *work)
    return front


@inlined
def _upwind(times: Pointer, places: Pointer, node: int, step: int, at: int, count: int) -> tuple[int, int, int]:
    """On an axis: the side of the earlier finished neighbour, or 0; that neighbour; and the next, if it serves."""
    before = at > 0 and places[node - step] == DONE
    after = at + 1 < count and places[node + step] == DONE and not (before and times[node - step] <= times[node + step])
    side = 1 if after else -1 if before else 0
    near, far = node + side * step, node + 2 * side * step
    serves = side != 0 and 0 <= at + 2 * side < count and places[far] == DONE and times[far] <= times[near]
    return side, near, far if serves else near


@inlined
def _slope_factors(side: int, second_order: bool, along: float, distance: float) -> tuple[float, float, float]:
    """a, b and c, such that the time's slope from the neighbours is a τ − b τ_near − c τ_far, for mean slownesses τ."""
    if side == 0:  # on a line through the source, the distance still has a slope
        return abs(along) / distance if abs(along) <= 0.5 else 0.0, 0.0, 0.0
    bend = 0.5 * distance * second_order
    return distance + bend - side * along / distance, distance + 2 * bend, -bend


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
    means = pointer(front.means, 0)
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
                means[node] = (slowness[z, x] + means[nz * nx]) / 2
                times[node], parents[node, 0], weights[node, 0], weights[node, 4] = (
                    distance * means[node],
                    nz * nx,
                    0.5,
                    0.5,
                )
                _place(heap, keys, places, waiting, node, times[node])
                waiting += 1
    for count in range(nz * nx):
        order[count + 1] = reached = heap[0]
        waiting -= 1
        _remove_root(heap, keys, places, waiting)
        row = reached // nx
        for way in range(4):
            dz, dx = (way == 1) - (way == 0), (way == 3) - (way == 2)
            z, x, node = row + dz, reached - row * nx + dx, reached + dz * nx + dx
            if not (0 <= z < nz and 0 <= x < nx) or places[node] == DONE or distances[node] <= STRAIGHT:
                continue
            side0, near0, far0 = _upwind(times, places, node, nx, z, nz)
            side1, near1, far1 = _upwind(times, places, node, 1, x, nx)
            distance, here = distances[node], slowness[z, x]
            # Across a jump, as into the air, the mean slowness is not smooth.
            smooth0 = far0 != near0 and abs(means[far0] - means[near0]) < ROUGH * means[near0]
            smooth1 = far1 != near1 and abs(means[far1] - means[near1]) < ROUGH * means[near1]
            a0, b0, e0 = _slope_factors(side0, smooth0, z - source[0], distance)
            a1, b1, e1 = _slope_factors(side1, smooth1, x - source[1], distance)
            c0, c1 = b0 * means[near0] + e0 * means[far0], b1 * means[near1] + e1 * means[far1]
            mean = _solve(here, a0, c0, a1, c1)
            stuck = mean == np.inf  # then it comes along one axis alone
            down = b0 != 0 and (b1 == 0 or (c0 + here) * a1 < (c1 + here) * a0)
            use0, use1 = 0.0 if stuck and not down else 1.0, 0.0 if stuck and down else 1.0
            if stuck:
                mean = (c0 + here) / a0 if down else (c1 + here) / a1
            time = mean * distance
            if time < times[node]:
                slope0, slope1 = use0 * (a0 * mean - c0), use1 * (a1 * mean - c1)
                scale = 1 / (a0 * slope0 + a1 * slope1)
                times[node], means[node], weights[node, 4] = time, mean, scale * here
                parents[node, 0], parents[node, 1], parents[node, 2], parents[node, 3] = near0, far0, near1, far1
                weights[node, 0], weights[node, 1] = scale * slope0 * b0, scale * slope0 * e0
                weights[node, 2], weights[node, 3] = scale * slope1 * b1, scale * slope1 * e1
                if places[node] == FAR:
                    places[node], waiting = waiting, waiting + 1
                _place(heap, keys, places, places[node], node, time)


@kernel
def time_change(parents: Array, weights: Array, nodes: Array, change: Array) -> Array:
    """The change of mean slowness at each of a `Paths`' steps, for a `change` [node] of slowness."""
    result = np.zeros(len(nodes))
    for step in range(len(nodes)):
        total = weights[step, 4] * change[nodes[step]]
        for k in range(4):
            total += weights[step, k] * result[parents[step, k]]
        result[step] = total
    return result


@kernel
def time_change_transposed(parents: Array, weights: Array, nodes: Array, by_time: Array, by_slowness: Array) -> None:
    """It adds to `by_slowness` [node], and overwrites `by_time` [step]."""
    for step in range(len(nodes) - 1, -1, -1):
        for k in range(4):
            by_time[parents[step, k]] += weights[step, k] * by_time[step]
        by_slowness[nodes[step]] += weights[step, 4] * by_time[step]


@kernel
def _paths(front: Any, shares: Array, least: float) -> tuple[Array, Array, Array, Array]:
    for node in front.order[::-1]:
        if abs(shares[node]) > least:
            for k in range(4):
                shares[front.parents[node, k]] += front.weights[node, k] * shares[node]
    steps, count = np.zeros(len(shares), np.uint32), 1  # step 0 stays zero, and stands for what is dropped
    parents, weights, nodes = (
        np.zeros((len(shares) + 1, 4), np.uint32),
        np.zeros((len(shares) + 1, 5), np.float32),
        np.zeros(len(shares) + 1, np.uint32),
    )
    for node in front.order:
        if abs(shares[node]) > least:
            for k in range(4):
                parents[count, k], weights[count, k] = steps[front.parents[node, k]], front.weights[node, k]
            steps[node], nodes[count], weights[count, 4] = count, node, front.weights[node, 4]
            count += 1
    return parents[:count].copy(), weights[:count].copy(), nodes[:count].copy(), steps


def paths_to(front: Front, shares: Array, least: float) -> tuple[Paths, NDArray[np.uint32]]:
    """Through the nodes that pass on over `least` of `shares` [node], which it overwrites; and each node's step."""
    *paths, steps = _paths(front, shares, least)
    return Paths(*paths), steps
