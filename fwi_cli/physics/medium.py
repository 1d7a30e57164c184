"""A model on a solver's mesh."""

import numpy as np

from fwi_cli.earth.grid import Field, Model
from fwi_cli.physics.mesh import Mesh


class Medium:
    """Resampling acts on 1/v², in which the wave equation is linear.

    Beside a strong contrast the filter overshoots; a `ceiling` (m/s) cuts that off.
    """

    def __init__(self, mesh: Mesh, model: Model, ceiling: float | None = None) -> None:
        self._mesh, self._vp = mesh, model["vp"]
        self.slowness2 = mesh.resampler(1 / (self._vp * self._vp))
        self._uncut: np.ndarray | bool = True
        if ceiling:
            self._uncut = self.slowness2 > ceiling**-2
            self.slowness2 = np.maximum(self.slowness2, ceiling**-2)

    def change(self, change: Model) -> Field:
        """The change of 1/v² on the mesh, for a small change of the model."""
        return self._uncut * self._mesh.resampler(self.chain() * change["vp"])

    def gradient(self, by_slowness2: Field) -> Model:
        """The transpose of `change`."""
        return {"vp": self.chain() * self._mesh.resampler.transposed(self._uncut * by_slowness2)}

    def chain(self) -> Field:
        """d(1/v²) / dv on the user's grid."""
        return -2 / (self._vp * self._vp * self._vp)
