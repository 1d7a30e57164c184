"""The steps of `fwi convert`."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from fwi_cli.commands.convert_models import NO_EXPERIMENT, convert_model, require_memory, write_array
from fwi_cli.errors import InputError, warn
from fwi_cli.io import hdf5
from fwi_cli.io.model_formats import Layout
from fwi_cli.io.records import write_records
from fwi_cli.io.seismic import codes, gathering, time_axis
from fwi_cli.io.seismic.file import HEADERS, STATIONS, SeismicFile, compact
from fwi_cli.io.seismic.opening import recognise
from fwi_cli.io.seismic.writing import write_seismic
from fwi_cli.survey.components import numbers_of
from fwi_cli.survey.geometry import Geometry
from fwi_cli.survey.records import Traces
from fwi_cli.survey.stored import Stored

SEISMIC, RAW = (".sgy", ".segy", ".su"), (".bin", ".raw", ".f32")
ENDINGS = (".h5", *SEISMIC, ".npy", *RAW)
_IN_THE_LAYOUT = ("record", "delay", "interval", "source_x", "receiver_x", "source_z", "receiver_z")  # of data.h5


@dataclass(frozen=True)
class Options:
    sample_format: str | None = None
    interval: float | None = None
    parameter: str | None = None
    units: str | None = None
    spacing: float | None = None
    layout: Layout = Layout()  # noqa: RUF009  (it is frozen)

    @property
    def for_a_model(self) -> bool:
        return bool(self.parameter or self.units or self.spacing or self.layout != Layout())


def convert(source: Path, target: Path, options: Options, overwrite: bool) -> str:
    """Returns an account of what was written."""
    ending = target.suffix.lower()
    if ending not in ENDINGS:
        raise InputError(f"{target}: its ending must be one of {', '.join(ENDINGS)}")
    if target.exists() and (not overwrite or not source.exists() or target.samefile(source)):
        raise InputError(f"{target} exists\n  Choose another name" + ("." if overwrite else ", or add --overwrite."))
    if not options.for_a_model and (file := _as_traces(source, options.sample_format)):
        file.headers["interval"] = compact(options.interval or file.headers["interval"], file.traces)
        file = _on_one_axis(file, keeps_delays=ending in SEISMIC)
        _write_traces(file, target)
        every = f"every {file.interval:g} s" if file.interval else "with no interval"
        account = f"Wrote {file.traces:,} trace(s) of {file.samples:,} samples, {every}, to {target}"
        return "\n".join([f"Read {'; '.join([file.kind, *file.notes])}", account])
    if options.sample_format or options.interval:
        raise InputError(f"--sample-format and --interval are for traces, and {source} is read as a model")
    values = convert_model(source, target, options.parameter, options.units, options.spacing, options.layout)
    span = f"{np.nanmin(values):.6g} to {np.nanmax(values):.6g}"
    return f"Wrote a model of {' × '.join(map(str, values.shape))} nodes, from {span}, to {target}"


def _as_traces(source: Path, sample_format: str | None) -> SeismicFile | None:
    if gathering.is_ours(source):
        return gathering.open_traces(source, sample_format) if hdf5.kind_of(source) in ("data", "spectra") else None
    with source.open("rb") as file:
        if file.read(6).startswith((b"\x93NUMPY", b"MATLAB", b"PK\x03\x04")):
            return None
    if source.suffix.lower() in SEISMIC:
        return gathering.open_traces(source, sample_format)
    return recognise(source, sample_format)


def _on_one_axis(file: SeismicFile, keeps_delays: bool) -> SeismicFile:
    """With its samples as stored, if they lie on one already."""
    headers, timed = gathering.joined_headers([file]), bool(file.interval)
    if not any(
        np.ptp(headers[name]) for name in ("samples", "interval", "delay")[: 2 if keeps_delays or not timed else 3]
    ):
        return file
    spacing = {
        "interval": np.where(headers["interval"], headers["interval"], file.interval or 1.0),
        "delay": timed * headers["delay"],
    }
    times, values = time_axis.aligned([file], headers | spacing | {"gain": np.ones(file.traces)})
    first, last = ((time_axis.spans(headers | spacing) - times[0]) / (file.interval or 1.0)).T
    axis = {
        "delay": times[0],
        "interval": file.interval or 0.0,
        "lead": np.ceil(first - 0.01),
        "samples": np.floor(last + 1.01),
    }
    return replace(file, headers=headers | axis, reader=values.reader)


def _write_traces(file: SeismicFile, target: Path) -> None:
    ending, headers = target.suffix.lower(), gathering.joined_headers([file])
    for caveat in file.caveats:
        warn(f"{file.path}: {caveat}; {target} does not say so")
    if file.interval is None:
        warn(f"{file.path} does not give its sample interval; --interval sets one")
    if ending != ".h5" and (np.ptp(headers["samples"]) or headers["lead"].any()):
        warn(f"{file.path} has traces that cover different times; they are padded with zeros, which only .h5 marks")
    if ending in SEISMIC:
        description = ["Written by fwi-cli", f"From {file.path.name}", "Lengths in metres"]
        return write_seismic(target, file, ending == ".su", description)
    values = Stored((file.traces, file.samples), file.raw(np.zeros(1, np.int64)).dtype, file.live_reader)
    if ending != ".h5":
        if (headers["gain"] != 1).any() or not np.isin(headers["code"], [*codes.UNSAID, *codes.COMPONENTS]).all():
            warn(f"{file.path} gives its traces gains, or marks some as no records; {target} has the samples as stored")
        require_memory(values.shape)
        return write_array(values[:].T, target)
    axes = "yx" if np.nan_to_num([headers["source_y"], headers["receiver_y"]]).any() else "x"
    sources, receivers = (
        np.nan_to_num(
            [gathering.depths_of(headers, name, file.datum or 0.0, 0.0), *(headers[f"{name}_{axis}"] for axis in axes)]
        ).T
        for name in STATIONS
    )
    examples, shots = gathering.shot_numbers(headers, sources)
    names = [codes.COMPONENTS.get(code, "") for code in headers["code"].astype(int).tolist()]
    geometry = Geometry(sources[examples], receivers, shots, numbers_of(names, f"z{axes}") if all(names) else None)
    times = (headers["delay"][0] if file.interval else 0) + (file.interval or 1.0) * np.arange(file.samples)
    recorded = {name: headers[name] for name in HEADERS if name not in _IN_THE_LAYOUT and not name.endswith("_y")}
    write_records(
        target, "data", NO_EXPERIMENT, Traces(geometry, times, values), recorded, file.datum, bool(file.interval)
    )
