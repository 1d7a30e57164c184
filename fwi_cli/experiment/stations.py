"""The sources and receivers of an experiment file."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fwi_cli.config.schema import Config
from fwi_cli.config.survey import Coordinate, Range, Receivers, Sources, SurveyTable
from fwi_cli.earth.grid import ON_NODE, Grid, Model
from fwi_cli.earth.resample import multilinear
from fwi_cli.earth.sea_floor import water_rows
from fwi_cli.errors import InputError, concerning, warn
from fwi_cli.experiment.budget import Budget
from fwi_cli.experiment.equations import check_components
from fwi_cli.survey.components import numbers_of
from fwi_cli.survey.fibres import gauge_ends
from fwi_cli.survey.geometry import Geometry
from fwi_cli.survey.records import Records

MOST_SHOTS = 100_000
MOST_TRACES = 100_000_000
BYTES_A_TRACE = 100

Positions = NDArray[np.float64]  # [n, axis]


def _size(coordinate: Coordinate) -> int:
    return coordinate.size if isinstance(coordinate, Range) else np.size(coordinate)


def _values(coordinate: Coordinate) -> NDArray[np.float64]:
    if not isinstance(coordinate, Range):
        return np.atleast_1d(np.array(coordinate, float))
    if coordinate.step is None:
        return np.linspace(coordinate.start, coordinate.stop, coordinate.size)
    return coordinate.start + np.copysign(coordinate.step, coordinate.stop - coordinate.start) * np.arange(
        coordinate.size
    )


def _coordinates(stations: Sources | Receivers, grid: Grid) -> list[Coordinate]:
    """Along each axis, as they were given."""
    key = "y" if getattr(stations, "offset_y", None) is None else "offset_y"
    across = getattr(stations, key)
    if grid.ndim == 3 and across is None:
        raise InputError("y is required, as the grid is 3D\n  Add it: a number, a list or a range.")
    if grid.ndim == 2 and (across is not None or stations.grid is not None):
        raise InputError(f"{'grid' if across is None else key} is for 3D, and the grid is 2D\n  Remove it.")
    down = stations.depth if stations.z is None else stations.z
    along = stations.offset if isinstance(stations, Receivers) and stations.x is None else stations.x
    return [coordinate for coordinate in (down, across, along) if coordinate is not None]


def _is_grid(stations: Sources | Receivers, coordinates: list[Coordinate]) -> bool:
    """Whether every y goes with every x."""
    ranges = len(coordinates) == 3 and all(isinstance(each, Range) for each in coordinates[1:])
    return ranges if stations.grid is None else stations.grid


def _count(stations: Sources | Receivers, grid: Grid) -> int:
    coordinates = _coordinates(stations, grid)
    sizes = dict(zip(grid.axes, map(_size, coordinates), strict=True))
    if _is_grid(stations, coordinates):
        sizes = {"z": sizes["z"], "x and y": math.prod(map(_size, coordinates[1:]))}
    if len(set(sizes.values()) - {1}) > 1:
        (first, count), *others = reversed(sizes.items())
        rest = "".join(f" and {size} of {axis}" for axis, size in others)
        raise InputError(f"there are {count} values of {first}{rest}\n  Give as many of each, or one number.")
    return max(sizes.values())


def _positions(stations: Sources | Receivers, grid: Grid, shift: Any = 0.0) -> Positions:
    """`shift` (m) is along each sideways axis."""
    coordinates = _coordinates(stations, grid)
    down, *sideways = map(_values, coordinates)
    if _is_grid(stations, coordinates):
        sideways = [each.ravel() for each in np.meshgrid(*sideways, indexing="ij")]
    positions = np.stack(np.broadcast_arrays(down, *sideways), axis=1)
    positions[:, 1:] += shift
    if stations.depth is not None:
        positions[:, 0] += grid.ground_at(positions[:, -1])
    return positions


def _outside(grid: Grid, positions: Positions) -> NDArray[np.bool_]:
    """[n, axis]."""
    cells = grid.in_cells(positions)
    return (cells < 0) | (cells > np.array(grid.shape) - 1)


def require_inside(grid: Grid, positions: Positions, name: str) -> None:
    outside = _outside(grid, positions)
    if outside.any():
        spans = [
            f"  {name} span {axis} = {values.min():.10g} to {values.max():.10g} m; "
            f"the model spans {nodes[0]:.10g} to {nodes[-1]:.10g} m.\n"
            for axis, values, nodes, wrong in zip(
                grid.axes, positions.T, map(grid.nodes, range(grid.ndim)), outside.T, strict=True
            )
            if wrong.any()
        ]
        raise InputError(
            f"{outside.any(axis=1).sum()} of {len(positions)} lie outside the model\n"
            f"{''.join(spans)}  Move them, or set grid.origin."
        )
    heights = grid.ground_at(positions[:, -1]) - positions[:, 0]
    # The ground is known at the nodes alone, so at its corners it may differ a little from the user's line.
    corners = np.interp(positions[:, -1], grid.x, np.pad(np.abs(np.diff(grid.ground, 2)), 1))
    if (aloft := heights > ON_NODE * grid.spacing + corners / 2).any():
        raise InputError(
            f"{aloft.sum()} of {len(positions)} lie in the air\n  At x = {positions[aloft.argmax(), 1]:.10g} m one is "
            f"{heights[aloft.argmax()]:.4g} m above the ground.\n  Place them by depth, in metres below the ground."
        )


def build_geometry(
    config: Config, grid: Grid, budget: Budget, observed: Records | None, picked: Geometry | None = None
) -> Geometry:
    """From the data's headers if there are data; a survey that is also written out must agree with them.

    With neither, the `picked` stations are the survey.
    """
    geometry = _geometry(config, grid, budget, observed, picked)
    gauge, fibre = config.survey.gauge, "strain" in geometry.component_names
    if bool(gauge) != fibre:
        raise InputError(
            "survey.gauge: a fibre needs it\n  Give the length, in metres, over which a channel measures."
            if fibre
            else 'survey.gauge: it is for a fibre\n  Remove it, or set survey.components = ["strain"].'
        )
    if gauge:
        with concerning(f"survey.gauge = {gauge:g}"):
            require_inside(grid, gauge_ends_in(grid, geometry, gauge).reshape(-1, grid.ndim), "the gauges' ends")
    return geometry


def gauge_ends_in(grid: Grid, geometry: Geometry, gauge: float) -> NDArray[np.float64]:
    """[trace, 2, axis]. A fibre that would bridge a hollow between two receivers follows the ground."""
    ends = gauge_ends(geometry, gauge)
    ends[..., 0] = np.maximum(ends[..., 0], grid.ground_at(ends[..., -1]))
    return ends


def _geometry(
    config: Config, grid: Grid, budget: Budget, observed: Records | None, picked: Geometry | None
) -> Geometry:
    survey, equation = config.survey, config.physics.equation
    usual = {"acoustic": "p", "elastic": grid.axes[::-1], "sh": "y"}[equation]
    numbers = numbers_of(survey.components or list(usual), grid.axes)
    components = [] if numbers is None else numbers.tolist()
    if observed is None:
        if picked and not (survey.sources or survey.receivers):
            return _with_components(picked.sources, picked.receivers, picked.shot_of_trace, components)
        return _described_geometry(survey, grid, budget, components)
    geometry = observed.geometry
    with concerning("data.files"):
        if len(geometry.axes) != grid.ndim:
            raise InputError(f"they are {len(geometry.axes)}D, and the experiment is {grid.ndim}D")
        check_components(set(geometry.component_names.tolist()), equation, grid)
        require_inside(grid, geometry.sources, "sources")
        require_inside(grid, geometry.receivers, "receivers")
    if survey.sources or survey.receivers:
        described = _described_geometry(survey, grid, budget, components)
        for name in ("sources", "receivers"):
            written, read = getattr(described, name), getattr(geometry, name)
            if (
                written.shape != read.shape
                or np.abs(np.sort(written, 0) - np.sort(read, 0)).max() > 1e-3 * grid.spacing
            ):
                raise InputError(f"survey.{name}: they are not those of data.files\n  Remove sources and receivers.")
    return geometry


def _described_geometry(survey: SurveyTable, grid: Grid, budget: Budget, components: list[int]) -> Geometry:
    if survey.sources is None or survey.receivers is None:
        raise InputError(
            f"survey.{'receivers' if survey.sources else 'sources'}: this key is required\n  Add it, or [data]."
        )
    with concerning("survey.sources"):
        shots = _count(survey.sources, grid)
        if shots > MOST_SHOTS:
            raise InputError(f"there are {shots:,} sources, and the limit is {MOST_SHOTS:,}\n  Check count or step.")
        sources = _positions(survey.sources, grid)
        require_inside(grid, sources, "sources")
    with concerning("survey.receivers"):
        spreads = survey.receivers if isinstance(survey.receivers, list) else [survey.receivers] * shots
        if len(spreads) != shots:
            raise InputError(
                f"there are {len(spreads)} tables for {shots} sources\n  Give one a source, or one for all."
            )
        traces = (len(components) or 1) * sum(_count(spread, grid) for spread in spreads)
        if traces > MOST_TRACES:
            raise InputError(f"there are {traces:,} traces, and the limit is {MOST_TRACES:,}\n  Check count or step.")
        budget.require(traces * BYTES_A_TRACE, f"a survey of {traces:,} traces", "Use fewer sources or receivers.")
        by_shot = [_place(spread, source, grid) for spread, source in zip(spreads, sources, strict=True)]
        receivers = np.concatenate(by_shot)
        fixed = isinstance(survey.receivers, Receivers) and not any(_moves(survey.receivers))
        require_inside(grid, by_shot[0] if fixed else receivers, "receivers")
    shot_of_receiver = np.repeat(np.arange(shots), [len(each) for each in by_shot])
    return _with_components(sources, receivers, shot_of_receiver, components)


def _with_components(
    sources: Positions, receivers: Positions, shot_of_receiver: NDArray[np.int64], components: list[int]
) -> Geometry:
    if not components:
        return Geometry(sources, receivers, shot_of_receiver)
    each = len(components)
    return Geometry(
        sources, receivers.repeat(each, 0), shot_of_receiver.repeat(each), np.tile(components, len(receivers))
    )


def _moves(spread: Receivers) -> list[bool]:
    """Whether it follows the source: along y, and along x."""
    return [spread.offset_y is not None, spread.offset is not None]


def _place(spread: Receivers, source: NDArray[np.float64], grid: Grid) -> Positions:
    positions = _positions(spread, grid, source[1:] * _moves(spread)[1 - grid.ndim :])
    if spread.outside == "drop":
        positions = positions[~_outside(grid, positions)[:, 1:].any(axis=1)]
        if not len(positions):
            raise InputError(f"the source at x = {source[-1]:.10g} m has none inside the model\n  Move it or them.")
    return positions


def warn_of_buried_hydrophones(geometry: Geometry, grid: Grid, model: Model) -> None:
    """The first row of rock still counts as the floor."""
    if (rows := water_rows(model)) is None:
        return
    cells = grid.in_cells(geometry.receivers[geometry.component_names == "p"])
    floor = rows[tuple(np.round(cells[:, 1:]).astype(int).T)]
    if (buried := (floor > 0) & (cells[:, 0] > floor)).any():
        depth = grid.origin[0] + (floor[buried.argmax()] - 0.5) * grid.spacing
        warn(
            f"{buried.sum():,} hydrophones lie below the sea floor, which is at z = {depth:.10g} m on the grid; they "
            "record the rock's mean stress, and not the water's pressure"
        )


def warn_of_false_shear(geometry: Geometry, grid: Grid, model: Model) -> None:
    if "vs" in model or not {"epsilon", "delta"} & set(model):
        return
    if (multilinear(grid, geometry.sources) @ np.ravel(model.get("epsilon", 0) - model.get("delta", 0))).max() > 0.01:
        warn(
            "survey.sources: some lie where epsilon exceeds delta, and there an acoustic source also sends out a "
            'false, slow wave, which no two grids model alike; mute it, or use physics.equation = "elastic"'
        )


def warn_of_silent_stations(geometry: Geometry, grid: Grid) -> None:
    """Of acoustic waves under a free surface."""
    hydrophones = geometry.receivers[geometry.component_names == "p"]
    for name, positions in (("sources", geometry.sources), ("receivers", hydrophones)):
        if (positions[:, 0] <= grid.ground_at(positions[:, -1]) + ON_NODE * grid.spacing).any():
            warn(f"survey.{name}: some lie on the free surface, where pressure is zero, so their traces are zero")
