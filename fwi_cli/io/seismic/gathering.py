"""Between the traces of files and the program's own records."""

import functools
from collections.abc import Sequence
from pathlib import Path

import h5py
import numpy as np
from numpy.typing import NDArray

from fwi_cli.errors import InputError
from fwi_cli.io.records import read_placement, read_recorded, read_records
from fwi_cli.io.seismic import codes
from fwi_cli.io.seismic.file import HEADERS, STATIONS, Headers, SeismicFile, compact
from fwi_cli.io.seismic.opening import open_seismic
from fwi_cli.io.sources import Source
from fwi_cli.io.text import require_file
from fwi_cli.survey.records import Traces
from fwi_cli.survey.stored import reading_of

OURS = "fwi-cli records"


def is_ours(path: Path) -> bool:
    require_file(path)
    return bool(h5py.is_hdf5(path))


def depths_of(headers: Headers, station: str, datum: float, ground: NDArray[np.float64] | float) -> NDArray[np.float64]:
    """[trace]: z from a station's elevation; or where it has none, from its depth below the `ground`."""
    elevation, buried = headers.get(f"{station}_elevation", np.nan), headers.get(f"{station}_depth", 0.0)
    return np.where(np.isnan(elevation), ground + buried, datum - elevation + (buried if station == "source" else 0))


def open_traces(path: Source, sample_format: str | None = None) -> SeismicFile:
    """A seismic file, or records in the layout of data.h5. Its x and y are the map's."""
    if isinstance(path, Path) and not is_ours(path):
        return open_seismic(path, sample_format)
    records = read_records(path, lazily=True)
    if not isinstance(records, Traces) or sample_format:
        raise InputError(
            f"{path} {'has no sample format to overrule' if sample_format else 'holds spectra, not records'}"
        )
    geometry, (recorded, datum) = records.geometry, read_recorded(path) if isinstance(path, Path) else ({}, 0.0)
    headers: dict = {"record": geometry.shot_of_trace + 1.0, "delay": records.times[0], "interval": records.interval}
    headers |= {"samples": len(records.times)} | recorded
    if geometry.components is not None:
        names, which = np.unique(geometry.component_names, return_inverse=True)
        headers["code"] = recorded.get("code", np.array([codes.BY_COMPONENT[name] for name in names])[which])
    placement = read_placement(path) if isinstance(path, Path) else None
    for station, positions in zip(
        STATIONS, (geometry.sources[geometry.shot_of_trace], geometry.receivers), strict=True
    ):
        z = positions[:, 0]
        headers |= {f"{station}_{axis}": at for axis, at in zip(geometry.axes[1:], positions.T[1:], strict=True)}
        if placement:
            headers[f"{station}_x"], headers[f"{station}_y"] = placement.to_map(positions[:, :0:-1]).T
        if "code" in recorded and np.allclose(depths_of(recorded, station, datum or 0.0, 0.0), z):
            continue  # it was converted, and nobody has moved its stations since
        buried = recorded.get(f"{station}_depth", np.maximum(z, 0) * (station == "source"))
        elevation = (datum := datum or 0.0) - z + (buried if station == "source" else 0)
        headers |= {
            f"{station}_{name}": each
            for name, each in (("z", z), ("depth", buried), ("elevation", elevation), ("datum", datum))
        }
    return SeismicFile(Path(str(path)), OURS, headers, functools.partial(reading_of, records.values), datum=datum)


def joined_headers(files: Sequence[SeismicFile]) -> Headers:
    """One file's after another; with "file" and "trace", which say where each trace is."""
    counts = [file.traces for file in files]
    headers = {name: compact(np.concatenate([file.headers[name] for file in files]), sum(counts)) for name in HEADERS}
    headers["file"] = compact(np.repeat(np.arange(len(files)), counts), sum(counts))
    headers["trace"] = np.concatenate([np.arange(file.traces, dtype=float) for file in files])
    return headers


def shot_numbers(headers: Headers, sources: NDArray[np.float64]) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """A trace of each shot, and each trace's shot. A shot is one file's traces of one record and one source."""
    keys = np.column_stack([headers["file"], headers["record"], sources[:, ::-1]])
    _, examples, shots = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    return examples, shots.ravel()
