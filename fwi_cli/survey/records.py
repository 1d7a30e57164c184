"""Recorded or modelled data."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fwi_cli.survey.geometry import Geometry


@dataclass(frozen=True, eq=False)
class Spectra:
    """Pressure P(f): `values` is [trace, frequency], complex; `frequencies` are in Hz."""

    geometry: Geometry
    frequencies: NDArray[np.float64]
    values: NDArray[Any]

    def _matches(self, frequencies: NDArray[np.float64]) -> NDArray[np.bool_]:
        return np.isclose(frequencies[:, None], self.frequencies, rtol=1e-9, atol=0)

    def holds(self, frequencies: NDArray[np.float64]) -> bool:
        return bool(self._matches(frequencies).any(axis=1).all())

    def at(self, frequencies: NDArray[np.float64]) -> NDArray[Any]:
        """[trace, frequency] at some of the frequencies that it holds."""
        assert self.holds(frequencies)
        return self.values[:, self._matches(frequencies).argmax(axis=1)]
