"""From the lines of a text table to its numbers: separators, comments, decimal marks and thousands."""

import csv
import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fwi_cli.errors import InputError
from fwi_cli.io.text import cleaned

MISSING = ("", "nan", "na", "n/a", "#n/a", "#nv", "null", "none", "-", "--", "—", "–")
_SHEET_ERROR = r"#(?:[A-Z][A-Z/0]+[!?]|N/A\b|NV\b|#+(?=\s*(?:[,;|\t\"]|$)))"
_COMMENT = re.compile(rf"(?<!#)(?!{_SHEET_ERROR})#.*|(?:^|\s)//.*|^\s*[%!](?!.?$).*")
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+(\{other}\d*)?") for mark, other in (",.", ".,")}
_DATE = re.compile(r"\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?([-/.])\d\d?\1\d{2,4}|\d\d?:\d\d")


class Line(NamedTuple):
    number: int
    text: str  # without its comment
    comment: str

    def refuse(self, problem: str) -> InputError:
        return InputError(f"line {self.number} {problem}: {self.text.strip()[:60]}")


def lines_of(text: str) -> list[Line]:
    """Those that hold anything. Rules such as ---- and a spreadsheet's sep= do not count."""
    lines = []
    for number, line in enumerate(cleaned(text).split("\n"), 1):
        found = _COMMENT.search(line) if re.search("[#/%!]", line) else None
        body, comment = (line[: found.start()], found[0].lstrip(" \t#/%!").strip()) if found else (line, "")
        body = body if body.strip(" \t,;|\"'-=_:+") and not re.fullmatch(r'"?sep=."?|\s*```\w*', body) else ""
        if re.fullmatch(r"#+", line.strip()):
            continue
        if body or comment:
            lines.append(Line(number, body, comment))
    return lines


def separator_of(lines: Iterable[Line]) -> str:
    """From the last lines of numbers. A comma between digits is a decimal one where something else parts the cells."""
    rows = [line.text.strip() for line in lines if re.search(r"\d", line.text)][-20:]
    rows = [re.sub(r'"[^"]*"', "0", row) for row in rows]
    for mark in ";|\t":
        if 2 * sum(mark in row for row in rows) > len(rows):
            return mark
    spaced = sum(bool(re.search(r"\d +[-+.]?\d", row)) for row in rows)
    commas = sum("," in row for row in rows)
    parted = any(re.search(r",\s|\d,\d+,\d|\.\d*,", row) for row in rows[-3:])
    return "," if 2 * commas > len(rows) and (parted or 2 * spaced <= len(rows)) else " "


def split(text: str, separator: str) -> list[str]:
    if separator == " ":
        return [quoted or bare for quoted, bare in re.findall(r'"([^"]*)"|(\S+)', text)]
    try:
        cells = next(csv.reader([text.strip(" ")], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        cells = text.split(separator)
    return [cell.strip(" \t'").removeprefix('="').removesuffix('"') for cell in cells]


def _bare(cell: str) -> str:
    """Without spaces or apostrophes that mark thousands; with Python's signs for an accountant's and for Fortran's."""
    if negative := re.fullmatch(r"\((\d[\d.,]*)\)|(\d[\d.,]*)-", cell):
        cell = f"-{negative[1] or negative[2]}"
    if re.fullmatch(r"[-+]?\d{1,3}([ '’]\d{3})+([.,]\d*)?", cell):
        return re.sub("[ '’]", "", cell)
    return re.sub(r"(?<=[\d.])[dD](?=[-+]?\d+$)", "e", cell)


def is_number(cell: str) -> bool:
    cell = _bare(cell)
    plain = re.fullmatch(r"[-+]?(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?|[-+]?(inf|nan)", cell, re.IGNORECASE)
    return bool(plain or any(grouped.fullmatch(cell) for grouped in _GROUPED.values()))


def is_title(line: Line, separator: str) -> bool:
    """Whether a line above the numbers is no damaged row of them."""
    if re.search(_SHEET_ERROR, line.text):
        return False
    cells = [cell for cell in split(_DATE.sub("date", line.text), separator) if cell]
    numbers = [cell for cell in cells if is_number(cell)]
    damaged = 2 * len(numbers) >= len(cells) and any(re.search(r"\d[.,]\d", cell) for cell in numbers)
    return len(numbers) < len(cells) and not damaged and not re.match(r"[-+.]?\d[^a-zA-Z]*$", " ".join(cells))


def _decimal_marks(cells: list[str]) -> set[str]:
    """Those that some cell shows beyond doubt."""
    marks = set()
    for cell in cells:
        for mark, other in (",.", ".,"):
            if mark in cell and not _GROUPED[mark].fullmatch(cell):
                marks.add(mark)
            elif cell.count(mark) > 1:
                marks.add(other)
    return marks


def _value(cell: str, marks: set[str], usual_comma: bool) -> float:
    if cell.lower() in MISSING:
        return np.nan
    if re.match(_SHEET_ERROR, cell):
        raise ValueError("holds a spreadsheet's error")
    if not is_number(cell):
        raise ValueError(f"is not a row of numbers ({cell[:20]} is none)")
    for mark, other in (",.", ".,"):
        if _GROUPED[mark].fullmatch(cell):
            if other in cell or cell.count(mark) > 1 or marks == {other}:
                cell = cell.replace(mark, "")
            elif mark == "," and marks != {","} and not usual_comma:
                raise ValueError(f"has a comma in {cell} that could be a decimal one, or mark thousands")
    return float(cell.replace(",", "."))


def numbers(rows: list[tuple[Line, list[str]]], separator: str) -> NDArray[np.float64]:
    """[row, column], with NaN for an empty cell. The decimal mark is the whole table's."""
    if not any(re.search(r"[^-+.\deE]", "".join(cells)) for _, cells in rows):
        try:
            return np.array([cells for _, cells in rows], float)
        except ValueError:
            pass
    bare = [list(map(_bare, cells)) for _, cells in rows]
    marks = _decimal_marks([cell for cells in bare for cell in cells if is_number(cell)])
    # With semicolons, a column whose every number has a comma has decimal ones.
    usual = [separator == ";" and all("," in cell for cell in column if cell) for column in zip(*bare, strict=True)]
    values = []
    for (line, _), cells in zip(rows, bare, strict=True):
        try:
            values.append([_value(cell, marks, comma) for cell, comma in zip(cells, usual, strict=True)])
        except ValueError as error:
            raise line.refuse(str(error)) from None
    return np.array(values)


def plain_rows(lines: list[Line]) -> tuple[list[Line], list[Line], NDArray[np.float64]]:
    """A table of numbers alone: the lines above it, its own lines, and its values [row, column]."""
    separator, body = separator_of(lines), [line for line in lines if line.text]
    rows = [(line, split(line.text, separator)) for line in body]
    widths = [sum(map(bool, cells)) for _, cells in rows]
    usual = int(np.median(widths[-3:])) if rows else 0
    start = 0
    while start < len(rows) and (
        is_title(body[start], separator) or (widths[start] == 1 < usual and _is_label(rows[start][1]))
    ):
        start += 1
    rows, above = rows[start:], [line for line in lines if start == len(body) or line.number < body[start].number]
    headings = {line.text for line in above}
    rows = [row for row in rows if row[0].text not in headings]
    if len(rows) < 2:
        raise InputError("it holds fewer than two rows that are all numbers")
    if separator == "\t" and len({len(cells) for _, cells in rows}) > 1 and len(set(widths[start:])) == 1:
        rows = [(line, list(filter(None, cells))) for line, cells in rows]  # tabs that only align
    used = sorted({index for _, cells in rows for index, cell in enumerate(cells) if cell})
    for line, cells in rows:
        if len(cells) <= used[-1] if separator != " " else len(cells) != len(rows[0][1]):
            other = next(each for _, each in rows if len(each) != len(cells))
            raise line.refuse(f"has {len(cells)} values, and another line {len(other)}")
    own = [line for line, _ in rows]
    return above, own, numbers([(line, [cells[index] for index in used]) for line, cells in rows], separator)


def _is_label(cells: list[str]) -> bool:
    """A lone whole number above the rows is a year, a line's number or a count."""
    return "".join(cells).isdecimal() and bool(cells[0]) and len(cells) == 1
