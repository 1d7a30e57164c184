"""From the coordinates in headers and tables to positions on the grid."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fwi_cli.config.schema import Config
from fwi_cli.earth.grid import Grid
from fwi_cli.errors import InputError, warn
from fwi_cli.io.seismic.file import STATIONS
from fwi_cli.io.seismic.gathering import depths_of
from fwi_cli.io.tables import Columns
from fwi_cli.survey.placement import Placement

ALONG_X = 0.02  # a line whose y varies by less than this, over its x, keeps its x
CROOKED = 0.05  # of a line's length

Points = NDArray[np.float64]  # [n, (x, y)] on the map; y is NaN where it is not given


def datum_of(config: Config) -> float:
    """The elevation (m) of z = 0."""
    given = (config.data and config.data.datum, config.grid.surface and config.grid.surface.datum)
    return next((each for each in given if isinstance(each, float)), 0.0)


def placement_of(config: Config) -> Placement | None:
    return Placement(table.x, table.y, table.angle) if (table := config.grid.map) else None


def advice_on_map(columns: Columns, grid: Grid, placement: Placement | None) -> str:
    """For stations that lie outside the model: where on the map a 3D grid would hold them, if it does not."""
    points = np.unique(np.nan_to_num(map_points(columns)), axis=0)
    if grid.ndim == 2 or len(points) < 4:
        return ""
    beyond = (placement.to_grid(points) if placement else points)[:, ::-1] - grid.origin[1:]
    if ((beyond >= 0) & (beyond <= grid.size[1:])).all():
        return ""
    found = Placement.around(points)
    x, y = np.ceil(found.to_grid(points).max(axis=0)).tolist()
    return (
        f"\n  With grid.map = {{ x = {found.x:.1f}, y = {found.y:.1f}, angle = {found.angle:.2f} }}, "
        f"all stations lie at x = 0 to {x:.0f} m and y = 0 to {y:.0f} m."
    )


def map_points(columns: Columns, prefixes: tuple[str, ...] = ("source_", "receiver_")) -> Points:
    """The sources', and then the receivers'."""
    parts = [np.broadcast_arrays(columns[f"{each}x"], columns.get(f"{each}y", np.nan)) for each in prefixes]
    return np.concatenate(parts, axis=1).T


def require_lengths(points: Points, spacing: float) -> None:
    """A survey that is smaller than a cell, at a place that could be one on the globe, is in degrees."""
    mapped = points[np.isfinite(points).all(axis=1)]
    if len(mapped) and mapped[:, 1].any() and (np.abs(mapped) <= 360).all():
        size = np.ptp(mapped, axis=0).max()
        if 0 < size < min(spacing, 2.0) and np.abs(mapped).max() > 3 * size:
            raise InputError(
                f"the stations lie within {size:.2g} of ({mapped[0, 0]:.6g}, {mapped[0, 1]:.6g}), so they look like "
                "longitudes and latitudes\n  Give metres, such as UTM coordinates."
            )


@dataclass(frozen=True, eq=False)
class Line:
    """How map coordinates become a 2D grid's x: along `axis`, from the first station. With none, x stays x."""

    centre: NDArray[np.float64]
    axis: NDArray[np.float64] | None
    first: float
    length: float

    @classmethod
    def through(cls, points: Points) -> "Line | None":
        """None if they have no y."""
        points = points[np.isfinite(points).all(axis=1)]
        if not points[:, 1].any():
            return None
        distinct = np.unique(points, axis=0)
        centre = distinct.mean(axis=0)
        if np.ptp(points[:, 1]) <= ALONG_X * np.ptp(points[:, 0]):
            return cls(centre, None, 0.0, float(np.ptp(points[:, 0])))
        axis = np.linalg.eigh(np.cov((distinct - centre).T))[1].T[-1]
        axis *= np.sign(axis[np.abs(axis).argmax()])
        along = (points - centre) @ axis
        return cls(centre, axis, float(along.min()), float(np.ptp(along)))

    def aside(self, points: Points) -> float:
        """The furthest (m) that any lies off it."""
        normal = np.array([0.0, 1.0] if self.axis is None else [-self.axis[1], self.axis[0]])
        return float(np.nanmax(np.abs((points - self.centre) @ normal), initial=0))

    def x_of(self, points: Points, notes: list[str]) -> NDArray[np.float64]:
        """A point with no y has its distance along the line already."""
        if not np.nan_to_num(points[:, 1]).any():
            return points[:, 0]
        if (aside := self.aside(points)) > CROOKED * self.length > 0:
            warn(
                f"stations lie up to {aside:.3g} m off a straight line of {self.length:.4g} m, so 2D offsets are wrong"
            )
        if self.axis is None:
            return points[:, 0]
        first = self.centre + self.first * self.axis
        notes.append(
            f"Map coordinates were projected onto the line: x = 0 at ({first[0]:.2f}, {first[1]:.2f}), towards "
            f"{np.degrees(np.arctan2(*self.axis)) % 360:.1f}° from the y axis; stations lie up to {aside:.3g} m off it"
        )
        if np.isnan(points[:, 1]).any():
            raise InputError(
                "some stations have an x and a y, and others an x alone, on a line that does not run along x\n"
                "  Give all alike, in a table."
            )
        return (points - self.centre) @ self.axis - self.first


SharedLine = Callable[[], Line | None]  # of all of an experiment's files; it reads them when it is first asked


def x_along(line: SharedLine, points: Points, spacing: float, notes: list[str]) -> NDArray[np.float64]:
    require_lengths(points, spacing)
    found = line() if np.nan_to_num(points[:, 1]).any() else None
    return found.x_of(points, notes) if found else points[:, 0]


def positions_of(
    columns: Columns,
    grid: Grid,
    line: SharedLine,
    placement: Placement | None,
    datum: float,
    depths: tuple[float | None, float | None],
    notes: list[str],
) -> list[NDArray[np.float64]]:
    """Sources and receivers [trace, axis].

    Each takes its depth from the first of: its `depths` below the ground, its z, its elevation, the ground.
    """
    points, positions = map_points(columns), []
    if grid.ndim == 3:
        require_lengths(points, grid.spacing)
        if np.isnan(points[:, 1]).any() and np.nan_to_num(points[:, 1]).any():
            raise InputError("some stations have no y, and the grid is 3D\n  Give every station's in a table.")
        if placement:
            points = placement.to_grid(np.nan_to_num(points))
            notes.append(f"Map coordinates were turned by {-placement.angle:g}° onto the grid")
    flat = np.nan_to_num(points[:, ::-1]) if grid.ndim == 3 else x_along(line, points, grid.spacing, notes)[:, None]
    for station, across, depth in zip(STATIONS, np.split(flat, 2), depths, strict=True):
        ground = grid.ground_at(across[:, -1])
        own, elevation = (
            np.broadcast_to(columns.get(f"{station}_{name}", np.nan), len(ground)) for name in ("z", "elevation")
        )
        z = (
            np.where(np.isnan(own), depths_of(columns, station, datum, ground), own)
            if depth is None
            else ground + depth
        )
        below = "at their depths below the ground" if np.any(columns.get(f"{station}_depth", 0)) else "on the ground"
        ways = {
            "at their own z": np.isfinite(own),
            f"at their elevations, with z = 0 at {datum:g} m": np.isnan(own) & np.isfinite(elevation),
            below: np.isnan(own) & np.isnan(elevation),
        }
        how = (
            "; or ".join(way for way, used in ways.items() if used.any())
            if depth is None
            else f"{depth:g} m below the ground"
        )
        notes.append(f"{station.capitalize()}s are {how}: z = {z.min():.6g} to {z.max():.6g} m")
        positions.append(np.column_stack([z + 0.0, across]))
    return positions
