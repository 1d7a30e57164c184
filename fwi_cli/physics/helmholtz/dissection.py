"""The elimination plan of a nine-point stencil on a rectangle: nested dissection, made once a grid."""

import functools
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fwi_cli.compute.jit import Array, kernel
from fwi_cli.compute.simd import round_up

LEAF_NODES = 25
TASK_NODES = 12_000  # subtrees of at least this many nodes are tasks for threads
MOST_TASK_DEPTH = 4
ROW_MULTIPLE = 8  # complex numbers: rows of a front hold whole vectors

# Columns of the table of fronts.
FIRST, PIVOTS, BORDER, ROWS, PANEL, SCHUR, LEFT, RIGHT, PARENT = range(9)


@dataclass(frozen=True)
class Dissection:
    """Fronts in elimination order, children before their parent.

    A front eliminates PIVOTS nodes, numbered from FIRST, which touch BORDER later ones. `rows[ROWS:]`
    lists both. Its rows of the factor start at PANEL, and its Schur complement at SCHUR in the workspace.
    """

    shape: tuple[int, int]
    position: NDArray[np.int32]  # [z, x]: each node's number in the elimination order
    node_at: NDArray[np.int64]  # [position]: the inverse, as z * nx + x
    fronts: NDArray[np.int64]  # [front, column]
    rows: NDArray[np.int32]
    parent_rows: NDArray[np.int32]  # like `rows`: a border node's row in the parent's front
    entries: NDArray[np.int32]  # [position, 9, 2]: (index in the stencil, column in the front), or -1
    front_of: NDArray[np.int32]  # [position]
    waves: list[list[tuple[int, int]]]  # ranges of fronts; those of one wave are independent
    factor_size: int
    workspace_size: int

    def paths_to_root(self, positions: NDArray[np.int32]) -> NDArray[np.bool_]:
        """[front]: the fronts that hold these nodes, and their ancestors."""
        marked = np.zeros(len(self.fronts), bool)
        level = np.unique(self.front_of[positions])
        while level.size:
            marked[level] = True
            level = np.unique(self.fronts[level, PARENT])
            level = level[(level >= 0) & ~marked[level]]
        return marked


def _bisect(shape: tuple[int, int]) -> NDArray[np.int64]:
    """[front, 11] in elimination order: its box and its pivots (z0, z1, x0, x1), depth, left, right."""
    fronts: list[tuple[int, ...]] = []

    def visit(z0: int, z1: int, x0: int, x1: int, depth: int) -> int:
        box = pivots = (z0, z1, x0, x1)
        left = right = -1
        if (z1 - z0) * (x1 - x0) > LEAF_NODES:
            if x1 - x0 >= z1 - z0:
                cut = (x0 + x1) // 2
                left, right = visit(z0, z1, x0, cut, depth + 1), visit(z0, z1, cut + 1, x1, depth + 1)
                pivots = (z0, z1, cut, cut + 1)
            else:
                cut = (z0 + z1) // 2
                left, right = visit(z0, cut, x0, x1, depth + 1), visit(cut + 1, z1, x0, x1, depth + 1)
                pivots = (cut, cut + 1, x0, x1)
        fronts.append((*box, *pivots, depth, left, right))
        return len(fronts) - 1

    visit(0, shape[0], 0, shape[1], 0)
    return np.array(fronts, np.int64)


def _ranges(counts: NDArray[np.int64]) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """For groups of these sizes laid end to end: each element's group, and its place in it."""
    group = np.repeat(np.arange(len(counts)), counts)
    return group, np.arange(len(group)) - (np.cumsum(counts) - counts)[group]


def _border_keys(boxes: NDArray[np.int64], position: NDArray[np.int32]) -> NDArray[np.int64]:
    """front * nodes + position, for the ring of nodes around each front's box."""
    z0, z1, x0, x1 = boxes.T
    padded = np.pad(position, 1, constant_values=-1)
    across, dx = _ranges(x1 - x0 + 2)
    down, dz = _ranges(z1 - z0)
    front = np.concatenate([across, across, down, down])
    ring = np.concatenate(
        [padded[z[across], x0[across] + dx] for z in (z0, z1 + 1)]
        + [padded[z0[down] + 1 + dz, x[down]] for x in (x0, x1 + 1)]
    )
    return (front * position.size + ring)[ring >= 0]


@kernel
def _link(fronts: Array, rows: Array, position: Array, node_at: Array, parent_rows: Array, entries: Array) -> None:
    """Fill `parent_rows` and `entries` of a `Dissection`."""
    nz, nx = position.shape
    local = np.empty(nz * nx, np.int32)
    for f in range(len(fronts)):
        for i in range(fronts[f, PIVOTS] + fronts[f, BORDER]):
            local[rows[fronts[f, ROWS] + i]] = i
        for child in (fronts[f, LEFT], fronts[f, RIGHT]):
            if child >= 0:
                start = fronts[child, ROWS] + fronts[child, PIVOTS]
                for i in range(start, start + fronts[child, BORDER]):
                    parent_rows[i] = local[rows[i]]
        for pivot in range(fronts[f, FIRST], fronts[f, FIRST] + fronts[f, PIVOTS]):
            node, count = node_at[pivot], 0
            for k in range(9):  # the 3 x 3 neighbours by rows: 4 to 8 are stored, 0 to 3 their mirrors
                z, x = node // nx + k // 3 - 1, node % nx + k % 3 - 1
                if 0 <= z < nz and 0 <= x < nx and position[z, x] >= pivot:
                    entries[pivot, count, 0] = 5 * node + k - 4 if k >= 4 else 5 * (z * nx + x) + 4 - k
                    entries[pivot, count, 1] = local[position[z, x]]
                    count += 1


def _schedule(
    tree: NDArray[np.int64], schur_sizes: NDArray[np.int64], task_depth: int
) -> tuple[list, NDArray[np.int64], int]:
    """Waves of independent tasks, each front's place in the workspace, and the workspace's size."""
    depth, left, right = tree[:, 8:].T
    ends = np.flatnonzero(depth <= task_depth)
    starts = np.concatenate([[0], ends[:-1] + 1])
    waves = [
        [(int(start), int(end) + 1) for start, end in zip(starts, ends, strict=True) if depth[end] == level]
        for level in range(task_depth, -1, -1)
    ]
    # Within a task, only one left and one right child of each depth are alive at a time.
    task = np.searchsorted(ends, np.arange(len(tree)))
    is_right = np.zeros(len(tree), np.int64)
    is_right[right[left >= 0]] = 1
    _, slot = np.unique((task * (depth.max() + 1) + depth) * 2 + is_right, return_inverse=True)
    sizes = np.zeros(slot.max() + 1, np.int64)
    np.maximum.at(sizes, slot, schur_sizes)
    return waves, (np.cumsum(sizes) - sizes)[slot], int(sizes.sum())


@functools.lru_cache(maxsize=2)
def dissect(shape: tuple[int, int]) -> Dissection:
    """Plan the factorisation of a grid of `shape` (nz, nx) unknowns."""
    tree = _bisect(shape)
    z0, z1, x0, x1 = tree[:, 4:8].T
    pivots = (z1 - z0) * (x1 - x0)
    front_of, place = _ranges(pivots)
    dz, dx = np.divmod(place, (x1 - x0)[front_of])
    node_at = (z0[front_of] + dz) * shape[1] + x0[front_of] + dx
    position = np.empty(shape, np.int32)
    position.flat[node_at] = np.arange(position.size)

    own_keys = front_of * position.size + np.arange(position.size)
    keys = np.sort(np.concatenate([own_keys, _border_keys(tree[:, :4], position)]))
    rows = (keys % position.size).astype(np.int32)
    sizes = np.bincount(keys // position.size)
    border = sizes - pivots
    # One spare vector a row lets the Schur update read whole vectors from the first border column.
    panels = pivots * round_up(pivots + round_up(border, ROW_MULTIPLE), ROW_MULTIPLE)
    task_depth = int(np.clip(np.log2(position.size / TASK_NODES), 0, MOST_TASK_DEPTH))
    waves, schur, workspace_size = _schedule(tree, border * round_up(border, ROW_MULTIPLE), task_depth)

    left, right = tree[:, 9:].T
    parent = np.full(len(tree), -1)
    for child in (left, right):
        parent[child[child >= 0]] = np.flatnonzero(child >= 0)
    first, row_start, panel = (np.cumsum(counts) - counts for counts in (pivots, sizes, panels))
    fronts = np.stack([first, pivots, border, row_start, panel, schur, left, right, parent], axis=1)
    parent_rows = np.zeros_like(rows)
    entries = np.full((position.size, 9, 2), -1, np.int32)
    _link(fronts, rows, position, node_at, parent_rows, entries)
    return Dissection(
        shape, position, node_at, fronts, rows, parent_rows, entries, front_of.astype(np.int32), waves,
        int(panels.sum()), workspace_size,
    )  # fmt: skip
