"""Reading a model in any of the formats that people keep them in, each told by its content."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from fwi_cli.errors import InputError, concerning
from fwi_cli.io.numpy_files import read_array
from fwi_cli.io.seismic.file import SeismicFile
from fwi_cli.io.seismic.opening import open_seismic, recognise, unpacked
from fwi_cli.io.sources import InMemory, Source, as_reals
from fwi_cli.io.text import looks_like_text, read_columns

Admit = Callable[[tuple[int, ...]], None]  # sees an array's shape, and may refuse it, before it is read
SEISMIC_ENDINGS = (".sgy", ".segy", ".su")
SCRAMBLED = 2.0  # times as rough as with the other order of axes


@dataclass(frozen=True)
class Layout:
    """What a file may not say of itself. `shape` is the model's, [z, x]; `axes` the file's, from the slowest."""

    key: str | None = None
    axes: str | None = None
    shape: tuple[int, ...] = ()
    dtype: str | None = None
    byte_order: str | None = None


def _choose(names: list[str], key: str | None, usual: str) -> str:
    wanted = (
        key.strip("/") if key else names[0] if len(names) == 1 else next((n for n in usual.split() if n in names), "")
    )
    if wanted not in names:
        raise InputError(f'it holds the arrays {names[:30]}\n  Choose one of them with key = "...".')
    return wanted


def _hdf5(path: Path, key: str | None, parameter: str, admit: Admit) -> NDArray[Any]:
    with path.open("rb") as raw, h5py.File(raw, "r") as file:
        names: list[str] = []
        file.visititems(lambda name, item: names.append(name) if len(getattr(item, "shape", None) or ()) > 1 else None)
        dataset = file[_choose(names, key, f"final/{parameter} true/{parameter} initial/{parameter} {parameter}")]
        matlab = "MATLAB_class" in dataset.attrs  # which stores columns first
        admit(dataset.shape[:: -1 if matlab else 1])
        return dataset[()].T if matlab else dataset[()]


def _matlab(path: Path, key: str | None, parameter: str, admit: Admit) -> NDArray[Any]:
    from scipy import io

    shapes = {name: shape for name, shape, _ in io.whosmat(path) if min(shape) > 1}
    admit(shapes[name := _choose(list(shapes), key, parameter)])
    return io.loadmat(path, variable_names=[name])[name]


def _binary(path: Path, dtype: np.dtype, shape: tuple[int, ...], admit: Admit, skip: int = 0) -> NDArray[Any]:
    count, rest = divmod(path.stat().st_size - skip, dtype.itemsize)
    if rest or count != math.prod(shape) or not shape:
        sides = (
            sorted((n for n in range(2, math.isqrt(count) + 1) if count % n == 0), reverse=True)[:6] if not rest else []
        )
        fitting = ", ".join(f"{side} × {count // side}" for side in sides) or "no grid"
        wanted = f"asks for {math.prod(shape):,}" if shape else "is not given"
        raise InputError(
            f"as raw {dtype.name} it holds {count:,} values{' and a rest' * bool(rest)}, and the shape {wanted}\n"
            f"  That would fit {fitting}. Check the shape and dtype."
        )
    admit(shape)
    return np.fromfile(path, dtype, offset=skip).reshape(shape)


def _rsf(path: Path, folder: Path, admit: Admit) -> NDArray[Any]:
    """Madagascar's: a text header, and then or elsewhere the values, with n1 the fastest axis."""
    with path.open("rb") as file:
        head, joined, _ = file.read(2**20).partition(b"\x0c\x0c\x04")
    keys = {
        key: quoted or bare for key, quoted, bare in re.findall(r'(\w+)=(?:"([^"]*)"|(\S+))', head.decode("latin-1"))
    }
    shape = tuple(count for axis in range(9, 0, -1) if (count := int(keys.get(f"n{axis}", 1))) > 1)
    order, _, kind = keys.get("data_format", "native_float").partition("_")
    types = {"float": "f4", "double": "f8", "int": "i4", "short": "i2"}
    if order not in ("native", "xdr") or kind not in types:
        raise InputError(f"its data_format is {order}_{kind}\n  Convert it to native_float.")
    dtype = np.dtype((">" if order == "xdr" else "<") + types[kind])
    if joined:
        return _binary(path, dtype, shape, admit, len(head) + len(joined))
    named = folder / keys.get("in", "")
    values = next((each for each in (named, folder / named.name) if each.is_file()), None)
    if values is None:
        raise InputError(f"its values are in {named}, which does not exist\n  Put that file beside it.")
    return _binary(values, dtype, shape, admit)


def _roughness(values: NDArray[Any]) -> float:
    return float(sum(np.nanmean(np.abs(np.diff(values, axis=axis)), dtype=float) for axis in range(values.ndim)))


def _raw(path: Path, layout: Layout, shape: tuple[int, ...], admit: Admit) -> NDArray[Any]:
    dtype = np.dtype(layout.dtype or "float32").newbyteorder(">" if layout.byte_order == "big" else "<")
    values = _binary(path, dtype, shape, admit)
    with np.errstate(all="ignore"):
        wild, other = (
            np.mean(~((np.abs(each) < 1e9) & (np.abs(each) > 1e-9) | (each == 0)))
            for each in (values, values.byteswap())
        )
        if wild > other + 0.2:
            raise InputError(
                f'its values make no sense\n  Set byte_order = "{"little" if layout.byte_order == "big" else "big"}".'
            )
        if not layout.axes and _roughness(values) > SCRAMBLED * _roughness(values.reshape(shape[::-1])):
            raise InputError(
                'it looks scrambled with x running fastest\n  Set axes = "xz" if z runs fastest, or else "zx".'
            )
    return values


def _kind(path: Path, plain: Path, layout: Layout) -> str:
    with plain.open("rb") as file:
        head = file.read(4096)
    if not head:
        raise InputError("the file is empty")
    marked = looks_like_text(head) or head.startswith((b"PK\x03\x04", b"\x89HDF", b"MATLAB", b"\x93NUMPY"))
    if not marked and (layout.dtype or layout.byte_order or plain.stat().st_size == 4 * math.prod(layout.shape)):
        return "raw"
    if head.startswith((np.lib.format.MAGIC_PREFIX, b"PK\x03\x04")) or path.suffix.lower() in (".npy", ".npz", ".pkl"):
        return "NumPy"
    if h5py.is_hdf5(plain):
        return "HDF5"
    if head.startswith(b"MATLAB"):
        return "MATLAB"
    if re.search(rb"\bn1=\d", head) or path.suffix.lower() == ".rsf":
        return "RSF"
    return "text" if looks_like_text(head) and path.suffix.lower() not in SEISMIC_ENDINGS else "seismic or raw"


def _as_traces(path: Path) -> SeismicFile | None:
    """Raw values can look like the start of an SU file, so only a seismic file's name earns its diagnosis."""
    if path.suffix.lower() in SEISMIC_ENDINGS:
        return open_seismic(path)
    try:
        return recognise(path)
    except InputError:
        return None


def read_model(path: Source, parameter: str, layout: Layout, admit: Admit) -> NDArray[np.float64]:
    """[z, x] or [z, y, x]. Traces, and the fastest axis of RSF, run down; other files' rows are depths."""
    with concerning(path):
        plain: Any = path if isinstance(path, InMemory) else unpacked(path)
        kind = "an array" if isinstance(path, InMemory) else _kind(path, plain, layout)
        traces = _as_traces(path) if isinstance(path, Path) and kind == "seismic or raw" else None
        turned = (layout.axes or ("x" if traces or kind == "RSF" else "z"))[0] == "x"
        if layout.key is not None and kind not in ("NumPy", "HDF5", "MATLAB"):
            raise InputError(f'it holds one array with no name\n  Remove key = "{layout.key}".')
        if kind != "raw" and (layout.dtype or layout.byte_order):
            raise InputError(f"it is {kind}, and dtype and byte_order are for raw files\n  Remove them.")
        shape = layout.shape[:: -1 if turned else 1]

        def admit_stored(stored: tuple[int, ...]) -> None:
            if layout.axes and len(layout.axes) != len(stored):
                raise InputError(f'axes = "{layout.axes}", but it has {len(stored)} axes')
            admit(stored[:: -1 if turned else 1])

        try:
            if isinstance(path, InMemory):
                admit_stored((values := as_reals(path.values, path)).shape)
            elif kind == "NumPy":
                values = read_array(plain, layout.key, admit_stored)
            elif kind in ("HDF5", "MATLAB"):
                values = (_hdf5 if kind == "HDF5" else _matlab)(plain, layout.key, parameter, admit_stored)
            elif kind == "RSF":
                values = _rsf(plain, path.parent, admit_stored)
            elif kind == "text":
                values = read_columns(plain, finite=False)
                values = (
                    values.reshape(shape)
                    if values.size == math.prod(shape) and (len(shape) == 3 or 1 in values.shape)
                    else values
                )
                admit_stored(values.shape)
            elif traces:
                volume = len(shape) == 3 and traces.traces == shape[0] * shape[1]
                admit_stored(stored := (*(shape[:2] if volume else [traces.traces]), traces.samples))
                values = traces.raw(np.arange(traces.traces)).reshape(stored)
            else:
                values = _raw(plain, layout, shape, admit_stored)
            if values.dtype.kind not in "fiu":
                raise InputError(f"it holds values of type {values.dtype}\n  Save an array of real numbers.")
        except InputError:
            raise
        except Exception as error:  # each library has its own for a damaged file
            raise InputError(f"it is {kind}, and is damaged or cut off ({error})") from None
    with np.errstate(invalid="ignore"):
        return np.ascontiguousarray(values.T if turned else values, float)
