"""Means over a node's neighbours, and bands of wavenumbers."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft


def wavenumbers(shape: tuple[int, ...]) -> tuple[Any, ...]:
    """Of the cosine transform, in radians a cell. They broadcast against each other."""
    return np.ix_(*(np.pi * np.arange(count, dtype=np.float32) / count for count in shape))


def octave_bands(k: NDArray[Any], count: int) -> list[NDArray[Any]]:
    """Weights of the wavenumbers `k`, which add up to 1. The first peaks at π/2, and the last has all that are left."""
    octaves = np.clip(np.log2(np.pi / np.maximum(k, 1e-9)) - 1, 0, count - 1)
    return [np.maximum(1 - np.abs(octaves - octave), 0).astype(np.float32) for octave in range(count)]


def gaussian_response(shape: tuple[int, ...], sigmas: Sequence[float]) -> Any:
    """By which to multiply cosine coefficients. It is that of a sampled Gaussian, so no weight is negative."""
    response: Any = np.float32(1)
    for k, sigma in zip(wavenumbers(shape), sigmas, strict=True):
        aliases = 2 * np.pi * np.arange(-6, 7)
        along = np.exp(-0.5 * ((k[..., None] + aliases) * max(sigma, 0.1)) ** 2).sum(axis=-1)
        response = response * (along / along.flat[0]).astype(np.float32)
    return response


def blurred(fields: Any, sigmas: Sequence[float]) -> NDArray[Any]:
    """By a Gaussian of `sigmas` (cells) along the last axes, mirrored at the edges. Any width costs the same."""
    axes = range(-len(sigmas), 0)
    return fft.idctn(gaussian_response(fields.shape[-len(sigmas) :], sigmas) * fft.dctn(fields, axes=axes), axes=axes)


class Window:
    """A Gaussian of `sigmas` (cells), which counts the `free` nodes alone."""

    def __init__(self, free: NDArray[np.bool_], sigmas: Sequence[float]) -> None:
        self._free, self._response = free, gaussian_response(free.shape, sigmas)
        self._weights = np.maximum(self._sum(np.ones(free.shape, np.float32)), 1e-4)

    def _sum(self, field: NDArray[Any]) -> NDArray[Any]:
        return fft.idctn(self._response * fft.dctn(field * self._free))

    def __call__(self, field: NDArray[Any]) -> NDArray[Any]:
        return self._sum(field) / self._weights
