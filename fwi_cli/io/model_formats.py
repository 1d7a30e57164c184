"""A reader for each format that people keep models in. Each gives the array as stored, and what is said of it."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from fwi_cli.errors import InputError
from fwi_cli.io import cells
from fwi_cli.io.model_axes import Positions, StoredModel, axes_named, length_size, nearest_reading, step_of
from fwi_cli.io.numpy_files import read_array
from fwi_cli.io.seismic.file import SeismicFile
from fwi_cli.io.text import read_text
from fwi_cli.io.units import FOOT

SCRAMBLED = 2.0  # times as rough as with the other order of axes


@dataclass(frozen=True)
class Layout:
    """What a file may not say of itself. `shape` is the model's, [z, x]; `axes` the file's, from the slowest."""

    key: str | None = None
    axes: str | None = None
    shape: tuple[int, ...] = ()
    dtype: str | None = None
    byte_order: str | None = None
    spacing: tuple[float, float, float] | None = None  # m, along z, y and x

    def stored_shape(self, usual: str = "zyx") -> tuple[int, ...]:
        own = "zyx" if len(self.shape) == 3 else "zx"
        if self.shape and self.axes and len(self.axes) != len(own):
            raise InputError(f'axes = "{self.axes}", but the grid has {len(own)} axes')
        return tuple(self.shape[own.index(axis)] for axis in self.axes or usual if axis in own) if self.shape else ()


@dataclass(frozen=True)
class Request:
    path: Path  # unpacked
    folder: Path  # of the user's file
    parameter: str
    layout: Layout
    admit: Callable[[tuple[int, ...]], None]  # sees an array's shape, and may refuse it, before it is read
    spacing: float | None  # m, of the grid: it tells the unit of a step that has none


def _choose(names: list[str], key: str | None, usual: str) -> str:
    wanted = (
        key.strip("/") if key else names[0] if len(names) == 1 else next((n for n in usual.split() if n in names), "")
    )
    if wanted not in names:
        raise InputError(f'it holds the arrays {names[:30]}\n  Choose one of them with key = "...".')
    return wanted


def _unit(dataset: Any) -> str:
    unit = dataset.attrs.get("units", "")
    return unit.decode("latin-1") if isinstance(unit, bytes) else str(unit)


def numpy(request: Request) -> StoredModel:
    return StoredModel(read_array(request.path, request.layout.key, request.admit))


def hdf5(request: Request) -> StoredModel:
    """Dimension scales, as netCDF and this program write them, name the axes and place the samples."""
    with request.path.open("rb") as raw, h5py.File(raw, "r") as file:
        names: list[str] = []
        file.visititems(lambda name, item: names.append(name) if len(getattr(item, "shape", None) or ()) > 1 else None)
        usual = " ".join(f"{group}{request.parameter}" for group in ("final/", "true/", "initial/", ""))
        dataset = file[_choose(names, request.layout.key, usual)]
        request.admit(dataset.shape)
        if "MATLAB_class" in dataset.attrs:  # which stores columns first
            return StoredModel(dataset[()].T)
        scales, positions = [dim[0] if len(dim) else None for dim in dataset.dims], list[Positions | None]()
        for scale in scales if not request.layout.spacing else ():
            at = scale[()].astype(float) if scale is not None and scale.dtype.kind in "fiu" else np.zeros(1)
            stated = len(at) > 1 and np.ptp(at) > 0 and (_unit(scale) or step_of(at) != 1)
            positions.append(at * length_size(_unit(scale), step_of(at), request.spacing) if stated else None)
        axes = axes_named(["" if scale is None else scale.name.rpartition("/")[2] for scale in scales])
        return StoredModel(dataset[()], axes, positions, _unit(dataset))


def matlab(request: Request) -> StoredModel:
    from scipy import io

    shapes = {name: shape for name, shape, _ in io.whosmat(request.path) if min(shape) > 1}
    request.admit(shapes[name := _choose(list(shapes), request.layout.key, request.parameter)])
    return StoredModel(io.loadmat(request.path, variable_names=[name])[name])


def _binary(path: Path, dtype: np.dtype, shape: tuple[int, ...], request: Request, skip: int = 0) -> NDArray[Any]:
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
    request.admit(shape)
    return np.fromfile(path, dtype, offset=skip).reshape(shape)


def rsf(request: Request) -> StoredModel:
    """Madagascar's: a text header, and then or elsewhere the values. Unless labels say, z is fastest, and then x."""
    with request.path.open("rb") as file:
        head, joined, _ = file.read(2**20).partition(b"\x0c\x0c\x04")
    pairs = re.findall(r'(\w+)=(?:"([^"]*)"|(\S+))', head.decode("latin-1"))
    keys = {key: quoted or bare for key, quoted, bare in pairs}
    counts = {axis: count for axis in range(9, 0, -1) if (count := int(keys.get(f"n{axis}", 1))) > 1}
    order, _, kind = keys.get("data_format", "native_float").partition("_")
    types = {"float": "f4", "double": "f8", "int": "i4", "short": "i2"}
    if order not in ("native", "xdr") or kind not in types:
        raise InputError(f"its data_format is {order}_{kind}\n  Convert it to native_float.")
    named = request.path if joined else request.folder / keys.get("in", "")
    if (path := next((each for each in (named, request.folder / named.name) if each.is_file()), None)) is None:
        raise InputError(f"its values are in {named}, which does not exist\n  Put that file beside it.")
    dtype, positions = np.dtype((">" if order == "xdr" else "<") + types[kind]), list[Positions | None]()
    values = _binary(path, dtype, tuple(counts.values()), request, len(head) + len(joined) if joined else 0)
    for axis, count in counts.items() if not request.layout.spacing else ():
        step, unit = float(keys.get(f"d{axis}", 0)), keys.get(f"unit{axis}", "")
        unit = "" if (unit, step) == ("s", 0.004) else unit  # what its programs write when they are told nothing
        at = (float(keys.get(f"o{axis}", 0)) + step * np.arange(count)) * length_size(unit, step, request.spacing)
        positions.append(at if step and (unit or step != 1) else None)
    if keys.get("unit1") == "s":
        positions = []
    axes = axes_named([keys.get(f"label{axis}", "") for axis in counts]) or "yxz"[-len(counts) :]
    return StoredModel(values, axes, positions, keys.get("unit", ""))


def _roughness(values: NDArray[Any]) -> float:
    return float(sum(np.nanmean(np.abs(np.diff(values, axis=axis)), dtype=float) for axis in range(values.ndim)))


def raw(request: Request) -> StoredModel:
    layout, shape = request.layout, request.layout.stored_shape()
    dtype = np.dtype(layout.dtype or "float32").newbyteorder(">" if layout.byte_order == "big" else "<")
    values = _binary(request.path, dtype, shape, request)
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
    return StoredModel(values)


def text(request: Request) -> StoredModel:
    values, shape = (
        cells.plain_rows(cells.lines_of(read_text(request.path, numbers=True)))[2],
        request.layout.stored_shape(),
    )
    flat = values.size == math.prod(shape) and (len(shape) == 3 or 1 in values.shape)
    request.admit(shape if flat else values.shape)
    return StoredModel(values.reshape(shape) if flat else values)


def _columns(file: SeismicFile) -> tuple[NDArray[np.int64], list[Positions | None]] | None:
    """The traces' numbers [x] or [x, y], and the positions along those axes, from the first words that give them."""
    pairs = [("cdpx", "cdpy"), ("gx", "gy"), ("sx", "sy")] if file.words else []
    places = [np.array([file.words[name] for name in pair]).T for pair in pairs]
    points = next((each for each in places if len(np.unique(each, axis=0)) == file.traces > 1), None)
    if points is not None and (file.headers["units"] == 1).all():
        (xs, of_x), (ys, of_y) = (np.unique(each, return_inverse=True) for each in points.T)
        if len(xs) * len(ys) == file.traces and len(xs) > 1:
            order = np.lexsort([of_y, of_x])
            return (order.reshape(len(xs), -1), [xs, ys]) if len(ys) > 1 else (order, [xs])
    lines = [np.unique(file.words.get(name, [0])) for name in ("iline", "xline")]
    if min(map(len, lines)) > 1 and math.prod(map(len, lines)) == file.traces:  # a turned survey: x runs along a line
        order = np.lexsort([file.words["iline"], file.words["xline"]]).reshape(len(lines[1]), -1)
        ways = (order[:, 0], order[0]) if points is not None else ()
        return order, [np.hypot(*(points[way] - points[way[0]]).T) for way in ways] or [None, None]  # type: ignore[index]
    if points is not None and (np.diff(along := np.hypot(*(points - points[0]).T)) > 0).all():
        return np.arange(file.traces), [along]
    return None


def traces(file: SeismicFile, request: Request) -> StoredModel:
    """They run down. The interval's word holds the step in depth, in millimetres or in metres."""
    layout, found = request.layout, None if request.layout.axes and len(request.layout.axes) == 3 else _columns(file)
    if found is None or (len(layout.shape) == 3 and found[0].ndim == 1):
        shape = layout.stored_shape("xyz")[:2]
        found = (
            np.arange(file.traces).reshape(shape if len(layout.shape) == 3 and math.prod(shape) == file.traces else -1),
            [],
        )
    order, positions = found
    if np.ptp(file.headers["samples"]) or np.ptp(file.headers["interval"]) or np.ptp(file.headers["delay"]):
        raise InputError("its traces have mixed lengths, intervals or first depths, so they are no grid")
    request.admit(shape := (*order.shape, file.samples))
    values = (file.raw(order.ravel()) * file.headers["gain"][order.ravel(), None]).reshape(shape)
    down: Positions | None = None
    sideways = [step_of(each) for each in positions if each is not None]
    if word := 1e6 * (file.interval or 0):
        size = nearest_reading(word, (1e-3, 1.0), near := min(sideways or [request.spacing or 10.0]))
        size = size * FOOT if any("feet" in note for note in file.notes) else size
        down = np.arange(file.samples, dtype=float) * (near if abs(word * size - near) < 0.51 * size else word * size)
    return StoredModel(values, "xyz" if order.ndim == 2 else "xz", [*(positions or [None] * order.ndim), down])
