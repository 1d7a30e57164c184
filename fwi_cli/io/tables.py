"""Text tables, as people and spreadsheets save them: their headings, and the units in those."""

import difflib
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fwi_cli.errors import InputError, concerning, warn
from fwi_cli.io import cells, units
from fwi_cli.io.sources import Source
from fwi_cli.io.text import read_text

MOST_TITLES = 200  # lines
HARMLESS = r"|n|no|nr|id|index|row|trace|channel|shot|station|name|label|comments?|notes?|remarks?|modelled|unnamed\d*"
_SAID = r"(?i)\b(feet|foot|ft|km|kilomet\w+|ms|msec|millisec\w+)\b"

Columns = dict[str, NDArray[np.float64]]


class Column(NamedTuple):
    name: str
    quantity: str = units.LENGTH
    spellings: str = ""  # a pattern for its other names, in small letters with nothing between the words
    stands_for: str = ""  # a required column whose place it may take

    def is_called(self, words: str) -> bool:
        plain = re.sub(r"[^\w%]|_", "", words.lower())
        return plain == self.name.replace("_", "") or bool(self.spellings and re.fullmatch(self.spellings, plain))


class Table(NamedTuple):
    columns: Columns  # in SI units; an empty cell is NaN
    with_units: set[str]  # the columns whose headings gave theirs
    titles: str  # all that stands above the numbers


def _name_and_unit(heading: str, known: Sequence[Column]) -> tuple[Column | None, str]:
    """From such as "Source X (m)", "t/ms", "time in ms" and "vp_m_s"."""
    heading = heading.strip(" '\"*:")
    if bracketed := re.fullmatch(r"(.*?)[(\[{<](.*?)[)\]}>](.*)", heading):
        cuts = [(bracketed[1] + bracketed[3], bracketed[2])]
    else:
        gaps = re.finditer(r"[\s_/,.-]+(in[\s_]+(?=\w))?|(?<=[a-z])(?=[A-Z])|(?=%)", heading)
        cuts = [(heading, ""), *((heading[: gap.start()], heading[gap.end() :]) for gap in gaps if gap.start())]
    for name, unit in cuts:
        column = next((each for each in known if each.is_called(name)), None)
        if column and (bracketed or not unit or units.is_unit(unit) or heading[len(name) :].lstrip().startswith("/")):
            return column, unit.strip()
    said = (unit for name, unit in cuts if bracketed or units.is_unit(unit) or heading[len(name) :].lstrip()[:1] == "/")
    return None, next(said, "").strip()


def _spaced_headings(text: str, count: int, known: Sequence[Column]) -> list[str]:
    """Spaces part the columns, and may part the words of a heading too."""
    words = re.findall(r'"[^"]*"|(?:[^\s(\[]+|(?=[(\[]))(?:\s*(?:/\s*\S+|\([^)]*\)|\[[^]]*]))?', text)
    words, joined = list(filter(None, words)), []
    at = 0
    while at < len(words):
        size = next((n for n in (4, 3, 2) if _name_and_unit(" ".join(words[at : at + n]), known)[0]), 1)
        joined.append(" ".join(words[at : at + size]))
        at += size
    ways = [re.split(r"\s{2,}|\t", text.strip()), words, joined, re.split(r"(?<=[)\]])\s+", text.strip())]
    return next((way for way in ways if len(way) == count), joined)


def _headings(line: cells.Line, separator: str, count: int, known: Sequence[Column]) -> list[str]:
    text = line.text or line.comment
    marks = [mark for mark in (separator, *";|\t,") if mark != " " and mark in re.sub(r"\(.*?\)|\[.*?]", "", text)]
    if marks and (separator != " " or len(cells.split(text, marks[0])) == count):
        return cells.split(text, marks[0])
    return _spaced_headings(text, count, known)


def _row_of_units(line: cells.Line, separator: str, count: int) -> list[str] | None:
    found = [re.sub(r"^[(\[{](.*)[)\]}]$", r"\1", cell) for cell in _headings(line, separator, count, ())]
    if any(map(cells.is_number, set(found) - {"1"})) or not any(map(units.is_unit, found)):
        return None
    if not line.text and len(found) != count:  # a comment
        return None
    return ["" if cell in ("-", "1") else cell for cell in found]


def _in_si(found: dict[Column, tuple[str, NDArray[np.float64]]], titles: str, source: object) -> Table:
    """A column with no unit takes that of the others of its kind, since those who type units type them once."""
    columns, said = Columns(), {column.name for column, (unit, _) in found.items() if unit}
    for column, (unit, values) in found.items():
        others = {other: own for other, (own, _) in found.items() if other.quantity == column.quantity and own != "%"}
        sizes = {units.size_of(own, column.quantity) or 1.0: own for own in others.values() if own}
        if not unit and column.quantity in (units.LENGTH, units.TIME) and set(sizes) - {1.0}:
            unit = next(iter(sizes.values())) if len(sizes) == 1 and max(sizes) < 100 else ""
            warn(f"{source}: {column.name} has no unit, unlike the other columns; it is taken in {unit or 'SI units'}")
        slowness = units.slowness_size(unit) if column.quantity == units.VELOCITY else None
        if column.name == "slowness" and not slowness:
            raise InputError("its slowness needs a unit\n  Head it as, for example, DT (us/ft).")
        size = 1.0 if not unit or column.quantity == units.ANY else units.size_of(unit, column.quantity)
        if slowness and (not size or column.name == "slowness"):
            with np.errstate(divide="ignore"):
                values = np.where(values > 0, 1 / (slowness * values), np.nan)
        elif unit == "%" and column.name == "error" and "time" in columns:
            values = values / 100 * columns["time"]
        elif size is None:
            raise InputError(
                f"{column.name} is in {unit}, which is no unit of {column.quantity} that is known here\n"
                "  Convert it to SI units."
            )
        else:
            values = size * values
        columns["vp" if column.name == "slowness" else column.name] = values
    if not said and (word := re.search(_SAID, titles)):
        warn(f"{source} speaks of {word[0]}, but its columns name no units, so they are taken in SI units")
    return Table(columns, said, titles)


def _name_unknown(headings: list[str], known: Sequence[Column], source: object) -> list[str]:
    """An account of each that is not plainly a label."""
    accounts, names = [], [column.name for column in known]
    for heading in headings:
        if not re.fullmatch(f"({HARMLESS})(no|nr|number|id)?", re.sub(r"[\W_]", "", heading.lower())):
            close = difflib.get_close_matches(re.sub(r"\s*[(\[/].*", "", heading.lower()), names, n=1)
            accounts.append(
                f"{source}: the column {heading} is not known" + (f" (did you mean {close[0]}?)" if close else "")
            )
    return accounts


def parse_table(
    text: str, known: Sequence[Column], required: Sequence[str] = (), source: object = "the table"
) -> Table | None:
    """The `known` columns that it has, by their headings; None if no line names any."""
    lines = cells.lines_of(text)
    separator = cells.separator_of(lines)
    count = int(np.median([len(cells.split(line.text, separator)) for line in lines if line.text][-3:] or [0]))
    rated = []
    for index, line in enumerate(lines[:MOST_TITLES]):
        if len(line.text) < 10_000 and re.search(r"[^\W\d_]", line.text or line.comment):
            headings = _headings(line, separator, count, known)
            named = [_name_and_unit(heading, known) for heading in headings]
            rated.append(
                (len({column for column, _ in named if column}), len(headings) == count, -index, headings, named)
            )
    score, _, start, headings, named = max(rated, key=lambda each: each[:3], default=(0, False, 0, [], []))
    if not score:
        return None
    used = {index: column for index, (column, _) in enumerate(named) if column}
    if len(set(used.values())) < len(used):
        raise lines[-start].refuse("names a column twice")
    unknown = _name_unknown([each for index, each in enumerate(headings) if index not in used], known, source)
    given = {name for column in used.values() for name in (column.name, column.stands_for)}
    if missing := [name for name in required if name not in given]:
        raise InputError("\n  ".join([f"it has no column {missing[0]}", *unknown, f"It needs {', '.join(required)}."]))
    header, rest, said = lines[-start], lines[1 - start :], [unit for _, unit in named]
    if rest and (row := _row_of_units(rest[0], separator, len(headings))):
        if separator == " " and len(row) != len(headings):
            raise rest[0].refuse(f"has {len(row)} units for {len(headings)} columns")
        said, rest = [own or (row[index : index + 1] or [""])[0] for index, own in enumerate(said)], rest[1:]
    rows = [(line, _cells(line, separator, len(headings), used)) for line in rest if line.text not in ("", header.text)]
    if not rows:
        raise InputError("it has a header, but no rows")
    values = cells.numbers(rows, separator)
    if np.isinf(values).any():
        raise rows[np.isinf(values).any(axis=1).argmax()][0].refuse("holds a value that is not finite")
    for account in unknown:
        warn(f"{account}, and is not used")
    found = {column: (said[index], each) for (index, column), each in zip(used.items(), values.T, strict=True)}
    titles = "\n".join(f"{line.text} {line.comment}" for line in lines[: 1 - start])
    return _in_si({column: found[column] for column in known if column in found}, titles, source)


def _cells(line: cells.Line, separator: str, count: int, used: dict[int, Column]) -> list[str]:
    found = cells.split(line.text, separator)
    if separator == "\t" and any(found[count:]):  # tabs that only align
        found = list(filter(None, found))
    if any(found[count:]) and not (
        separator == " " and max(used) < count - 1 and not cells.is_number(found[count - 1])
    ):
        raise line.refuse(f"has {len(found)} cells for {count} columns; are its commas decimal ones?")
    if len(found) < count and (separator == " " or len(found) <= max(used)):
        raise line.refuse(f"has {len(found)} cells for {count} columns")
    return [found[index] for index in used]


def read_table(source: Source, known: Sequence[Column], required: Sequence[str] = ()) -> Columns:
    with concerning(source):
        if table := parse_table(read_text(source, numbers=True), known, required, source):
            return table.columns
        names = required or [column.name for column in known]
        raise InputError(
            f"no line names its columns\n  Head them with {'some of ' * (not required)}{', '.join(names)}."
        )


def parse_curve(text: str, first: Sequence[Column], second: Sequence[Column], source: object = "the table") -> Table:
    """One quantity against another. Two columns need no headings; among more, those must name both.

    Each may go by several names, and an unnamed column by the first of them. One column alone is the `second`.
    """
    known, lines = [*first, *second], cells.lines_of(text)
    try:
        above, own, values = cells.plain_rows(lines)
    except InputError:
        if (table := _named_pair(text, first, second, source)) is None:
            raise
        return table
    if (count := values.shape[1]) > 2:
        if (table := _named_pair(text, first, second, source)) is None:
            raise InputError(f"it has {count} columns\n  Keep two, or head them {first[0].name} and {second[0].name}.")
        return table
    if np.isinf(values).any():
        raise own[np.isinf(values).any(axis=1).argmax()].refuse("holds a value that is not finite")
    if count == 1 and any(
        _name_and_unit(word, first)[0] for line in above[-1:] for word in re.split(r"[,;|\t]", line.text)
    ):
        raise InputError(f"it has no values of {second[0].name}")
    named = _curve_headings(above, cells.separator_of(lines), count, known) or [(None, "")] * count
    if count == 2 and named[0][0] not in first and (named[1][0] in first[:1] or named[0][0] in second):
        named, values = named[::-1], values[:, ::-1]
    kinds = (first, second)[-count:]
    chosen = [column if column and column in kind else kind[0] for (column, _), kind in zip(named, kinds, strict=True)]
    found = {column: (unit, each) for column, (_, unit), each in zip(chosen, named, values.T, strict=True)}
    return _in_si(found, "\n".join(f"{line.text} {line.comment}" for line in above), source)


def _named_pair(text: str, first: Sequence[Column], second: Sequence[Column], source: object) -> Table | None:
    table = parse_table(text, [*first, *second], (), source)
    names = set(table.columns) if table else set()
    return table if first[0].name in names and names - {column.name for column in first} else None


def _curve_headings(
    above: list[cells.Line], separator: str, count: int, known: Sequence[Column]
) -> list[tuple[Column | None, str]]:
    """From the lines above the numbers: the likeliest, and a row of units under it."""
    best: list[tuple[Column | None, str]] = []
    most = 0
    for line in above[-MOST_TITLES:]:
        headings = list(filter(None, _headings(line, separator, count, known)))
        if (
            (row := _row_of_units(line, separator, count))
            and len(row) == count
            and not any(_name_and_unit(each, known)[0] for each in row)
        ):
            best = [
                (column, own or unit) for (column, own), unit in zip(best or [(None, "")] * count, row, strict=True)
            ]
        elif len(headings) == count:
            named = [_name_and_unit(heading, known) for heading in headings]
            score = sum(2 * bool(column) + units.is_unit(unit) for column, unit in named) + bool(
                line.text and count > 1
            )
            if score and score >= most:
                best, most = named, score
    if not any(unit for _, unit in best):
        for line in above[-2:]:
            if any(
                units.size_of(unit, kind) not in (None, 1.0)
                for unit in re.findall(r"[(\[](.*?)[)\]]", line.text)
                for kind in (units.LENGTH, units.TIME, units.VELOCITY)
            ):
                raise line.refuse("names a unit, but not plainly one heading for each column")
    return best


def as_cell(cell: str) -> str:
    """A user's text as a CSV cell that no spreadsheet takes for a formula."""
    safe = "'" + cell if cell.lstrip()[:1] in ("=", "+", "-", "@") else cell
    return '"' + safe.replace('"', '""') + '"'


def as_csv(columns: Columns) -> str:
    """NaN makes an empty cell."""
    rows = [
        ["" if np.isnan(value) else f"{value:.10g}" for value in row] for row in zip(*columns.values(), strict=True)
    ]
    return "".join(",".join(row) + "\n" for row in [list(columns), *rows])
