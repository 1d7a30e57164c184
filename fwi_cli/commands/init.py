"""The experiments that come with the program: the steps of `fwi init`."""

import difflib
import re
from pathlib import Path

import tomli

from fwi_cli.errors import InputError
from fwi_cli.io.atomic import replacing

_PACKAGE = Path(__file__).parents[1]
# A wheel holds configs/ and data/ inside the package; a checkout, beside it.
_ROOT = _PACKAGE / "shipped" if (_PACKAGE / "shipped").is_dir() else _PACKAGE.parent
_DATA_PATH = re.compile(r'"\.\./(data/[^"]+)"')
_CREDIT = "data/README.md"


def titles() -> dict[str, str]:
    """Each shipped experiment's title, by name."""
    paths = sorted((_ROOT / "configs").glob("*.toml"))
    return {path.stem: tomli.loads(path.read_text("utf-8"))["title"] for path in paths}


def next_steps(paths: list[Path]) -> list[str]:
    """The commands that run what `copy` wrote."""
    files = {path: tomli.loads(path.read_text("utf-8")) for path in reversed(paths) if path.suffix == ".toml"}
    steps = []
    for path, document in files.items():
        if "data" not in document and "initial" not in document["model"]:
            steps.append(f"fwi forward {path} --out {path.with_suffix('')}")
            continue
        if steps and (wanted := path.parent / document["data"]["files"][0]).suffix != ".h5":
            steps.append(f"fwi convert {wanted.with_name('data.h5')} {wanted}")
        steps.append(f"fwi invert {path}")
    return steps


def copy(name: str, folder: Path) -> list[Path]:
    """Copy an experiment and its data into `folder`. Returns the files, the experiment first."""
    if name not in (names := list(titles())):
        close = difflib.get_close_matches(name, names, n=1)
        hint = f"Did you mean {close[0]}?" if close else f"There are: {', '.join(names)}."
        raise InputError(f"no shipped experiment is called {name}\n  {hint}")
    # NAME_data makes the data of NAME.
    texts = {
        each: (_ROOT / "configs" / f"{each}.toml").read_text("utf-8")
        for each in (name, f"{name}_data")
        if each in names
    }
    contents = {folder / f"{each}.toml": _DATA_PATH.sub(r'"\1"', text).encode() for each, text in texts.items()}
    for data in _DATA_PATH.findall("".join(texts.values())):
        contents[folder / data] = (_ROOT / data).read_bytes()
        contents[(folder / data).with_suffix(".md")] = (_ROOT / _CREDIT).read_bytes()
    try:
        for path, content in contents.items():
            if path.exists() and path.read_bytes() != content:
                raise InputError(
                    f"{path} exists, and differs from the shipped file\n  Move it, or choose another folder."
                )
        for path, content in contents.items():
            with replacing(path) as file:
                file.write(content)
    except OSError as error:
        raise InputError(f"cannot write to {folder} ({error.strerror})\n  Choose another folder.") from None
    return list(contents)
