"""The sources and receivers of an experiment file."""

import numpy as np
from numpy.typing import NDArray

from fwi_cli.config.survey import Coordinate, Range, Receivers, Sources, SurveyTable
from fwi_cli.earth.grid import ON_NODE, Grid
from fwi_cli.errors import InputError, concerning, warn
from fwi_cli.survey.geometry import Geometry
from fwi_cli.survey.records import Records
from fwi_cli.workflow.budget import Budget

MOST_SHOTS = 100_000
MOST_TRACES = 100_000_000
BYTES_A_TRACE = 100

Positions = NDArray[np.float64]  # [n, (z, x)]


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


def _coordinates(stations: Sources | Receivers) -> tuple[Coordinate, Coordinate]:
    """Down and along the line, as they were given."""
    down = stations.depth if stations.z is None else stations.z
    along = stations.offset if isinstance(stations, Receivers) and stations.x is None else stations.x
    assert down is not None
    assert along is not None
    return down, along


def _count(stations: Sources | Receivers) -> int:
    down, along = map(_size, _coordinates(stations))
    if down != along and 1 not in (down, along):
        raise InputError(f"there are {along} values of x and {down} of z\n  Give as many of each, or one number.")
    return max(down, along)


def _positions(stations: Sources | Receivers, grid: Grid, shift: float = 0.0) -> Positions:
    down, along = np.broadcast_arrays(*map(_values, _coordinates(stations)))
    return np.stack([down if stations.depth is None else down + grid.ground_at(along + shift), along + shift], axis=1)


def _outside(grid: Grid, positions: Positions) -> NDArray[np.bool_]:
    """[n, (z, x)]."""
    cells = grid.in_cells(positions)
    return (cells < 0) | (cells > np.array(grid.shape) - 1)


def require_inside(grid: Grid, positions: Positions, name: str) -> None:
    outside = _outside(grid, positions)
    if outside.any():
        spans = [
            f"  {name} span {axis} = {values.min():.10g} to {values.max():.10g} m; "
            f"the model spans {nodes[0]:.10g} to {nodes[-1]:.10g} m.\n"
            for axis, values, nodes, wrong in zip("zx", positions.T, (grid.z, grid.x), outside.T, strict=True)
            if wrong.any()
        ]
        raise InputError(
            f"{outside.any(axis=1).sum()} of {len(positions)} lie outside the model\n"
            f"{''.join(spans)}  Move them, or set grid.origin."
        )
    heights = grid.ground_at(positions[:, 1]) - positions[:, 0]
    # The ground is known at the nodes alone, so at its corners it may differ a little from the user's line.
    corners = np.interp(positions[:, 1], grid.x, np.pad(np.abs(np.diff(grid.ground, 2)), 1))
    if (aloft := heights > ON_NODE * grid.spacing + corners / 2).any():
        raise InputError(
            f"{aloft.sum()} of {len(positions)} lie in the air\n  At x = {positions[aloft.argmax(), 1]:.10g} m one is "
            f"{heights[aloft.argmax()]:.4g} m above the ground.\n  Place them by depth, in metres below the ground."
        )


def build_geometry(survey: SurveyTable, grid: Grid, budget: Budget, observed: Records | None) -> Geometry:
    """From the data's headers if there are data; a survey that is also written out must agree with them."""
    if observed is None:
        return _described_geometry(survey, grid, budget)
    geometry = observed.geometry
    with concerning("data.files"):
        require_inside(grid, geometry.sources, "sources")
        require_inside(grid, geometry.receivers, "receivers")
    if survey.sources or survey.receivers:
        described = _described_geometry(survey, grid, budget)
        for name in ("sources", "receivers"):
            written, read = getattr(described, name), getattr(geometry, name)
            if written.shape != read.shape or np.abs(written - read).max() > 1e-3 * grid.spacing:
                raise InputError(f"survey.{name}: they are not those of data.files\n  Remove sources and receivers.")
    return geometry


def _described_geometry(survey: SurveyTable, grid: Grid, budget: Budget) -> Geometry:
    if survey.sources is None or survey.receivers is None:
        raise InputError(
            f"survey.{'receivers' if survey.sources else 'sources'}: this key is required\n  Add it, or [data]."
        )
    with concerning("survey.sources"):
        shots = _count(survey.sources)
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
        traces = sum(_count(spread) for spread in spreads)
        if traces > MOST_TRACES:
            raise InputError(f"there are {traces:,} traces, and the limit is {MOST_TRACES:,}\n  Check count or step.")
        budget.require(traces * BYTES_A_TRACE, f"a survey of {traces:,} traces", "Use fewer sources or receivers.")
        by_shot = [_place(spread, source, grid) for spread, source in zip(spreads, sources, strict=True)]
        receivers = np.concatenate(by_shot)
        fixed = isinstance(survey.receivers, Receivers) and survey.receivers.offset is None
        require_inside(grid, by_shot[0] if fixed else receivers, "receivers")
    return Geometry(sources, receivers, np.repeat(np.arange(shots), [len(each) for each in by_shot]))


def _place(spread: Receivers, source: NDArray[np.float64], grid: Grid) -> Positions:
    positions = _positions(spread, grid, 0.0 if spread.offset is None else source[1])
    if spread.outside == "drop":
        positions = positions[~_outside(grid, positions)[:, 1]]
        if not len(positions):
            raise InputError(f"the source at x = {source[1]:.10g} m has none inside the model\n  Move it or them.")
    return positions


def warn_of_silent_stations(geometry: Geometry, grid: Grid) -> None:
    """Under a free surface."""
    for name, positions in (("sources", geometry.sources), ("receivers", geometry.receivers)):
        if (positions[:, 0] <= grid.ground_at(positions[:, 1]) + ON_NODE * grid.spacing).any():
            warn(f"survey.{name}: some lie on the free surface, where pressure is zero, so their traces are zero")
