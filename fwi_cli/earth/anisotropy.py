"""Thomsen's (1986) parameters, about a vertical axis: which of their values are stable."""

from collections.abc import Collection
from typing import Any

import numpy as np

from fwi_cli.earth.grid import Grid, Model, magnitude
from fwi_cli.errors import InputError

SLACK = 1e-6  # rounding, as of a file in single precision, is no reason to refuse


def least(a: Any, b: Any) -> Any:
    """By their real parts, so that a complex step passes through."""
    return np.where(np.real(a) <= np.real(b), a, b)


def most(a: Any, b: Any) -> Any:
    return np.where(np.real(a) >= np.real(b), a, b)


def delta_range(epsilon: Any, shear: Any, across: Any) -> tuple[Any, Any]:
    """The stable deltas. `shear` is c55 / c33; `across` is c66 / c33, or 0 in 2D.

    The stiffness must be positive. Nor may a wave's energy run against its phase along an axis, since such waves grow
    in absorbing layers (Bécache, Fauqueux and Joly, 2003). With no shear, that leaves delta ≤ epsilon.
    """
    rest, reach = 1 - shear, np.sqrt(most(1 + 2 * epsilon - across, 0.0))
    low, high = ((root**2 / rest - rest) / 2 for root in (most(shear - reach, 0.0), shear + reach))
    return low, least(high, least(epsilon, epsilon / rest) + shear / 2)


def require_stable(grid: Grid, model: Model) -> None:
    if "vp" not in model or not {"epsilon", "delta", "gamma"} & set(model):
        return
    epsilon, delta, gamma = (model.get(name, np.zeros(grid.shape)) for name in ("epsilon", "delta", "gamma"))
    shear = (model.get("vs", 0.0) / model["vp"]) ** 2
    across = shear * (1 + 2 * gamma) * (grid.ndim == 3)

    def refuse(name: str, bad: Any, remedy: str, limit: Any) -> None:
        if bad.any():
            at = int(bad.argmax())
            values = ", ".join(f"{key} = {field.flat[at]:.6g}" for key, field in model.items() if key[0] in "vedg")
            raise InputError(
                f"{name} makes waves grow at {bad.sum()} of {bad.size} nodes\n  At {grid.place(at)}, {values}.\n"
                f"  There {name} must be {remedy} {limit.flat[at]:.3g}."
            )

    refuse("epsilon", 1 + 2 * epsilon <= shear, "above", (shear - 1) / 2)
    refuse("gamma", across >= 1 + 2 * epsilon, "below", ((1 + 2 * epsilon) / np.maximum(shear, SLACK) - 1) / 2)
    low, high = delta_range(epsilon, shear, across)
    refuse("delta", delta < low - SLACK, "at least", low)
    refuse("delta", delta > high + SLACK, "at most" if "vs" in model else "at most epsilon,", high)


class DeltaLimit:
    """Keeps a model stable: where delta would pass epsilon too far, it gives way; or epsilon does, if delta is held."""

    def __init__(self, start: Model, inverted: Collection[str]) -> None:
        self._active = "epsilon" in inverted or "delta" in inverted
        self._yielding, self._leading = ("delta", "epsilon") if "delta" in inverted else ("epsilon", "delta")
        self._sign = 1 if "delta" in inverted else -1
        if self._active:
            lead = start.get("delta", 0.0) - start.get("epsilon", 0.0)
            self._lead = np.maximum(lead + 1e-12, (start.get("vs", 0.0) / start["vp"]) ** 2 / 4)

    def _limit(self, model: Model) -> np.ndarray:
        return model.get(self._leading, 0.0) + self._sign * self._lead

    def __call__(self, model: Model) -> Model:
        if not self._active:
            return model
        nearer = np.minimum if self._yielding == "delta" else np.maximum
        return model | {self._yielding: nearer(model[self._yielding], self._limit(model))}

    def chained(self, model: Model, by_logarithm: Model) -> Model:
        """The gradient before the limit, from that of the limited `model`."""
        if not self._active:
            return by_logarithm
        passed = by_logarithm[self._yielding] * (model[self._yielding] == self._limit(model))
        changes = {self._yielding: -passed}
        if self._leading in by_logarithm:
            sizes = [magnitude(name, model[name]) for name in (self._leading, self._yielding)]
            changes[self._leading] = passed * sizes[0] / sizes[1]
        return {name: field + changes.get(name, 0.0) for name, field in by_logarithm.items()}
