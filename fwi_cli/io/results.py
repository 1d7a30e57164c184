"""model.h5 and inversion.h5."""

import contextlib
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from fwi_cli.earth.grid import UNITS, Field, Grid, Model
from fwi_cli.errors import InputError
from fwi_cli.inversion.loop import Row
from fwi_cli.io import hdf5

_HISTORY_UNITS = {"stage": "1", "misfit": "1", "evaluations": "1", "seconds": "s"}


@dataclass(frozen=True)
class Inversion:
    """The contents of inversion.h5, finished or not."""

    stamp: hdf5.Stamp
    grid: Grid
    true: Model
    initial: Model
    final: Model  # after the last finished iteration
    iterates: dict[int, Model]  # by iteration
    history: list[Row]
    stages_done: int
    finished: bool
    resume: Any = None  # where an unfinished stage's arrays are
    route: dict[str, Any] | None = None  # what the program chose, if the file listed no stages


def add_axes(file: h5py.File, grid: Grid, prefix: str = "") -> list[str]:
    """Each group has its own, as xarray looks for coordinates nowhere else."""
    for axis, name in enumerate(grid.axes):
        hdf5.add_axis(file, prefix + name, grid.nodes(axis), "m")
    return [prefix + name for name in grid.axes]


def _parameters(file: h5py.File, group: str) -> Model:
    return {name: dataset[()] for name, dataset in file.get(group, {}).items() if name in UNITS}


def add_grid(file: h5py.File, grid: Grid) -> None:
    file.attrs["spacing"] = grid.spacing
    add_axes(file, grid)
    if grid.surface:
        hdf5.add_dataset(file, "surface", grid.surface, "m", "x")


def _add_models(file: h5py.File, grid: Grid, **models: Model) -> None:
    add_grid(file, grid)
    for group, model in models.items():
        axes = add_axes(file, grid, group + "/") if model else []
        for name, field in model.items():
            hdf5.add_dataset(file, f"{group}/{name}", grid.blanked(field), UNITS[name], *axes)


def write_models(
    path: Path, stamp: hdf5.Stamp, grid: Grid, true: Model, initial: Model, origin: str | None = None
) -> None:
    """`origin` is a digest of what a start that was made from the waveforms depends on."""
    with hdf5.creating(path, "model", stamp) as file:
        file.attrs.update({"start_origin": origin} if origin else {})
        _add_models(file, grid, true=true, initial=initial)


def read_start(path: Path) -> tuple[str, Field] | None:
    """The origin and the starting vp of a model.h5, if that was made from the waveforms."""
    with contextlib.suppress(InputError), hdf5.opening(path, "model") as file:
        if origin := file.attrs.get("start_origin"):
            return origin, file["initial/vp"][()]
    return None


def write_inversion(path: Path, result: Inversion) -> None:
    with hdf5.creating(path, "inversion", result.stamp) as file:
        file.attrs.update(
            finished=int(result.finished), stages_done=result.stages_done, resume=json.dumps(result.resume)
        )
        file.attrs.update({"route": json.dumps(result.route)} if result.route else {})
        _add_models(file, result.grid, true=result.true, initial=result.initial, final=result.final)
        for name in ("iteration", "iterates/iteration"):
            hdf5.add_axis(file, name, list(result.iterates), "1")
        axes = add_axes(file, result.grid, "iterates/")
        for name in next(iter(result.iterates.values())):
            stack = np.array([result.grid.blanked(model[name]) for model in result.iterates.values()], np.float32)
            hdf5.add_dataset(file, f"iterates/{name}", stack, UNITS[name], "iterates/iteration", *axes)
        columns = dict(zip(Row._fields, zip(*result.history, strict=True), strict=True))
        hdf5.add_axis(file, "history/iteration", columns["iteration"], "1")
        for name, units in _HISTORY_UNITS.items():
            hdf5.add_dataset(file, f"history/{name}", columns[name], units, "history/iteration")


def read_inversion(path: Path) -> Inversion:
    with hdf5.opening(path, "inversion") as file:
        axes = [file[name] for name in "zyx" if name in file]
        surface = tuple(np.array(file.get("surface", ())).tolist()) or None
        grid = Grid(float(file.attrs["spacing"]), tuple(map(len, axes)), tuple(float(at[0]) for at in axes), surface)
        true, initial, final = (
            {name: grid.continued(field) for name, field in _parameters(file, group).items()}
            for group in ("true", "initial", "final")
        )
        stacks = _parameters(file, "iterates")
        return Inversion(
            stamp=hdf5.stamp_of(file),
            grid=grid,
            true=true,
            initial=initial,
            final=final,
            iterates={
                int(iteration): {name: stack[i] for name, stack in stacks.items()}
                for i, iteration in enumerate(file["iteration"][()])
            },
            history=list(map(Row, *(file[f"history/{name}"][()].tolist() for name in Row._fields))),
            stages_done=int(file.attrs["stages_done"]),
            finished=bool(file.attrs["finished"]),
            resume=json.loads(file.attrs["resume"]),
            route=json.loads(file.attrs.get("route", "null")),
        )
