"""Traces that stay on disk until they are asked for."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

CHUNK_SAMPLES = 2**20


class Stored:
    """Stands in for an array [trace, sample]. `read` gives the traces of some numbers, and may run on any thread."""

    nbytes = 0

    def __init__(self, shape: tuple[int, int], dtype: Any, read: Callable[[NDArray[np.int64]], NDArray[Any]]) -> None:
        self.shape, self.dtype, self._read = shape, np.dtype(dtype), read

    def __reduce__(self) -> Any:
        """A cluster's workers may not see the files."""
        return np.asarray, (self[:],)

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, key: Any) -> NDArray[Any]:
        traces, samples = key if isinstance(key, tuple) else (key, slice(None))
        numbers = np.arange(*traces.indices(len(self))) if isinstance(traces, slice) else np.arange(len(self))[traces]
        return self._read(numbers)[:, samples]


def chunks(values: Any) -> Iterator[slice]:
    """Runs of traces that are small enough to work on at once."""
    count = max(CHUNK_SAMPLES // values.shape[1], 1)
    return (slice(start, min(start + count, len(values))) for start in range(0, len(values), count))


def mapped(values: Any, function: Callable[[NDArray[Any], Any], NDArray[Any]], room: float = np.inf) -> Any:
    """`function` of each trace, which also gets the traces' numbers. It stays `Stored` if it exceeds `room` bytes."""
    first = function(values[:1], slice(0, 1))
    if len(values) * first.nbytes > room:
        return Stored((len(values), first.shape[1]), first.dtype, lambda numbers: function(values[numbers], numbers))
    result = np.empty((len(values), first.shape[1]), first.dtype)
    for chunk in chunks(values):
        result[chunk] = function(values[chunk], chunk)
    return result
