"""The data misfit."""

import numpy as np
from numpy.typing import NDArray

from fwi_cli.errors import InputError
from fwi_cli.physics.protocol import Block, Data

NEAR_FIELD_CELLS = 3  # closer to its source, a trace depends on the grid


def trace_weights(offsets: NDArray[np.float64], power: float, spacing: float) -> NDArray[np.float64]:
    """[trace]: offset to the `power`, and zero in the near field of a mesh of `spacing` (m)."""
    far = offsets >= (NEAR_FIELD_CELLS - 1e-6) * spacing
    return np.where(far, (offsets / max(offsets.max(), spacing)) ** power, 0.0)


class LeastSquares:
    """Half the squared, weighted residual, over the observed data's weighted energy.

    Each frequency is scaled by its own energy and they are averaged, so that none dominates.
    """

    def __init__(self, observed: Data, weights: NDArray[np.float64]) -> None:
        self._observed, self._squared_weights = observed, weights[:, None] ** 2
        energy = (self._squared_weights * np.abs(observed.astype(complex)) ** 2).sum(axis=0)
        if not np.all(energy > 0):
            raise InputError(
                "survey: the observed data are zero, so there is nothing to fit\n"
                "  Pressure is zero on a free surface, and traces within "
                f"{NEAR_FIELD_CELLS} cells of their source are left out.\n  Move the sources or the receivers."
            )
        self._scale = 1 / (energy * len(energy))

    def __call__(self, block: Block, modelled: Data) -> tuple[float, Data]:
        residual = modelled - self._observed[block]
        derivative = residual * self._squared_weights[block[0]] * self._scale[block[1]]
        return 0.5 * float(np.vdot(residual, derivative).real), derivative
