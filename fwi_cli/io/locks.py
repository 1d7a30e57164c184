"""One writer to a folder. Where the file system has no locks, a file says who writes, and shows that it lives."""

import contextlib
import errno
import socket
import sys
import threading
import time
from collections.abc import Iterator
from pathlib import Path

import psutil

from fwi_cli.errors import InputError, warn

BEAT_SECONDS, BEATS = 1.0, 5  # another machine's run is dead if it misses so many
_NO_LOCKS = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP)


def _busy(folder: Path) -> InputError:
    return InputError(f"another run is writing to {folder}\n  Wait for it, or choose another folder with --out.")


def _lock(descriptor: int) -> None:
    """The system frees it when the file is closed, or the process is killed."""
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)


def _identity(process: psutil.Process) -> list[str]:
    return [socket.gethostname(), str(process.pid), f"{process.create_time():.0f}"]


def _is_alive(owner: Path) -> bool:
    def said() -> list[str]:
        try:
            return owner.read_text(errors="replace").split()
        except FileNotFoundError:
            return []

    first = said()
    if len(first) == 4 and first[0] == socket.gethostname():
        try:
            process = psutil.Process(int(first[1]))
            return process.status() != psutil.STATUS_ZOMBIE and abs(process.create_time() - float(first[2])) < 2
        except (psutil.Error, ValueError):
            return False
    for _ in range(BEATS):
        time.sleep(BEAT_SECONDS)
        if said() != first:
            return True
    return False


@contextlib.contextmanager
def _owning(folder: Path) -> Iterator[None]:
    owner, stop, identity = folder / ".owner", threading.Event(), " ".join(_identity(psutil.Process()))
    if owner.exists() and not _is_alive(owner):
        owner.unlink(missing_ok=True)
    try:
        with owner.open("x") as file:
            file.write(f"{identity} 0")
    except FileExistsError:
        raise _busy(folder) from None

    def beat() -> None:
        while not stop.wait(BEAT_SECONDS):
            with contextlib.suppress(OSError), owner.open("r+") as file:
                file.write(f"{identity} {time.time_ns()}")

    (heart := threading.Thread(target=beat, daemon=True)).start()
    try:
        yield
    finally:
        stop.set()
        heart.join()
        owner.unlink(missing_ok=True)


@contextlib.contextmanager
def locked(folder: Path) -> Iterator[None]:
    with contextlib.ExitStack() as held:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            file = held.enter_context((folder / ".lock").open("ab"))
        except OSError as error:
            raise InputError(
                f"cannot write to {folder} ({error.strerror})\n  Choose another folder with --out."
            ) from None
        try:
            _lock(file.fileno())
        except (OSError, ImportError) as error:
            if isinstance(error, OSError) and error.errno not in _NO_LOCKS:
                raise _busy(folder) from None
            warn(f"{folder} has no file locks: take care not to start two commands in it at the same moment")
            held.enter_context(_owning(folder))
        yield
