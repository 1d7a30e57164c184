"""A run's folder: one writer at a time, and older results are moved aside rather than overwritten."""

import errno
import itertools
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import filelock

from fwi_cli.errors import InputError, warn
from fwi_cli.io.atomic import PARTIAL

_NO_LOCKS = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP)


@contextmanager
def writing_to(folder: Path) -> Iterator[None]:
    """Create `folder`, and hold its lock. The system frees the lock of a process that is killed."""
    lock = filelock.FileLock(folder / ".lock", blocking=False)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except filelock.Timeout:
        raise InputError(
            f"another run is writing to {folder}\n  Wait for it, or choose another folder with --out."
        ) from None
    except (OSError, NotImplementedError) as error:
        if isinstance(error, OSError) and error.errno not in _NO_LOCKS:
            raise InputError(
                f"cannot write to {folder} ({error.strerror})\n  Choose another folder with --out."
            ) from None
        warn(f"{folder} has no file locks: take care to run one command in it at a time")
    else:
        for leftover in folder.glob(f".*.h5.*{PARTIAL}"):
            leftover.unlink()
    try:
        yield
    finally:
        lock.release()


def set_aside(folder: Path, names: list[str]) -> Path:
    """Move those of `names` that exist to a new folder under `older`, and return it."""
    target = next(path for n in itertools.count(1) if not (path := folder / "older" / str(n)).exists())
    target.mkdir(parents=True)
    for name in names:
        if (folder / name).exists():
            (folder / name).rename(target / name)
    return target
