"""The linear map from the user's grid to a solver's, with its exact transpose."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from fwi_cli.earth.grid import ON_NODE

LOBES = 3


def lanczos_matrix(targets: NDArray[np.floating], count: int, ratio: float) -> sparse.csr_array:
    """[target, node]: low-pass `count` nodes for cells `ratio` times as large, and sample at `targets` (cells).

    Values past the ends repeat the edge. A windowed sinc keeps the wavenumbers that scatter; a box or a
    triangle would weaken them.
    """
    reach = int(np.ceil(LOBES * ratio))
    nodes = np.floor(targets)[:, None] + np.arange(1 - reach, reach + 1)
    distance = (nodes - targets[:, None]) / ratio
    weights = np.where(np.abs(distance) < LOBES, np.sinc(distance) * np.sinc(distance / LOBES), 0.0)
    weights[np.abs(weights) < ON_NODE] = 0
    weights /= weights.sum(axis=1, keepdims=True)
    rows = np.repeat(np.arange(len(targets)), nodes.shape[1])
    columns = np.clip(nodes, 0, count - 1).astype(int).ravel()
    matrix = sparse.csr_array((weights.ravel(), (rows, columns)), shape=(len(targets), count))
    matrix.eliminate_zeros()
    return matrix


class Resampler:
    """Applies one matrix along z and one along x."""

    def __init__(self, along_z: sparse.csr_array, along_x: sparse.csr_array) -> None:
        self._along_z, self._along_x = along_z, along_x

    def __call__(self, field: NDArray[Any]) -> NDArray[Any]:
        return np.ascontiguousarray((self._along_x @ (self._along_z @ field).T).T)

    def transposed(self, field: NDArray[Any]) -> NDArray[Any]:
        return self._along_z.T @ (self._along_x.T @ field.T).T
