"""The stencil's part −div(b grad p), where the buoyancy b = 1/ρ varies.

It is summed over cells, so it is symmetric and leaves a uniform field alone. Each side of a cell, and its middle,
takes one over the mean density of its nodes, which keeps the flux continuous across an interface.
"""

import numpy as np
from numpy.typing import NDArray

from fwi_cli.compute.jit import Array, kernel
from fwi_cli.earth.grid import Field


def cell_operators(lengths: NDArray[np.complex128]) -> NDArray[np.complex128]:
    """[cell, 2, 2]: K and S of `stencil.axis_operators` within one cell, for a node with itself and with the other."""
    stiffness = np.stack([1 / lengths, -1 / lengths], axis=1)
    return np.stack([stiffness, (lengths[:, None] + stiffness) / 4], axis=2)


def _means(field: Field) -> NDArray[np.float64]:
    """[nz + 2, nx + 2, 3]: from each node, the ring outside included: towards the next x, the next z, and both."""
    padded = np.pad(field, ((1, 2), (1, 2)), "edge")
    across = (padded[:, :-1] + padded[:, 1:]) / 2
    return np.stack([across[:-1], (padded[:-1, :-1] + padded[1:, :-1]) / 2, (across[:-1] + across[1:]) / 2], axis=2)


def _means_transposed(means: NDArray[np.float64]) -> Field:
    padded = np.zeros(np.add(means.shape[:2], 1))
    across = np.zeros_like(padded[:, 1:])
    across[:-1] = means[..., 0] + means[..., 2] / 2
    across[1:] += means[..., 2] / 2
    padded[:, :-1] = across / 2
    padded[:, 1:] += across / 2
    padded[:-1, :-1] += means[..., 1] / 2
    padded[1:, :-1] += means[..., 1] / 2
    for lines in (padded, padded.T):
        lines[1] += lines[0]
        lines[-3] += lines[-2] + lines[-1]
    return padded[1:-2, 1:-2]


def buoyancies(density: Field) -> NDArray[np.float64]:
    return 1 / _means(density)


def buoyancy_change(density: Field, change: Field) -> NDArray[np.float64]:
    """For a change of the density's logarithm."""
    return -_means(density * change) / _means(density) ** 2


def buoyancy_change_transposed(density: Field, by_buoyancy: NDArray[np.float64]) -> Field:
    return -density * _means_transposed(by_buoyancy / _means(density) ** 2)


@kernel
def add_stiffness(b: Array, along_z: Array, along_x: Array, stencil: Array, transposed: bool) -> None:
    """Add to `stencil` [z, x, 5] from `buoyancies`; or the real part of the transpose, to `b` from `stencil`."""
    nz, nx = stencil.shape[:2]
    for i in range(nz + 1):
        for j in range(nx + 1):
            for first in range(4):  # the cell's corners, by rows
                for second in range(first, 4):
                    top, left, top2, left2 = first >> 1, first & 1, second >> 1, second & 1
                    z, x, z2, x2 = i - 1 + top, j - 1 + left, i - 1 + top2, j - 1 + left2
                    if min(z, x, x2) < 0 or z2 >= nz or max(x, x2) >= nx:
                        continue
                    k = 3 * (z2 - z) + x2 - x
                    kz, sz = along_z[i, top ^ top2, 0], along_z[i, top ^ top2, 1]
                    kx, sx = along_x[j, left ^ left2, 0], along_x[j, left ^ left2, 1]
                    across, down, middle = 0.5 * sz * kx, 0.5 * kz * sx, kz * kx * (-1 / 6)
                    if transposed:
                        entry = stencil[z, x, k]
                        b[i + top, j, 0] += (across * entry).real
                        b[i + top2, j, 0] += (across * entry).real
                        b[i, j + left, 1] += (down * entry).real
                        b[i, j + left2, 1] += (down * entry).real
                        b[i, j, 2] += (middle * entry).real
                    else:
                        stencil[z, x, k] += (
                            across * (b[i + top, j, 0] + b[i + top2, j, 0])
                            + down * (b[i, j + left, 1] + b[i, j + left2, 1])
                            + middle * b[i, j, 2]
                        )
