"""What vs may be beside vp: the bulk modulus ρ (vp² − 4 vs² / 3) must be positive."""

from collections.abc import Collection

import numpy as np

from fwi_cli.earth.grid import Grid, Model
from fwi_cli.errors import InputError

LARGEST_RATIO = 0.75**0.5  # vs / vp
STIFFEST_SHEAR = 0.749  # μ / (λ + 2μ) on a mesh: resampling may not take the bulk modulus to zero
KEPT_RATIO = 0.8  # which an inversion does not pass, unless its start does


def require_physical(grid: Grid, model: Model) -> None:
    if "vs" in model and "vp" in model and (bad := model["vs"] >= LARGEST_RATIO * model["vp"]).any():
        vp, vs = (model[name].flat[bad.argmax()] for name in ("vp", "vs"))
        raise InputError(
            f"vs gives a negative bulk modulus at {bad.sum()} of {bad.size} nodes\n"
            f"  At {grid.place(int(bad.argmax()))}, vs = {vs:.6g} m/s and vp = {vp:.6g} m/s.\n"
            f"  vs must stay below {LARGEST_RATIO:.3f} vp, here {LARGEST_RATIO * vp:.6g} m/s. Are the two swapped?"
        )


class RatioLimit:
    """Keeps a model physical: where vs / vp would be too large, vs gives way; or vp does, if vs is not `inverted`."""

    def __init__(self, start: Model, inverted: Collection[str]) -> None:
        self._active = "vs" in start and "vp" in start and ("vs" in inverted or "vp" in inverted)
        self._yielding, self._leading = ("vs", "vp") if "vs" in inverted else ("vp", "vs")
        self._ratio = np.maximum(start["vs"] / start["vp"] * (1 + 1e-12), KEPT_RATIO) if self._active else 1.0

    def _limit(self, model: Model) -> np.ndarray:
        return self._ratio * model["vp"] if self._yielding == "vs" else model["vs"] / self._ratio

    def __call__(self, model: Model) -> Model:
        if not self._active:
            return model
        nearer = np.minimum if self._yielding == "vs" else np.maximum
        return model | {self._yielding: nearer(model[self._yielding], self._limit(model))}

    def chained(self, model: Model, by_logarithm: Model) -> Model:
        """The gradient before the limit, from that of the limited `model`."""
        if not self._active:
            return by_logarithm
        passed = by_logarithm[self._yielding] * (model[self._yielding] == self._limit(model))
        changes = {self._yielding: -passed, self._leading: passed}
        return {name: field + changes.get(name, 0.0) for name, field in by_logarithm.items()}
