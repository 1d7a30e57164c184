"""First-arrival picks: pyGIMLi's .sgt, or a table. Both give the table's columns."""

import re

import numpy as np
from numpy.typing import NDArray

from fwi_cli.errors import InputError, concerning
from fwi_cli.io.sources import Source
from fwi_cli.io.tables import parse_table
from fwi_cli.io.text import cleaned, read_text
from fwi_cli.survey.picking import Picks

Columns = dict[str, NDArray[np.float64]]

STATION_COLUMNS = tuple(
    f"{station}_{name}" for station in ("source", "receiver") for name in ("x", "y", "z", "elevation")
)
ALIASES = {"sx": "source_x", "shotx": "source_x", "gx": "receiver_x", "rx": "receiver_x", "t": "time", "err": "error"}
VELOCITY_ALIASES = {"t": "time", "t0": "time", "v": "velocity", "vrms": "velocity", "midpoint": "x"}


def _is_count(line: str) -> bool:
    return bool(re.fullmatch(r"\s*\d{1,12}[\s,;]*(#.*)?", line))


def _block(lines: list[tuple[int, str]], what: str, usual: list[str]) -> tuple[Columns, list[tuple[int, str]]]:
    """One of an .sgt file's two counted blocks, and the lines after it."""
    if not lines or not _is_count(lines[0][1]):
        raise InputError(
            f"the count of {what} is missing" + (f" at line {lines[0][0]}" if lines else ": it is cut off")
        )
    count, names, rows, used = int(re.findall(r"\d+", lines[0][1])[0]), usual, list[list[float]](), 1
    for number, line in lines[1:]:
        if len(rows) == count:
            break
        used += 1
        if line.startswith("#"):
            words = re.findall(r"[a-z]+(?:/[a-z]+)?", line.lower())
            names = words if not rows and set(usual[:1]) <= set(words) else names
            continue
        cells = re.split(
            r"[\s;]+" if re.search(r"\d[\s;]+[-\d]", line) else r"[\s,]+", line.partition("#")[0].strip(" \t,;")
        )
        try:
            rows.append([float(cell.replace(",", ".")) for cell in cells])
        except ValueError:
            raise InputError(f"line {number} is not a row of numbers: {line[:60]}") from None
        if len(cells) < len(usual) or len(cells) != len(rows[0]) or not np.isfinite(rows[-1]).all():
            raise InputError(f"line {number} is not one of the {count:,} {what}: {line[:60]}")
    if not 0 < len(rows) == count:
        raise InputError(f"it is cut off: it holds {len(rows)} of {count:,} {what}")
    names = ["x", "y", "z"] if names == ["x", "y"] and len(rows[0]) == 3 else names
    scales = [1e-3 if name.endswith("/ms") else 1.0 for name in names]
    columns = {
        name.partition("/")[0]: scale * each for name, scale, each in zip(names, scales, np.array(rows).T, strict=False)
    }
    if missing := [name for name in usual if name not in columns and name != "y"]:
        raise InputError(f"its {what} have no column {missing[0]}")
    return columns, lines[used:]


def parse_sgt(text: str) -> tuple[NDArray[np.float64], Columns] | None:
    """The stations [n, (x, elevation)], and the picks; or None if it is no .sgt file."""
    lines = [(number, line.strip()) for number, line in enumerate(cleaned(text).split("\n"), 1) if line.strip(" \t,;")]
    start = next((index for index, (_, line) in enumerate(lines) if re.match(r"[-+.]?\d", line)), None)
    if start is None or not _is_count(lines[start][1]):
        return None
    stations, rest = _block(lines[start:], "stations", ["x", "y"])
    picks, rest = _block(
        [each for i, each in enumerate(rest) if i or not each[1].startswith("#")], "picks", ["s", "g", "t"]
    )
    if rest and not (_is_count(rest[0][1]) or rest[0][1].startswith("#")):
        raise InputError(f"line {rest[0][0]} follows the last pick that its count allows")
    heights = [stations[axis] for axis in "yz" if axis in stations and stations[axis].any()]
    places = np.stack([stations["x"], heights[-1] if heights else 0 * stations["x"]], axis=1)
    columns = {"time": np.where(picks.get("valid", 1), picks["t"], np.nan)} | (
        {"error": picks["err"]} if "err" in picks else {}
    )
    for station, numbers in (("source", picks["s"]), ("receiver", picks["g"])):
        if (wrong := (numbers < 1) | (numbers > len(places)) | (numbers % 1 > 0)).any():
            raise InputError(
                f"pick {wrong.argmax() + 1} names station {numbers[wrong.argmax()]:g}, and they are 1 to {len(places)}"
            )
        columns[f"{station}_x"], elevations = places[numbers.astype(int) - 1].T
        columns |= {f"{station}_elevation": elevations} if heights else {}
    return places, columns


def read_picks(path: Source) -> Columns:
    with concerning(path):
        text = read_text(path, numbers=True)
        if found := parse_sgt(text):
            return found[1]
        columns = parse_table(text, (*STATION_COLUMNS, "time", "error"), ("time", "error"), ALIASES)
        if missing := [name for name in ("source_x", "receiver_x", "time") if name not in columns]:
            raise InputError(f"it has no column {missing[0]}\n  Picks need source_x, receiver_x and time.")
        return columns


def picks_as_csv(picks: Picks, modelled: NDArray[np.float64]) -> str:
    """Of a 2D line, as `read_picks` reads them."""
    geometry = picks.geometry
    rows = np.column_stack(
        [geometry.sources[geometry.shot_of_trace, ::-1], geometry.receivers[:, ::-1], picks.times, modelled]
    )
    lines = [",".join(f"{value:.10g}" for value in row) for row in rows]
    return "\n".join(["source_x,source_z,receiver_x,receiver_z,time,modelled", *lines, ""])


def read_velocity_picks(path: Source) -> tuple[NDArray[np.float64] | None, NDArray[np.float64], NDArray[np.float64]]:
    """x (m), if it has that column; two-way times (s); and RMS velocities (m/s). They run by x, and then by time."""
    with concerning(path):
        columns = parse_table(read_text(path, numbers=True), ("x", "time", "velocity"), ("time",), VELOCITY_ALIASES)
        for name in ("time", "velocity"):
            if name not in columns:
                raise InputError(f"it has no column {name}\n  Velocity picks need time and velocity, and may have x.")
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
    return "\n".join(
        ["x,time,velocity", *(",".join(f"{v:.10g}" for v in row) for row in zip(*columns, strict=True)), ""]
    )
