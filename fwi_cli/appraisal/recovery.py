"""Linear inversions of several tests at once. Unknowns are the prior's cosine coefficients, so the prior is I."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from fwi_cli.appraisal.windows import blurred, octave_bands, wavenumbers

Coefficients = NDArray[Any]  # [parameter, z, (y,) x]
Operator = Callable[[Coefficients], Coefficients]

LONGEST = 0.5  # of the lowest band's wavelength, over the model's depth
GAIN_POWER = 0.6  # in full, the gains would put the errors of well-lit places into dark ones
SETTLED = 1e-3  # the squared error that is left, over the solution's square


class BandScaling:
    """About the inverse of I + A: a gain at each node, for each octave of wavenumbers.

    It is measured from `probes`, and their `products` with A.
    """

    def __init__(self, probes: list[Coefficients], products: list[Coefficients]) -> None:
        shape = probes[0].shape[1:]
        self._options: dict[str, Any] = {"axes": range(1, len(shape) + 1), "norm": "ortho"}
        count = max(int(np.log2(shape[0] * LONGEST)), 1)
        radius = np.sqrt(sum(k**2 for k in wavenumbers(shape)))
        self._bands = []
        for octave, band in enumerate(map(np.sqrt, octave_bands(radius, count))):
            widths = [2.0**octave, *[2.0 ** (octave + 1)] * (len(shape) - 1)]
            before, after = (
                blurred(sum(fft.idctn(band * each.astype(float), **self._options) ** 2 for each in some), widths)
                for some in (probes, products)
            )
            gain = (1 + np.sqrt(after.clip(0) / before.mean())) ** -GAIN_POWER
            self._bands.append((band, gain.astype(np.float32)))

    def __call__(self, values: Coefficients) -> Coefficients:
        total = np.zeros_like(values)
        for band, gain in self._bands:
            total += band * fft.dctn(gain * fft.idctn(band * values, **self._options), **self._options)
        return total


class Recovery:
    """Solves (I + A) x = b by conjugate directions, of which it keeps the last `room`. Each serves every b."""

    def __init__(self, product: Operator, precondition: Operator, shape: tuple[int, ...], room: int) -> None:
        self._product, self._precondition, self._shape = product, precondition, shape
        self._directions, self._images = np.zeros((2, room, int(np.prod(shape))), np.float32)
        self._kept = 0

    def solved(self, sides: list[Coefficients], products: int) -> list[Coefficients]:
        """With so many `products` in all, or fewer if the solutions settle."""
        residuals = np.array(sides, np.float32).reshape(len(sides), -1)
        solutions, unsettled = np.zeros_like(residuals), list(range(len(sides)))

        def step(direction: NDArray[Any], image: NDArray[Any]) -> None:
            lengths = (residuals @ direction)[:, None]
            solutions[:] += lengths * direction
            residuals[:] -= lengths * image

        for pair in zip(*self._held(), strict=True):
            step(*pair)
        while products and unsettled:
            turn = unsettled.pop(0)
            guess = self._precondition(residuals[turn].reshape(self._shape)).ravel()
            if guess @ residuals[turn] > SETTLED * (solutions[turn] @ solutions[turn]):
                products -= 1
                if new := self._conjugate(guess):
                    step(*new)
                    unsettled.append(turn)
        return list(solutions.reshape(-1, *self._shape))

    def _held(self) -> tuple[NDArray[Any], NDArray[Any]]:
        return self._directions[: self._kept], self._images[: self._kept]

    def _conjugate(self, guess: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]] | None:
        """The next direction and its image under I + A, or None if rounding has left none."""
        directions, images = self._held()
        direction = guess - (images @ guess) @ directions
        image = direction + self._product(direction.reshape(self._shape)).ravel()
        if not (square := float(direction @ image)) > 0:
            return None
        place, self._kept = self._kept % len(self._directions), self._kept + 1
        self._directions[place], self._images[place] = direction / np.sqrt(square), image / np.sqrt(square)
        return self._directions[place], self._images[place]
