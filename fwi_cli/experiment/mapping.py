"""A Python caller's experiment: the TOML's tree, with arrays where it has files or lists."""

import os
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from fwi_cli.errors import InputError, concerning
from fwi_cli.io.records import Data
from fwi_cli.io.sources import as_array, as_field

_TAKES_A_FILE = re.compile(r"model\.(true|initial)\.\w+|survey\.wavelet|grid\.surface")  # short for { file = ... }
_IS_A_FILE = re.compile(r".+\.(file|picks|geometry)|data\.files\[\d+\]")
DEEPEST = 20  # tables within tables


def split(tree: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """A document of plain values, and the arrays that it names as files."""
    arrays: dict[str, Any] = {}

    def named(value: Any, key: str) -> str:
        name = f"<array {key.removesuffix('.file')}>"
        with concerning(key):
            if hasattr(value, "columns") or isinstance(value, Mapping):  # a data frame too
                value = {heading: as_array(value[heading]) for heading in value}
            elif not isinstance(value, Data):
                value = as_field(value, name) if key.startswith("model") else as_array(value)
        arrays[name] = value
        return name

    def plain(value: Any, key: str) -> Any:
        if key.count(".") + key.count("[") > DEEPEST:
            raise InputError(f"{key}: it is nested too deeply")
        if isinstance(value, os.PathLike | str):
            return str(os.fspath(value))
        many = isinstance(value, list | tuple | range) or (hasattr(value, "__array__") and np.ndim(value) > 0)
        if key in ("data", "data.files") and (isinstance(value, Data) or (many and key == "data")):
            files = plain(list(value) if many else [value], "data.files")
            return {"files": files} if key == "data" else files
        if _IS_A_FILE.fullmatch(key) and (many or isinstance(value, Mapping | Data)):
            return named(value, key)
        if _TAKES_A_FILE.fullmatch(key) and many:
            return {"file": named(value, key)}
        if isinstance(value, Mapping):
            return {str(k): plain(item, f"{key}.{k}".lstrip(".")) for k, item in value.items() if item is not None}
        if hasattr(value, "__array__"):
            return as_array(value).tolist()
        return [plain(item, f"{key}[{index}]") for index, item in enumerate(value)] if many else value

    return plain(tree, ""), arrays
