"""The steps of `fwi convert` for a model."""

import functools
import math
from pathlib import Path

import numpy as np

from fwi_cli.compute.memory import default_budget, format_bytes
from fwi_cli.earth.grid import Field, Grid
from fwi_cli.errors import InputError, warn
from fwi_cli.experiment.model_files import TO_SI, in_si, on_spacing, steps_of
from fwi_cli.io import hdf5, model_axes
from fwi_cli.io.atomic import replacing
from fwi_cli.io.model_files import SEISMIC_ENDINGS, read_model
from fwi_cli.io.model_formats import Layout
from fwi_cli.io.results import write_models
from fwi_cli.io.seismic.file import STATIONS, SeismicFile
from fwi_cli.io.seismic.writing import write_seismic
from fwi_cli.survey.stored import reading_of

NO_EXPERIMENT = hdf5.Stamp("", "")


def require_memory(shape: tuple[int, ...]) -> None:
    if (needed := 24 * math.prod(shape)) > default_budget():
        raise InputError(f"an array of shape {list(shape)} needs {format_bytes(needed)} of memory")


def write_array(values: Field, target: Path) -> None:
    with replacing(target) as file:
        if target.suffix.lower() == ".npy":
            np.save(file, np.ascontiguousarray(values))
        else:
            file.write(values.astype("<f4").tobytes())


def convert_model(
    source: Path, target: Path, parameter: str | None, units: str | None, spacing: float | None, layout: Layout
) -> Field:
    """A `spacing` (m) overrules the file's. If that differs between the axes, the model is resampled to the finest."""
    name, ending = parameter or (layout.key or "vp").rpartition("/")[2], target.suffix.lower()
    if name not in TO_SI and parameter:
        raise InputError(f"--parameter {name}: choose one of {', '.join(TO_SI)}")
    name = name if name in TO_SI else "vp"
    if units and units not in TO_SI[name]:
        raise InputError(f"--units {units}: {name} takes {' or '.join(TO_SI[name]) or 'none'}")
    found = read_model(source, name, layout, require_memory, spacing)
    found = found._replace(values=in_si(found, name, units, source))
    stated = [at for at in found.positions if at is not None]
    finest = min(map(model_axes.step_of, stated), default=0.0)
    differs = not all(model_axes.is_on(at, spacing or finest) for at in stated)
    if ending not in (".h5", *SEISMIC_ENDINGS):
        if spacing:
            raise InputError(f"--spacing: {ending} files do not hold it")
        if differs:
            warn(f"{source} gives {steps_of(found)}, which {target} cannot hold; give those as spacing beside its file")
        write_array(found.values, target)
        return found.values
    if not (spacing or len(stated) == found.values.ndim):
        raise InputError(f"{source} does not give the model's spacing\n  Add --spacing, in metres.")
    if differs:
        warn(
            f"{source} gives {steps_of(found)}; "
            + ("--spacing overrules that" if spacing else f"it is resampled to {finest:g} m")
        )
    values = found.values if spacing else on_spacing(found, finest, (), require_memory)
    grid = Grid(
        spacing or float(f"{finest:.12g}"),
        values.shape,
        tuple(0.0 if at is None else float(at[0]) for at in found.positions),
    )
    if ending == ".h5":
        write_models(target, NO_EXPERIMENT, grid, {}, {name: values})
    else:
        _write_section(target, grid, name, values)
    return values


def _write_section(target: Path, grid: Grid, name: str, values: Field) -> None:
    """A trace a column, with y running fastest. The interval's word holds the spacing, as is usual for depth."""
    columns = np.nan_to_num(values.T).reshape(-1, grid.shape[0])
    places = [each.ravel() for each in np.meshgrid(*map(grid.nodes, range(grid.ndim - 1, 0, -1)), indexing="ij")]
    headers: dict = {f"{station}_{axis}": at for station in STATIONS for axis, at in zip("xy", places, strict=False)}
    unit, scale = ("mm", 1000) if grid.spacing < 32.7 else ("m", 1)
    headers |= {
        "record": np.ones(len(columns)),
        "samples": grid.shape[0],
        "interval": round(grid.spacing * scale) / 1e6,
    }
    description = [
        f"A model of {name} in SI units, written by fwi-cli; 0 is above the ground",
        f"Samples are depths from z = {grid.z[0]:g} m, {grid.spacing:g} m apart; the interval's word is in {unit}",
    ]
    write_seismic(
        target,
        SeismicFile(target, "", headers, functools.partial(reading_of, columns)),
        target.suffix.lower() == ".su",
        description,
    )
