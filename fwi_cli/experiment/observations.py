"""The table [data]: from files of any format to observed records."""

import glob
import re
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from fwi_cli.config.data import DataTable
from fwi_cli.config.schema import Config
from fwi_cli.earth.grid import Grid
from fwi_cli.errors import InputError, concerning
from fwi_cli.experiment.budget import Budget
from fwi_cli.experiment.positions import STATIONS, datum_of, positions_of
from fwi_cli.io.picks import ALIASES, STATION_COLUMNS
from fwi_cli.io.records import holds_spectra, read_records
from fwi_cli.io.seismic import gathering
from fwi_cli.io.seismic.file import SeismicFile
from fwi_cli.io.sources import Files, Source
from fwi_cli.io.tables import read_table
from fwi_cli.survey.geometry import Geometry
from fwi_cli.survey.records import Records, Spectra, Traces
from fwi_cli.survey.stored import mapped

BYTES_A_TRACE = 400


@dataclass(frozen=True, eq=False)
class Observations:
    records: Records
    notes: list[str] = field(default_factory=list)  # what was read and assumed
    files: list[str] = field(default_factory=list)  # each shot's


def data_sources(data: DataTable | None, files: Files) -> list[Source]:
    """In the order of the numbers in their names. A pattern that matches nothing stands for itself."""

    def natural(name: str) -> list[str]:
        return [part.zfill(20) if part.isdecimal() else part for part in re.split(r"(\d+)", name)]

    patterns = data.files if data else []
    found = [
        sorted([] if pattern in files.arrays else glob.glob(pattern, root_dir=files.folder), key=natural) or [pattern]
        for pattern in patterns
    ]
    return [files[name] for names in found for name in names]


def read_observed(config: Config, files: Files, grid: Grid, budget: Budget) -> Observations | None:
    """The shots of all files, one file after another. Records that would crowd the memory stay on disk."""
    data = config.data
    if data is None:
        return None
    with concerning("data.files"):
        paths = data_sources(data, files)
        if twice := [
            path
            for path, count in Counter(each.resolve() for each in paths if isinstance(each, Path)).items()
            if count > 1
        ]:
            raise InputError(f"{twice[0]} is named twice")
        if holds_spectra(paths[0]):
            return _spectra(data, paths, budget)
        opened = [gathering.open_traces(path, data.sample_format) for path in paths]
        traces = sum(file.traces for file in opened)
        budget.require(BYTES_A_TRACE * traces, f"a survey of {traces:,} traces", "Raise numerics.memory.")
        interval, notes = _interval(data, opened), _describe(opened)
    headers, geometry = _ordered(config, files, grid, opened, notes)
    if data.delay is not None:
        headers["delay"][:] = data.delay
    headers["gain"] /= np.abs(headers["gain"]).max() or 1.0
    if dead := np.count_nonzero(headers["gain"] == 0):
        notes.append(f"{dead} trace(s) are marked dead")
    with concerning("data.files"):
        times, stored = gathering.aligned(opened, headers, interval)
        if len(times) < 2:
            raise InputError("the traces have one sample each")
        kept = np.count_nonzero(times - times[0] <= (config.survey.duration or np.inf) + 1e-6 * interval)
        values = mapped(stored, lambda traces, _: traces[:, :kept], budget.for_records)
    notes.append(
        f"The first sample is at {times[0]:g} s" + ("; shots are read as they are needed" * (not values.nbytes))
    )
    names = [opened[int(index)].path.name for index in headers["file"][np.unique(geometry.shot_of_trace, True)[1]]]
    return Observations(Traces(geometry, times[:kept], values), notes, names)


def _spectra(data: DataTable, paths: list[Source], budget: Budget) -> Observations:
    if others := data.model_fields_set - {"files"}:
        raise InputError(f"they hold spectra, to which data.{min(others)} cannot be applied\n  Remove it.")
    parts: list[Spectra] = []

    def admit(size: float) -> None:
        needed = 2 * (size + sum(part.values.nbytes for part in parts))
        budget.require(needed, "reading the data", "Use fewer shots, or raise numerics.memory.")

    for path in paths:
        part = read_records(path, admit)
        if not isinstance(part, Spectra) or not np.array_equal(part.frequencies, (parts or [part])[0].frequencies):
            raise InputError(f"{path} does not have the times or frequencies of {paths[0]}")
        parts.append(part)
    if len({(part.geometry.axes, part.geometry.components is None) for part in parts}) > 1:
        raise InputError("they differ in their axes, or only some have components")
    geometry = Geometry.joined([part.geometry for part in parts])
    return Observations(Spectra(geometry, parts[0].frequencies, np.concatenate([part.values for part in parts])))


def _interval(data: DataTable, opened: list[SeismicFile]) -> float:
    for file in () if data.interval else opened:
        if file.interval is None:
            raise InputError(f"{file.path} does not give its sample interval\n  Add data.interval, in seconds.")
        if not np.isclose(file.interval, opened[0].interval or 0, rtol=1e-6, atol=0):
            raise InputError(
                f"{file.path} has a sample every {file.interval:g} s, and {opened[0].path} every {opened[0].interval:g} s"
            )
    return data.interval or opened[0].interval or 0.0


def _describe(opened: list[SeismicFile]) -> list[str]:
    kinds = Counter("; ".join([file.kind, *file.notes]) for file in opened)
    return [f"{count} file(s) of {kind}" for kind, count in kinds.items()]


def _table(path: Source, traces: int) -> gathering.Headers:
    table = read_table(path, STATION_COLUMNS, aliases=ALIASES)
    for name, values in table.items():
        if len(values) != traces:
            raise InputError(
                f"{path} has {len(values)} rows for {traces} traces\n  Give a row a trace, in the files' order."
            )
        if np.isnan(values).any():
            raise InputError(f"{path} has no {name} in row {np.isnan(values).argmax() + 1}")
    return table


def _ordered(
    config: Config, files: Files, grid: Grid, opened: list[SeismicFile], notes: list[str]
) -> tuple[gathering.Headers, Geometry]:
    """By shot; and within those of seismic opened, by receiver and component."""
    assert config.data
    data, headers, ours = config.data, gathering.joined_headers(opened), opened[0].kind == gathering.OURS
    for name in (f"{station}_{axis}" for station in STATIONS for axis in "xy"):
        headers[name] *= data.position_unit or 1.0
    if not (ours or any(headers[f"{station}_elevation"].any() for station in STATIONS)):
        del headers["source_elevation"], headers["receiver_elevation"]
    with concerning("data.geometry"):
        table = _table(files[data.geometry], len(headers["file"])) if data.geometry else {}
    for station in STATIONS:
        if f"{station}_x" in table:
            headers[f"{station}_y"][:] = 0
        elif any(file.in_degrees for file in opened):
            raise InputError(
                "data.files: their positions are longitudes and latitudes\n  Give metres in data.geometry."
            )
    notes += [f"{', '.join(table)} are from {data.geometry}"] if table else []
    depths = (data.source_depth, data.receiver_depth)
    # data.h5 holds z already, so the ground's datum is not for it.
    datum = data.datum or 0.0 if ours and not any(name.endswith("elevation") for name in table) else datum_of(config)
    sources, receivers = positions_of(headers | table, grid, datum, depths, notes)
    if not np.ptp(np.concatenate([sources, receivers]), axis=0).any():
        raise InputError("data.files: their headers hold no positions\n  Give those in a table, as data.geometry.")
    examples, shots = gathering.shot_numbers(headers, sources)
    order = np.lexsort([shots] if ours else [-headers["component"], *receivers.T[[0, -1, 1]], shots])
    components = _components(config, grid, headers["component"][order])
    return {name: values[order] for name, values in headers.items()}, Geometry(
        sources[examples], receivers[order], shots[order], components
    )


def _components(config: Config, grid: Grid, codes: np.ndarray) -> np.ndarray | None:
    """`codes` are axes of "zyx", or −1. A single one of survey.components names what the headers do not."""
    named = config.survey.components or []
    if len(named) == 1:
        codes = np.where(codes < 0, "zyx".index(named[0]), codes)
    if (codes < 0).all() and config.physics.equation == "acoustic":
        return None
    if (codes < 0).any():
        raise InputError(
            'data.files: their headers do not say what they record\n  Add survey.components, such as ["z"].'
        )
    if grid.ndim == 2 and (codes == 1).any():
        raise InputError("data.files: some traces record y, which a 2D grid does not have")
    return np.minimum(codes, grid.ndim - 1).astype(np.int64)
