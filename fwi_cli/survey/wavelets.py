"""Source wavelets w(t), and their transforms W(f) = ∫ w(t) exp(−2πift) dt."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray


class Wavelet(Protocol):
    def spectrum(self, frequencies: NDArray[Any]) -> NDArray[np.complex128]:
        """W at `frequencies` (Hz)."""

    def band(self, level: float) -> tuple[float, float]:
        """The lowest and highest frequency (Hz) at which |W| is `level` times its peak."""


@dataclass(frozen=True)
class Impulse:
    """W(f) = 1."""

    def spectrum(self, frequencies: NDArray[Any]) -> NDArray[np.complex128]:
        return np.ones(len(frequencies), complex)

    def band(self, level: float) -> tuple[float, float]:
        return 0.0, np.inf


@dataclass(frozen=True)
class Ricker:
    """A Ricker wavelet of peak `frequency` (Hz), whose peak of `amplitude` comes at `delay` (s)."""

    frequency: float
    delay: float
    amplitude: float = 1.0

    @staticmethod
    def causal_delay(frequency: float) -> float:
        """The delay (s) at which the wavelet starts from rest (Singh, 2016, eq. 3.9)."""
        return float(6 / (np.pi * frequency * np.sqrt(2)))

    def spectrum(self, frequencies: NDArray[Any]) -> NDArray[np.complex128]:
        ratio = frequencies / self.frequency
        peak = 2 * self.amplitude / (np.sqrt(np.pi) * self.frequency)
        return peak * ratio**2 * np.exp(-(ratio**2) - 2j * np.pi * frequencies * self.delay)

    def band(self, level: float) -> tuple[float, float]:
        from scipy.special import lambertw

        low, high = (self.frequency * np.sqrt(-lambertw(-level / np.e, branch).real) for branch in (0, -1))
        return float(low), float(high)
