"""Which frequencies to invert, one after another."""

import math


def sequential_frequencies(start: float, stop: float, step: float) -> list[float]:
    """Every `step` from `start` up to `stop` (Hz)."""
    return [float(f"{start + index * step:.12g}") for index in range(math.floor((stop - start) / step + 1e-9) + 1)]


def least_cosine(half_offset: float, depth: float) -> float:
    """Of the widest half angle at which a reflector at `depth` is seen (Hammad, 2010, eq. 3.1)."""
    return depth / math.hypot(half_offset, depth)


def efficient_frequencies(start: float, stop: float, half_offset: float, depth: float) -> list[float]:
    """Fewest frequencies (Hz) whose wavenumber ranges meet at `depth` (Sirgue and Pratt, 2004)."""
    ratio = 1 / least_cosine(half_offset, depth)
    return [start * ratio**index for index in range(math.floor(math.log(stop / start, ratio) + 1e-9) + 1)]
