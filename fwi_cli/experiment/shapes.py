"""The curves, layers and bodies of an experiment file, on the grid."""

import numpy as np
from numpy.typing import NDArray

from fwi_cli.config import shapes as tables
from fwi_cli.config.earth import Layers
from fwi_cli.earth import builders, smoothing
from fwi_cli.earth.grid import Field, Grid, magnitude
from fwi_cli.earth.random_media import RandomField, random_field
from fwi_cli.errors import InputError, concerning


def depths_of(curve: tables.Curve, base: tables.Depths, x: NDArray[np.float64], first: float) -> NDArray[np.float64]:
    """At any `x`. Past a table's ends it is level. Its dip and its sinusoid count from the `first` x."""
    distance = x - first
    if curve.x and curve.rounded:
        from scipy.interpolate import PchipInterpolator

        depths = PchipInterpolator(curve.x, base)(np.clip(x, curve.x[0], curve.x[-1]))
    else:
        depths = np.interp(x, curve.x, base) if curve.x else np.full(x.shape, base, float)
    if curve.amplitude and curve.wavelength:
        depths += curve.amplitude * np.sin(2 * np.pi * distance / curve.wavelength + np.radians(curve.phase or 0))
    return depths + distance * np.tan(np.radians(curve.dip))


def top_of(top: tables.Top | None, grid: Grid) -> NDArray[np.float64]:
    """[x]; or if it varies along y, [y, x]."""
    if not isinstance(top, tables.Interface):
        return grid.ground if top is None else np.full(grid.shape[-1], top, float)
    if grid.ndim == 2 and (top.along_y or top.strike is not None):
        raise InputError(f"{'along_y' if top.along_y else 'strike'} is for 3D, and the grid is 2D\n  Remove it.")
    base, y = top.z if top.depth is None else top.depth, grid.nodes(1)[:, None]
    assert base is not None
    x = grid.x - (y - y[0]) * np.tan(np.radians(top.strike)) if top.strike else grid.x
    depths = depths_of(top, base, x, grid.x[0]) + (0 if top.depth is None else grid.ground)
    return depths + depths_of(top.along_y.curve, top.along_y.z, y, grid.origin[1]) if top.along_y else depths


def layered(grid: Grid, spec: Layers) -> Field:
    layers = [builders.Layer(top_of(layer.top, grid), layer.value, layer.gradient) for layer in spec.layers]
    for index, layer in enumerate(layers):
        if layer.top.min() > grid.z[-1]:
            raise InputError(f"layers[{index}] lies below the model's base at {grid.z[-1]:g} m")
        if index and (layer.top <= layers[index - 1].top).all():
            raise InputError(f"layers[{index}] hides all of the layer before it\n  List the layers from the top down.")
    lift = np.zeros(grid.shape)
    for index, fault in enumerate(spec.faults or ()):
        if not (hanging := builders.above(grid, top_of(fault.surface, grid))).any():
            raise InputError(f"faults[{index}] lies above the model, so it moves nothing")
        lift += fault.throw * hanging
    return builders.layered(grid, layers, lift)


def require_sensible_length(grid: Grid, key: str, length: float) -> None:
    if length > 10 * max(grid.size):
        raise InputError(f"{key} = {length:g} m is over ten times the model's size\n  Give it in metres.")


def _draw(grid: Grid, random: tables.Random, drawn: dict[str, RandomField]) -> RandomField:
    if random.length > min(grid.size):
        raise InputError(f"length = {random.length:g} m is larger than the model\n  Give it in metres.")
    if random.follows and random.follows not in drawn:
        raise InputError(
            f'follows = "{random.follows}": that must have a random part, and come first in vp, vs, rho, q'
        )
    leader = (drawn[random.follows], random.correlation or 0.0) if random.follows else None
    return random_field(grid, random.length, random.hurst, random.seed, leader)


def with_parts(grid: Grid, field: Field, parts: tables.Parts, name: str, drawn: dict[str, RandomField]) -> Field:
    """`drawn` holds the random fields of the model's parameters so far, and receives that of `name`."""
    for index, body in enumerate(parts.bodies or ()):
        if body.y and grid.ndim == 2:
            raise InputError(f"bodies[{index}].y: the grid is 2D\n  Remove it.")
        extents = {axis: ends for axis in grid.axes if (ends := getattr(body, axis))}
        inside = (
            builders.inside_channel(grid, extents, body.width)
            if body.width
            else builders.SHAPES[body.shape](grid, extents)
        )
        if not (inside & ~grid.above_ground).any():
            raise InputError(f"bodies[{index}] holds no node of the model\n  Move it, or make it larger.")
        field = np.where(inside, field + (body.change or 0) if body.value is None else body.value, field)
    if random := parts.random:
        with concerning("random"):
            drawn[name] = _draw(grid, random, drawn)
        fade = np.sin(np.pi / 2 * np.interp(grid.depths, random.fade, [0, 1, 1, 0])) ** 2 if random.fade else 1.0
        field = field + (magnitude(name, field) != 0) * fade * (random.mean + random.deviation * drawn[name].values)
    if parts.smooth:
        require_sensible_length(grid, "smooth", parts.smooth)
        field = smoothing.least_squares(grid, field, parts.smooth)
    return grid.continued(field)
