"""The steps of `fwi convert`."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fwi_cli.compute.memory import default_budget, format_bytes
from fwi_cli.earth.grid import Field, Grid
from fwi_cli.errors import InputError, warn
from fwi_cli.experiment.models import TO_SI
from fwi_cli.io import hdf5
from fwi_cli.io.atomic import replacing
from fwi_cli.io.model_files import Layout, read_model
from fwi_cli.io.records import write_records
from fwi_cli.io.results import write_models
from fwi_cli.io.seismic import gathering
from fwi_cli.io.seismic.file import SeismicFile
from fwi_cli.io.seismic.opening import recognise
from fwi_cli.io.seismic.writing import write_seismic
from fwi_cli.survey.geometry import Geometry
from fwi_cli.survey.records import Traces

SEISMIC, RAW = (".sgy", ".segy", ".su"), (".bin", ".raw", ".f32")
ENDINGS = (".h5", *SEISMIC, ".npy", *RAW)
NO_EXPERIMENT = hdf5.Stamp("", "")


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
        file.interval = options.interval or file.interval
        _write_traces(file, target)
        every = f"every {file.interval:g} s" if file.interval else "with no interval"
        account = f"Wrote {file.traces:,} trace(s) of {file.samples:,} samples, {every}, to {target}"
        return "\n".join([f"Read {'; '.join([file.kind, *file.notes])}", account])
    if options.sample_format or options.interval:
        raise InputError(f"--sample-format and --interval are for traces, and {source} is read as a model")
    values = _convert_model(source, target, options)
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


def _write_traces(file: SeismicFile, target: Path) -> None:
    ending = target.suffix.lower()
    if file.interval is None:
        warn(f"{file.path} does not give its sample interval; --interval sets one")
    gains = file.headers["gain"]
    if np.ptp(gains[gains != 0] if ending in SEISMIC and gains.any() else gains):
        warn(f"{file.path} gives its traces different gains, or marks some dead; the samples are written as stored")
    if ending in SEISMIC:
        return write_seismic(
            target, file, ending == ".su", ["Written by fwi-cli", f"From {file.path.name}", "Lengths in metres"]
        )
    headers = gathering.joined_headers([file])
    headers["gain"][:] = 1
    if file.interval is None:
        headers["delay"][:] = 0
    times, values = gathering.aligned([file], headers, file.interval or 1.0)
    if ending != ".h5":
        _require_memory(values.shape)
        return _write_array(values[:].T, target)
    axes = "yx" if headers["source_y"].any() or headers["receiver_y"].any() else "x"
    depths = {
        "source": headers["source_depth"] - headers["source_elevation"],
        "receiver": 0 - headers["receiver_elevation"],
    }
    sources, receivers = (
        np.column_stack([z, *(headers[f"{name}_{axis}"] for axis in axes)]) for name, z in depths.items()
    )
    examples, shots = gathering.shot_numbers(headers, sources)
    codes = headers["component"]
    known = (codes >= 0).all() and (axes == "yx" or not (codes == 1).any())
    geometry = Geometry(
        sources[examples], receivers, shots, np.minimum(codes, len(axes)).astype(int) if known else None
    )
    write_records(
        target, "data", NO_EXPERIMENT, Traces(geometry, times, values), recorded=True, timed=bool(file.interval)
    )


def _require_memory(shape: tuple[int, ...]) -> None:
    if len(shape) not in (2, 3) or (needed := 24 * math.prod(shape)) > default_budget():
        problem = f"needs {format_bytes(needed)} of memory" if len(shape) in (2, 3) else "is no 2D or 3D model"
        raise InputError(f"an array of shape {list(shape)} {problem}")


def _write_array(values: Field, target: Path) -> None:
    with replacing(target) as file:
        if target.suffix.lower() == ".npy":
            np.save(file, np.ascontiguousarray(values))
        else:
            file.write(values.astype("<f4").tobytes())


def _convert_model(source: Path, target: Path, options: Options) -> Field:
    name, ending = options.parameter or (options.layout.key or "vp").rpartition("/")[2], target.suffix.lower()
    if name not in TO_SI and options.parameter:
        raise InputError(f"--parameter {name}: choose one of {', '.join(TO_SI)}")
    name = name if name in TO_SI else "vp"
    if options.units and options.units not in TO_SI[name]:
        raise InputError(f"--units {options.units}: {name} takes {' or '.join(TO_SI[name]) or 'none'}")
    values = TO_SI[name].get(options.units or "", 1.0) * read_model(source, name, options.layout, _require_memory)
    if ending not in (".h5", *SEISMIC):
        if options.spacing:
            raise InputError(f"--spacing: {ending} files do not hold it")
        _write_array(values, target)
        return values
    spacing, origin = hdf5.placement_of(source) or (None, (0.0,) * values.ndim)
    if not (spacing := options.spacing or spacing):
        raise InputError(f"{source} does not give the model's spacing\n  Add --spacing, in metres.")
    grid = Grid(spacing, values.shape, origin)
    if ending == ".h5":
        write_models(target, NO_EXPERIMENT, grid, {}, {name: values})
    else:
        _write_section(target, grid, name, values)
    return values


def _write_section(target: Path, grid: Grid, name: str, values: Field) -> None:
    """A trace a column, with y running fastest. The interval's word holds the spacing, as is usual for depth."""
    columns = np.nan_to_num(values.T).reshape(-1, grid.shape[0])
    places = [each.ravel() for each in np.meshgrid(*map(grid.nodes, range(grid.ndim - 1, 0, -1)), indexing="ij")]
    headers = {
        f"{station}_{axis}": at for station in ("source", "receiver") for axis, at in zip("xy", places, strict=False)
    }
    unit, scale = ("mm", 1000) if grid.spacing < 32.7 else ("m", 1)
    file = SeismicFile(
        target,
        "",
        grid.shape[0],
        round(grid.spacing * scale) / 1e6,
        headers | {"record": np.ones(len(columns))},
        columns.__getitem__,
    )
    description = [
        f"A model of {name} in SI units, written by fwi-cli; 0 is above the ground",
        f"Samples are depths from z = {grid.z[0]:g} m, {grid.spacing:g} m apart; the interval's word is in {unit}",
    ]
    write_seismic(target, file, target.suffix.lower() == ".su", description)
