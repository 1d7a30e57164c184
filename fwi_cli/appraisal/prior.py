"""What is assumed of the earth before the data are seen."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from fwi_cli.earth.grid import Field, Grid

USUAL_CHANGE = 80  # the percentile of the inversion's changes that is taken as one standard deviation
LONGEST = 0.25, 1.0  # correlation lengths in depth and sideways, in wavelengths
LEAST_DEVIATION = 0.05  # or an inversion that got nowhere would vouch for its start


@dataclass(frozen=True)
class Prior:
    """Gaussian in a parameter's logarithm, about the start, with an exponential correlation."""

    deviation: float  # relative
    vertical: float  # m: its correlation lengths
    sideways: float

    def lengths(self, grid: Grid) -> list[float]:
        """Along each axis, in cells."""
        return [each / grid.spacing for each in (self.vertical, *[self.sideways] * (grid.ndim - 1))]

    def spectrum(self, grid: Grid) -> Field:
        """The variance of each cosine coefficient, up to a factor."""
        lags = np.ix_(*(np.arange(n + 1) / length for n, length in zip(grid.shape, self.lengths(grid), strict=True)))
        return fft.dctn(np.exp(-np.sqrt(sum(lag**2 for lag in lags))), 1)[tuple(map(slice, grid.shape))].clip(0)


def prior_of(grid: Grid, update: Field, free: NDArray[np.bool_], wavelength: float, deviation: float | None) -> Prior:
    """As large and as smooth as the `update`, which is the logarithm of the result over the start.

    An update is smoother than the earth, so the lengths are capped by the shortest `wavelength` (m).
    """
    usual = max(float(np.percentile(np.abs(update[free]), USUAL_CHANGE)), LEAST_DEVIATION)
    vertical, *sideways = (grid.spacing * _correlation_length(update * free, axis) for axis in range(grid.ndim))
    caps = np.maximum(wavelength * np.array(LONGEST), grid.spacing)
    return Prior(deviation or usual, *np.clip([vertical, np.mean(sideways)], grid.spacing, caps).tolist())


def _correlation_length(field: Field, axis: int) -> float:
    """The lag (cells) at which its autocorrelation has fallen to 1/e; one cell at least."""
    lines = np.moveaxis(field, axis, -1).reshape(-1, count := field.shape[axis])
    power = np.sum(np.abs(fft.rfft(lines, 2 * count)) ** 2, axis=0)
    lagged = np.minimum.accumulate(fft.irfft(power)[: count + 1])
    return max(float(np.interp(-lagged[0] / np.e, -lagged, np.arange(count + 1))), 1.0) if field.any() else 1.0


class PriorRoot:
    """L, where L Lᵀ is the priors' covariance. It takes cosine coefficients to fields, both [parameter, z, (y,) x]."""

    def __init__(self, grid: Grid, priors: list[Prior], free: NDArray[np.bool_]) -> None:
        self._options: dict[str, Any] = {"axes": range(1, free.ndim), "norm": "ortho"}
        self._amplitudes = np.sqrt([prior.spectrum(grid) for prior in priors], dtype=np.float32)
        variances = self._amplitudes**2  # at each node: cosines would make it larger by the edges
        for axis, count in enumerate(grid.shape, 1):
            cosines = fft.dct(np.eye(count, dtype=np.float32), axis=0, norm="ortho")
            variances = np.moveaxis(np.tensordot(variances, cosines**2, (axis, 0)), -1, axis)
        deviations = np.reshape([prior.deviation for prior in priors], (-1, *[1] * grid.ndim))
        self._scale = (free * deviations / np.sqrt(variances)).astype(np.float32)

    def __call__(self, coefficients: NDArray[Any]) -> NDArray[Any]:
        return self._scale * fft.idctn(self._amplitudes * coefficients, **self._options)

    def transposed(self, fields: NDArray[Any]) -> NDArray[Any]:
        return self._amplitudes * fft.dctn(self._scale * fields, **self._options)
