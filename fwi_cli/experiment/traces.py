"""The files of [data], opened: the headers of the traces that hold waves, with what the experiment overrules."""

import contextlib
import glob
import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fwi_cli.config.data import DataTable
from fwi_cli.errors import InputError, concerning, warn
from fwi_cli.experiment.budget import Budget
from fwi_cli.experiment.station_tables import located
from fwi_cli.io.picks import STATION_COLUMNS
from fwi_cli.io.seismic import codes, gathering, segy
from fwi_cli.io.seismic.file import HEADERS, STATIONS, Headers, SeismicFile, compact, some_of
from fwi_cli.io.sources import Files, Source
from fwi_cli.io.tables import read_table

BYTES_A_TRACE = 700
VERTICAL = ("z", "elevation", "depth")


@dataclass(frozen=True, eq=False)
class FieldTraces:
    files: list[SeismicFile]
    headers: Headers
    notes: list[str]  # what was read and assumed
    placed: set[str]  # the headers that the experiment gave


def natural_order(name: str) -> list[str]:
    """A key that sorts names by the numbers in them."""
    return [part.zfill(20) if part.isdecimal() else part for part in re.split(r"(\d+)", name)]


def data_sources(data: DataTable | None, files: Files) -> list[Source]:
    """In the order of the numbers in their names. A file's name is no pattern, nor is one that matches nothing."""

    def matches(name: str) -> list[str]:
        literal = name in files.arrays or glob.glob(glob.escape(name), root_dir=files.folder)
        return [name] if literal else sorted(glob.glob(name, root_dir=files.folder), key=natural_order) or [name]

    return [files[name] for pattern in (data.files if data else ()) for name in matches(pattern)]


def open_field_traces(data: DataTable, sources: list[Source], files: Files, budget: Budget) -> FieldTraces:
    with concerning("data.files"):
        if twice := [path for path, n in Counter(s.resolve() for s in sources if isinstance(s, Path)).items() if n > 1]:
            raise InputError(f"{twice[0]} is named twice")
        opened = [gathering.open_traces(source, data.sample_format) for source in sources]
        count = sum(file.traces for file in opened)
        budget.require(BYTES_A_TRACE * count, f"a survey of {count:,} traces", "Raise numerics.memory.")
        headers, kinds = gathering.joined_headers(opened), Counter("; ".join([f.kind, *f.notes]) for f in opened)
        notes = [f"{number} file(s) of {kind}" for kind, number in kinds.items()]
        live = _live(headers["code"], notes)
        for name, given in (
            ("interval", data.interval),
            ("delay", None if isinstance(data.delay, list) else data.delay),
        ):
            headers[name] = compact(headers[name] if given is None else given, count)
        if (unknown := live & (headers["interval"] == 0)).any():
            path = opened[int(headers["file"][unknown.argmax()])].path
            raise InputError(f"{path} does not give its sample interval\n  Add data.interval, in seconds.")
    for caveat, path in {caveat: file.path for file in reversed(opened) for caveat in file.caveats}.items():
        if not (data.interval and "interval" in caveat):
            warn(f"{path}: {caveat}; the traces are used as they are")
    with concerning("data.headers"):
        placed = _mapped(data, opened, headers, notes)
    headers = some_of(headers, live)
    for name in (f"{station}_{axis}" for station in STATIONS for axis in "xy"):
        headers[name] = headers[name] * data.position_unit if data.position_unit else headers[name]
    table = {}
    if data.geometry:
        with concerning("data.geometry"):
            table = _table(files[data.geometry], live)
    if data.stations:
        if data.position_unit:
            raise InputError("data.position_unit: data.stations gives the positions\n  Remove one of the two.")
        numbered = [kind for kind in STATIONS if not {f"{kind}_x", f"{kind}_station"} & set(table)]
        table |= {f"{kind}_station": headers[f"{kind}_x"] for kind in numbered}
        notes += [f"The headers' x of each {kind} is taken as its station number" for kind in numbered]
    if table:
        with concerning("data.geometry") if data.geometry else contextlib.nullcontext():
            _overrule(headers, table := located(table, data, files))
        placed |= set(table)
        notes.append(f"{', '.join(table)} are from {data.geometry or 'data.stations'}")
    if (headers["units"] > 1).any() and not {"source_x", "receiver_x"} <= placed:
        raise InputError("data.files: their positions are longitudes and latitudes\n  Give metres in data.geometry.")
    return FieldTraces(opened, headers, notes, placed)


def _live(found: np.ndarray, notes: list[str]) -> np.ndarray:
    """[trace]: whether it holds waves that can be modelled."""
    live = np.isin(found, [*codes.UNSAID, *codes.COMPONENTS])
    left = Counter(found[~live].astype(int).tolist())
    listed = {code: f"{count:,} of {codes.described(code)}" for code, count in sorted(left.items())}
    if not live.any():
        raise InputError(
            f"none of their traces holds pressure or motion along an axis\n  They hold {', '.join(listed.values())}."
        )
    notes += [f"Traces left out: {', '.join(listed.values())}"] * bool(left)
    if others := [account for code, account in listed.items() if code not in codes.AUXILIARY]:
        warn(f"data.files: traces that cannot be modelled are left out: {', '.join(others)}")
    return live


def _overrule(headers: Headers, given: Headers) -> None:
    """A station's x comes with its y, and any one of its z, elevation and depth takes the place of the others."""
    for station in STATIONS:
        unset = ["y"] * (f"{station}_x" in given)
        if any(f"{station}_{name}" in given for name in VERTICAL):
            unset += ["z", "elevation"] if f"{station}_elevation" in given else VERTICAL
        for name in (f"{station}_{each}" for each in unset):
            headers[name] = np.full(len(headers["file"]), HEADERS[name])
    headers |= given


def _mapped(data: DataTable, files: list[SeismicFile], headers: Headers, notes: list[str]) -> set[str]:
    """A word that is given a meaning loses its usual one."""
    meanings = data.headers.model_dump(exclude_none=True) if data.headers else {}
    if meanings and (plain := next((file for file in files if not file.words), None)):
        raise InputError(f"they are for SEG-Y and SU, and {plain.path} is {plain.kind}\n  Remove them.")
    given = {}
    for name, word in meanings.items():
        given[name] = np.concatenate([file.words[word.lstrip("-")] for file in files]) * (-1 if "-" in word else 1)
        for role in (role for role, usual in segy.ROLES.items() if usual == word.lstrip("-")):
            headers[role] = compact(HEADERS[role], len(headers["file"]))
    across = {name: headers[name] for name in ("source_y", "receiver_y")}
    _overrule(headers, across | given)
    notes += ["Header words: " + ", ".join(f"{name} = {word}" for name, word in meanings.items())] * bool(meanings)
    return set(given)


def _table(source: Source, live: np.ndarray) -> Headers:
    """It has a row for every trace, or for every `live` one."""
    table = read_table(source, STATION_COLUMNS)
    if (rows := len(next(iter(table.values())))) not in (len(live), live.sum()):
        raise InputError(f"{source} has {rows} rows for {len(live)} traces\n  Give a row a trace, in the files' order.")
    used = np.flatnonzero(live) if rows == len(live) else np.arange(rows)
    for name, values in table.items():
        if np.isnan(values[used]).any():
            raise InputError(f"{source} has no {name} in row {used[np.isnan(values[used]).argmax()] + 1}")
    return {name: values[used] for name, values in table.items()}
