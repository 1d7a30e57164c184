"""A first guess at the inverse Hessian: a scale for each node, around a smoother."""

import numpy as np
from scipy import fft, ndimage

from fwi_cli.earth.grid import Field

WATER_LEVEL = 1e-3  # of the mean illumination: bounds the gain of nodes in shadow
EDGE_SCALE = 0.1  # an edge node stands for all that lies beyond it


def node_scale(illumination: Field, power: float, wavelength: float) -> Field:
    """One over the `illumination` to the `power`, averaged over a `wavelength` (cells); at most 1."""
    smooth = ndimage.uniform_filter(illumination, max(round(wavelength), 1), mode="nearest").clip(min=0)
    scale = (smooth / smooth.mean() + WATER_LEVEL) ** -power
    for axis in range(scale.ndim):
        scale.swapaxes(0, axis)[[0, -1]] *= EDGE_SCALE
    return scale / scale.max()


class Smoother:
    """A Gaussian of `sigma` (cells along each axis), applied by cosine transform, which keeps it symmetric."""

    def __init__(self, shape: tuple[int, ...], sigma: tuple[float, ...]) -> None:
        wavenumbers = np.ix_(*(np.pi * np.arange(count) / count for count in shape))
        exponent = sum((k * width) ** 2 for k, width in zip(wavenumbers, sigma, strict=True))
        self._response = np.exp(-0.5 * exponent).astype(np.float32) if any(sigma) else None

    def __call__(self, field: Field) -> Field:
        if self._response is None:
            return field
        return fft.idctn(self._response * fft.dctn(field, norm="ortho"), norm="ortho")
