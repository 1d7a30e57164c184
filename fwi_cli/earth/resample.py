"""The linear map from the user's grid to a solver's, with its exact transpose."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from fwi_cli.compute.jit import Array, kernel
from fwi_cli.earth.grid import ON_NODE, Grid

LOBES = 3


def lanczos_matrix(targets: NDArray[np.floating], count: int, ratio: Any, sharpening: float = 0.0) -> sparse.csr_array:
    """[target, node]: low-pass `count` nodes for cells `ratio` times as large, and sample at `targets` (cells).

    Values past the ends repeat the edge. A windowed sinc keeps the wavenumbers that scatter; a box or a
    triangle would weaken them. `sharpening` times the second difference over those cells is taken off.
    """
    if sharpening:
        before, at, after = (lanczos_matrix(targets + shift * ratio, count, ratio) for shift in (-1, 0, 1))
        return at - sharpening * (before - 2 * at + after)
    widths = np.broadcast_to(np.maximum(ratio, 1), targets.shape)
    lengths = 2 * np.ceil(LOBES * widths - ON_NODE).astype(int)
    rows, starts = np.repeat(np.arange(len(targets)), lengths), np.cumsum(lengths) - lengths
    nodes = np.arange(len(rows)) + (np.floor(targets).astype(int) + 1 - lengths // 2 - starts)[rows]
    distance = (nodes - targets[rows]) / widths[rows]
    weights = np.where(np.abs(distance) < LOBES, np.sinc(distance) * np.sinc(distance / LOBES), 0.0)
    weights[np.abs(weights) < ON_NODE] = 0
    weights /= np.add.reduceat(weights, starts)[rows]
    matrix = sparse.csr_array((weights, (rows, np.clip(nodes, 0, count - 1))), shape=(len(targets), count))
    matrix.eliminate_zeros()
    return matrix


def multilinear(grid: Grid, positions: NDArray[np.float64]) -> sparse.csr_array:
    """[position, node]: linear interpolation along each axis."""
    cells = grid.in_cells(positions)
    corner = np.minimum(cells.astype(int), np.array(grid.shape) - 2)
    nodes = corner[:, None] + list(np.ndindex((2,) * grid.ndim))
    weights = (1 - np.abs(nodes - cells[:, None])).prod(axis=2)
    where = (np.repeat(np.arange(len(cells)), 2**grid.ndim), np.ravel_multi_index(nodes.T, grid.shape).T.ravel())
    return sparse.csr_array((weights.ravel(), where), shape=(len(cells), math.prod(grid.shape)))


class Resampler:
    """Applies one matrix along each axis."""

    def __init__(self, *matrices: sparse.csr_array) -> None:
        self._matrices = matrices

    def __call__(self, field: NDArray[Any]) -> NDArray[Any]:
        for axis, matrix in enumerate(self._matrices):
            field = _along(matrix, field, axis)
        return np.ascontiguousarray(field)

    def transposed(self, field: NDArray[Any]) -> NDArray[Any]:
        for axis, matrix in reversed(list(enumerate(self._matrices))):
            field = _along(matrix.T, field, axis)
        return field


def _along(matrix: Any, field: NDArray[Any], axis: int) -> NDArray[Any]:
    lines = field.swapaxes(0, axis)
    return (matrix @ lines.reshape(len(lines), -1)).reshape(-1, *lines.shape[1:]).swapaxes(0, axis)


class ScatteredResampler(Resampler):
    """To nodes of any `shape` that lie anywhere: each has its own row in both matrices."""

    def __init__(self, along_z: sparse.csr_array, along_x: sparse.csr_array, shape: tuple[int, ...]) -> None:
        self._shapes = (along_z.shape[1], along_x.shape[1]), shape
        self._rows = [
            (each.indptr.astype(np.uint64), each.indices.astype(np.uint32), each.data) for each in (along_z, along_x)
        ]

    def __call__(self, field: NDArray[Any]) -> NDArray[Any]:
        values = np.empty(self._shapes[1])
        _sample(*self._rows, np.array(field, float, order="C"), values.reshape(-1), False)
        return values

    def transposed(self, field: NDArray[Any]) -> NDArray[Any]:
        spread = np.zeros(self._shapes[0])
        _sample(*self._rows, spread, np.array(field, float).ravel(), True)
        return spread


@kernel
def _sample(along_z: Any, along_x: Any, field: Array, values: Array, transposed: bool) -> None:
    (z_starts, rows, z_weights), (x_starts, columns, x_weights) = along_z, along_x
    for node in range(len(values)):
        total = 0.0
        for i in range(z_starts[node], z_starts[node + 1]):
            line, part = field[rows[i]], 0.0
            if transposed:
                part = z_weights[i] * values[node]
                for j in range(x_starts[node], x_starts[node + 1]):
                    line[columns[j]] += x_weights[j] * part
            else:
                for j in range(x_starts[node], x_starts[node + 1]):
                    part += x_weights[j] * line[columns[j]]
                total += z_weights[i] * part
        if not transposed:
            values[node] = total
