"""A well log to compare with."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fwi_cli.config.schema import WellTable
from fwi_cli.earth.grid import Grid
from fwi_cli.errors import InputError
from fwi_cli.experiment.models import PLAUSIBLE, TO_SI
from fwi_cli.experiment.stations import require_inside
from fwi_cli.io.sources import Files
from fwi_cli.io.text import read_columns

NULL = -999.25  # a logging tool's "no value"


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
    rows = read_columns(files[table.file], finite=False, first="z|depth|md|tvd")
    if rows.shape[1] != 2:
        raise InputError(
            f"{table.file} has {rows.shape[1]} column(s)\n  It must have two: depth below the ground, and vp."
        )
    z, vp = ground + rows[:, 0], TO_SI["vp"][table.units or "m/s"] * rows[:, 1]
    kept = np.flatnonzero((rows[:, 0] >= 0) & (z <= grid.z[-1]) & np.isfinite(vp) & (rows[:, 1] != NULL))
    if len(kept) < 2:
        raise InputError(f"{table.file} has under two values within {grid.z[-1] - ground[0]:.6g} m of the ground")
    if not PLAUSIBLE["vp"][0] <= vp[kept].min() <= vp[kept].max() <= PLAUSIBLE["vp"][1]:
        raise InputError(f'{table.file} holds {vp[kept].min():g} to {vp[kept].max():g} m/s\n  Is it in units = "km/s"?')
    kept = kept[np.argsort(z[kept], kind="stable")]
    return Well(place, z[kept], vp[kept])
