"""Values that the program picks are rounded, so that they can be read and typed."""

import math
from collections.abc import Callable


def rounded(value: float, rounding: Callable[[float], int] = round, digits: int = 3) -> float:
    """A positive `value` to `digits` significant digits."""
    power = math.floor(math.log10(value)) + 1 - digits
    return float(f"{rounding(round(value / 10**power, 6))}e{power}")
