"""A well log to compare with."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fwi_cli.config.schema import WellTable
from fwi_cli.earth.grid import Grid
from fwi_cli.errors import InputError, warn
from fwi_cli.experiment.model_files import TO_SI
from fwi_cli.experiment.models import PLAUSIBLE
from fwi_cli.experiment.stations import require_inside
from fwi_cli.io.curves import read_log
from fwi_cli.io.sources import Files


@dataclass(frozen=True, eq=False)
class Well:
    place: NDArray[np.float64]  # [1, (x) or (y, x)]
    z: NDArray[np.float64]
    vp: NDArray[np.float64]


def read_well(table: WellTable, files: Files, grid: Grid) -> Well:
    """The part of it that lies in the model."""
    if (table.y is None) != (grid.ndim == 2):
        raise InputError(f"y is {'for 3D' if grid.ndim == 2 else 'required in 3D'}")
    place, ground = np.array([[table.y, table.x][3 - grid.ndim :]], float), grid.ground_at(np.array([table.x]))
    require_inside(grid, np.column_stack([ground, place]), "wells")
    log = read_log(files[table.file])
    depth, vp = log.columns["depth"], log.columns["vp"]
    if not log.with_units & {"vp", "slowness"}:
        vp = TO_SI["vp"][table.units or "m/s"] * vp
    elif table.units:
        warn(f'report.well.units = "{table.units}" is not used, as {table.file} names its own')
    z = ground + depth
    kept = np.flatnonzero((depth >= 0) & (z <= grid.z[-1]) & np.isfinite(vp))
    if len(kept) < 2:
        raise InputError(f"{table.file} has under two values within {grid.z[-1] - ground[0]:.6g} m of the ground")
    if not PLAUSIBLE["vp"][0] <= vp[kept].min() <= vp[kept].max() <= PLAUSIBLE["vp"][1]:
        raise InputError(f'{table.file} holds {vp[kept].min():g} to {vp[kept].max():g} m/s\n  Is it in units = "km/s"?')
    kept = kept[np.argsort(z[kept], kind="stable")]
    return Well(place, z[kept], vp[kept])
