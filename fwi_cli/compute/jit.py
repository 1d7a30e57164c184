"""The one set of numba options, and where compiled kernels are cached."""

import contextlib
import functools
import hashlib
import os
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numba
from numpy.typing import NDArray

try:
    import fcntl
except ImportError:  # Windows
    fcntl = None  # type: ignore[assignment]

# Kernels' argument types, for the reader: numba infers its own.
Array = NDArray[Any]
Pointer = Any  # from `simd.pointer`
Register = Any  # from `simd.load`

# Fused multiply-adds and reordering are allowed; NaN and infinity still propagate.
_OPTIONS = {"nogil": True, "fastmath": {"contract", "reassoc", "nsz", "arcp"}, "error_model": "numpy"}


def _source_digest() -> str:
    """numba notices edits to a kernel's own file only, so the folder is named for all of them."""
    package = Path(__file__).parents[1]
    digest = hashlib.sha256()
    for folder in ("compute", "earth", "imaging", "physics"):
        for path in sorted((package / folder).rglob("*.py")):
            digest.update(path.read_bytes())
    return digest.hexdigest()[:16]


def _cache_roots() -> Iterator[Path]:
    if numba.config.CACHE_DIR:
        yield Path(numba.config.CACHE_DIR) / "fwi-cli"
    yield Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "fwi-cli"
    yield Path(tempfile.gettempdir()) / f"fwi-cli-{getattr(os, 'getuid', str)()}"


@functools.cache
def cache_folder() -> Path | None:
    """The first writable folder that this user owns, or None: then each run compiles anew."""
    for root in _cache_roots():
        try:
            root.mkdir(mode=0o700, parents=True, exist_ok=True)
            if hasattr(os, "getuid") and root.stat().st_uid != os.getuid():
                continue  # cache entries are code, so another user's folder is not to be trusted
            folder = root / _source_digest()
            folder.mkdir(exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        return folder
    return None


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls. It releases the GIL and is cached on disk."""
    folder = cache_folder()
    if folder is None:
        return numba.njit(**_OPTIONS)(function)
    # numba reads the setting once, here; the user's own kernels keep theirs.
    previous, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
    try:
        compiled = numba.njit(cache=True, **_OPTIONS)(function)
    finally:
        numba.config.CACHE_DIR = previous
    if fcntl and (cache := getattr(compiled, "_cache", None)):
        cache.save_overload = functools.partial(_one_at_a_time, folder, cache.save_overload)
    return compiled


def _one_at_a_time(folder: Path, save: Callable[..., None], *arguments: Any) -> None:
    """Two processes that save a kernel for different types could otherwise give both the same file."""
    with (folder / "lock").open("a") as lock:
        with contextlib.suppress(OSError):  # a file system without locks
            fcntl.flock(lock, fcntl.LOCK_EX)
        save(*arguments)


def inlined(function: Callable[..., Any]) -> Any:
    """Compile a function that only kernels call.

    It is merged into them. A separate copy would be optimised differently in a fresh process and in one that loads
    the cache, and a resumed run would then round differently. It may not make or return arrays, and so
    need not count references to them.
    """
    return numba.njit(forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True, _nrt=False, **_OPTIONS)(
        function
    )
