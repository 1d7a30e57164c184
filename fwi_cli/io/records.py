"""data.h5 and spectra.h5."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fwi_cli.errors import InputError
from fwi_cli.io import hdf5
from fwi_cli.survey.geometry import Geometry
from fwi_cli.survey.records import Records, Spectra, Traces
from fwi_cli.survey.stored import Stored, chunks


def write_records(
    path: Path, kind: str, stamp: hdf5.Stamp, records: Records, recorded: bool = False, timed: bool = True
) -> None:
    """`recorded` traces are in their recorder's units. If they are not `timed`, their axis counts samples."""
    geometry = records.geometry
    stations = {"source": geometry.sources[geometry.shot_of_trace], "receiver": geometry.receivers}
    with hdf5.creating(path, kind, stamp) as file:
        hdf5.add_axis(file, "trace", np.arange(geometry.traces), "1")
        hdf5.add_dataset(file, "headers/shot", geometry.shot_of_trace, "1", "trace")
        for station, positions in stations.items():
            for axis, values in zip(geometry.axes, positions.T, strict=True):
                hdf5.add_dataset(file, f"headers/{station}_{axis}", values, "m", "trace")
        units = ("Pa", "Pa s") if geometry.components is None else ("m/s", "m")
        if geometry.components is not None:
            letters = np.array(list(geometry.axes), "S1")[geometry.components]
            hdf5.add_dataset(file, "headers/component", letters, "1", "trace")
        if isinstance(records, Traces):
            hdf5.add_axis(file, "time", records.times, "s" if timed else "1")
            traces = hdf5.add_dataset(file, "traces", records.values, "1" if recorded else units[0], "trace", "time")
            for chunk in chunks(records.values) if isinstance(records.values, Stored) else ():
                traces[chunk] = records.values[chunk]
        else:
            hdf5.add_axis(file, "frequency", records.frequencies, "Hz")
            hdf5.add_dataset(file, "spectra", records.values, units[1], "trace", "frequency")


def _some_traces(path: Path, numbers: NDArray[np.int64]) -> NDArray[Any]:
    with hdf5.opening(path) as file:
        runs = np.split(numbers, np.flatnonzero(np.diff(numbers) != 1) + 1)
        return np.concatenate([file["traces"][run[0] : run[-1] + 1] for run in runs])


def read_records(path: Path, admit: Callable[[float], None] = lambda _: None, lazily: bool = False) -> Records:
    """Traces come back in the order of their shots. `admit` sees their bytes, and may refuse them, beforehand.

    Read `lazily`, records are `Stored`, and are not checked.
    """
    with hdf5.opening(path, "data", "spectra") as file:
        in_time = "traces" in file
        dataset, axis = (file["traces"], file["time"]) if in_time else (file["spectra"], file["frequency"])
        admit(math.prod(dataset.shape) * dataset.dtype.itemsize)
        axes = "zyx" if "source_y" in file["headers"] else "zx"
        names = ["shot", *(f"{station}_{axis}" for station in ("source", "receiver") for axis in axes)]
        columns = [file["headers"][name] for name in names]
        if "component" in file["headers"]:
            columns.append(np.char.find(axes, file["headers/component"][()].astype("S").astype(str)))
            if (columns[-1] < 0).any():
                raise InputError(f"{path}: its components must be among {', '.join(axes)}")
        if (
            dataset.ndim != 2
            or {(*column.shape, *axis.shape) for column in columns} != {dataset.shape}
            or not dataset.size
        ):
            raise InputError(f"{path}: the lengths of its headers and its axis do not match its data, {dataset.shape}")
        if in_time and axis.attrs.get("units", "s") != "s":
            raise InputError(f"{path} has no sample interval\n  Convert its source again, with --interval.")
        headers, samples = np.stack(columns, axis=1), axis[()].astype(float)
        values: Any = dataset[:0] if lazily and in_time else dataset[()]
    if not all(np.isfinite(array).all() for array in (headers, values, samples)):
        raise InputError(f"{path} holds NaN or infinite values")
    values = values.astype(np.result_type(values, np.float32 if in_time else np.complex64), copy=False)
    order = np.argsort(headers[:, 0], kind="stable")
    if lazily and in_time:
        dtype = values.dtype
        values = Stored(
            (len(order), len(samples)), dtype, lambda numbers: _some_traces(path, order[numbers]).astype(dtype)
        )
    elif (np.diff(order) < 0).any():
        values = values[order]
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
