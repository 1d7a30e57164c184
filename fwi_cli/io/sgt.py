"""pyGIMLi's .sgt files: a counted block of stations, and one of picks between them."""

import re

import numpy as np

from fwi_cli.errors import InputError, warn
from fwi_cli.io import cells, units
from fwi_cli.io.tables import Column, Columns, parse_table

_STATIONS = [Column("x"), Column("y"), Column("z")]
_PICKS = [Column(name, units.ANY) for name in ("s", "g", "valid")]
_PICKS += [Column("time", units.TIME, "t"), Column("error", units.TIME, "err")]


def _count(line: cells.Line) -> int | None:
    found = re.fullmatch(r'[\s"]*(\d{1,12})[\s,;|"]*', line.text)
    return int(found[1]) if found else None


def _block(
    lines: list[cells.Line], what: str, known: list[Column], usual: str, source: object
) -> tuple[Columns, list[cells.Line]]:
    """One of the two, and the lines after it. `usual` are the names of columns that have none."""
    body = [line for line in lines if line.text]
    if not body or (count := _count(body[0])) is None:
        raise InputError(
            f"the count of {what} is missing" + (f" at line {body[0].number}" if body else ": it is cut off")
        )
    rows = body[1 : count + 1]
    if not 0 < len(rows) == count:
        raise InputError(f"it is cut off: it holds {len(rows)} of {count:,} {what}")
    separator = cells.separator_of(rows)
    values = [
        list(filter(None, cells.split(line.text.replace("\t", " "), separator.replace("\t", " ")))) for line in rows
    ]
    for line, row in zip(rows, values, strict=True):
        if len(row) != len(values[0]) or len(row) < len(usual.split()) - 1:
            raise line.refuse(f"is not one of the {count:,} {what}")
    numbers = cells.numbers(list(zip(rows, values, strict=True)), separator)
    if not np.isfinite(numbers).all():
        raise rows[np.isfinite(numbers).all(axis=1).argmin()].refuse(f"is not one of the {count:,} {what}")
    said = [line.comment for line in lines if body[0].number < line.number < rows[0].number]
    headers = [re.findall(r"[a-z][^\s,;|(\[\"]*(?:\s*[(\[].*?[)\]])?", each.lower()) for each in said]
    names: list[str] = next(
        (each for each in reversed(headers) if usual[0] in [re.split(r"\W", name)[0] for name in each]), []
    )
    names = [*names, *usual.split()[len(names) :]][: numbers.shape[1]]
    if len(names) < numbers.shape[1]:
        warn(f"{source}: its {what} have columns with no name, which are not used")
    text = "\n".join(";".join(map(str, row[: len(names)])) for row in [names, *numbers.tolist()])
    table = parse_table(text, known, ["x"] if what == "stations" else ["s", "g", "time"], source)
    assert table
    return table.columns, [line for line in lines if line.number > rows[-1].number]


def parse_sgt(text: str, source: object = "the file") -> tuple[Columns, Columns] | None:
    """The stations' x, elevation and perhaps y; and the picks' columns. None if it is no .sgt file."""
    lines = cells.lines_of(text)
    counts = [index for index, line in enumerate(lines) if _count(line) is not None]
    rows = [line for line in lines[counts[0] :] if line.text] if counts else []
    above = [line for line in lines[: counts[0]] if line.text] if counts else []
    if (
        len(rows) < 2
        or not all(cells.is_title(line, " ") for line in above)
        or re.search("[a-df-z]", rows[1].text, re.I)
    ):
        return None
    headed = any(re.match("x", line.comment, re.I) for line in lines if rows[0].number < line.number < rows[1].number)
    if len(counts) == 1 and not headed and len(rows[-1].text.split()) < 3 and len(rows) != 1 + (_count(rows[0]) or 0):
        return None  # two columns under a lone number
    stations, rest = _block(lines[counts[0] :], "stations", _STATIONS, "x y z", source)
    picks, rest = _block(rest, "picks", _PICKS, "s g t", source)
    if (more := [line for line in rest if line.text]) and _count(more[0]) is None:
        raise more[0].refuse("follows the last pick that its count allows")
    # On a 2D line pyGIMLi keeps the height in y or in z, and zeros in the other.
    filled = [stations[axis] for axis in "yz" if axis in stations and stations[axis].any()]
    places = {"x": stations["x"]} | dict(zip(("elevation", "y"), filled[::-1], strict=False))
    columns = {"time": np.where(picks.get("valid", 1), picks["time"], np.nan)}
    columns |= {"error": picks["error"]} if "error" in picks else {}
    for station, numbers in (("source", picks["s"]), ("receiver", picks["g"])):
        if (wrong := (numbers < 1) | (numbers > len(places["x"])) | (numbers % 1 > 0)).any():
            raise InputError(
                f"pick {wrong.argmax() + 1} names station {numbers[wrong.argmax()]:g}, "
                f"and they are 1 to {len(places['x'])}"
            )
        columns |= {f"{station}_{name}": values[numbers.astype(int) - 1] for name, values in places.items()}
    return places, columns
