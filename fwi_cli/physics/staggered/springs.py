"""Media whose kernels follow the strains: those that attenuate, are anisotropic, or lie on a curved mesh.

Each stress is a sum over springs of a stiffness times that spring's strain. The scheme is linear in density and in each
stiffness, so their derivatives are products of velocities and of strains. From there to the parameters all is done node
by node, where a complex step gives the derivative to rounding. So an equation says only what its moduli are.
"""

from abc import abstractmethod
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fwi_cli.earth.anisotropy import most
from fwi_cli.earth.grid import Field, Model, nonzero
from fwi_cli.physics.attenuation import LEAST_Q, dispersion
from fwi_cli.physics.medium import Medium
from fwi_cli.physics.staggered import products
from fwi_cli.physics.staggered.layout import Fields, Layout, Stagger
from fwi_cli.physics.staggered.material import Material, Responses, Spread, between, between_transposed, harmonic_mean
from fwi_cli.physics.time_domain.equation import Setup

COMPLEX_STEP = 1e-30


class Coupling(NamedTuple):
    """A modulus: where it lies, and each (stress, strain) that it joins."""

    stagger: Stagger
    pairs: list[tuple[int, int]]


class Springs(Material):
    """The coefficients are a buoyancy for each velocity, any `curvatures`, and then each spring's moduli."""

    area_powers: ClassVar[tuple[int, int]]  # by which a curved cell's area multiplies density and moduli

    def __init__(self, layout: Layout, setup: Setup, medium: Medium) -> None:
        super().__init__(layout, setup, medium)
        fields, self._couplings = layout.fields, self.couplings(setup)
        self._velocities = [field for field in range(len(fields.staggers)) if field not in fields.stresses]
        self._first = len(fields.coefficients) - fields.springs * len(self._couplings)
        self._values: dict[str, Any] = medium.magnitudes | {"rho": self.density}

    @staticmethod
    @abstractmethod
    def couplings(setup: Setup) -> list[Coupling]: ...

    @abstractmethod
    def moduli(self, values: Model, p_law: Any, s_law: Any) -> list[Any]:
        """One for each coupling, at the nodes. `values` are magnitudes, and the laws multiply vp² and vs²."""

    @abstractmethod
    def slopes(self) -> list[list[tuple[int, int]]]:
        """For each strain: each velocity that it takes, by its number among them, and the axis of that derivative."""

    @classmethod
    def with_springs(cls, fields: Fields, stresses: range, setup: Setup, curved: bool = False) -> Fields:
        along = [at for field, at in enumerate(fields.staggers) if field not in stresses]
        springs = 1 + len(setup.solids.times)
        moduli = [coupling.stagger for coupling in cls.couplings(setup)] * springs
        return fields._replace(coefficients=along * (1 + curved) + moduli, stresses=stresses, springs=springs)

    def _areas(self, stagger: Stagger, power: int) -> Any:
        metric = self.layout.mesh.log_metric
        return 1.0 if metric is None else np.exp(2 * power * between(metric.real, stagger))

    def _moduli_at(self, values: dict[str, Any], sample: float) -> list[Any]:
        laws = {name: dispersion(most(values[name], LEAST_Q), sample) for name in ("q", "qs") if name in values}
        return self.moduli(values, laws.get("q", laws.get("qs", 1.0)), laws.get("qs", laws.get("q", 1.0)))

    @cached_property
    def _buoyancies(self) -> list[Field]:
        along = self.layout.fields.coefficients[: len(self._velocities)]
        return [1 / (between(self.density, at) * self._areas(at, self.area_powers[0])) for at in along]

    @cached_property
    def _stiffness(self) -> NDArray[np.float64]:
        """[spring, coupling, z, x]."""
        solids = self.setup.solids
        stiffness = np.zeros((len(solids.weights), len(self._couplings), *self.layout.mesh.shape))
        for sample, weights in zip(solids.samples, solids.weights.T, strict=True):
            for index, modulus in enumerate(self._moduli_at(self._values, sample)):
                mean = harmonic_mean(modulus, self._couplings[index].stagger)
                for total, weight in zip(stiffness[:, index], weights, strict=True):
                    total += weight * mean
        for index, coupling in enumerate(self._couplings):
            stiffness[:, index] *= self._areas(coupling.stagger, self.area_powers[1])
        return stiffness

    def coefficients(self, ratio: float) -> Iterator[Field]:
        shares = list(map(self.layout.shares, self.layout.fields.coefficients))
        yield from map(np.divide, self._buoyancies, shares)
        yield from self.curvatures
        for modulus, share in zip(self._stiffness.reshape(-1, *self.density.shape), shares[self._first :], strict=True):
            yield ratio * share * modulus
        del self._stiffness  # the largest array of all, and the gradient does without it

    def row_sums(self, spread: Spread) -> list[Field]:
        """The shortest waves meet every spring."""
        roots, slopes = [np.sqrt(each) for each in self._buoyancies], self.slopes()
        along, bends = self.layout.fields.coefficients, [np.abs(each) for each in self.curvatures]
        strains: list[Any] = [sum(spread(roots[v], axis, axis not in along[v]) for v, axis in each) for each in slopes]
        for normal in range(len(bends)):
            strains[normal] += sum(between_transposed(each * roots[v], along[v]) for v, each in enumerate(bends))
        stresses: list[Any] = [0.0] * len(strains)
        for coupling, modulus in zip(self._couplings, np.abs(self._stiffness.sum(axis=0)), strict=True):
            for stress, strain in coupling.pairs:
                stresses[stress] = stresses[stress] + modulus * strains[strain]
        sums: list[Any] = [each * between(stresses[0] + stresses[1], along[v]) for v, each in enumerate(bends)]
        sums = sums or [0.0] * len(roots)
        for stress, each in zip(stresses, slopes, strict=True):
            for v, axis in each:
                sums[v] = sums[v] + spread(stress, axis, axis in along[v])
        return [root * each for root, each in zip(roots, sums, strict=True)]

    def responses(self, field: int, coefficient: Callable[[int], Any], gains: NDArray[np.float64]) -> Responses:
        fields, count = self.layout.fields, len(self._couplings)
        if field in self._velocities:
            return [(field, coefficient(self._velocities.index(field)))]
        own = fields.stresses.index(field)
        found = [(len(fields.staggers) + k * len(fields.stresses) + own, gain) for k, gain in enumerate(gains)]
        for index, coupling in enumerate(self._couplings):
            modulus = sum(gain * coefficient(self._first + k * count + index) for k, gain in enumerate(gains))
            found += [(fields.stresses[stress], modulus) for stress, strain in coupling.pairs if strain == own]
        return found

    @cached_property
    def _products(self) -> NDArray[np.int64]:
        """[product, (image, incident field, adjoint field)]."""
        fields = self.layout.fields
        rows = [(index, *[fields.imaged.index(field)] * 2) for index, field in enumerate(self._velocities)]
        strains, count = len(fields.imaged) - len(fields.stresses), len(fields.stresses)
        for k in range(fields.springs):
            for index, coupling in enumerate(self._couplings):
                image = self._first + k * len(self._couplings) + index
                rows += [(image, strains + k * count + a, strains + b) for a, b in coupling.pairs]
        return np.array(rows, np.int64)

    def correlate(self, images: NDArray[Any], incident: NDArray[Any], adjoint: NDArray[Any], sign: int) -> None:
        products.add_products(images, incident, adjoint, sign, self._products)

    def _by_moduli(self, images: NDArray[Any], sample: float, weights: NDArray[np.float64]) -> Iterator[Field]:
        """The images of the moduli at the nodes, at one of the solids' samples."""
        for index, modulus in enumerate(self._moduli_at(self._values, sample)):
            at, first = self._couplings[index].stagger, self._first + index
            by = sum(weight * self.image(images, first + k * len(self._couplings)) for k, weight in enumerate(weights))
            by = by * self._areas(at, self.area_powers[1]) * self.layout.shares(at)
            yield between_transposed(by * harmonic_mean(modulus, at) ** 2, at) / nonzero(modulus) ** 2 if at else by

    def gradient(self, images: NDArray[Any], step: float) -> Model:
        sign, ratio = 1 if self.pressure_first else -1, (step / self.layout.mesh.spacing) ** 2
        by_logarithm = {name: np.zeros(self.layout.mesh.shape) for name in self.setup.inverted}
        for sample, weights in zip(self.setup.solids.samples, self.setup.solids.weights.T, strict=True):
            by_moduli = list(self._by_moduli(images, sample, sign * ratio * weights))
            for name, total in by_logarithm.items():
                moved = self._moduli_at(self._values | {name: self._values[name] * (1 + COMPLEX_STEP * 1j)}, sample)
                for by, modulus in zip(by_moduli, moved, strict=True):
                    total += by * np.imag(modulus) / COMPLEX_STEP if np.iscomplexobj(modulus) else 0
        for index, at in enumerate(self.layout.fields.coefficients[: len(self._velocities) * ("rho" in by_logarithm)]):
            by_mass = sign * self.image(images, index) * self._areas(at, self.area_powers[0]) * self.layout.shares(at)
            by_logarithm["rho"] += self.density * between_transposed(by_mass, at)
        if "vp" in by_logarithm:
            by_logarithm["vp"] /= -2 * self.medium.slowness2
        return by_logarithm
