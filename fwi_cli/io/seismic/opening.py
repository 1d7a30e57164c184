"""Telling a seismic file's format by its content."""

import atexit
import functools
import gzip
import os
import shutil
import tempfile
import zlib
from pathlib import Path

from fwi_cli.errors import InputError, concerning
from fwi_cli.io.seismic import seg2, segy
from fwi_cli.io.seismic.file import SeismicFile
from fwi_cli.io.text import require_file

READERS = (seg2.read, segy.read)  # each gives None for a file that is not of its format
MOST_EXPANSION = 1000  # of a gzipped file; only a stream of zeros does better


@functools.cache
def _scratch_folder() -> str:
    folder = tempfile.mkdtemp(prefix="fwi-cli-unpacked-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder


def unpacked(path: Path) -> Path:
    """The file; or if it is gzipped, a plain copy that lasts until the program ends."""
    require_file(path)
    with path.open("rb") as file:
        if file.read(3) != b"\x1f\x8b\x08":
            return path
    handle, name = tempfile.mkstemp(dir=_scratch_folder())
    try:
        with os.fdopen(handle, "wb") as copy, gzip.open(path) as packed:
            while block := packed.read(2**22):
                if copy.write(block) and copy.tell() > MOST_EXPANSION * packed.fileobj.tell() + 2**26:  # type: ignore[union-attr]
                    raise InputError(f"{path} unpacks to over {MOST_EXPANSION} times its size\n  Unpack it yourself.")
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise InputError(f"{path} is gzipped, and damaged or cut off ({error})") from None
    return Path(name)


def recognise(path: Path, sample_format: str | None = None) -> SeismicFile | None:
    """None if it is none of the three. `sample_format` overrules a SEG-Y file's header."""
    with concerning(path):
        try:
            plain = unpacked(path)
            if not plain.stat().st_size:
                raise InputError("the file is empty")
            found = next(filter(None, (read(plain, sample_format) for read in READERS)), None)
        except OSError as error:
            raise InputError(f"it cannot be read ({error.strerror})") from None
        if found and sample_format and found.kind != "SEG-Y":
            raise InputError(f"it is {found.kind}, and a sample format can be given for SEG-Y alone")
    if found:
        found.path = path
    return found


def open_seismic(path: Path, sample_format: str | None = None) -> SeismicFile:
    if found := recognise(path, sample_format):
        return found
    raise InputError(
        f"{path} is not SEG-Y, SU, SEG-2 or an fwi-cli data file, or its first header is damaged or cut off"
    )
