"""Headers whose words may not mean what the standard says."""

import numpy as np

from fwi_cli.earth.grid import Grid
from fwi_cli.errors import InputError, warn
from fwi_cli.experiment.positions import CROOKED, Line, map_points
from fwi_cli.io.seismic.file import STATIONS, Headers


def without_unset_elevations(headers: Headers, true: np.ndarray, spacing: float) -> Headers:
    """A header that was never filled in is zero. `true` [trace, station] are the elevations that are beyond doubt."""
    elevations = np.array([headers[f"{station}_elevation"] for station in STATIONS]).T
    zero, others = (elevations == 0) & ~true, elevations[np.nan_to_num(elevations) != 0]
    if len(others) and not (zero.any() and others.min() > np.ptp(others) + 2 * spacing):
        return headers
    if len(others):
        warn(
            f"data.files: {zero.sum():,} elevations are 0, among others of {others.min():.6g} to {others.max():.6g} m; "
            "they are taken as missing, and those stations are placed from the ground"
        )
    return headers | {
        f"{station}_elevation": each
        for station, each in zip(STATIONS, np.where(zero, np.nan, elevations).T, strict=True)
    }


def _remedy(words: dict[str, str], values: list[np.ndarray], grid: Grid, datum: float) -> str:
    """The meanings that put these words' values inside the grid."""
    pairs = []
    for (station, word), each in zip(words.items(), values, strict=True):
        as_depth = each.min() >= grid.z[0] and each.max() <= grid.z[-1]
        pairs.append(f'{station}_{"z" if as_depth else "elevation"} = "{word}"')
    return f"data.headers = {{ {', '.join(pairs)} }}"


def check_depth_in_y(headers: Headers, grid: Grid, datum: float, depths_given: bool) -> None:
    """Modelling codes keep a 2D model's depth or height in the y words. For SEG-Y and SU, unless told otherwise."""
    y = [headers[f"{station}_y"] for station in STATIONS]
    if grid.ndim == 3 or not np.any(y):
        return
    fitting = all(any(grid.z[0] <= z.min() and z.max() <= grid.z[-1] for z in (each, datum - each)) for each in y)
    vertical = [
        np.abs(np.nan_to_num([headers[f"{station}_{name}"] for name in ("elevation", "depth")])) for station in STATIONS
    ]
    copied = any(
        each.any() and (np.abs(each) == words).all(axis=1).any() for each, words in zip(y, vertical, strict=True)
    )
    remedy = _remedy({"source": "sy", "receiver": "gy"}, y, grid, datum)
    plain = 'data.headers = { source_y = "sy", receiver_y = "gy" }'
    if copied and (fitting or np.ptp(y)):
        raise InputError(
            "data.files: their y words repeat their depths or elevations, as a modelling code's do\n"
            f"  If y is the depth or the height, add {remedy}.\n  If it is a map coordinate, add {plain}."
        )
    line = Line.through(points := map_points(headers))
    oblique = line and line.axis is not None and line.aside(points) <= CROOKED * line.length / 5
    if fitting and not (oblique or np.any(vertical) or depths_given):
        warn(
            f"data.files: their y words span {np.min(y):g} to {np.max(y):g} m, and are taken as map coordinates; "
            f"if they are depths or heights, add {remedy}, and if not, {plain}"
        )


def advice_on_elevations(headers: Headers, grid: Grid, datum: float) -> str:
    """For stations that lie above the model, or in the air."""
    found = {
        name: headers[f"{name}_elevation"] for name in STATIONS if np.nan_to_num(headers[f"{name}_elevation"]).any()
    }
    if not found or (top := max(np.nanmax(each) for each in found.values())) <= datum - grid.ground.max():
        return ""
    words = {station: "selev" if station == "source" else "gelev" for station in found}
    remedy = _remedy(words, [np.nan_to_num(each) for each in found.values()], grid, datum)
    as_depths = f" If those words hold depths, add {remedy}." * ("_elevation" not in remedy)
    return f"\n  The elevations reach {top:.6g} m, and z = 0 lies at {datum:g} m: data.datum sets that.{as_depths}"
