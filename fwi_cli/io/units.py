"""Units, as people spell them in headings."""

import re

FOOT = 0.3048
LENGTH, TIME, VELOCITY, ANY = "length", "time", "velocity", "any"

_LENGTHS = {
    "m|met(er|re)s?|m?asl|m?a?msl|mbgl|mbs|masl|mnn|mnhn": 1.0,
    "km|kilomet(er|re)s?": 1e3,
    "dm|decimet(er|re)s?": 0.1,
    "cm|centimet(er|re)s?": 1e-2,
    "mm|millimet(er|re)s?": 1e-3,
    "f|ft|feet|foot|'": FOOT,
    "usft|ftus|ussurvey(ft|feet|foot)": 1200 / 3937,
    "kft": 1e3 * FOOT,
    "in|inch(es)?": FOOT / 12,
    "yds?|yards?": 3 * FOOT,
    "mi|miles?": 5280 * FOOT,
}
_TIMES = {
    "s|secs?|seconds?": 1.0,
    "ms|msecs?|millisec(ond)?s?": 1e-3,
    "[uμ]s|[uμ]secs?|microsec(ond)?s?": 1e-6,
    "ns|nsecs?|nanosec(ond)?s?": 1e-9,
}


def _size(unit: str, sizes: dict[str, float]) -> float | None:
    return next((size for spellings, size in sizes.items() if re.fullmatch(spellings, unit)), None)


def _plain(unit: str) -> str:
    unit = re.sub(r"^in\s+(?=\S)|[\s_]+(a\.?s\.?l\.?|a?msl|bgl|(above|below)\b.*)$", "", unit.lower().strip())
    return re.sub(r"[\s_.·*^⋅]", "", unit)


def _ratio(unit: str, above: dict[str, float], below: dict[str, float]) -> float | None:
    """Such as m/s, m s-1, mps, m_per_s and ms."""
    unit = unit.removesuffix("-1")
    for cut in range(1, len(unit)):
        for rest in (unit[cut:], re.sub("^(/|per|p)", "", unit[cut:])):
            if (top := _size(unit[:cut], above)) and (bottom := _size(rest, below)):
                return top / bottom
    return None


def size_of(unit: str, quantity: str) -> float | None:
    """In SI units; None if it is no unit of that quantity."""
    unit = _plain(unit)
    if quantity == VELOCITY:
        return _ratio(unit, _LENGTHS, _TIMES)
    return _size(unit, _LENGTHS if quantity == LENGTH else _TIMES)


def slowness_size(unit: str) -> float | None:
    """In s/m, for such as µs/ft."""
    return _ratio(_plain(unit), _TIMES, _LENGTHS)


def is_unit(text: str) -> bool:
    return text.strip() == "%" or any(
        [*(size_of(text, each) for each in (LENGTH, TIME, VELOCITY)), slowness_size(text)]
    )
