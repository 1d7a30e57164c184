"""Between the traces of files and the program's records."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from fwi_cli.errors import InputError
from fwi_cli.io.records import read_records
from fwi_cli.io.seismic.file import HEADERS, SeismicFile
from fwi_cli.io.seismic.opening import open_seismic
from fwi_cli.io.sources import Source
from fwi_cli.io.text import require_file
from fwi_cli.survey.records import Traces
from fwi_cli.survey.stored import Stored

OURS = "fwi-cli records"

Headers = dict[str, NDArray[np.float64]]


def is_ours(path: Path) -> bool:
    require_file(path)
    return bool(h5py.is_hdf5(path))


def open_traces(path: Source, sample_format: str | None = None) -> SeismicFile:
    """A seismic file, or records in the layout of data.h5."""
    if isinstance(path, Path) and not is_ours(path):
        return open_seismic(path, sample_format)
    records = read_records(path, lazily=True)
    if not isinstance(records, Traces) or sample_format:
        raise InputError(
            f"{path} {'has no sample format to overrule' if sample_format else 'holds spectra, not records'}"
        )
    geometry = records.geometry
    sources, receivers = geometry.sources[geometry.shot_of_trace], geometry.receivers
    headers = {
        "record": geometry.shot_of_trace + 1.0,
        "source_depth": np.maximum(sources[:, 0], 0),
        "source_elevation": np.maximum(-sources[:, 0], 0),
        "receiver_elevation": -receivers[:, 0],
        "delay": np.full(geometry.traces, records.times[0]),
    }
    for station, positions in (("source", sources), ("receiver", receivers)):
        headers |= {
            f"{station}_{axis}": values for axis, values in zip(geometry.axes[1:], positions.T[1:], strict=True)
        }
    if geometry.components is not None:
        headers["component"] = geometry.components * (1.0 if geometry.axes == "zyx" else 2.0)
    return SeismicFile(Path(str(path)), OURS, len(records.times), records.interval, headers, records.values.__getitem__)


def joined_headers(files: Sequence[SeismicFile]) -> Headers:
    """One file's after another; with "file" and "trace", which say where each trace is."""
    headers = {name: np.concatenate([file.headers[name] for file in files]) for name in HEADERS}
    headers["file"] = np.repeat(np.arange(len(files), dtype=float), [file.traces for file in files])
    headers["trace"] = np.concatenate([np.arange(file.traces, dtype=float) for file in files])
    return headers


def shot_numbers(headers: Headers, sources: NDArray[np.float64]) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """A trace of each shot, and each trace's shot. A shot is one file's traces of one record and one source."""
    keys = np.column_stack([headers["file"], headers["record"], sources[:, ::-1]])
    _, examples, shots = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    return examples, shots.ravel()


def aligned(files: Sequence[SeismicFile], headers: Headers, interval: float) -> tuple[NDArray[np.float64], Stored]:
    """The times and the samples of the traces of these `headers`, each moved by its delay and scaled by its gain."""
    start, (of_file, numbers) = headers["delay"].min(), (headers[name].astype(int) for name in ("file", "trace"))
    shifts, longest = (headers["delay"] - start) / interval, max(file.samples for file in files)
    if np.abs(shifts - np.round(shifts)).max() > 0.01 or shifts.max() > 10 * longest:
        raise InputError(
            f"the traces begin at {start:g} to {headers['delay'].max():g} s, which do not lie on one axis of "
            f"{interval:g} s\n  Give their first sample's time as delay."
        )
    shifts = np.round(shifts).astype(int)
    count, dtype = longest + int(shifts.max()), files[0].raw(np.zeros(1, np.int64)).dtype

    def read(wanted: NDArray[np.int64]) -> NDArray[Any]:
        values = np.zeros((len(wanted), count), dtype)
        for index, shift in set(zip(of_file[wanted].tolist(), shifts[wanted].tolist(), strict=True)):
            rows = (of_file[wanted] == index) & (shifts[wanted] == shift)
            values[rows, shift : shift + files[index].samples] = files[index].read(numbers[wanted[rows]])
        values *= headers["gain"][wanted, None].astype(dtype)
        return values

    return start + interval * np.arange(count, dtype=float), Stored((len(numbers), count), dtype, read)
