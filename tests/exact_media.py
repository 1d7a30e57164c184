"""Records in anisotropic, attenuating and layered media, from sums over wavenumbers at complex frequencies."""

import numpy as np


def kjartansson(velocity, q, omega, reference):
    """The complex velocity whose phase velocity at `reference` (Hz) is `velocity`."""
    if q is None:
        return velocity
    power = np.arctan(1 / q) / np.pi
    return velocity * np.cos(np.pi * power / 2) * (1j * omega / (2 * np.pi * reference)) ** power


def synthesised(spectrum, wavelet, times):
    """[trace, time], from the response [trace] to a unit source at each complex ω."""
    period = 1.3 * times[-1]
    frequencies = (np.arange(int(wavelet.band(2e-3)[1] * period) + 1) + 0.5 - 1j) / period
    spectra = np.array([spectrum(2 * np.pi * each) for each in frequencies]).T * wavelet.spectrum(frequencies)
    return 2 / period * (spectra @ np.exp(2j * np.pi * np.outer(frequencies, times))).real


def stiffness(ndim, vp, vs, rho, epsilon=0.0, delta=0.0, gamma=0.0):
    """c[i, j, k, l], with the axes z, (y,) x."""
    c33, c55 = rho * vp**2, rho * vs**2
    c11, c66 = c33 * (1 + 2 * epsilon), c55 * (1 + 2 * gamma)
    c13 = np.sqrt(2 * delta * c33 * (c33 - c55) + (c33 - c55) ** 2) - c55
    c = np.zeros((ndim,) * 4, complex)
    for i, j in np.ndindex(ndim, ndim):
        c[i, i, j, j] = (c11 if i else c33) if i == j else c11 - 2 * c66 if i and j else c13
        if i != j:
            c[i, j, i, j] = c[i, j, j, i] = c66 if i and j else c55
    return c


def full_space(records, wavelet, source, vp, vs, rho, q=None, qs=None, reference=None, **thomsen):
    """`source` is the axis of a force, or "pressure": volume added at the rate of the wavelet's integral over rho."""
    offsets = records.geometry.receivers - records.geometry.sources[0]
    ndim, names = offsets.shape[1], records.geometry.component_names
    length = np.abs(offsets).max() + 1.05 * vp * np.sqrt(1 + 2 * thomsen.get("epsilon", 0)) * records.times[-1]
    most = 1.6 * 2 * np.pi * wavelet.band(0.05)[1] / (vs or vp)
    line = 2 * np.pi / length * np.arange(-(count := int(1.2 * most * length / (2 * np.pi))), count + 1)
    k = np.stack(np.meshgrid(*[line] * ndim), axis=-1).reshape(-1, ndim)
    k = k[np.linalg.norm(k, axis=1) < 1.2 * most]
    waves = np.exp(1j * offsets @ k.T - (np.linalg.norm(k, axis=1) / most) ** 12) / length**ndim
    pairs = (k[:, :, None] * k[:, None]).reshape(len(k), -1)

    def spectrum(omega):
        speeds = kjartansson(vp, q, omega, reference), kjartansson(vs, qs or q, omega, reference)
        c = stiffness(ndim, *speeds, rho, **thomsen)
        christoffel = (pairs @ c.transpose(1, 3, 0, 2).reshape(ndim**2, -1)).reshape(-1, ndim, ndim)
        squeeze, swell = np.einsum("ijkk->ij", c) / ndim, (source == "pressure") / (rho * (1j * omega) ** 2)
        force = -1j * swell * k @ squeeze if swell else np.eye(ndim)[source] + 0 * k
        moved = np.linalg.solve(christoffel - rho * omega**2 * np.eye(ndim), force[..., None])[..., 0]
        fields = dict(zip(records.geometry.axes, 1j * omega * moved.T, strict=True))
        fields["p"] = swell * squeeze.trace() / ndim - 1j * np.sum(k @ squeeze * moved, axis=1)
        return [wave @ fields[name] for wave, name in zip(waves, names, strict=True)]

    return synthesised(spectrum, wavelet, records.times)


def water_bottom(records, wavelet, floor, water, rock):
    """What a level floor at the depth `floor` sends back to hydrophones, and how geophones on it move. In 2D.

    `water` is vp and rho; `rock` is vp, vs and rho. The source is one of pressure.
    """
    (depths, x), names = records.geometry.receivers.T, records.geometry.component_names
    (source_depth, source_x), (vp, vs, rho) = records.geometry.sources[0], rock
    length = np.abs(x - source_x).max() + vp * 1.3 * records.times[-1]
    k = (
        2
        * np.pi
        / length
        * np.arange(-(count := int(2 * length * wavelet.band(2e-3)[1] / min(vs, water[0]))), count + 1)
    )

    def spectrum(omega):
        w, p, s = (np.sqrt(k**2 - (omega / speed) ** 2) for speed in (water[0], vp, vs))  # each decays with depth
        incident, mu, bend = np.exp(-w * (floor - source_depth)) / (2 * w), rho * vs**2, k**2 + s**2
        rise = w / (water[1] * omega**2)
        # The reflected pressure and the two potentials: equal uz and σzz, and no shear.
        rows = [[rise, p, -1j * k], [1 + 0 * k, mu * bend, -2j * mu * k * s], [0 * k, -2j * k * p, -bend]]
        known = np.array([rise * incident, -incident, 0 * k]).T[..., None]
        back, phi, psi = np.linalg.solve(np.moveaxis(np.array(rows), 2, 0), known)[..., 0].T
        moved = {"z": 1j * omega * (1j * k * psi - p * phi), "x": 1j * omega * (1j * k * phi + s * psi)}
        fields = [moved.get(name, back * np.exp(-w * (floor - z))) for name, z in zip(names, depths, strict=True)]
        return np.sum(fields * np.exp(1j * np.outer(x - source_x, k)), axis=1) / length

    return synthesised(spectrum, wavelet, records.times)
