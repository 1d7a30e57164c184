"""A model on a solver's mesh."""

from collections.abc import Collection
from typing import Any

import numpy as np

from fwi_cli.earth.grid import Field, Model, leading_velocity, magnitude, nonzero
from fwi_cli.earth.resample import Resampler
from fwi_cli.physics.mesh import Mesh

REFERENCE_DENSITY = 2000.0  # kg/m³: solvers work in this unit, so that their numbers stay near 1


class Medium:
    """The mesh holds 1/v², in which the wave equation is linear, and the logarithms of the others' magnitudes.

    On a curved mesh 1/v² is multiplied by the cells' areas, which is all that the curvature changes.

    Changes and gradients on the mesh are those of these, under the parameters' names. Beside a strong
    contrast resampling overshoots; a `ceiling` (m/s) cuts that off. `sharpening` is that of `Mesh.resampler`, for
    density: it makes up for the averaging between nodes, which weakens reflections.
    """

    def __init__(self, mesh: Mesh, model: Model, ceiling: float | None = None, sharpening: float = 0.0) -> None:
        self._mesh, self._model, self._sharpening = mesh, model, sharpening
        speed = model[leading_velocity(model)]
        self.slowness2 = self._resampler("vp")(1 / (speed * speed))
        self._gain: np.ndarray | bool = True  # of `slowness2` by what was resampled
        if ceiling:
            self._gain = self.slowness2 > ceiling**-2
            self.slowness2 = np.maximum(self.slowness2, ceiling**-2)
        if mesh.areas is not None:
            self.slowness2, self._gain = mesh.areas * self.slowness2, mesh.areas * self._gain
        self._per_solid: Any = 1.0  # one over the share of a node that is solid, or 0 in a fluid
        if "vs" in model and not model["vs"].all():
            share = self._resampler("vs")(np.sign(model["vs"]))
            self._per_solid = (share > 0.5) / np.maximum(share, 0.5)
        self._others = {name: self._positive(name) for name in model if name != "vp"}
        self.density, self.q = self._others.get("rho"), self._others.get("q")

    @property
    def magnitudes(self) -> Model:
        """Of all parameters on the mesh, with no regard to its cells' areas."""
        return self._others | {"vp": np.sqrt((1 if self._mesh.areas is None else self._mesh.areas) / self.slowness2)}

    def __getstate__(self) -> dict[str, object]:
        """A cluster's workers need only what is on the mesh, which is often far smaller than the model."""
        return {name: value for name, value in vars(self).items() if name != "_model"}

    def _resampler(self, name: str) -> Resampler:
        return self._mesh.resampler(self._sharpening if name == "rho" else 0.0)

    def _positive(self, name: str) -> Field:
        """The zeros of vs in a fluid stay, and do not blend with the solid's values."""
        logarithm = np.log(nonzero(magnitude(name, self._model[name])) / (REFERENCE_DENSITY if name == "rho" else 1))
        gain = self._gain_of(name)
        return np.exp(gain * self._resampler(name)(logarithm)) * np.sign(gain)

    def _gain_of(self, name: str) -> Any:
        return self._gain if name == "vp" else self._per_solid if name == "vs" else 1.0

    def _chain(self, name: str) -> Field:
        field = magnitude(name, self._model[name])
        return -2 / (field * field * field) if name == "vp" else np.sign(field) / nonzero(field)

    def change(self, change: Model) -> Model:
        """The change on the mesh, for a small change of the model."""
        return {
            name: self._gain_of(name) * self._resampler(name)(self._chain(name) * field)
            for name, field in change.items()
        }

    def largest(self, change: Model) -> float:
        """The largest relative size of a change on the mesh, or 1 if there is none."""
        return (
            max(float(np.abs(field / (self.slowness2 if name == "vp" else 1)).max()) for name, field in change.items())
            or 1.0
        )

    def gradient(self, on_mesh: Model) -> Model:
        """The transpose of `change`."""
        return {
            name: self._chain(name) * self._resampler(name).transposed(self._gain_of(name) * field)
            for name, field in on_mesh.items()
        }

    def illumination(self, energy: Field, names: Collection[str]) -> Model:
        """The pseudo-Hessian's diagonal for the incident `energy` on the mesh: that times each scattering strength."""
        model, areas = self._model, self._mesh.areas
        if areas is not None and {"vp", "vs"} <= set(model):  # a curved solid's velocities are over √areas
            energy = energy * areas
        speed, energy = model[leading_velocity(model)], self._mesh.on_user_grid(energy)
        shear = np.sign(model["vs"]) * (speed / nonzero(model["vs"])) ** 2 if "vs" in model else 1.0
        # Of ω²/v², for a change of the logarithm.
        relative = {"vp": 2.0, "vs": 2 * shear, "q": 1 / model.get("q", 1.0), "qs": shear / model.get("qs", 1.0)}
        return {
            name: energy * (relative.get(name, 1.0) / (speed**2 * nonzero(magnitude(name, model[name])))) ** 2
            for name in names
        }
