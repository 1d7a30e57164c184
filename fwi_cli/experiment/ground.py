"""The ground of an experiment file."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from fwi_cli.config.earth import Surface
from fwi_cli.config.schema import Config
from fwi_cli.earth.grid import ON_NODE, Field, Grid
from fwi_cli.errors import InputError, concerning, warn
from fwi_cli.experiment import shapes
from fwi_cli.experiment.ground_file import ground_from
from fwi_cli.experiment.positions import SharedLine
from fwi_cli.io.sources import Files

WORST_GAP = 0.5  # cells, between the ground and a mesh's top line


def is_curved(config: Config) -> bool:
    """Whether the solvers' meshes follow the ground."""
    return bool(config.grid.surface) and config.physics.top == "free" and config.numerics.topography != "staircase"


def build_ground(
    config: Config, files: Files, grid: Grid, vp: Field | None, line: SharedLine, notes: list[str]
) -> tuple[Grid, Grid]:
    """The grid with its ground; and with the ground before smoothing, above which files hold air. `vp` is a file's."""
    surface = config.grid.surface
    if config.numerics.topography and not (surface and config.physics.top == "free"):
        raise InputError('numerics.topography: it goes with grid.surface and physics.top = "free"\n  Remove it.')
    if config.numerics.topography == "staircase" and config.physics.equation != "acoustic":
        raise InputError(
            "numerics.topography: a staircase is for acoustic waves, as it scatters surface waves\n  Remove it."
        )
    if surface is None:
        return grid, grid
    with concerning("grid.surface"):
        if grid.ndim == 3:
            raise InputError("it is for 2D grids\n  Remove it: the top is then flat.")
        if surface.file is not None:
            surface = ground_from(files[surface.file], surface, line, grid.spacing, notes)
        rough = smooth = _checked(grid, ground_depths(surface, grid, vp))
        if surface.smooth:
            shapes.require_sensible_length(grid, "smooth", surface.smooth)
            smooth = _checked(
                grid, ndimage.gaussian_filter1d(rough.ground, surface.smooth / grid.spacing, mode="nearest")
            )
        if is_curved(config):
            _require_mesh(smooth)
    return smooth, rough


def ground_depths(surface: Surface, grid: Grid, vp: Field | None) -> NDArray[np.float64]:
    values = surface.elevation if surface.z is None else surface.z
    if surface.air:
        if vp is None:
            raise InputError("air finds the ground in a file of vp, and there is none\n  Give z or file instead.")
        if not (found := (vp > surface.air).any(axis=0)).all():
            raise InputError(f"at x = {grid.x[found.argmin()]:.10g} m nothing is faster than air = {surface.air:g} m/s")
        values = grid.z[(vp > surface.air).argmax(axis=0)].tolist()
        surface = surface.model_copy(update={"x": list(grid.x)})
    assert values is not None
    if surface.elevation is not None or surface.values == "elevation":
        values = ((surface.datum or 0.0) - np.array(values)).tolist()
    slack, nodes = ON_NODE * grid.spacing, grid.x
    if surface.x and not surface.extend and (surface.x[0] > nodes[0] + slack or surface.x[-1] < nodes[-1] - slack):
        raise InputError(
            f"it spans x = {surface.x[0]:.10g} to {surface.x[-1]:.10g} m, and the grid {nodes[0]:.10g} to "
            f"{nodes[-1]:.10g} m\n  Extend it over the whole grid; or add extend = true, which continues it level."
        )
    return shapes.depths_of(surface, values, grid.x, grid.x[0])


def _checked(grid: Grid, depths: NDArray[np.float64]) -> Grid:
    slack = ON_NODE * grid.spacing
    if (outside := (depths < grid.z[0] - slack) | (depths > grid.z[-2] + slack)).any():
        raise InputError(
            f"at x = {grid.x[outside.argmax()]:.10g} m it lies at z = {depths[outside.argmax()]:.10g} m, outside "
            f"{grid.z[0]:.10g} to {grid.z[-2]:.10g} m\n"
            "  z is depth, positive down, and datum minus elevation. Move it, or set grid.origin."
        )
    return replace(grid, surface=tuple(depths.tolist()))


def _require_mesh(grid: Grid) -> None:
    from fwi_cli.earth.conformal import STEEPEST, conformal_map

    slopes = np.degrees(np.arctan(np.abs(np.diff(grid.ground)) / grid.spacing))
    if slopes[at := slopes.argmax()] > STEEPEST + 1e-6:
        raise InputError(
            f"from x = {grid.x[at]:.10g} to {grid.x[at + 1]:.10g} m its slope is {slopes[at]:.1f}°, and the limit is "
            f"{STEEPEST:g}°\n  Smooth it, with smooth = a length in metres."
        )
    place, gap = conformal_map(grid).worst_gap()
    if gap > WORST_GAP:
        warn(
            f"grid.surface: the mesh rounds off the sharp peak at x = {grid.x[0] + place * grid.spacing:.6g} m by "
            f"{gap * grid.spacing:.2g} m, so stations near its tip are not accurate; smooth the ground"
        )
