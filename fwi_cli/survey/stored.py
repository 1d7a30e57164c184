"""Traces that stay on disk until they are asked for."""

import functools
import math
import tempfile
import threading
import weakref
from collections.abc import Callable, Iterable, Iterator
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from fwi_cli.compute.reading import Reading
from fwi_cli.errors import RunError

CHUNK_SAMPLES = 2**20

Reader = Callable[[NDArray[np.int64]], Reading]  # of the traces with some numbers. It may run on any thread


class Stored:
    """Stands in for an array [trace, sample]. A reading holds nothing of other traces, as it may go to a cluster."""

    nbytes = 0

    def __init__(self, shape: tuple[int, int], dtype: Any, reader: Reader) -> None:
        self.shape, self.dtype, self.reader = shape, np.dtype(dtype), reader

    def __reduce__(self) -> Any:
        whole = self.reader(np.arange(len(self)))
        whole.nbytes = math.prod(self.shape) * self.dtype.itemsize
        return np.asarray, (whole,)

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, key: Any) -> NDArray[Any]:
        traces, samples = key if isinstance(key, tuple) else (key, slice(None))
        return self.reader(_numbers(traces, len(self)))()[:, samples]


class Spool(Stored):
    """In a temporary file with no name, which goes when this does. Runs of whole traces can be set."""

    def __init__(self, shape: tuple[int, int], dtype: Any) -> None:
        self._file, self._lock = tempfile.TemporaryFile(), threading.Lock()  # noqa: SIM115
        weakref.finalize(self._lock, self._file.close)
        super().__init__(shape, dtype, functools.partial(_spooled, self._file, self._lock, shape[1], dtype))

    def __setitem__(self, key: Any, values: NDArray[Any]) -> None:
        first = (key[0] if isinstance(key, tuple) else key).indices(len(self))[0]
        try:
            with self._lock:
                self._file.seek(first * self.shape[1] * self.dtype.itemsize)
                self._file.write(np.ascontiguousarray(values, self.dtype).data)
                self._file.flush()
        except OSError as error:
            raise RunError(
                f"cannot keep modelled records in {tempfile.gettempdir()} ({error.strerror})\n"
                "  Set TMPDIR to a folder with more room."
            ) from None


def _spooled(file: IO[bytes], lock: Any, samples: int, dtype: Any, numbers: NDArray[np.int64]) -> Reading:
    values = np.empty((len(numbers), samples), dtype)
    cuts = np.flatnonzero(np.diff(numbers) != 1) + 1
    with lock:
        for first, rows in zip(numbers[[0, *cuts]].tolist(), np.split(values, cuts), strict=True):
            file.seek(first * samples * values.itemsize)
            file.readinto(rows.data)  # type: ignore[attr-defined]
    return Reading(np.asarray, values)


def _numbers(traces: Any, count: int) -> NDArray[np.int64]:
    if isinstance(traces, slice):
        return np.arange(*traces.indices(count))
    traces = np.asarray(traces)
    return np.flatnonzero(traces) if traces.dtype == bool else np.where(traces < 0, traces + count, traces)


def reading_of(values: Any, numbers: NDArray[np.int64]) -> Reading:
    return values.reader(numbers) if isinstance(values, Stored) else Reading(np.asarray, values[numbers])


def part_of(values: Any, key: Any) -> Any:
    """`values[key]`, which stays on disk if they are there. Those keep all their samples."""
    if not isinstance(values, Stored):
        return values[key]
    numbers = _numbers(key[0] if isinstance(key, tuple) else key, len(values))
    return Stored((len(numbers), values.shape[1]), values.dtype, lambda some: values.reader(numbers[some]))


def blank_like(values: Any) -> Any:
    """An array; or for `Stored` ones, a `Spool`."""
    return (Spool if isinstance(values, Stored) else np.empty)(values.shape, values.dtype)


def collected(runs: Iterable[tuple[slice, NDArray[Any]]], count: int, room: float) -> Any:
    """Runs of traces that make up so many. They go to a `Spool` if they exceed `room` bytes."""
    values: Any = None
    for traces, run in runs:
        if values is None:
            values = (Spool if count * run[0].nbytes > room else np.empty)((count, run.shape[1]), run.dtype)
        values[traces] = run
    return values


def chunks(values: Any) -> Iterator[slice]:
    """Runs of traces that are small enough to work on at once."""
    count = max(CHUNK_SAMPLES // values.shape[1], 1)
    return (slice(start, min(start + count, len(values))) for start in range(0, len(values), count))


def mapped(values: Any, function: Callable[..., NDArray[Any]], *by_trace: Any, room: float = np.inf) -> Any:
    """`function` of each trace, and of its row in each of `by_trace`. It stays `Stored` if it exceeds `room` bytes."""

    def of(traces: slice) -> NDArray[Any]:
        return function(values[traces], *(each[traces] for each in by_trace))

    def reader(numbers: NDArray[np.int64]) -> Reading:
        return Reading(function, reading_of(values, numbers), *(each[numbers] for each in by_trace))

    first = of(slice(0, 1))
    if len(values) * first.nbytes > room:
        return Stored((len(values), first.shape[1]), first.dtype, reader)
    return collected(((traces, of(traces)) for traces in chunks(values)), len(values), np.inf)
