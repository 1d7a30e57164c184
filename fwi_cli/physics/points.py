"""How many points a wavelength needs."""

from typing import NamedTuple

import numpy as np


class Points(NamedTuple):
    """In the shortest wavelength. In time, that is at the wavelet's MESH_LEVEL."""

    least: float  # on the user's grid
    good: float  # the least without a warning
    coarse: float  # on a coarsened mesh


FREQUENCY_POINTS = Points(4.0, 4.0, 5.0)
POINTS_BY_ORDER = {
    2: (6.0, 20.0, 40.0),
    4: (4.0, 7.0, 10.0),
    6: (3.5, 5.0, 6.5),
    8: (3.0, 4.0, 4.0),
    10: (3.0, 3.5, 4.0),
    12: (3.0, 3.5, 4.0),
}
SURFACE_POINTS = (5.0, 7.0, 8.0)  # for elastic waves at a free surface
FIRST_SURFACE_POINTS = (5.0, 10.0, 14.0)  # those of release 0.1.0, which its runs and the default wavelet keep
DENSITY_POINTS = 1.5  # times as many on a coarsened mesh where density varies


def points_for(domain: str, order: int, surface: tuple[float, ...] | None, density_varies: bool = False) -> Points:
    """`surface` are those that surface waves need, if there are any."""
    points = FREQUENCY_POINTS
    if domain != "frequency":
        points = Points(*np.maximum(POINTS_BY_ORDER[order], surface or 0).tolist())
    return points._replace(coarse=points.coarse * DENSITY_POINTS) if density_varies else points
