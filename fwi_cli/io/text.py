"""The one place that decodes users' text files."""

import codecs
import re
import unicodedata
from pathlib import Path

from fwi_cli.errors import InputError
from fwi_cli.io.sources import InMemory, Source, as_text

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
    text = re.sub(r"[−–](?=\.?\d)", "-", re.sub("[“”„]", '"', unicodedata.normalize("NFKC", text)))
    return re.sub("[\u200b\u200e\u200f\ufeff\u00ad\0]", "", text)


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
        if "\ufffd" in text and _encoding(raw) == "utf-8-sig" and numbers:  # where µ and a hard space are one byte
            text = raw.decode("cp1252", "replace")
    except OSError as error:
        raise InputError(f"{path} cannot be read ({error.strerror})") from None
    except UnicodeDecodeError as error:
        line = error.object[: error.start].count(b"\n") + 1
        raise InputError(
            f"{path}: line {line} holds the byte {error.object[error.start]:#x}, which is not Unicode text\n"
            "  Save the file as UTF-8."
        ) from None
    return text.replace("\r\n", "\n").replace("\r", "\n").removesuffix("\x1a")
