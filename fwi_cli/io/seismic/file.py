"""What a seismic file holds, whatever its format."""

import importlib
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fwi_cli.compute.reading import Reading
from fwi_cli.errors import InputError, warn
from fwi_cli.survey.stored import Reader

STATIONS = ("source", "receiver")
# By trace, each with its value where a file does not say. Lengths are in metres and times in seconds.
HEADERS = {
    "record": 0.0,  # the field record's number
    **{f"{station}_{name}": 0.0 for station in STATIONS for name in ("x", "y", "depth")},  # below the ground
    "source_elevation": np.nan,  # of the ground above it
    "receiver_elevation": np.nan,  # of the receiver itself
    **{f"{station}_datum": 0.0 for station in STATIONS},
    **{f"{station}_z": np.nan for station in STATIONS},  # of this program's own records
    "units": 1.0,  # of x and y: 1 is a length; 2 to 4 are angles
    "delay": 0.0,  # of the first sample
    "interval": 0.0,
    "samples": 0.0,
    "lead": 0.0,  # the first samples, which are padding
    "gain": 1.0,  # what turns its numbers into those of the other traces
    "code": 1.0,  # see `codes`
    "motion": 0.0,  # 1 if it is known to be of a geophone, whatever the code
    "polarity": 0.0,  # 1 if a rise of pressure or an upward motion is negative, and 2 if it is positive
}

Headers = dict[str, NDArray[np.float64]]


@dataclass(eq=False)
class SeismicFile:
    path: Path
    kind: str
    headers: Headers
    reader: Reader  # of some traces [trace, sample] as stored, padded to `samples`
    notes: list[str] = field(default_factory=list)  # what was assumed
    caveats: list[str] = field(default_factory=list)  # what it says of its records, and is not used
    words: Headers = field(default_factory=dict)  # SEG-Y's words that can hold a position, by Seismic Unix's names
    datum: float | None = None  # the elevation of z = 0, if it is known. An elevation of zero is then a true one

    def __post_init__(self) -> None:
        count = len(self.headers["record"])
        self.headers = {name: compact(self.headers.get(name, usual), count) for name, usual in HEADERS.items()}

    @property
    def traces(self) -> int:
        return len(self.headers["record"])

    @property
    def samples(self) -> int:
        return int(self.headers["samples"].max())

    @property
    def interval(self) -> float | None:
        """The longest (s)."""
        return float(self.headers["interval"].max()) or None

    def raw(self, numbers: NDArray[np.int64]) -> NDArray[Any]:
        return self.reader(numbers)()

    @property
    def live_reader(self) -> Reader:
        """A trace that is not finite comes back dead: all zeros. It does not keep the headers in memory."""
        path, reader = self.path, self.reader
        return lambda numbers: Reading(_finite, reader(numbers), path)


def _finite(values: NDArray[Any], path: Path) -> NDArray[Any]:
    if not (finite := np.isfinite(values).all(axis=1)).all():
        warn(f"{path}: some traces hold NaN or infinite values, and are taken as dead")
        values = np.where(finite[:, None], values, 0)
    return values


def compact(values: Any, count: int) -> NDArray[np.float64]:
    """A header of so many traces. Most are the same for all: they then take no memory, and cannot be changed."""
    values = np.broadcast_to(np.asarray(values, float), count)
    same = count and (not values.strides[0] or (values == values[0]).all() or np.isnan(values).all())
    return np.broadcast_to(values[0], count) if same else values


def some_of(headers: Headers, traces: NDArray[Any]) -> Headers:
    """`traces` are numbers, or a mask."""
    numbers = np.flatnonzero(traces) if traces.dtype == bool else traces
    if np.array_equal(numbers, np.arange(len(headers["file"]))):
        return dict(headers)
    return {name: compact(values[numbers], len(numbers)) for name, values in headers.items()}


def library(name: str) -> Any:
    try:
        return importlib.import_module(name)
    except ImportError:
        raise InputError(
            f"this needs {name.partition('.')[0]}, which is in the `field` extra\n"
            '  In the folder that fwi-cli came from, run: pip install ".[field]"'
        ) from None
