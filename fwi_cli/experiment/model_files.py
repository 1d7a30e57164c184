"""A model's file on the experiment's grid, in SI units."""

import re
from collections.abc import Callable

import numpy as np

from fwi_cli.config.earth import FileSpacing, FromFile
from fwi_cli.earth.grid import THOMSEN, Field
from fwi_cli.errors import InputError, warn
from fwi_cli.io import model_axes, units
from fwi_cli.io.model_files import ModelFile, read_model
from fwi_cli.io.model_formats import Layout
from fwi_cli.io.sources import Source

TO_SI: dict[str, dict[str, float]] = {
    "vp": {"m/s": 1.0, "km/s": 1000.0, "ft/s": units.FOOT},
    "vs": {"m/s": 1.0, "km/s": 1000.0, "ft/s": units.FOOT},
    "rho": {"kg/m3": 1.0, "g/cm3": 1000.0},
    **{name: {} for name in ("q", "qs", *THOMSEN)},
}
_DENSITIES = {"kgm3": 1.0, "gcm3": 1000.0, "gcc": 1000.0, "tm3": 1000.0}

Admit = Callable[[tuple[int, ...]], None]


def in_si(found: ModelFile, name: str, given: str | None, source: Source) -> Field:
    """The `given` units overrule the file's own."""
    if given and given not in TO_SI[name]:
        raise InputError(f'units = "{given}": {name} takes {" or ".join(TO_SI[name]) or "none"}')
    unit = found.unit.strip() if TO_SI[name] else ""
    own = _DENSITIES.get(re.sub(r"[\W_]", "", unit.lower())) if name == "rho" else units.size_of(unit, units.VELOCITY)
    if unit and not (own or given):
        raise InputError(f"{source} is in {unit}, which is no unit of {name} that is known here\n  Give units.")
    if own and given and not np.isclose(own, TO_SI[name][given]):
        warn(f'{source} says that it is in {unit}, and units = "{given}" overrules that')
    return (TO_SI[name][given] if given else own or 1.0) * found.values


def steps_of(found: ModelFile) -> str:
    axes = "zyx" if found.values.ndim == 3 else "zx"
    return ", ".join(
        f"d{axis} = {model_axes.step_of(at):.6g} m"
        for axis, at in zip(axes, found.positions, strict=True)
        if at is not None
    )


def on_spacing(found: ModelFile, spacing: float, shape: tuple[int, ...], admit: Admit) -> Field:
    """Resampled; to the `shape`, if one is given and the file covers it."""
    positions = [
        spacing * np.arange(count) if at is None else at
        for at, count in zip(found.positions, found.values.shape, strict=True)
    ]
    counts = [len(at) if model_axes.is_on(at, spacing) else model_axes.count_for(at, spacing) for at in positions]
    near = len(shape) == len(counts) and np.abs(np.subtract(shape, counts)).max() <= max(
        1, *(model_axes.step_of(at) / spacing for at in positions)
    )
    admit(wanted := shape if near else tuple(counts))
    values = found.values
    for axis, (at, count) in enumerate(zip(positions, wanted, strict=True)):
        if not (model_axes.is_on(at, spacing) and count == len(at)):
            values = model_axes.resampled(values, axis, at, spacing, count)
    return np.ascontiguousarray(values)


def read_field(
    name: str,
    spec: FromFile,
    source: Source,
    spacing: float,
    origin: dict[str, float],
    shape: tuple[int, ...],
    admit: Admit,
    notes: list[str],
) -> Field:
    """`shape` is the grid's, if that is known yet. `origin` (m) is by axis."""
    own = spec.spacing
    steps = (own.z, own.y or own.x, own.x) if isinstance(own, FileSpacing) else own and (own, own, own)
    layout = Layout(spec.key, spec.axes, tuple(spec.shape or shape), spec.dtype, spec.byte_order, steps or None)
    found = read_model(source, name, layout, admit, spacing)
    found = found._replace(values=in_si(found, name, spec.units, source))
    values, axes = found.values, "zyx" if found.values.ndim == 3 else "zx"
    if spec.shape and values.shape != layout.shape:
        raise InputError(
            f"the array has shape {list(values.shape)}, not {spec.shape}\n  Remove its shape, or set axes."
        )
    if not all(at is None or model_axes.is_on(at, spacing) for at in found.positions):
        account = f"{source} gives {steps_of(found)}, and the grid's spacing is {spacing:g} m"
        # A step in depth alone may be a placeholder; and a shape that fits says that the nodes are the grid's.
        if not own and (values.shape == shape or all(at is None for at in found.positions[1:])):
            warn(f"{account}; its samples are taken as the grid's nodes. Give its true spacing beside file")
        else:
            values = on_spacing(found, spacing, shape, admit)
            notes.append(f"{account}: it was resampled to {' × '.join(map(str, values.shape))} nodes")
            if not own:
                warn(f"{notes[-1]}. If its headers are wrong, give its spacing beside file")
    for axis, at in zip(axes, found.positions, strict=True):
        if at is not None and at[0] and abs(at[0] - origin[axis]) > spacing / 10:
            warn(
                f"{source} begins at {axis} = {at[0]:.10g} m, and is placed at grid.origin.{axis} = "
                f"{origin[axis]:.10g} m"
            )
    if shape and values.shape != shape:
        turned = 'Arrays are [z, x]: transpose it, or set axes = "xz".'
        hint = turned if values.shape[::-1] == shape else "Correct grid.shape or the file."
        raise InputError(f"the array has shape {list(values.shape)}, and the grid {list(shape)}\n  {hint}")
    return values
