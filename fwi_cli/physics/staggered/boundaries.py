"""Vertical derivatives beside a solid's free surface and beside the sea floor, where the fields are not smooth.

A stencil that reached across the floor would glue the water to the rock, however fine the grid. So some rows have their
own weights. They sum by parts: with a weight for each row's share of the depth, the derivative that makes forces is
the transpose of the one that makes strains. Energy is then kept, and the adjoint is the scheme itself.
"""

import functools
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, ndimage

from fwi_cli.physics.mesh import floor_rows
from fwi_cli.physics.staggered.layout import Layout
from fwi_cli.physics.time_domain.equation import Setup

WAVENUMBERS = np.array([0.02, 0.06, 0.15, 0.3, 0.5, 0.75, 1.0])  # radians a cell, for which the weights are fitted
DAMPING = 0.3  # holds them near the usual ones, and so keeps the stable time step
MORE_ROWS = 2  # than the stencil's reach, are fitted

Matrix = NDArray[np.float64]


def _usual(weights: Any, count: int, shift: int = 0) -> Any:
    """[count, count]: from rows to those half a cell on, or with a `shift` of 1 half a cell back."""
    return sum(w * (np.eye(count, k=k + 1 - shift) - np.eye(count, k=-k - shift)) for k, w in enumerate(weights))


@functools.cache
def closure(weights: tuple[float, ...]) -> tuple[Matrix, Any, Any]:
    """M, P and Q, for rows that begin on a boundary and rows that lie halfway between those.

    P and Q are their shares of the depth. M / Q is the derivative from the first to the second, and −Mᵀ / P that back.
    """
    reach, fitted = len(weights), len(weights) + MORE_ROWS
    count, on, off = 4 * fitted, np.arange(4 * fitted), np.arange(4 * fitted) + 0.5
    free = np.nonzero(np.abs(on[: fitted + 1] - off[:fitted, None]) < reach)
    start = _usual(weights, count)
    for k, w in enumerate(weights):  # a mirror, to begin with
        start[on[:k], k - on[:k]] -= w

    def changed(change: Any) -> tuple[Matrix, Any, Any]:
        m, p, q = start.copy(), np.where(on, 1.0, 0.5), np.ones(count)
        m[free] += change[: len(free[0])]
        p[: fitted + 1] += change[len(free[0]) : -fitted]
        q[:fitted] += change[-fitted:]
        return m, p, q

    def errors(change: Any) -> NDArray[np.float64]:
        (m, p, q), k = changed(change), WAVENUMBERS[:, None]
        slope = 2j * np.sin(k * off[:reach]) @ np.array(weights)[:, None]
        f, g = np.exp(1j * k * on), np.exp(1j * k * off)
        found = np.hstack([(f @ m.T - slope * q * g)[:, :fitted], (g @ m + slope * p * f + (on == 0))[:, : fitted + 1]])
        return np.append((found / k**4).view(float), DAMPING * change)

    units = np.eye(len(free[0]) + 2 * fitted + 1)
    first = errors(0 * units[0])
    return changed(linalg.lstsq(np.array([errors(unit) - first for unit in units]).T, -first)[0])


def _bands(normal: Matrix, shear: Matrix, shares: Any, reach: int) -> NDArray[np.float64]:
    """[row, (for forces, for strains), (normal, shear), tap], from the derivatives that make strains.

    `shares` [row] are 1, but ½ on a free surface.
    """
    rows, bands = np.arange(len(normal))[:, None], []
    for matrix, half in ((-normal.T * shares, 1), (-shear.T / shares[:, None], 0), (normal, 0), (shear, 1)):
        bands.append(np.pad(matrix, ((0, 0), (reach, reach)))[rows, rows + half + np.arange(2 * reach)])
    return np.stack(bands, axis=1).reshape(len(rows), 2, 2, -1)


class Boundary(NamedTuple):
    """Rows are counted from `first`, which is relative to each column's `rows`."""

    bands: NDArray[np.float64]  # those of `_bands`
    first: int
    rows: NDArray[np.int64]  # [y, x]: the mesh's first row of rock; negative where nothing is to be done
    shares: NDArray[np.float64]  # [(nodes, half a cell on), z]: each row's of the depth, the same in all columns


def _free_surface(weights: tuple[float, ...], shape: tuple[int, ...]) -> Boundary:
    (m, p, q), reach = closure(weights), len(weights)
    halves, normal = np.where(np.arange(len(p)), 1.0, 0.5), -m.T / p[:, None]
    normal[0] = 0  # there the vertical strain follows the others
    bands = _bands(normal, m / q[:, None], halves, reach)[: 2 * reach + MORE_ROWS + 1]
    shares = np.pad([p / halves, q], ((0, 0), (0, shape[0])), constant_values=1)[:, : shape[0]]
    return Boundary(bands, 0, np.zeros(shape[1:], int), shares)


def _sea_floor(weights: tuple[float, ...], rows: NDArray[np.int64], depth: int, fitted: bool) -> Boundary:
    """Unless it is `fitted`, the rock's motion along the floor is mirrored. That is of second order."""
    (m, p, q), reach = closure(weights), len(weights)
    n, shares = len(p), np.ones((2, depth + 2 * len(p)))
    normal, shear = _usual(weights, 2 * n, 1), _usual(weights, 2 * n)
    shear[:n], shear[n:, n:], shear[n:, :n] = 0, shear[n:, n:] + shear[n:, n - 1 :: -1], 0
    if fitted:
        normal[:], floor = 0, int(rows.max())
        normal[n:, n - 1 : -1], normal[n - 1 :: -1, n - 1 :: -1] = m / q[:, None], -m / q[:, None]
        shear[n:-1, n:] = (-m.T / p[:, None])[1:]
        shares[:, floor : floor + 2 * n] = np.append(q[::-1], q), np.concatenate([p[:0:-1], 2 * p[:1], p[1:], [1]])
    around = 2 * reach + MORE_ROWS + 1 if fitted else reach
    bands = _bands(normal, shear, np.ones(2 * n), reach)[n - around - 1 : n + around]
    return Boundary(bands, -around - 1, rows, shares[:, n:-n])


def boundary_of(setup: Setup, weights: NDArray[np.float64]) -> Boundary | None:
    """Of an elastic medium, if it has one. The shortest stencil needs nothing."""
    mesh, own = setup.mesh, tuple(weights.tolist())
    if len(own) == 1 or not {"vp", "vs"} <= set(setup.parameters):
        return None
    needed = 2 * len(own) + MORE_ROWS + 1  # rows to each side
    if setup.water_rows is None:
        return _free_surface(own, mesh.shape) if mesh.free_surface and mesh.shape[0] > needed else None
    if mesh.areas is not None:
        return None
    ratio, wet = mesh.spacing / mesh.grid.spacing, setup.water_rows
    rows = np.where((wet > 0) & (wet < mesh.grid.shape[0]), floor_rows(mesh, wet) + mesh.origin[0], -1)
    for axis, count in enumerate(mesh.shape[1:]):
        rows = rows.take(np.round(ratio * (np.arange(count) - mesh.origin[axis + 1])).astype(int), axis, mode="clip")
    level = not np.ptp(rows) and needed <= rows.min() < mesh.shape[0] - needed
    return _sea_floor(own, rows, mesh.shape[0], level) if rows.max() > 0 else None


def tables(boundary: Boundary | None, layout: Layout, weights: NDArray[np.float64]) -> tuple[Any, Any, Any]:
    """For the kernel: each plane's number among those with their own weights, or −1; and a slot for each of those
    planes' vectors [plane, y, vector]. The weights are [slot, family, derivative, tap, lane].
    """
    (nz, ny, vectors), planes = layout.counts, np.full(layout.counts[0], -1)
    if boundary is None:
        return planes, np.zeros((0, 0, 0), np.int64), layout.zeros(0, 0, 0, 0, 0)
    rows, count = boundary.rows.reshape(ny, -1), len(boundary.bands)
    rows = np.pad(rows, ((0, 0), (0, vectors * layout.lanes - rows.shape[1])), "edge")
    # A shear stress lies between columns, and is zero if either is water.
    floors = [rows, *(ndimage.maximum_filter1d(rows, 2, axis, origin=-1) for axis in (1, 0)[: layout.ndim - 1])]
    own = np.arange(max(rows[rows >= 0].min() + boundary.first, 0), min(rows.max() + boundary.first + count, nz))
    planes[own] = np.arange(len(own))
    stacked = np.stack(floors, axis=1).reshape(ny, len(floors), vectors, -1).swapaxes(1, 2)
    kinds, kind = np.unique(stacked.reshape(ny * vectors, len(floors), -1), axis=0, return_inverse=True)
    places = own[:, None, None, None] - kinds - boundary.first
    places = np.where((kinds >= 0) & (places >= 0) & (places < count), places, count)
    patterns, slots = np.unique(places.reshape(-1, *kinds.shape[1:]), axis=0, return_inverse=True)
    usual = np.broadcast_to(np.append(-weights[::-1], weights), (1, *boundary.bands.shape[1:]))
    chosen = np.concatenate([boundary.bands, usual])[patterns, :, np.sign(np.arange(len(floors)))[:, None]]
    table = layout.zeros(len(patterns), 2, len(floors), 2 * len(weights), layout.lanes)
    table[:] = chosen.transpose(0, 3, 1, 4, 2)
    return planes, np.ascontiguousarray(slots.reshape(len(own), -1)[:, kind.reshape(ny, vectors)]), table
