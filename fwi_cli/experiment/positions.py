"""From the coordinates in headers and tables to positions on the grid."""

import numpy as np
from numpy.typing import NDArray

from fwi_cli.config.schema import Config
from fwi_cli.earth.grid import Grid
from fwi_cli.errors import warn

STATIONS = ("source", "receiver")
ALONG_X = 0.02  # a line whose y varies by less than this, over its x, keeps its x
CROOKED = 0.05  # of a line's length

Columns = dict[str, NDArray[np.float64]]


def datum_of(config: Config) -> float:
    """The elevation (m) of z = 0."""
    given = (config.data and config.data.datum, config.grid.surface and config.grid.surface.datum)
    return next((each for each in given if isinstance(each, float)), 0.0)


def _along_the_line(points: NDArray[np.float64], notes: list[str]) -> NDArray[np.float64]:
    """[n] from [n, (x, y)]: from the line's first station, along its own axis."""
    if np.ptp(points[:, 1]) <= ALONG_X * np.ptp(points[:, 0]):
        return points[:, 0]
    distinct = np.unique(points, axis=0)
    centre = distinct.mean(axis=0)
    axis, normal = np.linalg.eigh(np.cov((distinct - centre).T))[1].T[::-1]
    axis *= np.sign(axis[np.abs(axis).argmax()])
    along, aside = (points - centre) @ axis, float(np.abs((distinct - centre) @ normal).max())
    first = centre + along.min() * axis
    notes.append(
        f"Map coordinates were projected onto the line: x = 0 at ({first[0]:.2f}, {first[1]:.2f}), towards "
        f"{np.degrees(np.arctan2(*axis)) % 360:.1f}° from the y axis; stations lie up to {aside:.3g} m off it"
    )
    if aside > CROOKED * np.ptp(along):
        warn(f"stations lie up to {aside:.3g} m off a straight line of {np.ptp(along):.4g} m, so 2D offsets are wrong")
    return along - along.min()


def positions_of(
    columns: Columns, grid: Grid, datum: float, depths: tuple[float | None, float | None], notes: list[str]
) -> list[NDArray[np.float64]]:
    """Sources and receivers [trace, axis].

    Each takes its depth from the first of: its `depths` below the ground, its z, its elevation, the ground.
    """
    count = len(columns["source_x"])
    flat = np.concatenate(
        [[columns[f"{each}_x"], columns.get(f"{each}_y", np.zeros(count))] for each in STATIONS], axis=1
    ).T
    sideways = np.split(flat[:, ::-1] if grid.ndim == 3 else _along_the_line(flat, notes)[:, None], 2)
    positions = []
    for station, across, depth in zip(STATIONS, sideways, depths, strict=True):
        buried, ground = columns.get(f"{station}_depth", 0.0), grid.ground_at(across[:, -1])
        if depth is not None:
            z, how = ground + depth, f"{depth:g} m below the ground"
        elif f"{station}_z" in columns:
            z, how = columns[f"{station}_z"], "at the table's z"
        elif f"{station}_elevation" in columns:
            z, how = datum - columns[f"{station}_elevation"] + buried, f"at their elevations, with z = 0 at {datum:g} m"
        else:
            z, how = ground + buried, "at their depths below the ground" if np.any(buried) else "on the ground"
        notes.append(f"{station.capitalize()}s are {how}")
        positions.append(np.column_stack([z + 0.0, across]))
    return positions
