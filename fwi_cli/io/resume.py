"""The arrays of an unfinished stage, a file each. inversion.h5 names them, and is the one point of commit."""

import shutil
import uuid
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fwi_cli.errors import InputError
from fwi_cli.inversion.loop import Underway
from fwi_cli.inversion.optimisers import Memory
from fwi_cli.inversion.problem import Point
from fwi_cli.io.atomic import replacing


class ResumeStore:
    """Most of an optimiser's memory outlives an iteration, so each array is written only once."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._stored: dict[str, NDArray[Any]] = {}

    def save(self, underway: Underway | None, bequeathed: Memory) -> Any:
        """Write what is new, and return a JSON-ready index for `load`."""
        known = {id(array): name for name, array in self._stored.items()}
        stored = {}

        def put(array: NDArray[Any]) -> str:
            name = known.get(id(array))
            if name is None:
                name = f"{uuid.uuid4().hex}.npy"
                with replacing(self._folder / name) as file:
                    np.save(file, array)
            stored[name] = array
            return name

        index = underway and {
            "start": {name: put(field) for name, field in underway.start.items()},
            "scale": put(underway.scale),
            "point": [put(underway.point.x), underway.point.value, put(underway.point.gradient)],
            "memory": [put(array) for array in underway.memory],
        }
        index = index or ({"memory": list(map(put, bequeathed))} if bequeathed else None)
        self._stored = stored
        return index

    def prune(self) -> None:
        """Delete what the last index does not name. Call it once that index is committed."""
        if not self._stored:
            shutil.rmtree(self._folder, ignore_errors=True)
            return
        for path in self._folder.iterdir():
            if path.name not in self._stored:
                path.unlink()

    def load(self, index: Any) -> tuple[Underway | None, Memory]:
        """What was saved."""
        if index is None:
            return None, []

        def get(name: str) -> NDArray[Any]:
            try:
                return self._stored.setdefault(name, np.load(self._folder / Path(name).name, allow_pickle=False))
            except (OSError, ValueError, EOFError) as error:
                raise InputError(
                    f"{self._folder} is incomplete, so the run cannot go on where it stopped ({error})\n"
                    "  Restore that folder, or begin again with --restart."
                ) from None

        memory = list(map(get, index["memory"]))
        if "point" not in index:
            return None, memory
        x, value, gradient = index["point"]
        start = {name: get(file) for name, file in index["start"].items()}
        return Underway(start, get(index["scale"]), Point(get(x), value, get(gradient)), memory), []
