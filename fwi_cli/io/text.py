"""The one place that decodes users' text files."""

import codecs
import re
import unicodedata
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from fwi_cli.errors import InputError, concerning
from fwi_cli.io.sources import InMemory, Source, as_text

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
UNITS = {"m": 1.0, "km": 1e3, "ft": 0.3048, "s": 1.0, "sec": 1.0, "ms": 1e-3}
LARGEST_TEXT = 100_000_000  # bytes


def require_file(path: Path) -> None:
    try:
        problem = None if path.is_file() else "is not a file" if path.exists() else "does not exist"
    except OSError as error:
        problem = f"cannot be read ({error.strerror})"
    if problem:
        raise InputError(f"{path} {problem}\n  Check the path; those in an experiment file are relative to that file.")


def _encoding(raw: bytes) -> str:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    head = raw[:200]  # without a mark, mostly-ASCII UTF-16 shows by its zero bytes
    for zeros, encoding in ((head[1::2], "utf-16-le"), (head[::2], "utf-16-be")):
        if 2 * zeros.count(0) > len(zeros):
            return encoding
    return "utf-8-sig"


def looks_like_text(head: bytes) -> bool:
    """From a file's first bytes."""
    text = head.decode(_encoding(head), "replace")
    plain = sum(letter in "\t\n\r" or " " <= letter <= "~" for letter in text)
    return plain >= 0.8 * len(text) and not re.search("[\0-\x08]", text) and bool(re.search(r"\d", text))


def cleaned(text: str) -> str:
    """With word processors' minus signs and spaces, and full-width digits, as plain ones."""
    return re.sub("[\u200b\ufeff]", "", unicodedata.normalize("NFKC", text).replace("−", "-"))


def read_text(path: Source, numbers: bool = False) -> str:
    """UTF-8, UTF-16 or UTF-32, with any line ends, which become "\\n".

    If only its `numbers` and English headings matter, any code page will do too.
    """
    if isinstance(path, InMemory):
        return as_text(path)
    require_file(path)
    if path.stat().st_size > LARGEST_TEXT:
        raise InputError(f"{path} is too large to be a text file of this kind\n  Check the path.")
    try:
        raw = path.read_bytes()
        text = raw.decode(_encoding(raw), "replace" if numbers else "strict")
    except OSError as error:
        raise InputError(f"{path} cannot be read ({error.strerror})") from None
    except UnicodeDecodeError as error:
        line = error.object[: error.start].count(b"\n") + 1
        raise InputError(
            f"{path}: line {line} holds the byte {error.object[error.start]:#x}, which is not Unicode text\n"
            "  Save the file as UTF-8."
        ) from None
    return text.replace("\r\n", "\n").replace("\r", "\n").removesuffix("\x1a")


def _number(cell: str) -> float | None:
    try:
        return float(cell.replace(",", "."))
    except ValueError:
        return None


def _as_headed(table: NDArray[np.float64], header: str, first: str) -> NDArray[np.float64]:
    """Two columns, with the one whose name matches `first` in front, and in SI units if the header names others."""
    names = [
        name.strip()
        for name in re.split(r"[,;|\t]" if re.search(r"[,;|\t]", header) else r" +(?![ (\[])", header.lower())
    ]
    if not table.shape[1] == len(names) == 2:
        return table
    units = [re.search(r"[ _(\[](km|ft|ms)[)\]]?$", name) for name in names]
    table = table * [UNITS[unit[1]] if unit else 1.0 for unit in units]
    leads = [bool(re.match(rf"({first})(?![a-z])", name)) for name in names]
    return table[:, ::-1] if leads == [False, True] else table


def parse_columns(text: str, finite: bool = True, first: str | None = None) -> NDArray[np.float64]:
    """[row, column] from lines of numbers. Titles above them, empty rows and # comments are passed over.

    `first` is a pattern for the first of two columns' names, in case the file has a header.
    """
    text = cleaned(text)
    if grouped := re.search(r'"-?[1-9]\d{0,2}(,\d{3})+(\.\d*)?"', text):
        raise InputError(f"the comma in {grouped[0]} could mark thousands\n  Save the numbers without that.")
    whole = re.sub(r'"(-?\d+),(\d+)"', r"\1.\2", text).replace('"', " ").split("\n")
    lines = [(number, line.partition("#")[0].strip(",;| \t")) for number, line in enumerate(whole, 1)]
    lines = [(number, line) for number, line in lines if line]
    last = lines[-1][1] if lines else ""
    # A comma between digits is a decimal one where something else separates the columns.
    spaced = re.search(r"\d +[-+\d]", last) and not any("." in line for _, line in lines[-20:])
    marked = re.search(r"[;|]|\d\t", last)
    rows: list[list[float | None]] = []
    for number, line in lines:
        cells = re.split(r"\s*[;|\t][;|\s]*" if marked else r"\s+" if spaced else r"[,\s]+", line)
        row = list(map(_number, cells))
        if None in row:
            numbers = [cell for cell, value in zip(cells, row, strict=True) if value is not None]
            damaged = 2 * len(numbers) >= len(cells) and re.search(r"\d[.,]\d", " ".join(numbers))
            if rows or damaged or re.match(r"[-+.]?\d[^a-zA-Z]*$", line):
                raise InputError(f"line {number} is not a row of numbers: {line[:60]}")
            continue
        if re.search(r"[,;|]\s*[,;|]", line):
            raise InputError(f"line {number} has an empty cell: {line[:60]}")
        if finite and not np.isfinite(np.array(row)).all():
            raise InputError(f"line {number} holds a value that is not finite: {line[:60]}")
        if rows and len(row) != len(rows[0]):
            raise InputError(f"line {number} has {len(row)} values, and the lines above it {len(rows[0])}")
        if not rows:
            above = [each.strip("#,;| \t") for each in whole[: number - 1] if each.strip("#,;| \t")]
            if above and re.match(r"#(N/A|[A-Z/0]+[!?])", whole[number - 2]):
                raise InputError(f"line {number - 1} holds a spreadsheet's error: {whole[number - 2][:60]}")
        rows.append(row)
    if len(rows) < 2:
        raise InputError("it holds fewer than two rows that are all numbers")
    return _as_headed(np.array(rows), above[-1], first) if first and above else np.array(rows)


def read_columns(path: Source, finite: bool = True, first: str | None = None) -> NDArray[np.float64]:
    with concerning(path):
        return parse_columns(read_text(path, numbers=True), finite, first)
