"""Which of the field traces an experiment uses, and what each of them records."""

from collections import Counter

import numpy as np
from numpy.typing import NDArray

from fwi_cli.errors import InputError, warn
from fwi_cli.io.seismic import codes
from fwi_cli.io.seismic.file import Headers

NAMES = {"p": "pressure", "z": "z", "y": "y", "x": "x", "strain": "strain", "": "no stated kind"}


def _listed(letters: NDArray[np.str_]) -> str:
    return ", ".join(f"{count:,} of {NAMES[letter]}" for letter, count in sorted(Counter(letters.tolist()).items()))


def _usual(letters: NDArray[np.str_], motion: NDArray[np.bool_], equation: str, axes: str) -> list[str]:
    """Without survey.components: hydrophones for acoustic waves, and geophones for elastic ones."""
    held, unsaid = set(letters.tolist()), letters == ""
    if equation == "acoustic" and ("p" in held or (held == {""} and not motion.any())):
        return ["p"]
    if unsaid.any():
        example = "y" if equation == "sh" else "z"
        raise InputError(f'their headers do not say what they record\n  Add survey.components, such as ["{example}"].')
    if equation == "sh" or held in ({"p"}, {"strain"}):
        return ["y"] if equation == "sh" else list(held)
    if equation == "acoustic" and held != {"z"}:
        raise InputError(
            'they hold horizontal components\n  Set survey.components = ["z"], or physics.equation = "elastic".'
        )
    if not held & set(axes):
        raise InputError(f"they hold {_listed(letters)}, which {len(axes)}D elastic waves are not recorded as")
    return [axis for axis in axes if axis in held]


def select(headers: Headers, named: list[str] | None, equation: str, axes: str, notes: list[str]) -> NDArray[np.str_]:
    """[trace]: its component, or "" if it is left out. One `named` component also says what the headers do not."""
    letters = np.full(len(headers["code"]), "", "U6")
    for code, letter in codes.COMPONENTS.items():
        letters[headers["code"] == code] = letter
    motion = headers["motion"] > 0
    wanted = named or _usual(letters, motion, equation, axes)
    if len(wanted) == 1:  # in a file that marks some traces as this component, the others are something else
        marked = np.isin(headers["file"], headers["file"][letters == wanted[0]])
        assumed = (letters == "") & ~marked & ~(motion & (wanted[0] in ("p", "strain")))
        letters[assumed] = wanted[0]
        notes += [f"{assumed.sum():,} traces of no stated kind are taken as {NAMES[wanted[0]]}"] * bool(assumed.any())
    elif (letters == "").all():
        raise InputError('their headers do not say what they record\n  Give one of survey.components, such as ["z"].')
    if missing := [letter for letter in wanted if letter not in letters]:
        raise InputError(f"survey.components asks for {NAMES[missing[0]]}, and they hold {_listed(letters)}")
    if not (kept := np.isin(letters, wanted)).all():
        notes.append(f"Components used: {_listed(letters[kept])}; left out: {_listed(letters[~kept])}")
        if not named or "" in letters:
            warn(f"data.files: traces are left out: {_listed(letters[~kept])}; survey.components chooses")
    notes += ["In-line geophones are taken to point along +x"] * ("x" in wanted)
    return np.where(kept, letters, "")


def signs(headers: Headers, letters: NDArray[np.str_], given: int | None, notes: list[str]) -> NDArray[np.float64]:
    """[trace]: what makes a rise of pressure, and a motion down or along an axis, positive."""
    if given:
        return np.full(len(letters), float(given))
    found = np.where(headers["polarity"] == np.where(letters == "p", 1, 2), -1.0, 1.0)
    if (found < 0).any():
        notes.append(
            f"{np.sum(found < 0):,} traces are turned over, as their polarity code says; data.polarity overrules it"
        )
    return found
