"""A run's folder: one writer at a time, and older results are moved aside rather than overwritten."""

import itertools
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from fwi_cli.io.atomic import PARTIAL, move
from fwi_cli.io.locks import locked


@contextmanager
def writing_to(folder: Path) -> Iterator[None]:
    """Create `folder`, and hold its lock."""
    with locked(folder):
        for leftover in folder.glob(f".*.h5.*{PARTIAL}"):
            leftover.unlink()
        yield


def set_aside(folder: Path, names: list[str]) -> Path:
    """Move those of `names` that exist to a new folder under `older`, and return it."""
    target = next(path for n in itertools.count(1) if not (path := folder / "older" / str(n)).exists())
    target.mkdir(parents=True)
    for name in names:
        if (folder / name).exists():
            move(folder / name, target / name)
    return target
