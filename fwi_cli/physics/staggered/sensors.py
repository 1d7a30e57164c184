"""Which nodes of which fields a source or a receiver touches, for each arrangement of the fields."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fwi_cli.earth.grid import ON_NODE
from fwi_cli.physics.mesh import floor_rows, interpolation_stencils
from fwi_cli.physics.staggered.layout import Layout
from fwi_cli.physics.staggered.stations import Stations
from fwi_cli.physics.time_domain.equation import Setup
from fwi_cli.physics.vectors import TAP_ROWS
from fwi_cli.survey.components import PRESSURE

EXPLOSION = -1  # in place of a component: the sum of each velocity's slope along its own axis

Positions = NDArray[np.float64]
Components = NDArray[np.int64]
Stencils = tuple[NDArray[np.int64], NDArray[np.float64]]  # nodes and weights [term, axis, 8]


def of_pressure(layout: Layout, setup: Setup, positions: Positions, components: Components) -> Stations:
    count = len(positions)
    return Stations(layout, np.arange(count), np.zeros(count, np.int64), *layout.mesh.station_stencils(positions))


def of_shear(layout: Layout, setup: Setup, positions: Positions, components: Components) -> Stations:
    nodes, weights = interpolation_stencils(layout.mesh.in_cells(positions))
    if layout.mesh.free_surface:  # the velocity is even about it
        nodes[:, 0] = np.abs(nodes[:, 0])
    count, origin = len(positions), np.array(layout.mesh.origin)[:, None]
    return Stations(layout, np.arange(count), np.zeros(count, np.int64), nodes + origin, weights)


def of_motion(layout: Layout, setup: Setup, positions: Positions, components: Components) -> Stations:
    """A station is a sum of terms. A hydrophone's are the normal stresses."""
    n, cells = layout.ndim, layout.mesh.in_cells(positions)
    rows, wet = _own_side(setup, positions, cells, components)
    gains = _gains(layout, cells, components)
    station, fields, sloped = np.nonzero(gains)
    nodes, weights = _stencils(layout, cells[station], fields, sloped > 0, rows[station], wet[station])
    weights[:, -1] *= gains[station, fields, sloped, None]
    weights[:, 0] *= ~(layout.mesh.free_surface & (fields == n)[:, None] & (nodes[:, 0] == 0))  # no stress acts there
    if np.ndim(shares := layout.shares(())):
        weights[fields >= n, 0] /= shares.ravel().take(nodes[fields >= n, 0], mode="clip")
    return Stations(layout, station, fields, nodes, weights)


def _gains(layout: Layout, cells: NDArray[np.float64], components: Components) -> NDArray[np.float64]:
    """[station, field, (of its value, of its slope along its own axis)]. Slopes are per cell."""
    n, mesh = layout.ndim, layout.mesh
    gains = np.zeros((len(cells), 2 * n, 2))
    gains[:, :n, 0] = components[:, None] == np.arange(n)
    gains[components == EXPLOSION, :n, 1] = 1 / mesh.spacing
    gains[components == PRESSURE, n:, 0] = -1 / n
    if mesh.areas is not None:  # see `solid`
        metric = np.exp(mesh.log_metric_at(cells))
        turned = metric.conj() * (gains[:, 1, 0] + 1j * gains[:, 0, 0])
        bend = mesh.log_metric_at(cells + np.array([0, 0.5])) - mesh.log_metric_at(cells - np.array([0, 0.5]))
        turned += 2 * gains[:, 0, 1] * bend.conj()
        gains[:, 0, 0], gains[:, 1, 0] = turned.imag, turned.real
        gains[:, n:] /= np.abs(metric)[:, None, None] ** 2
    return gains


def _own_side(
    setup: Setup, positions: Positions, cells: NDArray[np.float64], components: Components
) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
    """The depths [station, (from, to)], in cells, of the water or the rock that it lies in; and whether it is water.

    The floor lies halfway between two of the user's rows. Between those, hydrophones and guns count as in the
    water, and geophones and forces as on the rock. If need be, their `cells` are moved to the floor.
    """
    grid, limits = setup.mesh.grid, np.tile([-np.inf, np.inf], (len(cells), 1))
    if setup.water_rows is None or setup.mesh.areas is not None:
        return limits, np.full(len(cells), "vs" not in setup.parameters)
    on_grid = grid.in_cells(positions)
    columns = np.clip(np.round(on_grid[:, 1:]).astype(int), 0, np.array(grid.shape[1:]) - 1)
    rows = setup.water_rows[tuple(columns.T)]
    deepest = rows - np.select([components == PRESSURE, components == EXPLOSION], [0, 0.5], 1)
    wet = (rows > 0) & (on_grid[:, 0] <= deepest + ON_NODE)
    floor, floored = (
        floor_rows(setup.mesh, rows) - 0.5,
        (rows > 0) & (rows < grid.shape[0]),
    )
    limits[floored, wet[floored].astype(int)] = floor[floored]
    cells[:, 0] = np.clip(cells[:, 0], *limits.T)
    return limits, wet


def _cubic(cells: NDArray[np.float64], sloped: NDArray[np.bool_], low: Any, high: Any) -> Stencils:
    """Through the four nearest nodes from `low` to `high`."""
    first = np.maximum(np.minimum(np.floor(cells) - 1, high - 3), low).astype(int)
    basis = np.linalg.inv(np.vander(np.arange(4), increasing=True))
    values, slopes = (
        np.polynomial.polynomial.polyval(cells - first, np.polynomial.polynomial.polyder(basis, order)).T
        for order in (0, 1)
    )
    weights = np.where(sloped[:, None], slopes, values)
    return first[:, None] + np.arange(TAP_ROWS), np.pad(weights, ((0, 0), (0, TAP_ROWS - 4)))


def _stencils(
    layout: Layout, cells: NDArray[np.float64], fields: Any, sloped: Any, depths: NDArray[np.float64], wet: Any
) -> Stencils:
    """None reaches across the sea floor, or above the free surface of a solid, as the fields are not smooth there."""
    own = fields[:, None] == np.arange(layout.ndim)
    cells, half, sloped = cells - own / 2, own[:, 0], own & sloped[:, None]
    nodes, weights = interpolation_stencils(cells)
    weights[sloped] = interpolation_stencils(cells[sloped], True)[1]
    low, high = np.ceil(depths[:, 0] - half / 2), np.floor(depths[:, 1] - half / 2)
    if layout.mesh.free_surface:
        low = np.where(wet & (nodes[:, 0, -1] <= high), low, np.maximum(low, 0))
    outside = (nodes[:, 0] < low[:, None]) | (nodes[:, 0] > high[:, None])
    cut = (outside & (weights[:, 0] != 0)).any(axis=1)
    nodes[cut, 0], weights[cut, 0] = _cubic(cells[cut, 0], sloped[cut, 0], low[cut], high[cut])
    if layout.mesh.free_surface:  # in water the vertical velocity is even about it, and all else is odd
        weights[:, 0] *= np.where((wet & ~half)[:, None], np.sign(nodes[:, 0]), 1)
        nodes[:, 0] = np.where(nodes[:, 0] < 0, -nodes[:, 0] - half[:, None], nodes[:, 0])
    return nodes + np.array(layout.mesh.origin)[:, None], weights
