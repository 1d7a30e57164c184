"""A model on a solver's mesh."""

from collections.abc import Collection

import numpy as np

from fwi_cli.earth.grid import Field, Model, nonzero
from fwi_cli.earth.resample import Resampler
from fwi_cli.physics.mesh import Mesh

REFERENCE_DENSITY = 2000.0  # kg/m³: solvers work in this unit, so that their numbers stay near 1


class Medium:
    """The mesh holds 1/v², in which the wave equation is linear, and the logarithms of vs, density and Q.

    On a curved mesh 1/v² is multiplied by the cells' areas, which is all that the curvature changes.

    Changes and gradients on the mesh are those of these, under the parameters' names. Beside a strong
    contrast resampling overshoots; a `ceiling` (m/s) cuts that off. `sharpening` is that of `Mesh.resampler`, for
    density: it makes up for the averaging between nodes, which weakens reflections.
    """

    def __init__(self, mesh: Mesh, model: Model, ceiling: float | None = None, sharpening: float = 0.0) -> None:
        self._mesh, self._model, self._sharpening = mesh, model, sharpening
        self.slowness2 = self._resampler("vp")(1 / (model["vp"] * model["vp"]))
        self._gain: np.ndarray | bool = True  # of `slowness2` by what was resampled
        if ceiling:
            self._gain = self.slowness2 > ceiling**-2
            self.slowness2 = np.maximum(self.slowness2, ceiling**-2)
        if mesh.areas is not None:
            self.slowness2, self._gain = mesh.areas * self.slowness2, mesh.areas * self._gain
        self.density = self._positive("rho", REFERENCE_DENSITY)
        self.q, self.vs = self._positive("q", 1.0), self._positive("vs", 1.0)

    def __getstate__(self) -> dict[str, object]:
        """A cluster's workers need only what is on the mesh, which is often far smaller than the model."""
        return {name: value for name, value in vars(self).items() if name != "_model"}

    def _resampler(self, name: str) -> Resampler:
        return self._mesh.resampler(self._sharpening if name == "rho" else 0.0)

    def _positive(self, name: str, unit: float) -> Field | None:
        """Zeros, as of vs in a fluid, stay. A mesh that holds any has the user's nodes."""
        if name not in self._model:
            return None
        field, resample = self._model[name], self._resampler(name)
        values = np.exp(resample(np.log(nonzero(field) / unit)))
        return values if field.all() else values * (resample(np.sign(field)) > 0.5)

    def _chain(self, name: str) -> Field:
        field = self._model[name]
        return -2 / (field * field * field) if name == "vp" else np.sign(field) / nonzero(field)

    def change(self, change: Model) -> Model:
        """The change on the mesh, for a small change of the model."""
        on_mesh = {name: self._resampler(name)(self._chain(name) * field) for name, field in change.items()}
        return {name: self._gain * field if name == "vp" else field for name, field in on_mesh.items()}

    def largest(self, change: Model) -> float:
        """The largest relative size of a change on the mesh, or 1 if there is none."""
        return (
            max(float(np.abs(field / (self.slowness2 if name == "vp" else 1)).max()) for name, field in change.items())
            or 1.0
        )

    def gradient(self, on_mesh: Model) -> Model:
        """The transpose of `change`."""
        return {
            name: self._chain(name) * self._resampler(name).transposed(self._gain * field if name == "vp" else field)
            for name, field in on_mesh.items()
        }

    def illumination(self, energy: Field, names: Collection[str]) -> Model:
        """The pseudo-Hessian's diagonal for the incident `energy` on the mesh: that times each scattering strength."""
        model, energy = self._model, self._mesh.on_user_grid(energy)
        relative = {"vp": 2.0, "rho": 1.0, "q": 1 / model.get("q", 1.0)}  # of ω²/v², for a change of the logarithm
        if "vs" in model:
            relative["vs"] = 2 * np.sign(model["vs"]) * (model["vp"] / nonzero(model["vs"])) ** 2
        return {name: energy * (relative[name] / (model["vp"] ** 2 * nonzero(model[name]))) ** 2 for name in names}
