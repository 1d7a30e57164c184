"""A first guess at the inverse Hessian: a scale for each node, around a smoother."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import fft, ndimage

from fwi_cli.earth.grid import Field, Grid
from fwi_cli.survey.geometry import Geometry

WATER_LEVEL = 1e-3  # of the mean illumination: bounds the gain of nodes in shadow
# A node on a side or the base stands for all that lies beyond it. So does one on an absorbing top, but the direct
# wave runs there, and must be free to settle first.
EDGE_SCALE = 0.1


def node_scale(illumination: Field, power: float, wavelength: float, damping: float | None = None) -> Field:
    """One over the `illumination`, averaged over a `wavelength` (cells).

    Its variation from node to node counts to the `power`. The root of its mean scales parameters against
    each other: in full, it would let a weak one such as Q soak up the errors of a strong one.
    """
    smooth = ndimage.uniform_filter(illumination, max(round(wavelength), 1), mode="nearest").clip(min=0)
    scale = (smooth / smooth.mean() + (damping or WATER_LEVEL)) ** -power / np.sqrt(smooth.mean())
    scale[-1] *= EDGE_SCALE
    for axis in range(1, scale.ndim):
        scale.swapaxes(0, axis)[[0, -1]] *= EDGE_SCALE
    return scale


def taper(grid: Grid, geometry: Geometry, widths: dict[str, float]) -> Field:
    """1 − exp(−d² / 2σ²), for the distance d to the nearest source, receiver or edge, and their `widths` σ (m)."""
    from scipy.spatial import KDTree

    factor = np.ones(grid.shape)
    for name, width in widths.items():
        nodes = np.stack(np.meshgrid(*map(grid.nodes, range(grid.ndim)), indexing="ij"), axis=-1)
        if name == "edges":
            distances = np.minimum(nodes - grid.origin, np.add(grid.origin, grid.size) - nodes).min(axis=-1)
        else:
            stations = KDTree(np.unique(getattr(geometry, name), axis=0))
            distances = stations.query(nodes, distance_upper_bound=5 * width)[0]
        factor *= -np.expm1(-0.5 * (distances / width) ** 2)
    return factor


class Smoother:
    """A filter by cosine transform, which keeps it symmetric.

    It is a Gaussian of `sigma` (cells along each axis), times a low-pass that falls from 1 to 0 between half of
    an ellipse of wavenumbers and that ellipse, whose axes are `limits` (radians a cell; 0 for none).
    """

    def __init__(
        self, shape: tuple[int, ...], sigma: Sequence[float], limits: Sequence[float], threads: int = 1
    ) -> None:
        self._options: dict[str, Any] = {"norm": "ortho", "workers": threads}
        wavenumbers = np.ix_(*(np.pi * np.arange(count) / count for count in shape))
        exponent = sum((k * width) ** 2 for k, width in zip(wavenumbers, sigma, strict=True))
        radius = np.sqrt(sum((k / limit) ** 2 for k, limit in zip(wavenumbers, limits, strict=True) if limit))
        response = np.exp(-0.5 * exponent) * np.sin(np.pi * np.clip(radius, 0.5, 1)) ** 2
        self._response = response.astype(np.float32) if any(sigma) or any(limits) else None

    def __call__(self, field: Field) -> Field:
        if self._response is None:
            return field
        return fft.idctn(self._response * fft.dctn(field, **self._options), **self._options)


class DeepeningSmoother:
    """`Smoother`s whose `sigma` is `factors` times as long at each node. They are blended so that it is symmetric."""

    def __init__(self, factors: Field, sigma: Sequence[float], limits: Sequence[float], threads: int = 1) -> None:
        octaves = np.log2(factors)
        self._levels = [
            (
                np.sqrt(np.maximum(1 - np.abs(octaves - level), 0)),
                Smoother(factors.shape, [2**level * width for width in sigma], limits, threads),
            )
            for level in range(int(np.ceil(octaves.max())) + 1)
        ]

    def __call__(self, field: Field) -> Field:
        return np.sum([weight * smooth(weight * field) for weight, smooth in self._levels], axis=0)
