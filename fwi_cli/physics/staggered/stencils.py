"""First derivatives between nodes."""

import functools

import numpy as np
from numpy.typing import NDArray

TUNED_POINTS = {8: 4.0, 10: 3.5, 12: 3.1}  # by order: a tuned stencil holds down to this many points a wavelength


@functools.cache
def staggered_weights(order: int, tuned: bool = False) -> NDArray[np.float64]:
    """Of the nodes ½, 1½, ... cells ahead: Taylor's, or those with the least error of speed over a band."""
    odd = np.arange(1.0, order, 2)
    if tuned and order in TUNED_POINTS:
        kh = 2 * np.pi / TUNED_POINTS[order] * np.sin(np.linspace(0.02, np.pi / 2, 200))[:, None]
        return np.linalg.lstsq(2 * np.sin(kh * odd / 2) / kh, np.ones(len(kh)), rcond=None)[0]
    return np.array([np.prod([m * m / (m * m - k * k) for m in odd if m != k]) / k for k in odd])
