"""The floor of the water that an elastic model begins with."""

import numpy as np
from numpy.typing import NDArray

from fwi_cli.earth.grid import Model


def water_rows(model: Model) -> NDArray[np.int64] | None:
    """[x] or [y, x]: the nodes from the top down whose vs is zero. None if there are none."""
    if "vs" not in model or model["vs"][0].all():
        return None
    return np.logical_and.accumulate(model["vs"] == 0, axis=0).sum(axis=0)


def level_floor(model: Model) -> int:
    """The first row of rock, if all that is above it is water and nothing else is; or else 0."""
    rows = water_rows(model)
    if rows is None or np.ptp(rows) or not model["vs"][rows.max() :].all():
        return 0
    return int(rows.max()) % len(model["vs"])
