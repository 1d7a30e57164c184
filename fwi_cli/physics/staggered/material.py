"""What an equation on the staggered grid must say of itself, and of a medium.

Densities are in units of `REFERENCE_DENSITY`. Between nodes, density is the mean of its neighbours'.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from fwi_cli.earth.grid import Field, Model
from fwi_cli.physics.medium import Medium
from fwi_cli.physics.staggered.layout import Fields, Layout, Stagger
from fwi_cli.physics.staggered.stations import Stations
from fwi_cli.physics.time_domain.timing import Clock

Spread = Callable[[Field, int, bool], Field]  # a derivative's weights, without their signs: along an axis, to a half


def between(field: Field, stagger: Stagger) -> Field:
    for axis in stagger:
        field = ndimage.correlate1d(field, [0, 0.5, 0.5], axis, mode="nearest")
    return field


def between_transposed(field: Field, stagger: Stagger) -> Field:
    for axis in stagger:
        field, last = ndimage.correlate1d(field, [0.5, 0.5, 0], axis, mode="constant"), field.take(-1, axis)
        np.moveaxis(field, axis, 0)[-1] += last / 2
    return field


class Material(ABC):
    """A medium as one equation's kernel takes it, and the way back from the kernel's images to its gradient."""

    advance: ClassVar[Any]  # the kernel
    sharpened: ClassVar[bool]  # for `Setup.medium`

    def __init__(self, layout: Layout, medium: Medium) -> None:
        self.layout, self.medium = layout, medium
        self.density = np.ones_like(medium.slowness2) if medium.density is None else medium.density
        self.modulus = self.density / medium.slowness2  # λ + 2μ
        self.buoyancies = [1 / between(self.density, (axis,)) for axis in range(layout.ndim)]

    @staticmethod
    @abstractmethod
    def fields(ndim: int) -> Fields: ...

    @staticmethod
    @abstractmethod
    def stations(layout: Layout, positions: NDArray[np.float64], axes: NDArray[np.int64] | None) -> Stations:
        """Each along its own of `axes`; with none, they are explosions."""

    @abstractmethod
    def source_unit(self, step: float) -> float:
        """What a source of strength 1 is to the kernel."""

    @abstractmethod
    def source_series(self, clock: Clock) -> NDArray[np.float64]:
        """[step]: what the kernel fires for the wavelet."""

    @abstractmethod
    def source_response(self, z: NDArray[Any]) -> NDArray[Any]:
        """That, for a wavelet that varies as zⁿ."""

    @abstractmethod
    def row_sums(self, spread: Spread) -> list[Field]:
        """Of the symmetric operator on the first family, in absolute values."""

    @abstractmethod
    def coefficients(self, ratio: float) -> list[Field]:
        """Moduli are multiplied by the `ratio` (dt / h)²."""

    @abstractmethod
    def by_logarithms(self, images: list[Field], per_ratio: float) -> tuple[list[Field], Field, Any]:
        """From the derivatives by each density and compliance: those by the former, by log(λ + 2μ) and by log μ."""

    def stable_step(self, weights: NDArray[np.float64]) -> float:
        """The longest time step (s), from Gershgorin's bound, which is exact in a uniform medium."""
        sizes = np.abs(np.concatenate([weights[::-1], weights]))

        def spread(field: Field, axis: int, half: bool) -> Field:
            return ndimage.correlate1d(field, sizes, axis, mode="nearest", origin=-half)

        return 2 * self.layout.mesh.spacing / float(max(each.max() for each in self.row_sums(spread))) ** 0.5

    def gradient(self, images: NDArray[Any], step: float) -> Model:
        """On the mesh, from the products [coefficient, size] of the incident and the adjoint fields.

        The scheme is linear in density and in compliance. These are the derivatives by them, but for a sign.
        """
        layout, by = self.layout, []
        for index, (image, stagger) in enumerate(zip(images, layout.fields.coefficients, strict=True)):
            by.append(layout.nodes(image).astype(float) * (-1 if index < layout.fields.first_family else 1))
            if layout.mesh.free_surface and 0 not in stagger:
                by[-1][0] /= 2
        masses, by_modulus, by_mu = self.by_logarithms(by, (layout.mesh.spacing / step) ** 2)
        by_density = self.density * sum(between_transposed(each, (axis,)) for axis, each in enumerate(masses))
        return {"vp": -by_modulus / self.medium.slowness2, "vs": 2 * by_mu, "rho": by_density + by_modulus + by_mu}
