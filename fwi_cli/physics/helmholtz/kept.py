"""The factors and incident fields of the last model, which products with the Hessian use again and again."""

import weakref
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fwi_cli.physics.helmholtz.multifrontal import Factorisation
from fwi_cli.physics.medium import Medium


class KeptFactors:
    def __init__(self) -> None:
        self._by_frequency: dict[int, tuple[Medium, Factorisation]] = {}
        self._fields: weakref.WeakKeyDictionary[Factorisation, dict[int, NDArray[Any]]] = weakref.WeakKeyDictionary()

    def __reduce__(self) -> Any:
        return KeptFactors, ()

    def factors(self, frequency: int, medium: Medium, dtype: type, make: Callable[[], Factorisation]) -> Factorisation:
        """Those of `medium` at the frequency of this index, in `dtype` or a finer one."""
        held, factors = self._by_frequency.pop(frequency, (medium, None))
        same = all(np.array_equal(getattr(held, name), getattr(medium, name)) for name in ("slowness2", "density", "q"))
        if factors is None or not same or not np.can_cast(dtype, factors.stencil.dtype):
            del factors  # before the new ones take as much again
            factors = make()
        self._by_frequency[frequency] = medium, factors
        return factors

    def fields(self, factors: Factorisation) -> dict[int, NDArray[Any]]:
        """By the first trace of their group of shots."""
        return self._fields.setdefault(factors, {})
