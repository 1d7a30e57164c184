"""Reading files, put off so that another machine can do it."""

import os
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np


class Reading:
    """A call that gives an array. It opens a `file`, or some of its arguments are readings that do.

    A cluster's worker that sees the same files makes the call itself. Anyone else is sent the array.
    """

    nbytes = 0  # of the array, if that is known

    def __init__(self, function: Callable[..., Any], *arguments: Any, file: Path | None = None) -> None:
        self.function, self.arguments = function, arguments
        self.files: set[Path] = {file} if file else set()
        self.files.update(*(each.files for each in arguments if isinstance(each, Reading)))

    def __call__(self) -> Any:
        return self.function(*(each() if isinstance(each, Reading) else each for each in self.arguments))

    def __reduce__(self) -> Any:
        return np.asarray, (self(),)


def marks(files: Iterable[Path]) -> list[tuple[int, int] | None]:
    """By which two machines know a file for the same: its size and time. None if it cannot be read."""
    found = [path.stat() if os.access(path, os.R_OK) else None for path in files]
    return [status and (status.st_size, status.st_mtime_ns) for status in found]
