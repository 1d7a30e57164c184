"""The one place that decodes users' text files."""

import codecs
import re
import unicodedata
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from fwi_cli.errors import InputError, concerning

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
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


def read_text(path: Path, numbers: bool = False) -> str:
    """UTF-8, UTF-16 or UTF-32, with any line ends, which become "\\n".

    If only its `numbers` and English headings matter, any code page will do too.
    """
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


def parse_columns(text: str, finite: bool = True) -> NDArray[np.float64]:
    """[row, column] from lines of numbers. Titles above them, empty rows and # comments are passed over."""
    lines = [
        (number, line.partition("#")[0].replace('"', " ").strip())
        for number, line in enumerate(cleaned(text).split("\n"), 1)
    ]
    lines = [(number, line) for number, line in lines if line.strip(",;| \t")]
    last = lines[-1][1] if lines else ""
    # A comma between digits is a decimal one where something else separates the columns.
    decimal_comma = not any("." in line for _, line in lines[-20:]) and bool(re.search(r"[;\t|]|\d +[-+\d]", last))
    rows: list[list[float]] = []
    for number, line in lines:
        cells = re.split(r"[;|\s]+" if decimal_comma else r"[,;|\s]+", line.strip(",;| \t"))
        try:
            row = [float(cell.replace(",", ".")) for cell in cells]
        except ValueError:
            if rows or re.match(r"[-+.]?\d[^a-zA-Z]*$", line):
                raise InputError(f"line {number} is not a row of numbers: {line[:60]}") from None
            continue
        if re.search(r"[,;|]\s*[;|]|\t *\t" if decimal_comma else r"[,;|]\s*[,;|]", line.strip(",;| \t")):
            raise InputError(f"line {number} has an empty cell: {line[:60]}")
        if finite and not np.isfinite(row).all():
            raise InputError(f"line {number} holds a value that is not finite: {line[:60]}")
        if rows and len(row) != len(rows[0]):
            raise InputError(f"line {number} has {len(row)} values, and the lines above it {len(rows[0])}")
        rows.append(row)
    if len(rows) < 2:
        raise InputError("it holds fewer than two rows of numbers")
    return np.array(rows)


def read_columns(path: Path, finite: bool = True) -> NDArray[np.float64]:
    with concerning(path):
        return parse_columns(read_text(path, numbers=True), finite)
