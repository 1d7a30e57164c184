"""data.h5 and spectra.h5, and the same layout in memory."""

import difflib
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import tomli
from numpy.typing import NDArray

from fwi_cli.compute.reading import Reading
from fwi_cli.errors import InputError
from fwi_cli.io import hdf5
from fwi_cli.io.sources import InMemory, Source, as_array, as_reals
from fwi_cli.survey.components import NAMES, numbers_of, quantity
from fwi_cli.survey.geometry import Geometry
from fwi_cli.survey.placement import Placement
from fwi_cli.survey.records import Records, Spectra, Traces
from fwi_cli.survey.stored import Stored, chunks, mapped, part_of

HEADERS = ("shot", *(f"{station}_{axis}" for station in ("source", "receiver") for axis in "xyz"), "component")


@dataclass(frozen=True, eq=False, kw_only=True)
class Data:
    """Seismic data: `traces` [trace, time] at `time` (s), or `spectra` [trace, frequency] at `frequency` (Hz).

    `headers` hold a value for each trace: shot, source_x, source_z, receiver_x and receiver_z (m); in 3D source_y and
    receiver_y; and unless all are hydrophones, `component`: "x", "y", "z", "p" or "strain".
    """

    headers: Mapping[str, Any]
    traces: Any = None
    time: Any = None
    spectra: Any = None
    frequency: Any = None


def _headers_of(geometry: Geometry) -> dict[str, NDArray[Any]]:
    headers: dict[str, NDArray[Any]] = {"shot": geometry.shot_of_trace.copy()}
    for station, positions in (("source", geometry.sources[geometry.shot_of_trace]), ("receiver", geometry.receivers)):
        headers |= {f"{station}_{axis}": values.copy() for axis, values in zip(geometry.axes, positions.T, strict=True)}
    if geometry.components is not None:
        headers["component"] = np.array(geometry.component_names.tolist())
    return headers


def as_data(records: Records) -> Data:
    if isinstance(records, Traces):
        return Data(headers=_headers_of(records.geometry), traces=records.values[:], time=records.times)
    return Data(headers=_headers_of(records.geometry), spectra=records.values, frequency=records.frequencies)


def write_records(
    path: Path,
    kind: str,
    stamp: hdf5.Stamp,
    records: Records,
    recorded: Mapping[str, NDArray[Any]] | None = None,
    datum: float | None = None,
    timed: bool = True,
    placement: Placement | None = None,
) -> None:
    """`recorded` are further headers of `seismic.file.HEADERS`; with a code, the samples are in their recorder's units.

    `datum` is the elevation (m) of z = 0. If records are not `timed`, their axis counts samples. Positions are
    on the grid, whose `placement` on the map is noted.
    """
    geometry, recorded = records.geometry, recorded or {}
    with hdf5.creating(path, kind, stamp, 2 if "code" in recorded else 1) as file:
        file.attrs.update({} if datum is None else {"datum": datum})
        file.attrs.update({"map": placement} if placement else {})
        if recorded:
            hdf5.add_axis(file, "recorded/trace", np.arange(geometry.traces), "1")
        for name, values in recorded.items():
            hdf5.add_dataset(file, f"recorded/{name}", values, "m" if "_" in name else "1", "recorded/trace")
        hdf5.add_axis(file, "trace", np.arange(geometry.traces), "1")
        hdf5.add_axis(file, "headers/trace", np.arange(geometry.traces), "1")
        for name, values in _headers_of(geometry).items():
            values = values.astype("S") if name == "component" else values
            hdf5.add_dataset(file, f"headers/{name}", values, "m" if "_" in name else "1", "headers/trace")
        kinds = dict.fromkeys(quantity(name)[1:] for name in np.unique(geometry.component_names).tolist())
        units = [" or ".join(each) for each in zip(*kinds, strict=True)]
        if isinstance(records, Traces):
            hdf5.add_axis(file, "time", records.times, "s" if timed else "1")
            traces = hdf5.add_dataset(
                file, "traces", records.values, "1" if "code" in recorded else units[0], "trace", "time"
            )
            for chunk in chunks(records.values) if isinstance(records.values, Stored) else ():
                traces[chunk] = records.values[chunk]
        else:
            hdf5.add_axis(file, "frequency", records.frequencies, "Hz")
            hdf5.add_dataset(file, "spectra", records.values, units[1], "trace", "frequency")


def _some_traces(path: Path, numbers: NDArray[np.int64]) -> NDArray[Any]:
    with hdf5.opening(path) as file:
        runs = np.split(numbers, np.flatnonzero(np.diff(numbers) != 1) + 1)
        return np.concatenate([file["traces"][run[0] : run[-1] + 1] for run in runs])


def read_recorded(path: Path) -> tuple[dict[str, NDArray[np.float64]], float | None]:
    """The further headers of `write_records`, in the order of `read_records`; and the datum, if it is known."""
    with hdf5.opening(path) as file:
        order = np.argsort(file["headers/shot"][()], kind="stable")
        found = {name: each[()][order] for name, each in file.get("recorded", {}).items() if each.shape == order.shape}
        if "datum" in file.attrs or not file.attrs.get("config"):
            return found, file.attrs.get("datum")
        tables = tomli.loads(file.attrs["config"])  # release 0.1.0 had it here alone
        return found, tables.get("data", {}).get("datum", tables["grid"].get("surface", {}).get("datum", 0.0))


def read_placement(path: Path) -> Placement | None:
    with hdf5.opening(path) as file:
        return Placement(*file.attrs["map"].tolist()) if "map" in file.attrs else None


def holds_spectra(source: Source) -> bool:
    if isinstance(source, InMemory):
        return getattr(source.values, "spectra", None) is not None
    try:
        with hdf5.opening(source) as file:
            return "spectra" in file
    except InputError:
        return False


def _from_memory(source: InMemory) -> Records:
    data = source.values
    if not isinstance(data, Data):
        raise InputError(f"{source} has no headers\n  Give fwi_cli.Data(traces=..., time=..., headers=...).")
    given = [each is not None for each in (data.traces, data.time, data.spectra, data.frequency)]
    if given not in ([True, True, False, False], [False, False, True, True]):
        raise InputError(f"{source} must have traces and time, or spectra and frequency")
    values, axis = (data.traces, data.time) if given[0] else (data.spectra, data.frequency)
    values, axis = as_array(values), as_reals(axis, source)
    if values.dtype.kind not in ("fiu" if given[0] else "fiuc"):
        raise InputError(f"{source} holds values of type {values.dtype}\n  Give an array of real numbers.")
    headers = {name: as_array(data.headers[name]) for name in data.headers}
    for name, each in headers.items():
        if name not in HEADERS:
            close = difflib.get_close_matches(str(name).lower(), HEADERS, n=1, cutoff=0)
            raise InputError(f"{source} has the unknown header {name}\n  Did you mean {close[0]}?")
        each = each if name == "component" else as_reals(each, f"{source}: {name}")
        headers[name] = each if each.ndim else np.full(values.shape[:1], each)
    return _records(source, values, axis, headers, given[0])


def read_records(path: Source, admit: Callable[[float], None] = lambda _: None, lazily: bool = False) -> Records:
    """Traces come back in the order of their shots. `admit` sees their bytes, and may refuse them, beforehand.

    Read `lazily`, a file's records are `Stored`, and are not checked.
    """
    if isinstance(path, InMemory):
        return _from_memory(path)
    with hdf5.opening(path, "data", "spectra") as file:
        in_time = "traces" in file
        dataset, axis = (file["traces"], file["time"]) if in_time else (file["spectra"], file["frequency"])
        admit(math.prod(dataset.shape) * dataset.dtype.itemsize)
        if in_time and axis.attrs.get("units", "s") != "s":
            raise InputError(f"{path} has no sample interval\n  Convert its source again, with --interval.")
        own = path.absolute()
        values = (
            Stored(dataset.shape, dataset.dtype, lambda numbers: Reading(_some_traces, own, numbers, file=own))
            if lazily and in_time
            else dataset[()]
        )
        headers = {name: file["headers"][name][()] for name in HEADERS if name in file["headers"]}
        return _records(path, values, axis[()].astype(float), headers, in_time)


def _records(
    path: Source, values: Any, samples: NDArray[Any], named: dict[str, NDArray[Any]], in_time: bool
) -> Records:
    axes = "zyx" if {"source_y", "receiver_y"} & set(named) else "zx"
    names = ["shot", *(f"{station}_{axis}" for station in ("source", "receiver") for axis in axes)]
    if missing := [name for name in names if name not in named]:
        raise InputError(f"{path} has no header {missing[0]}\n  It needs {', '.join(names)}.")
    columns = [named[name] for name in names]
    if "component" in named:
        if not np.isin(letters := named["component"].astype("S").astype(str), NAMES).all():
            raise InputError(f"{path}: its components must be among {', '.join(NAMES)}")
        columns += [] if (numbers := numbers_of(letters.ravel(), axes)) is None else [numbers.reshape(letters.shape)]
    if (
        len(values.shape) != 2
        or {(*each.shape, *samples.shape) for each in columns} != {values.shape}
        or 0 in values.shape
    ):
        raise InputError(f"{path}: the lengths of its headers and its axis do not match its data, {values.shape}")
    headers, dtype = np.stack(columns, axis=1), np.result_type(values.dtype, np.float32 if in_time else np.complex64)
    if not all(np.isfinite(array).all() for array in (headers, values[:] if values.nbytes else 0, samples)):
        raise InputError(f"{path} holds NaN or infinite values")
    order, stored = np.argsort(headers[:, 0], kind="stable"), values
    if isinstance(stored, Stored):
        values = mapped(part_of(stored, order), lambda traces: traces.astype(dtype, copy=False), room=0)
    else:
        values = (stored[order] if (np.diff(order) < 0).any() else stored).astype(dtype, copy=False)
    headers = headers[order]
    _, first, shot_of_trace = np.unique(headers[:, 0], return_index=True, return_inverse=True)
    sources, receivers, components = np.split(headers[:, 1:].astype(float), [len(axes), 2 * len(axes)], axis=1)
    geometry = Geometry(
        sources[first], receivers, shot_of_trace, components[:, 0].astype(int) if components.size else None
    )
    if (geometry.sources[shot_of_trace] != sources).any():
        raise InputError(f"{path}: traces of one shot give different source positions")
    if not in_time:
        return Spectra(geometry, samples, values)
    if (
        len(samples) < 2
        or samples[1] <= samples[0]
        or not np.allclose(np.diff(samples), samples[1] - samples[0], 1e-3, 0)
    ):
        raise InputError(f"{path}: its times are not evenly spaced")
    return Traces(geometry, samples, values)
