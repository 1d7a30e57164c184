"""What an equation on the staggered grid must say of itself, and of a medium.

Densities are in units of `REFERENCE_DENSITY`. Between nodes, density is the mean of its neighbours'.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from fwi_cli.earth.grid import Field, Model
from fwi_cli.physics.medium import Medium
from fwi_cli.physics.staggered.layout import Fields, Layout, Stagger
from fwi_cli.physics.time_domain.equation import Setup

Spread = Callable[[Field, int, bool], Field]  # a derivative's weights, without their signs: along an axis, to a half
Responses = list[tuple[int, Any]]  # fields of the state, and what is added to each


def between(field: Field, stagger: Stagger) -> Field:
    for axis in stagger:
        field = ndimage.correlate1d(field, [0, 0.5, 0.5], axis, mode="nearest")
    return field


def between_transposed(field: Field, stagger: Stagger) -> Field:
    for axis in stagger:
        field, last = ndimage.correlate1d(field, [0.5, 0.5, 0], axis, mode="constant"), field.take(-1, axis)
        np.moveaxis(field, axis, 0)[-1] += last / 2
    return field


def harmonic_mean(modulus: Field, stagger: Stagger) -> Field:
    """It is zero beside a fluid."""
    if not stagger:
        return modulus
    if modulus.all():
        return 1 / between(1 / modulus, stagger)
    return (between(np.sign(modulus), stagger) == 1) / between(1 / np.where(modulus, modulus, 1.0), stagger)


class Material(ABC):
    """A medium as one equation's kernel takes it, and the way back from the kernel's images to its gradient."""

    advance: ClassVar[Any]  # the kernel
    stations: ClassVar[Any]  # one of `sensors`
    pressure_first: ClassVar[bool]  # whether the first family is pressure, and not velocity

    def __init__(self, layout: Layout, setup: Setup, medium: Medium) -> None:
        self.layout, self.setup, self.medium = layout, setup, medium
        self.density = np.ones(layout.mesh.shape) if medium.density is None else medium.density

    @classmethod
    @abstractmethod
    def fields(cls, setup: Setup) -> Fields: ...

    @abstractmethod
    def row_sums(self, spread: Spread) -> list[Field]:
        """Of the symmetric operator on one family, in absolute values."""

    @abstractmethod
    def coefficients(self, ratio: float) -> Iterable[Field]:
        """Moduli are multiplied by the `ratio` (dt / h)²."""

    @abstractmethod
    def correlate(self, images: NDArray[Any], incident: NDArray[Any], adjoint: NDArray[Any], sign: int) -> None:
        """Add `sign` times the products of the `Fields.kept` and the `Fields.imaged` ones to the `images`."""

    @abstractmethod
    def gradient(self, images: NDArray[Any], step: float) -> Model:
        """On the mesh, by at least the inverted parameters. `images` are [coefficient, size]."""

    @property
    def curvatures(self) -> list[Field]:
        """At each velocity, if they add to the normal strains. They follow the buoyancies among the coefficients."""
        return []

    def responses(self, field: int, coefficient: Callable[[int], Any], gains: NDArray[np.float64]) -> Responses:
        """To a unit force on a velocity, or a unit strain on a stress. `gains` are those of the springs."""
        return [(field, coefficient(field))]

    def picture(self, state: NDArray[Any]) -> Field:
        """Pressure, vertical velocity, or that of SH waves."""
        return self.layout.nodes(state[0]).astype(float)

    def stable_step(self, weights: NDArray[np.float64]) -> float:
        """The longest time step (s), from Gershgorin's bound, which is exact in a uniform, isotropic medium."""
        sizes = np.abs(np.concatenate([weights[::-1], weights]))

        def spread(field: Field, axis: int, half: bool) -> Field:
            return ndimage.correlate1d(field, sizes, axis, mode="nearest", origin=-half)

        return 2 * self.layout.mesh.spacing / float(max(each.max() for each in self.row_sums(spread))) ** 0.5

    def image(self, images: NDArray[Any], index: int) -> Field:
        """One of them on the mesh. A node on a free surface stands for half a cell."""
        image = self.layout.nodes(images[index]).astype(float)
        if self.layout.mesh.free_surface and 0 not in self.layout.fields.coefficients[index]:
            image[0] /= 2
        return image
