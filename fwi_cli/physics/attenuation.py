"""Constant Q in time, by standard linear solids.

Kjartansson's (1979) modulus is M(ω) = ρ v² cos²(πγ/2) (iω / ω_ref)^(2γ), where tan(πγ) = 1/Q and v is the phase
velocity at ω_ref. The solids stand in for it with M₀ + Σ M_l iωτ_l / (1 + iωτ_l). All nodes share the times τ. Each M_l
is a fixed sum of the law's values at a few real iω, so any stiffness that follows from the velocities is fitted alike.
"""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fwi_cli.survey.wavelets import Wavelet

TOLERANCE = 0.03  # of Q, over the band
LEAST_Q = 2.0  # below it, a solid's modulus could be negative
CHECKED_Q = np.array([5.0, 1000.0])
SAMPLES = np.array([-1.6, -0.6, 0.6, 1.6])  # ln(iω), from the band's middle
MOST_SOLIDS = 6
BAND_LEVEL = 0.1  # of the wavelet's peak amplitude
WIDEST = 50.0  # the band's top over its base, as some wavelets reach down to zero


def attenuated_band(wavelet: Wavelet) -> tuple[float, float]:
    """Over which Q is held (Hz)."""
    low, high = wavelet.band(BAND_LEVEL)
    return max(low, high / WIDEST), high


def dispersion(q: Any, sample: Any) -> Any:
    """The modulus over ρ v², where ln(iω / ω_ref) = `sample`."""
    angle = np.arctan(1 / q)
    return np.cos(angle / 2) ** 2 * np.exp(2 / np.pi * angle * sample)


@dataclass(frozen=True, eq=False)
class Solids:
    times: NDArray[np.float64]  # [solid]: τ (s)
    samples: NDArray[np.float64]  # for `dispersion`
    weights: NDArray[np.float64]  # [1 + solid, sample]: give M₀ and each M_l

    def filters(self, step: float) -> NDArray[np.float64]:
        """[1 + solid, (decay, gain)]: in a `step` (s), a spring's strain decays, and gains that share of the whole."""
        rates = np.append(0.0, step / (2 * self.times))
        return np.column_stack([(1 - rates) / (1 + rates), 1 / (1 + rates)])

    def modulus(self, q: float, frequencies: NDArray[Any]) -> NDArray[np.complex128]:
        """Over ρ v², at `frequencies` (Hz)."""
        return _responses(self.times, frequencies) @ self.weights @ dispersion(q, self.samples)


NO_SOLIDS = Solids(np.zeros(0), np.zeros(1), np.ones((1, 1)))


def _responses(times: NDArray[np.float64], frequencies: NDArray[Any]) -> NDArray[np.complex128]:
    turns = 2j * np.pi * np.outer(frequencies, times)
    return np.column_stack([np.ones(len(frequencies)), turns / (1 + turns)])


def _fitted(times: NDArray[np.float64], frequencies: NDArray[Any], reference: float) -> tuple[float, Solids]:
    """The worst relative error of Q, and the solids that have it."""
    middle, logarithms = np.log(np.abs(frequencies) / reference).mean(), np.log(1j * frequencies / reference)
    interpolation = np.vander(logarithms - middle, len(SAMPLES)) @ np.linalg.inv(np.vander(SAMPLES))
    basis, targets = (np.vstack([each.real, each.imag]) for each in (_responses(times, frequencies), interpolation))
    solids = Solids(times, middle + SAMPLES, np.linalg.lstsq(basis, targets, rcond=None)[0])
    if (solids.weights @ dispersion(CHECKED_Q[:, None], solids.samples).T).min() <= 0:
        return np.inf, solids  # such a solid would give out energy
    errors = [np.angle(solids.modulus(q, frequencies) / dispersion(q, logarithms)) * q for q in CHECKED_Q]
    return float(np.abs(errors).max()), solids


@functools.lru_cache(64)
def fewest_solids(low: complex, high: complex, reference: float) -> Solids:
    """That hold Q from `low` to `high` (Hz), which may be damped frequencies. Velocities hold at `reference` (Hz)."""
    frequencies = np.geomspace(low.real, high.real, 24) + 1j * low.imag
    middle, half_width = np.sqrt(abs(low * high)), np.log(abs(high / low)) / 2
    for count in range(1, MOST_SOLIDS + 1):
        places = np.linspace(-1, 1, count) * (count > 1)
        spreads = half_width + np.linspace(0, 2.5, 51 if count > 1 else 1)
        fits = (_fitted(np.exp(spread * places) / (2 * np.pi * middle), frequencies, reference) for spread in spreads)
        error, solids = min(fits, key=lambda fit: fit[0])
        if error <= TOLERANCE:
            break
    return solids
