"""A medium as the kernel takes it, and the way between changes of the medium and the kernel's images."""

from collections.abc import Collection
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from fwi_cli.earth.grid import Field, Model
from fwi_cli.physics import pml
from fwi_cli.physics.acoustic import absorbing, kernels, stencils, uniform, variable
from fwi_cli.physics.acoustic.layout import Layout
from fwi_cli.physics.medium import Medium
from fwi_cli.physics.staggered.stencils import staggered_weights

SILENCE = 0.01  # of the rounding of a source of strength 1: the wave has not reached where it is weaker
TILE_PLANES, TILE_BYTES = 16, 20_000  # in 3D; and those of each plane, so that a stencil's stay in the second cache
WHOLE = 2**30


class UniformDensity:
    advance = staticmethod(kernels.advance_uniform)

    def __init__(self, layout: Layout, order: int, medium: Medium) -> None:
        self.layout, self.medium, self._order = layout, medium, order
        tuned = order == 8 and layout.mesh.coarsened
        self.stencil = stencils.tuned_stencil() if tuned else np.array(stencils.TAYLOR[order])

    @staticmethod
    def state_fields(layout: Layout) -> int:
        return 2 + -(-absorbing.memory_size(layout) // layout.size)

    def stable_step(self) -> float:
        """The longest time step (s)."""
        return (
            stencils.courant_limit(self.stencil, self.layout.mesh.grid.ndim)
            * self.layout.mesh.spacing
            * float(self.medium.slowness2.min()) ** 0.5
        )

    def _common(self, step: float, top: float, absorbed: float, centre: float, density: Any = 1.0) -> dict[str, Any]:
        layout, ratio = self.layout, step / self.layout.mesh.spacing
        shift = pml.SHIFT * top * step
        alive = True if layout.mesh.air is None else ~layout.mesh.air
        return {
            "courant2": layout.fields(alive * ratio**2 * density / self.medium.slowness2)[0],
            "layers": absorbing.layers(layout, centre, absorbed * ratio, shift),
            "plane": layout.plane,
            "stride": layout.stride,
            "free_surface": layout.mesh.free_surface,
            "silence": (SILENCE * float(np.finfo(layout.dtype).eps)) ** 2,
        }

    def scheme(self, step: float, top: float, absorbed: float) -> Any:
        """The layers suit the velocity `absorbed` (m/s), and a band that ends at `top` (Hz)."""
        derivative = stencils.first_derivative(self.stencil)
        reach = np.arange(len(derivative))
        common = self._common(step, top, absorbed, float((reach**2 @ derivative) / (2 * reach @ derivative)))
        stencil, weights = (tuple(each.astype(self.layout.dtype)) for each in (self.stencil, derivative))
        layout, volume = self.layout, len(self.layout.mesh.shape) == 3
        rows = max(TILE_BYTES // (layout.stride * np.dtype(layout.dtype).itemsize), 8)
        steps, tile = ((layout.plane, layout.stride), (TILE_PLANES, rows)) if volume else ((layout.plane,), (8, WHOLE))
        return uniform.Scheme(stencil=stencil, derivative=weights, steps=steps, tile=tile, **common)

    def scatterers(self, change: Model) -> list[Field]:
        """The images for SCATTER, from a `Medium.change`."""
        return [-change["vp"] / self.medium.slowness2]

    def gradient(self, images: NDArray[np.float64], step: float, names: Collection[str]) -> Model:
        """The gradient on the mesh, from the images of CORRELATE."""
        return {"vp": -((self.layout.mesh.spacing / step) ** 2) * images[0]}


class VariableDensity(UniformDensity):
    advance = staticmethod(kernels.advance_variable)

    @staticmethod
    def state_fields(layout: Layout) -> int:
        return variable.STATE_FIELDS

    def __init__(self, layout: Layout, order: int, medium: Medium) -> None:
        assert medium.density is not None
        self.layout, self.medium, self._density = layout, medium, medium.density
        self._derivative = staggered_weights(order)
        self._buoyancies = [1 / _between(self._density, axis) for axis in (0, 1)]

    def stable_step(self) -> float:
        """From Gershgorin's bound on √c Dᵀ b D √c, which is exact in a uniform medium."""
        sizes, root = (
            np.abs(np.concatenate([self._derivative[::-1], self._derivative])),
            np.sqrt(self._density / self.medium.slowness2),
        )
        sums: Any = 0.0
        for axis, buoyancy in enumerate(self._buoyancies):
            fluxes = buoyancy * ndimage.correlate1d(root, sizes, axis, mode="nearest")
            sums = sums + ndimage.convolve1d(fluxes, sizes, axis, mode="nearest")
        return 2 * self.layout.mesh.spacing / float((root * sums).max()) ** 0.5

    def scheme(self, step: float, top: float, absorbed: float) -> Any:
        return variable.Scheme(
            buoyancies=self.layout.fields(*self._buoyancies),
            derivative=tuple(self._derivative.astype(self.layout.dtype)),
            imaged=False,
            tile=(WHOLE, WHOLE),
            **self._common(step, top, absorbed, -0.5, self._density),
        )

    def scatterers(self, change: Model) -> list[Field]:
        of_c = change.get("rho", 0.0) - change.get("vp", 0.0) / self.medium.slowness2
        if "rho" not in change:
            return [of_c]
        return [
            of_c,
            *(-(b**2) * _between(self._density * change["rho"], axis) for axis, b in enumerate(self._buoyancies)),
        ]

    def gradient(self, images: NDArray[np.float64], step: float, names: Collection[str]) -> Model:
        by_slowness2 = super().gradient(images, step, names)["vp"] / self._density
        gradient = {"vp": by_slowness2}
        if "rho" in names:
            by_mean = sum(_between_transposed(b * images[1 + axis], axis) for axis, b in enumerate(self._buoyancies))
            gradient["rho"] = self._density * by_mean - self.medium.slowness2 * by_slowness2
        return {name: gradient[name] for name in names}


def _between(field: Field, axis: int) -> Field:
    """The mean of each node and the one before it."""
    return ndimage.correlate1d(field, [0.5, 0.5], axis, mode="nearest")


def _between_transposed(means: Field, axis: int) -> Field:
    field = ndimage.convolve1d(means, [0.5, 0.5], axis, mode="constant")
    field.swapaxes(0, axis)[0] += means.swapaxes(0, axis)[0] / 2
    return field
