"""Seeded random media."""

from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from fwi_cli.earth.grid import Field, Grid
from fwi_cli.errors import InputError


@dataclass(frozen=True)
class RandomField:
    """White `noise`, and the field that it gives: of mean 0 and deviation 1."""

    noise: Field
    values: Field


def _coloured(grid: Grid, noise: Field, length: float, hurst: float | None) -> Field:
    if hurst is None:
        field = ndimage.gaussian_filter(noise, length / grid.spacing, mode="wrap")
    else:
        axes = [*map(fft.fftfreq, grid.shape[:-1]), fft.rfftfreq(grid.shape[-1])]
        squares = sum((2 * np.pi * length / grid.spacing * k) ** 2 for k in np.ix_(*axes))
        field = fft.irfftn(fft.rfftn(noise) * (1 + squares) ** (-hurst / 2 - grid.ndim / 4), grid.shape)
    return field - field.mean()


def random_field(
    grid: Grid, length: float, hurst: float | None, seed: int, leader: tuple[RandomField, float] | None = None
) -> RandomField:
    """Correlated by a Gaussian of `length` (m); or with a `hurst` number, von Kármán's of that correlation length.

    A `leader` is another field, and the correlation that this one is to have with it.
    """
    # NumPy promises that this generator's numbers never change, so a seed always means the same model.
    noise = np.random.RandomState([seed, 1] if leader else seed).standard_normal(grid.shape)
    if leader:
        noise = _mixed(noise, *leader, *(_coloured(grid, each, length, hurst) for each in (noise, leader[0].noise)))
    field = _coloured(grid, noise, length, hurst)
    return RandomField(noise, field / field.std())


def _mixed(noise: Field, leader: RandomField, correlation: float, own: Field, shared: Field) -> Field:
    """The mixture of two noises whose field has that `correlation`. `own` and `shared` are their fields."""
    fields = np.stack([shared.ravel(), own.ravel()])
    angles = np.linspace(0, np.pi, 20_001)
    shares = np.stack([np.cos(angles), np.sin(angles)], axis=1)
    deviations = np.sqrt(np.einsum("ai,ij,aj->a", shares, fields @ fields.T, shares) * own.size)
    reached = shares @ (fields @ leader.values.ravel()) / deviations
    best = np.abs(reached - correlation).argmin()
    if abs(reached[best] - correlation) > 1e-3:
        raise InputError(
            f"correlation = {correlation:g}: with these lengths and Hurst numbers it can reach {reached[best]:.3f}"
        )
    return shares[best, 0] * leader.noise + shares[best, 1] * noise
