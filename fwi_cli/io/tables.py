"""Text tables with named columns, as people and spreadsheets save them."""

import csv
import re
from collections.abc import Collection, Mapping

import numpy as np
from numpy.typing import NDArray

from fwi_cli.errors import InputError, concerning
from fwi_cli.io.sources import Source
from fwi_cli.io.text import UNITS, cleaned, read_text

TIME_UNITS = ("s", "sec", "ms")
MISSING = ("", "nan", "na", "n/a", "#n/a", "null", "none")


def _heading(cell: str, known: Collection[str], aliases: Mapping[str, str]) -> tuple[str, str]:
    """A column's name and its unit, from such as "Source X (m)"."""
    words = re.findall(r"[^\W_]+", cell.lower())
    for name, unit in (("".join(words), ""), ("".join(words[:-1]), "".join(words[-1:]))):
        for each in known:
            if aliases.get(name, name).replace("_", "") == each.replace("_", "") and (not unit or unit in UNITS):
                return each, unit
    return "", ""


def _cells(line: str, separator: str) -> list[str]:
    if separator == " ":
        return line.replace('"', " ").split()
    return [cell.strip(" '") for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])]


def parse_table(
    text: str, known: Collection[str], times: Collection[str] = (), aliases: Mapping[str, str] | None = None
) -> dict[str, NDArray[np.float64]]:
    """The `known` columns that it has, in metres, or in seconds for `times`. An empty cell is NaN."""
    lines = [(number, line) for number, line in enumerate(cleaned(text).split("\n"), 1) if line.strip(' ,;|\t"')]
    headers = [
        ([_heading(cell, known, aliases or {}) for cell in _cells(line.lstrip("# "), separator)], index, separator)
        for index, (_, line) in enumerate(lines[:200])
        for separator in ",;\t| "
        if len(line) < 10_000
    ]
    columns, start, separator = max(
        headers, key=lambda each: len({name for name, _ in each[0]} - {""}), default=([], 0, "")
    )
    used = {index: column for index, column in enumerate(columns) if column[0]}
    if not used:
        raise InputError(f"no line names its columns\n  Head them with some of: {', '.join(known)}.")
    if len({name for name, _ in used.values()}) < len(used):
        raise InputError(f"line {lines[start][0]} names a column twice")
    rows = []
    for number, line in lines[start + 1 :]:
        if line.lstrip().startswith("#") or line == lines[start][1]:
            continue
        try:
            cells = _cells(line, separator)
            if any(cells[len(columns) :]) or (separator == " " and len(cells) < len(columns)):
                raise ValueError(f"it has {len(cells)} cells for {len(columns)} columns; are its commas decimal ones?")
            rows.append([_number(cells[index], separator) for index in used])
        except (ValueError, IndexError, csv.Error) as error:
            raise InputError(f"line {number} cannot be read ({error}): {line[:60]}") from None
    if not rows:
        raise InputError("it has a header, but no rows")
    for name, unit in used.values():
        if unit and (unit in TIME_UNITS) != (name in times):
            raise InputError(f"{name} cannot be in {unit}")
    return {
        name: UNITS.get(unit, 1.0) * values
        for (name, unit), values in zip(used.values(), np.array(rows).T, strict=True)
    }


def _number(cell: str, separator: str) -> float:
    if cell.lower() in MISSING:
        return np.nan
    if separator == "," and re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", cell):
        raise ValueError(f"the comma in {cell} could be a decimal one, or mark thousands")
    value = float(cell.replace(",", "."))
    if np.isinf(value):
        raise ValueError(f"{cell} is not finite")
    return value


def read_table(
    path: Source, known: Collection[str], times: Collection[str] = (), aliases: Mapping[str, str] | None = None
) -> dict[str, NDArray[np.float64]]:
    with concerning(path):
        return parse_table(read_text(path, numbers=True), known, times, aliases)


def as_cell(cell: str) -> str:
    """A user's text as a CSV cell that no spreadsheet takes for a formula."""
    safe = "'" + cell if cell.lstrip()[:1] in ("=", "+", "-", "@") else cell
    return '"' + safe.replace('"', '""') + '"'
