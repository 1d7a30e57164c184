"""Reading a model in any of the formats that people keep them in, each told by its content."""

import math
import re
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import h5py
import numpy as np
from numpy.typing import NDArray

from fwi_cli.errors import InputError, concerning
from fwi_cli.io import model_formats as formats
from fwi_cli.io.model_axes import Positions, StoredModel
from fwi_cli.io.model_formats import Layout, Request
from fwi_cli.io.seismic.opening import open_seismic, recognise, unpacked
from fwi_cli.io.sources import InMemory, Source, as_reals
from fwi_cli.io.text import looks_like_text

SEISMIC_ENDINGS = (".sgy", ".segy", ".su")
_MARKS = (b"PK\x03\x04", b"\x93NUMPY", b"\x89HDF", b"MATLAB")


class Format(NamedTuple):
    holds: Callable[[bytes, Path, str], object]  # from the file's first bytes, the unpacked file, and its ending
    read: Callable[[Request], StoredModel]
    named: bool = False  # whether it can hold several arrays


FORMATS = {
    "NumPy": Format(
        lambda head, _, end: head.startswith(_MARKS[:2]) or end in (".npy", ".npz", ".pkl"), formats.numpy, True
    ),
    "HDF5": Format(lambda _, path, __: h5py.is_hdf5(path), formats.hdf5, True),
    "MATLAB": Format(lambda head, *_: head.startswith(b"MATLAB"), formats.matlab, True),
    "RSF": Format(lambda head, _, end: re.search(rb"\bn1=\d", head) or end == ".rsf", formats.rsf),
    "text": Format(lambda head, _, end: looks_like_text(head) and end not in SEISMIC_ENDINGS, formats.text),
}


class ModelFile(NamedTuple):
    values: NDArray[np.float64]  # [z, x] or [z, y, x]
    positions: list[Positions | None]  # m, rising, along each axis; None where the file does not say
    unit: str


def _reader(path: Path, plain: Path, layout: Layout) -> tuple[str, Callable[[Request], StoredModel]]:
    with plain.open("rb") as file:
        if not (head := file.read(4096)):
            raise InputError("the file is empty")
    ending, marked = path.suffix.lower(), looks_like_text(head) or head.startswith(_MARKS)
    if not marked and (layout.dtype or layout.byte_order or plain.stat().st_size == 4 * math.prod(layout.shape)):
        return "raw", formats.raw
    for name, each in FORMATS.items():
        if each.holds(head, plain, ending):
            return name, each.read
    try:  # raw values can look like the start of an SU file, so only a seismic file's name earns its diagnosis
        traces = open_seismic(path) if ending in SEISMIC_ENDINGS else recognise(path)
    except InputError:
        if ending in SEISMIC_ENDINGS:
            raise
        traces = None
    return (traces.kind, lambda request: formats.traces(traces, request)) if traces else ("raw", formats.raw)


def _stored(
    source: Source, parameter: str, layout: Layout, admit: Callable[..., None], spacing: float | None
) -> StoredModel:
    if isinstance(source, InMemory):
        if layout.key or layout.dtype or layout.byte_order:
            raise InputError("key, dtype and byte_order are for files\n  Remove them.")
        admit((values := as_reals(source.values, source)).shape)
        return StoredModel(values)
    plain = unpacked(source)
    kind, read = _reader(source, plain, layout)
    if layout.key is not None and not (kind in FORMATS and FORMATS[kind].named):
        raise InputError(f'it holds one array with no name\n  Remove key = "{layout.key}".')
    if kind != "raw" and (layout.dtype or layout.byte_order):
        raise InputError(f"it is {kind}, and dtype and byte_order are for raw files\n  Remove them.")
    try:
        return read(Request(plain, source.parent, parameter, layout, admit, spacing))
    except InputError:
        raise
    except Exception as error:  # each library has its own for a damaged file
        raise InputError(f"it is {kind}, and is damaged or cut off ({error})") from None


def read_model(
    source: Source, parameter: str, layout: Layout, admit: Callable[[tuple[int, ...]], None], spacing: float | None
) -> ModelFile:
    """`admit` sees the array's shape, in any order, before it is read. `spacing` (m) is that of the grid, if known."""

    def admit_stored(shape: tuple[int, ...]) -> None:
        if len(shape) not in (2, 3) or min(shape) < 2:
            raise InputError(
                f"the array has shape {list(shape)}\n  It must be [z, x] or [z, y, x], with at least 2 nodes each way."
            )
        if layout.axes and len(layout.axes) != len(shape):
            raise InputError(f'axes = "{layout.axes}", but it has {len(shape)} axes')
        admit(shape)

    with concerning(source):
        stored = _stored(source, parameter, layout, admit_stored, spacing)
        if stored.values.dtype.kind not in "fiu":
            raise InputError(f"it holds values of type {stored.values.dtype}\n  Save an array of real numbers.")
        own = "zyx" if stored.values.ndim == 3 else "zx"
        order = [(layout.axes or stored.axes or own).index(axis) for axis in own]
        with np.errstate(invalid="ignore"):
            values = stored.values.transpose(order).astype(float)
        positions = [stored.positions[index] if stored.positions else None for index in order]
        if layout.spacing:
            positions = [
                layout.spacing["zyx".index(axis)] * np.arange(count)
                for axis, count in zip(own, values.shape, strict=True)
            ]
        for axis, at in enumerate(positions):
            if at is not None and at[0] > at[-1]:
                values, positions[axis] = np.flip(values, axis), at[::-1]
            if at is not None and not (len(at) == values.shape[axis] and (np.diff(at) * (at[-1] - at[0]) > 0).all()):
                raise InputError(
                    f"its {own[axis]} neither rises nor falls throughout\n  Overrule its headers with spacing."
                )
    return ModelFile(np.ascontiguousarray(values), positions, stored.unit)
