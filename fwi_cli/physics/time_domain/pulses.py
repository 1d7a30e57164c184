"""Short sources whose transforms take given values at a few frequencies."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

NARROWEST = 0.55  # the envelope's deviation, in the shortest period: the band then ends at twice its frequency
BAND_LEVEL = 1e-3
REACH = 4.0  # deviations to each side
MOST_GAIN = 3.0  # of the spectrum between the frequencies, which magnifies what a record's end cuts off


@dataclass(frozen=True)
class Pulses:
    series: NDArray[np.float64]  # [step, pulse], with step `centre` at time zero
    centre: int
    deviation: float  # steps
    top: float  # of their band, in cycles a step


def shortest_pulses(angles: NDArray[Any], targets: NDArray[Any]) -> Pulses:
    """Sinusoids under one Gaussian, with Σ series[n] exp(−i angle (n − centre)) = `targets` [angle, pulse].

    `angles` are in radians a step. The pulses are shaped as the angles' damping leaves them, with no mean and no
    first moment, so that they have no slow tail.
    """
    deviation, growth = NARROWEST * 2 * np.pi / angles.real.max(), -angles.imag.mean()
    while True:
        centre = int(REACH * deviation)
        steps = np.arange(-centre, centre + 1)
        waves = np.exp(-1j * np.outer(angles + 1j * growth, steps))
        rows = np.concatenate([waves.real, waves.imag, [steps * 0 + 1.0, steps / deviation]])
        shapes = rows * np.exp(-0.5 * (steps / deviation) ** 2)
        wanted = np.concatenate([targets.real, targets.imag, np.zeros((2, targets.shape[1]))])
        series = shapes.T @ np.linalg.lstsq(rows @ shapes.T, wanted, rcond=1e-12)[0]
        gains = np.abs(np.fft.rfft(series, 4 * len(steps), 0)).max(axis=1)
        if np.abs(rows @ series - wanted).max() < 1e-8 and gains.max() < MOST_GAIN:
            top = np.flatnonzero(gains > BAND_LEVEL).max() / (4 * len(steps))
            return Pulses(series * np.exp(growth * steps)[:, None], centre, deviation, float(top))
        deviation *= 1.1
