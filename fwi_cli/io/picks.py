"""Picks of first arrivals, from pyGIMLi's .sgt or a table; and picks of velocities."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fwi_cli.errors import InputError, concerning
from fwi_cli.io import units
from fwi_cli.io.sgt import parse_sgt
from fwi_cli.io.sources import Source
from fwi_cli.io.tables import Column, Columns, as_csv, read_table
from fwi_cli.io.text import read_text
from fwi_cli.survey.picking import Picks

_STATIONS = {"source": "s|src|shot|source", "receiver": "g|r|rec|rcv|geophone|receiver"}
_NAMES = {"x": "x|easting", "y": "y|northing", "z": "z", "elevation": "elev|elevation", "depth": "depth"}
STATION_COLUMNS = [
    Column(f"{station}_{name}", spellings=f"({who})({what})|({what})({who})")
    for station, who in _STATIONS.items()
    for name, what in _NAMES.items()
]
STATION_COLUMNS += [
    Column(
        f"{station}_station",
        units.ANY,
        f"({who})(station|stn|sta|peg)(no|nr|number)?|(station|stn)({who})",
        stands_for=f"{station}_x",
    )
    for station, who in _STATIONS.items()
]
PLACE_COLUMNS = [Column("station", units.ANY, "(station|stn|sta|peg|point)(no|nr|number|id)?|no|nr|number|id")]
PLACE_COLUMNS += [Column(name, spellings=what) for name, what in _NAMES.items()]
PICK_COLUMNS = [*STATION_COLUMNS, Column("time", units.TIME, "t|traveltime"), Column("error", units.TIME, "err")]
VELOCITY_COLUMNS = [
    Column("x", spellings="midpoint"),
    Column("time", units.TIME, "t|t0|twt"),
    Column("velocity", units.VELOCITY, "v|vrms"),
]


def read_picks(path: Source) -> Columns:
    with concerning(path):
        found = parse_sgt(read_text(path, numbers=True), path)
    columns = found[1] if found else read_table(path, PICK_COLUMNS, ["source_x", "receiver_x", "time"])
    columns = {name: values for name, values in columns.items() if name == "time" or not np.isnan(values).all()}
    for station in _STATIONS:
        if not {f"{station}_x", f"{station}_station"} & set(columns):
            raise InputError(f"{path}: its column {station}_x is empty")
    return columns


def picks_as_csv(picks: Picks, modelled: NDArray[np.float64] | None = None) -> str:
    """As `read_picks` reads them."""
    geometry, columns = picks.geometry, Columns()
    for station, positions in (("source", geometry.sources[geometry.shot_of_trace]), ("receiver", geometry.receivers)):
        columns |= {f"{station}_{axis}": at for axis, at in zip(geometry.axes[::-1], positions.T[::-1], strict=True)}
    given = {"time": picks.times, "error": picks.errors, "modelled": modelled}
    return as_csv(columns | {name: values for name, values in given.items() if values is not None})


def read_velocity_picks(path: Source) -> tuple[NDArray[np.float64] | None, NDArray[np.float64], NDArray[np.float64]]:
    """x (m), if it has that column; two-way times (s); and RMS velocities (m/s). They run by x, and then by time."""
    with concerning(path):
        columns = read_table(path, VELOCITY_COLUMNS, ("time", "velocity"))
        for name in ("time", "velocity"):
            if not (columns[name] > 0).all():
                raise InputError(f"pick {(columns[name] > 0).argmin() + 1} has no {name} above zero")
        if np.isnan(x := columns.get("x", np.zeros(len(columns["time"])))).any():
            raise InputError(f"pick {np.isnan(x).argmax() + 1} has no x")
        order = np.lexsort([columns["time"], x])
        x, times, velocities = x[order], columns["time"][order], columns["velocity"][order]
        if (bad := (np.diff(x) == 0) & ((np.diff(times * velocities**2) <= 0) | (np.diff(times) == 0))).any():
            (early, late), (above, below) = (each[bad.argmax() :][:2] for each in (times, velocities))
            place = f"at x = {x[bad.argmax()]:.10g} m, " if "x" in columns else ""
            raise InputError(
                f"{place}the picks {above:g} m/s at {early:g} s and {below:g} m/s at {late:g} s give an imaginary "
                "interval velocity\n  RMS velocity² × time must rise: the later pick must come later, and be over "
                f"{above * np.sqrt(early / late):.0f} m/s."
            )
    return x if "x" in columns else None, times, velocities


def velocity_picks_as_csv(*columns: NDArray[np.float64]) -> str:
    """From x, times and velocities."""
    return as_csv(dict(zip(("x", "time", "velocity"), columns, strict=True)))


def dispersion_as_csv(x: NDArray[np.float64], frequencies: NDArray[np.float64], observed: Any, final: Any) -> str:
    """The phase velocities [place, frequency] that were observed, and any of the `final` model there."""
    place, frequency = np.nonzero(np.isfinite(observed))
    columns = {"x": x[place], "frequency": frequencies[frequency], "observed": observed[place, frequency]}
    return as_csv(columns | ({} if final is None else {"final": final[place, frequency]}))
