"""The compact nine-point Helmholtz stencil, its absorbing layers, and its derivative.

With K the 1D stiffness [-1, 2, -1], S the 1D identity and κ = (ωh / v)², the matrix is

    A = c1(κ) (Kz⊗Sx + Sz⊗Kx) − c2(κ) Kz⊗Kx − c0(κ) Sz⊗Sx,

where each entry takes the mean of its two nodes' weights, so that A is symmetric. A is
dimensionless, and a point source has strength 1. A stencil [z, x, 5] stores each node's entries
towards (dz, dx) = (0, 0), (0, 1), (1, -1), (1, 0) and (1, 1). docs/methods.md explains the weights and layers.
"""

import functools
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fwi_cli.compute.jit import Array, inlined, kernel
from fwi_cli.compute.simd import pointer

ABSORBING_CELLS = 10
FITTED_POINTS_PER_WAVELENGTH = 3.0  # the weights hold on grids at least this fine
_DEGREE = 8


@functools.cache
def weight_polynomials() -> NDArray[np.float64]:
    """[3, _DEGREE + 1]: c0, c1 and c2 in powers of κ.

    They give a plane wave its exact speed at 11.25° and 33.75°, which is the least dispersion that
    nine points allow (Babuška and others, 1995), and a point source its exact far-field amplitude.
    """
    kappa = np.linspace(0.05, (2 * np.pi / FITTED_POINTS_PER_WAVELENGTH) ** 2, 64)
    angles = np.array([1, 3]) * np.pi / 16
    u, w = (np.sqrt(kappa)[:, None] * axis(angles) for axis in (np.cos, np.sin))
    a, b = 2 - 2 * np.cos(u), 2 - 2 * np.cos(w)
    slope_a, slope_b = u * np.sin(u), w * np.sin(w)  # κ d/dκ
    on_circle = np.stack([-np.ones_like(a), a + b, -a * b], axis=-1)
    amplitude = np.stack([0 * a, slope_a + slope_b, -slope_a * b - a * slope_b], axis=-1).mean(1, keepdims=True)
    target = np.outer(kappa, [0, 0, 1])[..., None]
    exact = np.linalg.solve(np.concatenate([on_circle, amplitude], axis=1), target)[..., 0]

    # The leading terms are those of the fourth-order scheme, and are kept exactly.
    polynomials = np.zeros((3, _DEGREE + 1))
    for row, values, leading in zip(polynomials, exact.T, ([0, 1, 1 / 12], [1, 1 / 6], [1 / 6]), strict=True):
        row[: len(leading)] = leading
        powers = kappa[:, None] ** np.arange(_DEGREE + 1)
        row[len(leading) :] = np.linalg.lstsq(powers[:, len(leading) :], values - powers @ row, rcond=None)[0]
    return polynomials


def absorbing_lengths(smallest_kh: float, largest_kh: float) -> NDArray[np.complex128]:
    """Complex lengths (cells) of the absorbing layer's cells, from the inside out.

    A cell of length L absorbs normal wavenumbers near 2 / |L|, so the lengths run geometrically from
    the shortest wave at normal incidence to the longest at grazing incidence.
    """
    return np.geomspace(min(0.7 / largest_kh, 3.0), 50 / smallest_kh, ABSORBING_CELLS) * np.exp(-1j * np.pi / 3)


def axis_operators(lengths: NDArray[np.complex128]) -> NDArray[np.complex128]:
    """[node, 3, 2]: K and S towards the previous node, the node itself and the next one.

    `lengths` [node + 1] are those of the cells; the pressure is zero at both ends. S is a midpoint-rule
    mass plus K / 4, with which a change of length reflects nothing (Guddati and Lim, 2006).
    """
    before, after = lengths[:-1], lengths[1:]
    stiffness = np.stack([-1 / before, 1 / before + 1 / after, -1 / after], axis=1)
    mass = (np.stack([before, before + after, after], axis=1) + stiffness) / 4
    return np.stack([stiffness, mass], axis=2)


def weights(kappa: NDArray[Any], derivative: bool = False) -> NDArray[Any]:
    """[z, x, 3]: c0, c1 and c2 at `kappa` [z, x], or their derivatives."""
    polynomials = weight_polynomials()
    if derivative:
        polynomials = np.ascontiguousarray(np.polynomial.polynomial.polyder(polynomials, axis=1))
    values = np.empty((*kappa.shape, 3), kappa.dtype)
    _evaluate(polynomials, kappa.reshape(-1), values.reshape(-1, 3))
    return values


@kernel
def _evaluate(polynomials: Array, kappa: Array, values: Array) -> None:
    for node in range(len(kappa)):
        c0 = c1 = c2 = 0 * kappa[node]
        for power in range(polynomials.shape[1] - 1, -1, -1):
            c0 = c0 * kappa[node] + polynomials[0, power]
            c1 = c1 * kappa[node] + polynomials[1, power]
            c2 = c2 * kappa[node] + polynomials[2, power]
        values[node, 0], values[node, 1], values[node, 2] = c0, c1, c2


@inlined
def neighbour(z: int, x: int, k: int, nz: int, nx: int) -> tuple[int, int, bool]:
    """The node that entry `k` of node (z, x) points to, and whether the grid holds it."""
    z2, x2 = z + (k + 1) // 3, x + (k + 1) % 3 - 1
    return z2, x2, z2 < nz and 0 <= x2 < nx


@inlined
def _terms(along_z: Array, along_x: Array, z: int, x: int, z2: int, x2: int) -> tuple[complex, complex, complex]:
    """What multiplies c0, c1 and c2 of either node in one entry."""
    z_pair, x_pair = pointer(along_z, 2 * (2 * z + z2 + 1)), pointer(along_x, 2 * (2 * x + x2 + 1))
    kz, sz, kx, sx = z_pair[0], z_pair[1], x_pair[0], x_pair[1]
    return -0.5 * sz * sx, 0.5 * (kz * sx + sz * kx), -0.5 * kz * kx


@kernel
def assemble(c: Array, along_z: Array, along_x: Array, stencil: Array) -> None:
    """Fill `stencil` [z, x, 5] from the weights `c` [z, x, 3] and two `axis_operators`. Linear in `c`."""
    nz, nx = c.shape[:2]
    for z in range(nz):
        for x in range(nx):
            for k in range(5):
                z2, x2, inside = neighbour(z, x, k, nz, nx)
                entry = 0j
                if inside:
                    terms = _terms(along_z, along_x, z, x, z2, x2)
                    for i in range(3):
                        entry += terms[i] * (c[z, x, i] + c[z2, x2, i])
                stencil[z, x, k] = entry


@kernel
def assemble_transposed(stencil: Array, along_z: Array, along_x: Array, c: Array) -> None:
    """Add the transpose of `assemble`, applied to `stencil`, to the complex `c` [z, x, 3]."""
    nz, nx = c.shape[:2]
    for z in range(nz):
        for x in range(nx):
            for k in range(5):
                z2, x2, inside = neighbour(z, x, k, nz, nx)
                if inside:
                    terms = _terms(along_z, along_x, z, x, z2, x2)
                    for i in range(3):
                        share = terms[i] * stencil[z, x, k]
                        c[z, x, i] += share
                        c[z2, x2, i] += share


def isolate(stencil: NDArray[Any], nodes: NDArray[np.bool_]) -> None:
    """Cut these `nodes` [z, x] out of `stencil`: with no source on them, they then hold zero."""
    (nz, nx), padded = nodes.shape, np.pad(nodes, 1)
    for k, (z, x) in enumerate([(1, 1), (1, 2), (2, 0), (2, 1), (2, 2)]):
        stencil[nodes | padded[z : z + nz, x : x + nx], k] = k == 0
