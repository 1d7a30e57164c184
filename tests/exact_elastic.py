"""Exact particle velocities in a uniform, unbounded solid."""

import numpy as np
from scipy.special import hankel2


def _radial(k, r, ndim):
    """The scalar Green's function, and its first and second derivatives by distance."""
    if ndim == 3:
        g = np.exp(-1j * k * r) / (4 * np.pi * r)
        first = -(1j * k + 1 / r) * g
    else:
        g, first = -0.25j * hankel2(0, k * r), 0.25j * k * hankel2(1, k * r)
    return g, first, -(k**2) * g - (ndim - 1) / r * first


def exact_spectra(geometry, frequencies, vp, vs, rho, force):
    """[trace, frequency], for a unit force along the axis `force`, or with None for an explosion of unit moment."""
    offsets = geometry.receivers - geometry.sources[geometry.shot_of_trace]
    r, ndim, omega = geometry.offsets[:, None], offsets.shape[1], 2 * np.pi * frequencies
    along = offsets[np.arange(len(r)), geometry.components][:, None] / r
    (_, p1, p2), (s0, s1, s2) = _radial(omega / vp, r, ndim), _radial(omega / vs, r, ndim)
    if force is None:
        return -1j * omega * along * p1 / (rho * vp**2)
    both, same = along * offsets[:, force, None] / r, (geometry.components == force)[:, None]
    curl = both * (s2 - p2) + (same - both) * (s1 - p1) / r
    return 1j * omega * (same * s0 / vs**2 + curl / omega**2) / rho


def exact_records(records, wavelet, *medium):
    """[trace, time], from a long Fourier series that avoids zero frequency."""
    period = 8 * records.times[-1]
    frequencies = (np.arange(int(wavelet.band(1e-5)[1] * period)) + 0.5) / period
    spectra = exact_spectra(records.geometry, frequencies, *medium) * wavelet.spectrum(frequencies)
    return 2 / period * (spectra @ np.exp(2j * np.pi * np.outer(frequencies, records.times))).real
