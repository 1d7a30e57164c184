"""The data misfit."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fwi_cli.errors import InputError
from fwi_cli.physics.protocol import Block, Data
from fwi_cli.survey.records import Records, Traces, end_taper

NEAR_FIELD_CELLS = 3  # closer to its source, a trace depends on the grid


def trace_weights(offsets: NDArray[np.float64], power: float, spacing: float) -> NDArray[np.float64]:
    """[trace]: offset to the `power`, and zero in the near field of a mesh of `spacing` (m)."""
    far = offsets >= (NEAR_FIELD_CELLS - 1e-6) * spacing
    return np.where(far, (offsets / max(offsets.max(), spacing)) ** power, 0.0)


class LeastSquares:
    """Half the squared, weighted residual, over the observed data's weighted energy.

    Records are tapered at their end, and multiplied by any other weights `by_time`. Frequencies are each scaled by
    their own energy and averaged, so that none dominates.
    """

    def __init__(self, observed: Records, weights: NDArray[np.float64], by_time: Any = 1.0) -> None:
        self.observed, self.by_trace = observed, weights**2
        energy = self._energies(observed.values)
        if isinstance(observed, Traces):
            shares = (end_taper(observed.times) * by_time) ** 2
            energy = energy @ shares
        else:
            shares = np.full(len(energy), 1 / len(energy))
        if not np.all(energy > 0):
            raise InputError(
                "survey: the observed data are zero, so there is nothing to fit\n"
                "  Pressure is zero on a free surface, and traces within "
                f"{NEAR_FIELD_CELLS} cells of their source are left out.\n  Move the sources or the receivers."
            )
        self._by_sample = shares / energy

    def _energies(self, data: Data) -> NDArray[np.float64]:
        """[sample]."""
        parts = (data.real, data.imag) if np.iscomplexobj(data) else (data,)
        return np.sum([np.einsum("t,ts,ts->s", self.by_trace, part, part) for part in parts], axis=0)

    def __call__(self, block: Block, modelled: Data) -> tuple[float, Data]:
        residual = modelled - self.observed.values[block]
        derivative = residual * self.by_trace[block[0], None] * self._by_sample[block[1]]
        return 0.5 * float(np.vdot(residual, derivative).real), derivative

    def curvature(self, change: Data) -> float:
        """The second derivative along a change of all the modelled data."""
        return float(self._energies(change) @ self._by_sample)
