"""Fonts for the letters that matplotlib's own lacks, from among those that the machine has."""

import contextlib
import functools
import unicodedata
from typing import Any

import matplotlib
from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text

from fwi_cli.errors import warn

OWN = "DejaVu Sans"
SHAPES_TEXT = matplotlib.__version_info__ >= (3, 11)  # earlier ones set each letter alone, from left to right
NOTO = dict.fromkeys(("CJK", "HIRAGANA", "KATAKANA", "HANGUL", "IDEOGRAPHIC", "FULLWIDTH"), "Noto Sans CJK")


def _lacking(path: str, letters: frozenset[str]) -> frozenset[str]:
    with contextlib.suppress(RuntimeError, OSError, NotImplementedError):
        if (font := FT2Font(path)).scalable:
            return frozenset(letter for letter in letters if not font.get_char_index(ord(letter)))
    return letters


def _font_for(letter: str) -> str:
    """The family of Google's Noto fonts that has it: they are named for Unicode's scripts."""
    script = unicodedata.name(letter, "").partition(" ")[0]
    if unicodedata.category(letter)[0] not in "LM" and script not in NOTO:
        return "Noto Emoji or Noto Sans Symbols"
    return NOTO.get(script) or f"Noto Sans {script.title()}"


@functools.cache
def _fallbacks(letters: frozenset[str]) -> tuple[dict[str, str], frozenset[str]]:
    """Files by their families; and the letters that no font has."""
    left, found = _lacking(font_manager.findfont(OWN), letters), {}
    # Not matplotlib's list, which misses fonts that were installed after it.
    paths = sorted(font_manager.findSystemFonts(), key=lambda at: ("egular" not in at, at)) if left else []
    while (
        left and paths and (rest := _lacking(best := min(paths, key=lambda at: len(_lacking(at, left))), left)) != left
    ):
        found[FT2Font(best).family_name], left = best, rest
    return found, left


def supply(figure: Figure) -> None:
    """Give its texts the fonts that they need, or say which are missing. Then `register` those where it is drawn."""
    own: Any = figure
    own.font_files = []
    for text in [*figure.texts, *(title for ax in figure.axes for title in ax.get_children() if type(title) is Text)]:
        letters = frozenset(c for c in text.get_text() if not c.isascii() and unicodedata.category(c)[0] not in "CZ")
        found, missing = _fallbacks(letters) if letters else ({}, frozenset())
        if found:
            text.set_fontfamily([OWN, *found])
            own.font_files += found.values()
        if missing:
            warn(
                f"no font on this machine has {' '.join(sorted(missing)[:5])}, so figures show boxes for them; "
                f"install {' and '.join(sorted(set(map(_font_for, missing))))}. report.html has the title as text"
            )
        if not SHAPES_TEXT and any(
            unicodedata.bidirectional(c) in ("R", "AL") or unicodedata.category(c) == "Mc" for c in letters
        ):
            warn("the title's letters must be joined or reordered, which needs matplotlib 3.11 or later; upgrade it")


@functools.cache
def _register(path: str) -> None:
    font_manager.fontManager.addfont(path)


def register(figure: Figure) -> None:
    for path in getattr(figure, "font_files", ()):
        _register(path)
