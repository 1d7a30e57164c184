"""What a seismic file holds, whatever its format."""

import importlib
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fwi_cli.errors import InputError, warn
from fwi_cli.io.text import UNITS

FOOT = UNITS["ft"]
# By trace: the field record's number; positions (m); elevations, and the source's depth below its own; the time of the
# first sample (s); what turns its numbers into those of the other traces; and its axis of "zyx", or −1 if unknown.
HEADERS = (
    "record",
    *("source_x", "source_y", "receiver_x", "receiver_y"),
    *("source_elevation", "source_depth", "receiver_elevation"),
    *("delay", "gain", "component"),
)


@dataclass(eq=False)
class SeismicFile:
    path: Path
    kind: str
    samples: int
    interval: float | None  # s
    headers: dict[str, NDArray[np.float64]]
    raw: Callable[[NDArray[np.int64]], NDArray[Any]]  # the samples [trace, sample] of some traces, as stored
    notes: list[str] = field(default_factory=list)  # what was assumed
    in_degrees: bool = False  # whether positions are longitudes and latitudes

    def __post_init__(self) -> None:
        defaults = {"gain": 1.0, "component": -1.0}
        self.headers = {name: np.full(self.traces, defaults.get(name, 0.0)) for name in HEADERS} | self.headers

    @property
    def traces(self) -> int:
        return len(self.headers["record"])

    def read(self, numbers: NDArray[np.int64]) -> NDArray[Any]:
        """A trace that is not finite comes back dead: all zeros."""
        values = self.raw(numbers)
        if not (finite := np.isfinite(values).all(axis=1)).all():
            warn(f"{self.path}: some traces hold NaN or infinite values, and are taken as dead")
            values = np.where(finite[:, None], values, 0)
        return values


def library(name: str) -> Any:
    try:
        return importlib.import_module(name)
    except ImportError:
        raise InputError(
            f"this needs {name.partition('.')[0]}, which is in the `field` extra\n"
            '  In the folder that fwi-cli came from, run: pip install ".[field]"'
        ) from None
