"""Reading a model from .npy or .npz, without trusting the file."""

import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from tokenize import TokenError
from typing import IO

import numpy as np
from numpy.typing import NDArray

from fwi_cli.errors import InputError
from fwi_cli.io.text import require_file


@contextmanager
def _array_stream(path: Path, key: str | None) -> Iterator[IO[bytes]]:
    with path.open("rb") as file:
        magic = file.read(6)
        file.seek(0)
        if magic == np.lib.format.MAGIC_PREFIX:
            if key is not None:
                raise InputError(f'{path} holds one array with no name\n  Remove key = "{key}".')
            yield file
        elif magic.startswith(b"PK"):
            with zipfile.ZipFile(file) as archive:
                names = [name.removesuffix(".npy") for name in archive.namelist() if name.endswith(".npy")]
                if key not in names and not (key is None and len(names) == 1):
                    raise InputError(f'{path} holds the arrays {names}\n  Choose one of them with key = "...".')
                with archive.open(f"{key or names[0]}.npy") as member:
                    yield member
        elif magic.startswith(b"\x80"):
            raise InputError(f"{path} is pickled, and loading it could run code\n  Save the array with numpy.save.")
        else:
            raise InputError(f"{path} is not a NumPy .npy or .npz file\n  Save the array with numpy.save.")


def read_array(path: Path, key: str | None, admit: Callable[[tuple[int, ...]], None]) -> NDArray[np.float64]:
    """The file's array of reals. `admit` sees its shape, and may refuse it, before any of it is read."""
    require_file(path)
    try:
        with _array_stream(path, key) as stream:
            old = np.lib.format.read_magic(stream) == (1, 0)
            shape, _, dtype = (np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0)(
                stream
            )
            if dtype.hasobject:
                raise InputError(
                    f"{path} holds pickled objects, and loading them could run code\n  Save a plain array of numbers."
                )
            if dtype.kind not in "fiu":
                raise InputError(f"{path} holds values of type {dtype}\n  Save an array of real numbers.")
            admit(shape)
            stream.seek(0)
            return np.ascontiguousarray(np.lib.format.read_array(stream, allow_pickle=False), float)
    except InputError:
        raise
    except (
        OSError,
        ValueError,
        EOFError,
        SyntaxError,
        TokenError,
        RuntimeError,
        zipfile.BadZipFile,
        zlib.error,
    ) as error:
        raise InputError(f"{path} cannot be read, or is damaged or cut off ({error})") from None
