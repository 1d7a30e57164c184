"""The grid, the true model and the starting model of an experiment file."""

import math
from pathlib import Path

import numpy as np

from fwi_cli.config import earth as tables
from fwi_cli.config.schema import Config
from fwi_cli.earth import builders
from fwi_cli.earth.grid import UNITS, Field, Grid, Model
from fwi_cli.errors import InputError, concerning
from fwi_cli.io.model_files import read_array
from fwi_cli.workflow.budget import Budget

TO_SI = {None: 1.0, "m/s": 1.0, "km/s": 1000.0, "ft/s": 0.3048}
PLAUSIBLE = {"vp": (20.0, 30_000.0)}  # anything outside is taken for a mistake of units
BYTES_A_NODE = 400  # less than any solver needs, so that no grid is built which nothing could run on


def build_models(config: Config, folder: Path, budget: Budget) -> tuple[Grid, Model, Model]:
    """The grid, the true model and the initial one; either model may be empty. Paths are relative to `folder`."""
    specs = {(role, name): spec for role, parameters in config.model for name, spec in parameters.given().items()}
    if not any(name == "vp" for _, name in specs):
        raise InputError("model: there is no velocity\n  Give vp in [model.true] or [model.initial].")
    shape = tuple(config.grid.shape or ())

    def admit(found: tuple[int, ...]) -> None:
        if len(found) != 2 or min(found) < 2:
            raise InputError(f"the array has shape {list(found)}\n  It must be [z, x], with at least 2 nodes each way.")
        if shape and found != shape:
            hint = "Transpose it: arrays are [z, x]." if found[::-1] == shape else "Correct grid.shape or the file."
            raise InputError(f"the array has shape {list(found)}, and the grid {list(shape)}\n  {hint}")
        budget.require(
            math.prod(found) * BYTES_A_NODE, f"a grid of {found[0]} × {found[1]} nodes", "Use a coarser one."
        )

    if shape:
        with concerning("grid.shape"):
            admit(shape)
    models: dict[str, Model] = {"true": {}, "initial": {}}
    for (role, name), spec in specs.items():
        if isinstance(spec, tables.FromFile):
            with concerning(f"model.{role}.{name}"):
                models[role][name] = TO_SI[spec.units] * read_array(folder / spec.file, spec.key, admit)
            shape = models[role][name].shape
    if not shape:
        raise InputError("grid.shape: this key is required when no file gives it\n  Add shape = [nz, nx].")
    grid = Grid(config.grid.spacing, (shape[0], shape[1]), (config.grid.origin.z, config.grid.origin.x))
    if max(map(abs, grid.origin)) > 1e9 * grid.spacing:
        raise InputError("grid.origin: it lies over 10⁹ cells from zero, where nodes cannot be told apart\n  Shift it.")

    for (role, name), spec in specs.items():
        with concerning(f"model.{role}.{name}"):
            if not isinstance(spec, tables.FromFile):
                models[role][name] = _build(spec, grid, models["true"].get(name))
            _check_values(name, models[role][name], grid, spec)
    return grid, models["true"], models["initial"]


def _build(spec: tables.Parameter, grid: Grid, true: Field | None) -> Field:
    if isinstance(spec, tables.Layers):
        layers = [
            builders.Layer(grid.origin[0] if layer.top is None else layer.top, layer.value, layer.gradient)
            for layer in spec.layers
        ]
        if layers[-1].top > grid.z[-1]:
            raise InputError(f"a layer's top, {layers[-1].top:g} m, is below the model's base at {grid.z[-1]:g} m")
        return builders.layered(grid, layers)
    if isinstance(spec, tables.Gradient):
        return builders.layered(
            grid, [builders.Layer(grid.origin[0], spec.top, (spec.bottom - spec.top) / grid.size[0])]
        )
    if isinstance(spec, tables.Smoothed):
        if true is None:
            raise InputError(
                'kind = "smoothed" smooths the true model\n  Use it in [model.initial], beside [model.true].'
            )
        if spec.sigma > 10 * max(grid.size):
            raise InputError(f"sigma = {spec.sigma:g} m is over ten times the model's size\n  Give it in metres.")
        smooth = builders.gaussian_smoothed(grid, true, spec.sigma)
        return smooth if spec.keep_above is None else np.where(grid.shallower_than(spec.keep_above), true, smooth)
    return np.full(grid.shape, spec, float)


def _check_values(name: str, field: Field, grid: Grid, spec: tables.Parameter) -> None:
    low, high = PLAUSIBLE[name]
    source = f" in {spec.file}" if isinstance(spec, tables.FromFile) else ""

    def refuse(bad: np.ndarray, problem: str, remedy: str) -> None:
        if bad.any():
            i, j = np.unravel_index(bad.argmax(), bad.shape)
            raise InputError(
                f"{bad.sum()} of {bad.size} values{source} are {problem}\n"
                f"  The first is {field[i, j]:g}, at x = {grid.x[j]:.10g} m, z = {grid.z[i]:.10g} m.\n  {remedy}"
            )

    refuse(~np.isfinite(field), "NaN or infinite", "Fill them in.")
    refuse(field <= 0, "zero or negative", f"{name} must be positive.")
    remedy = f"Give {name} in {UNITS[name]}."
    if field.max() < low and not getattr(spec, "units", None):
        remedy = 'They look like km/s: add units = "km/s".' if source else f"They look like km/s. {remedy}"
    elif source:
        remedy = "Check the file and its units."
    refuse((field < low) | (field > high), f"outside {low:g} to {high:g} {UNITS[name]}", remedy)
