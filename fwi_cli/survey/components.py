"""What a trace records. A geophone's number is its axis of the grid; the others have these."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

PRESSURE, STRAIN, ACROSS = 3, 4, 5  # a hydrophone; a fibre; a geophone along y, on a 2D grid
NAMES = ("x", "y", "z", "p", "strain")
QUANTITIES = {"p": ("Pressure", "Pa", "Pa s"), "strain": ("Strain rate", "1/s", "1")}  # units of records and spectra
VELOCITY = ("Velocity", "m/s", "m")


def _table(axes: str) -> NDArray[np.str_]:
    return np.array([*axes, *[""] * (3 - len(axes)), "p", "strain", "y"])


def names_of(numbers: Any, axes: str) -> NDArray[np.str_]:
    return _table(axes)[numbers]


def numbers_of(names: Any, axes: str) -> NDArray[np.int64] | None:
    """None if all are pressure."""
    numbers = (np.asarray(names, str)[:, None] == _table(axes)).argmax(axis=1)
    return None if (numbers == PRESSURE).all() else numbers


def sensors(numbers: NDArray[np.int64] | None) -> dict[int, Any]:
    """For hydrophones, fibres and geophones (0), as each kind has its own unit: an index of its traces."""
    if numbers is None:
        return {PRESSURE: slice(None)}
    kinds = np.where(np.isin(numbers, (PRESSURE, STRAIN)), numbers, 0)
    return {kind: kinds == kind if np.ptp(kinds) else slice(None) for kind in np.unique(kinds).tolist()}


def quantity(name: str) -> tuple[str, str, str]:
    """What a component measures, and the units of its records and of its spectra."""
    return QUANTITIES.get(name or "p", VELOCITY)
