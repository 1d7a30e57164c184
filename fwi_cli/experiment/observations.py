"""The table [data]: from files of any format to observed records."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fwi_cli.config.data import DataTable
from fwi_cli.config.schema import Config
from fwi_cli.earth.grid import Grid
from fwi_cli.errors import InputError, concerning, warn
from fwi_cli.experiment import blows, components, header_doubts, stations
from fwi_cli.experiment.budget import Budget
from fwi_cli.experiment.positions import SharedLine, advice_on_map, datum_of, placement_of, positions_of
from fwi_cli.experiment.traces import FieldTraces
from fwi_cli.io.records import read_records
from fwi_cli.io.seismic import gathering, time_axis
from fwi_cli.io.seismic.file import STATIONS, Headers, some_of
from fwi_cli.io.sources import Source
from fwi_cli.survey.components import numbers_of
from fwi_cli.survey.geometry import Geometry
from fwi_cli.survey.records import Records, Spectra, Traces
from fwi_cli.survey.stored import mapped


@dataclass(frozen=True, eq=False)
class Observations:
    records: Records
    notes: list[str] = field(default_factory=list)  # what was read and assumed
    files: list[str] = field(default_factory=list)  # each shot's
    spans: NDArray[np.float64] | None = None  # [trace, (from, to)]: the times (s) recorded, if some traces are short
    delays: Any = None  # [shot]: the time (s) of its first sample
    blows: tuple[Traces, list[str], Any] | None = None  # the records before they were stacked, their files and delays


def read_spectra(data: DataTable, sources: list[Source], named: list[str] | None, budget: Budget) -> Observations:
    """`named` are survey.components."""
    if others := data.model_fields_set - {"files"}:
        raise InputError(f"they hold spectra, to which data.{min(others)} cannot be applied\n  Remove it.")
    parts: list[Spectra] = []

    def admit(size: float) -> None:
        needed = 2 * (size + sum(part.values.nbytes for part in parts))
        budget.require(needed, "reading the data", "Use fewer shots, or raise numerics.memory.")

    for source in sources:
        part = read_records(source, admit)
        if not isinstance(part, Spectra) or not np.array_equal(part.frequencies, (parts or [part])[0].frequencies):
            raise InputError(f"{source} does not have the times or frequencies of {sources[0]}")
        if isinstance(source, Path) and source.resolve() in [
            each.resolve() for each in sources[: len(parts)] if isinstance(each, Path)
        ]:
            raise InputError(f"{source} is named twice")
        parts.append(part)
    if len({(part.geometry.axes, part.geometry.components is None) for part in parts}) > 1:
        raise InputError("they differ in their axes, or only some have components")
    geometry = Geometry.joined([part.geometry for part in parts])
    if named and set(named) != set(geometry.component_names.tolist()):
        raise InputError("they hold other components than survey.components\n  Remove that key.")
    return Observations(Spectra(geometry, parts[0].frequencies, np.concatenate([part.values for part in parts])))


def build_observations(
    traces: FieldTraces, config: Config, grid: Grid, line: SharedLine, budget: Budget
) -> Observations:
    """The shots of all files, one file after another. Records that would crowd the memory stay on disk."""
    assert config.data
    notes, processing, named = list(traces.notes), config.processing, list(map(str, config.survey.components or ()))
    with concerning("data.files"):
        letters = components.select(traces.headers, named, config.physics.equation, grid.axes, notes)
    headers = some_of(traces.headers, letters != "")
    letters = letters[letters != ""]
    if (
        len(letters) < sum(file.traces for file in traces.files)
        and processing
        and any(rule.receivers for rule in processing.exclude or ())
    ):
        warn("processing.exclude counts only the receivers that are used; `fwi check` draws them with their numbers")
    headers["gain"] = headers["gain"] * components.signs(headers, letters, config.data.polarity, notes)
    if processing and processing.estimate_source:  # their scale is then free, and this keeps them near 1
        headers["gain"] /= np.abs(headers["gain"]).max() or 1.0
    sources, receivers = _positions(traces, headers, config, grid, line, notes)
    examples, shots = gathering.shot_numbers(headers, sources)
    if isinstance(delays := config.data.delay, list):
        if len(delays) != len(examples):
            raise InputError(
                f"data.delay: it has {len(delays)} values for {len(examples)} shots\n"
                "  Give one for each, before any stacking."
            )
        headers["delay"] = np.array(delays)[shots]
    numbers = numbers_of(letters, grid.axes)
    by_place = [np.zeros(len(shots)) if numbers is None else -numbers, *receivers.T[[0, -1, 1]]]
    in_order = traces.files[0].kind == gathering.OURS or "strain" in letters  # a fibre runs as its channels do
    order = np.lexsort([shots] if in_order else [*by_place, shots])
    geometry = Geometry(sources[examples], receivers[order], shots[order], None if numbers is None else numbers[order])
    headers = some_of(headers, order)
    with concerning("data.files"):
        times, stored = time_axis.aligned(traces.files, headers)
    kept = _kept_samples(times, config.survey.duration)
    records = Traces(geometry, times[:kept], mapped(stored, lambda each: each[:, :kept], room=budget.in_memory))
    spans = _short_spans(headers, records, notes)
    if spans is not None and config.physics.domain != "time":
        warn(
            "data.files: their records cover different times, and the shorter ones are padded with zeros; cut all "
            'to one length with survey.duration, or use physics.domain = "time", which fits only what was recorded'
        )
    notes.append(
        f"The first sample is at {times[0]:g} s" + "; shots are read as they are needed" * (not records.values.nbytes)
    )
    names = [
        traces.files[int(index)].path.name for index in headers["file"][np.unique(geometry.shot_of_trace, True)[1]]
    ]
    found = Observations(records, notes, names, spans, headers["delay"][np.unique(geometry.shot_of_trace, True)[1]])
    if processing and processing.stack:
        found = replace(found, blows=(records, names, found.delays))
        records, names, spans = blows.stacked(records, names, spans, notes)
    if processing and processing.reverse:
        signs = np.where(blows.named_by("reverse", processing.reverse, records.geometry), -1, 1).astype(np.int8)[
            :, None
        ]
        records = replace(records, values=mapped(records.values, np.multiply, signs, room=budget.in_memory))
    return replace(found, records=records, files=names, spans=spans)


def _positions(
    traces: FieldTraces, headers: Headers, config: Config, grid: Grid, line: SharedLine, notes: list[str]
) -> list[NDArray[np.float64]]:
    assert config.data
    data, datum, files = config.data, datum_of(config), traces.files
    depths, of_file = (data.source_depth, data.receiver_depth), headers["file"].astype(int)
    datums = np.array([np.nan if file.datum is None else file.datum for file in files])[of_file]
    true = np.array([np.isfinite(datums) | (f"{station}_elevation" in traces.placed) for station in STATIONS]).T
    if all(file.words for file in files) and not (
        data.headers or {"source_x", "source_y", "receiver_x"} & traces.placed
    ):
        header_doubts.check_depth_in_y(headers, grid, datum, None not in depths)
    headers = header_doubts.without_unset_elevations(headers, true, grid.spacing)
    if data.datum is not None:  # data.h5 holds z, which moves only if its own datum is another
        for name in {"source_z", "receiver_z"} - traces.placed:
            headers[name] = headers[name] + (data.datum - np.nan_to_num(datums))
    with concerning("data.files"):
        positions = positions_of(headers, grid, line, placement_of(config), datum, depths, notes)
        if not np.ptp(np.concatenate(positions), axis=0).any():
            raise InputError(
                "their headers hold no positions\n"
                "  Give those in a table, as data.geometry; or name their words in data.headers."
            )
        for name, each in zip(("sources", "receivers"), positions, strict=True):
            try:
                stations.require_inside(grid, np.unique(each, axis=0) if name == "sources" else each, name)
            except InputError as error:
                advice = advice_on_map(headers, grid, placement_of(config))
                raise InputError(f"{error}{header_doubts.advice_on_elevations(headers, grid, datum)}{advice}") from None
    return positions


def _kept_samples(times: NDArray[np.float64], duration: float | None) -> int:
    """`duration` (s) counts from the shot."""
    if len(times) < 2:
        raise InputError("data.files: the traces have one sample each")
    kept = int(np.count_nonzero(times <= (duration or np.inf) + 1e-6 * (times[1] - times[0])))
    if kept < 2 or times[kept - 1] <= 0:
        raise InputError(
            f"data.files: their records span {times[0]:g} to {times[-1]:g} s from the shot, so nothing is left to fit\n"
            "  Check survey.duration, and the sign of the delay: data.delay overrules it."
        )
    return kept


def _short_spans(headers: Headers, records: Traces, notes: list[str]) -> NDArray[np.float64] | None:
    """With no end on a side where a trace lacks nothing after the shot."""
    if len(intervals := np.unique(np.round(headers["interval"] / records.interval, 6))) > 1:
        notes.append(
            f"Traces with intervals from {intervals[0] * records.interval:g} s are resampled to {records.interval:g} s"
        )
    first, last = time_axis.spans(headers).T
    late, early = first > max(records.times[0], 0) + records.interval, last < records.times[-1] - 1.5 * records.interval
    if not (late | early).any():
        return None
    notes.append(
        f"{np.sum(late | early):,} traces cover less than the others: all cover {first.max():g} to {last.min():g} s"
    )
    return np.column_stack([np.where(late, first, -np.inf), np.where(early, last, np.inf)])
