"""The grid, the true model and the starting model of an experiment file."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from fwi_cli.config import earth as tables
from fwi_cli.config.schema import Config
from fwi_cli.config.shapes import Parts
from fwi_cli.config.starts import DispersionStart, FromData
from fwi_cli.earth import smoothing
from fwi_cli.earth.anisotropy import require_stable
from fwi_cli.earth.density import gardner, water_in
from fwi_cli.earth.elasticity import require_physical
from fwi_cli.earth.grid import THOMSEN, UNITS, Field, Grid, Model
from fwi_cli.earth.random_media import RandomField
from fwi_cli.errors import InputError, concerning
from fwi_cli.experiment import shapes
from fwi_cli.experiment.budget import Budget
from fwi_cli.experiment.ground import build_ground
from fwi_cli.experiment.model_files import read_field
from fwi_cli.experiment.positions import SharedLine
from fwi_cli.io.sources import Files, as_field

# All else is taken for a mistake.
PLAUSIBLE = {"vp": (20.0, 30_000.0), "vs": (10.0, 20_000.0), "rho": (25.0, 30_000.0), "q": (1.0, 1e9), "qs": (1.0, 1e9)}
PLAUSIBLE |= dict.fromkeys(THOMSEN, (-0.45, 2.0))
THOUSANDS = {"vp": "km/s", "vs": "km/s", "rho": "g/cm3"}
# Less than any run needs, so that no grid is built which nothing could run on.
BYTES_A_NODE, FACTOR_BYTES_A_NODE, INVERSION_BYTES_A_NODE = 150, 900, 300

Purpose = Literal["models", "data", "inversion"]  # the most that is to be made of an experiment


def _bytes_a_node(config: Config, ndim: int, purpose: Purpose) -> int:
    physics = config.physics
    factorises = purpose != "models" and (physics.equation, physics.domain, ndim) == ("acoustic", "frequency", 2)
    inverts = purpose == "inversion" and bool(config.model.initial.given())
    return max(BYTES_A_NODE, factorises * FACTOR_BYTES_A_NODE, inverts * INVERSION_BYTES_A_NODE)


def build_models(
    config: Config, files: Files, budget: Budget, line: SharedLine, purpose: Purpose, notes: list[str]
) -> tuple[Grid, Model, Model]:
    """The grid, the true model and the initial one; either may be empty. A start from the data is left out."""
    specs = {(role, name): spec for role, parameters in config.model for name, spec in parameters.given().items()}
    from_waves = isinstance(config.model.initial.vs, DispersionStart)  # which supplies vp too
    if (velocity := "vs" if config.physics.equation == "sh" or from_waves else "vp") not in config.model.names:
        raise InputError(f"model: there is no velocity\n  Give {velocity} in [model.true] or [model.initial].")
    shape = tuple(config.grid.shape or ())

    origin = config.grid.origin

    def admit(found: tuple[int, ...], size: int = 0) -> None:
        needed = math.prod(found) * (size or 24)
        budget.require(needed, f"a grid of {' × '.join(map(str, found))} nodes", "Use a coarser one.")

    if shape:
        with concerning("grid.shape"):
            admit(shape, _bytes_a_node(config, len(shape), purpose))
    models: dict[str, Model] = {"true": {}, "initial": {}}
    for (role, name), spec in specs.items():
        if isinstance(spec, FromData) and (role, name) != (
            "initial",
            made := "vs" if spec.kind == "dispersion" else "vp",
        ):
            raise InputError(f"model.{role}.{name}: {spec.kind} makes {made} of [model.initial], and nothing else")
        if isinstance(spec, tables.Gardner) and name != "rho":
            raise InputError(f"model.{role}.{name}: gardner makes rho, and nothing else")
        if isinstance(spec, tables.Gardner | tables.FromVp) and (
            name == "vp" or not ({("true", "vp"), (role, "vp")} & set(specs) or (from_waves and role == "initial"))
        ):
            raise InputError(f"model.{role}.{name}: {spec.kind} makes it from vp\n  Give vp values of its own.")
        if isinstance(spec, tables.FromFile):
            with concerning(f"model.{role}.{name}"):
                place = config.grid.spacing, {axis: at or 0.0 for axis, at in origin}, shape
                models[role][name] = read_field(name, spec, files[spec.file], *place, admit, notes)
                admit(shape := models[role][name].shape, _bytes_a_node(config, len(shape), purpose))
    if not shape:
        raise InputError(
            "grid.shape: this key is required when no file gives it\n  Add shape = [nz, nx] or [nz, ny, nx]."
        )
    if origin.y is not None and len(shape) == 2:
        raise InputError("grid.origin.y: the grid is 2D\n  Remove it.")
    if config.grid.map and len(shape) == 2:
        raise InputError("grid.map: the grid is 2D, and a line is found on the map from its stations\n  Remove it.")
    grid = Grid(config.grid.spacing, shape, (origin.z, *[origin.y or 0.0] * (len(shape) - 2), origin.x))
    if max(map(abs, grid.origin)) > 1e9 * grid.spacing:
        raise InputError("grid.origin: it lies over 10⁹ cells from zero, where nodes cannot be told apart\n  Shift it.")
    grid, rough = build_ground(config, files, grid, models["true"].get("vp", models["initial"].get("vp")), line, notes)

    drawn: dict[str, dict[str, RandomField]] = {role: {} for role in models}
    for (role, name), spec in specs.items():
        with concerning(f"model.{role}.{name}"):
            if isinstance(spec, tables.FromFile):
                field = rough.continued(models[role][name])
            elif isinstance(spec, FromData):
                shapes.with_parts(grid, np.ones(grid.shape), spec, name, drawn[role])  # others may follow its noise
                continue
            elif isinstance(spec, tables.Gardner | tables.FromVp):
                if role == "initial":
                    continue  # it follows a start that may not be made yet
                vp = models["true"]["vp"]
                water = water_in(grid, vp, None)
                if isinstance(spec, tables.FromVp):
                    models[role][name] = _from_vp(name, spec, grid, vp, water, drawn[role])
                    continue
                field = gardner(vp, water)
            else:
                field = _build(spec, grid, models["true"].get(name))
            models[role][name] = with_parts(name, field, grid, spec, drawn[role])
    return grid, models["true"], models["initial"]


def _from_vp(
    name: str, spec: tables.FromVp, grid: Grid, vp: Field, water: NDArray[np.bool_], drawn: dict[str, RandomField]
) -> Field:
    if spec.water is not None and not water.any():
        raise InputError("water: vp shows none at the top\n  Remove it; or give a smoothed start keep_above.")
    field = np.interp(vp, spec.vp, spec.values) if spec.vp and spec.values else vp * (spec.factor or 0.0)
    field = with_parts(name, field, grid, spec, drawn)
    return field if spec.water is None else with_parts(name, np.where(water, spec.water, field), grid, None, {})


def with_followers(config: Config, grid: Grid, start: Model) -> Model:
    """With the parameters that [model.initial] makes from its vp, now that this is known."""
    start = dict(start)
    for name, spec in config.model.initial.given().items():
        if isinstance(spec, tables.FromVp):
            with concerning(f"model.initial.{name}"):
                water = water_in(grid, start["vp"], config.inversion.fixed_above)
                start[name] = _from_vp(name, spec, grid, start["vp"], water, {})
    return start


def with_parts(name: str, field: Field, grid: Grid, spec: object, drawn: dict[str, RandomField]) -> Field:
    """Checked, and with the bodies, noise and smoothing of its `spec`."""
    field = grid.continued(field)
    if isinstance(spec, Parts):
        _check_values(name, field, grid, spec)  # before smoothing can hide a bad value
        field = shapes.with_parts(grid, field, spec, name, drawn)
    _check_values(name, field, grid, spec)
    return field


def callers_model(grid: Grid, base: Model, model: Mapping[str, Any], same_fluids: bool = True) -> Model:
    """A Python caller's, checked as a file's is. Parameters that it leaves out keep their values in `base`."""
    if not isinstance(model, Mapping):
        raise InputError(f'the model is a {type(model).__name__}\n  Give a dictionary, such as {{"vp": array}}.')
    complete = dict(base)
    for name, values in model.items():
        if name not in base:
            raise InputError(f"the model holds {name!r}; this experiment has {', '.join(base)}")
        if (field := as_field(values, name)).shape != grid.shape:
            raise InputError(f"{name} has shape {field.shape}; the grid's is {grid.shape}")
        with concerning(name):
            complete[name] = with_parts(name, field, grid, None, {})
        if same_fluids and name == "vs" and ((complete[name] == 0) != (base[name] == 0)).any():
            raise InputError(f"{name} must be positive everywhere, but zero in the start's fluids")
    require_physical(grid, complete)
    require_stable(grid, complete)
    return complete


def read_velocity(path: Path, grid: Grid) -> Field:
    """From a file that is in m/s, unless it says otherwise."""
    place = grid.spacing, dict(zip(grid.axes, grid.origin, strict=True)), grid.shape
    field = read_field("vp", tables.FromFile(file=str(path)), path, *place, lambda _: None, [])
    return with_parts("vp", field, grid, None, {})


def _build(spec: Any, grid: Grid, true: Field | None) -> Field:
    if isinstance(spec, tables.Layers):
        return shapes.layered(grid, spec)
    if isinstance(spec, tables.Gradient):
        return np.linspace(spec.top, spec.bottom, grid.shape[0]).reshape(grid.depths.shape) * np.ones(grid.shape)
    if isinstance(spec, tables.Smoothed):
        if true is None:
            raise InputError(
                'kind = "smoothed" smooths the true model\n  Use it in [model.initial], beside [model.true].'
            )
        size = spec.sigma or spec.length or 0.0
        shapes.require_sensible_length(grid, "sigma" if spec.sigma else "length", size)
        smooth = (smoothing.gaussian if spec.sigma else smoothing.least_squares)(grid, true, size)
        return smooth if spec.keep_above is None else np.where(grid.shallower_than(spec.keep_above), true, smooth)
    return np.full(grid.shape, spec.value if isinstance(spec, tables.Uniform) else spec, float)


def _check_values(name: str, field: Field, grid: Grid, spec: object) -> None:
    low, high = PLAUSIBLE[name]
    source = f" in {spec.file}" if isinstance(spec, tables.FromFile) else ""

    def refuse(bad: np.ndarray, problem: str, remedy: str) -> None:
        if (bad := bad & ~grid.above_ground).any():
            raise InputError(
                f"{bad.sum()} of {bad.size} values{source} are {problem}\n"
                f"  The first is {field.flat[bad.argmax()]:g}, at {grid.place(int(bad.argmax()))}.\n  {remedy}"
            )

    refuse(~np.isfinite(field), "NaN or infinite", "Fill them in.")
    solid = field != 0 if name == "vs" else True
    remedy = f"Give {name} as a fraction, not in percent."
    if name not in THOMSEN:
        refuse((field <= 0) & solid, "negative" if name == "vs" else "zero or negative", f"{name} must be positive.")
        remedy = f"Give {name} in {UNITS[name]}." if name in THOUSANDS else "Give Q, not its inverse."
    if field.max() < low and name in THOUSANDS and not getattr(spec, "units", None):
        unit = THOUSANDS[name]
        remedy = f'They look like {unit}: add units = "{unit}".' if source else f"They look like {unit}. {remedy}"
    elif source:
        remedy = "Check the file and its units."
    refuse(
        (field < low) & solid | (field > high), f"outside {low:g} to {high:g} {UNITS[name]}".removesuffix(" 1"), remedy
    )
