"""Writing a file so that a kill at any moment leaves either the old one or the new one."""

import os
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

PARTIAL = ".partial"
WAITS = (0.05, 0.1, 0.2, 0.5, 1, 1, 2, 2, 3, 5, 5)  # s


def move(source: Path, target: Path) -> None:
    """Windows refuses while a viewer or a virus scanner holds either file, which is seldom for long."""
    for wait in (*WAITS, None):
        try:
            os.replace(source, target)
            return
        except PermissionError as error:
            if wait is None:
                raise PermissionError(error.errno, "cannot be replaced; close what has it open", str(target)) from None
            time.sleep(wait)


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` once it is whole and on disk."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name}.{os.getpid()}{PARTIAL}")
    try:
        with partial.open("w+b") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        move(partial, path)
    except OSError as error:
        if error.errno and not error.filename:  # a full disk does not say where
            raise OSError(error.errno, error.strerror, str(path)) from None
        raise
    finally:
        partial.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    with replacing(path) as file:
        file.write(text.encode())
