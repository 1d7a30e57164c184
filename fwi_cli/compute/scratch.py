"""Large work arrays that are lent out again, because fresh pages cost as much as a solve."""

import bisect
import math
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from fwi_cli.compute.simd import aligned_empty, round_up
from fwi_cli.compute.workers import Resident

SLACK = 4  # a buffer may be this many times as large as is asked for


class Scratch(Resident):
    """A pool of aligned buffers. It grows to about what was in use at once, and is freed with its last owner."""

    def __init__(self) -> None:
        self._free: list[NDArray[np.uint8]] = []  # from the smallest up
        self._lock = threading.Lock()

    def __reduce__(self) -> Any:
        return Scratch, ()

    def _taken(self, size: int) -> NDArray[np.uint8]:
        with self._lock:
            at = bisect.bisect_left(self._free, size, key=len)
            if at < len(self._free) and len(self._free[at]) <= SLACK * size:
                return self._free.pop(at)
            if at and SLACK * len(self._free[at - 1]) >= size:  # the new one can do its work
                del self._free[at - 1]
        return aligned_empty((round_up(size, 1 << max(size.bit_length() - 4, 0)),), np.uint8)

    @contextmanager
    def borrow(self, shape: tuple[int, ...], dtype: DTypeLike) -> Iterator[NDArray[Any]]:
        """An array with undefined contents, for the length of a `with` block."""
        size = math.prod(shape) * np.dtype(dtype).itemsize
        buffer = self._taken(size)
        # After an error the buffer is dropped: another thread may still be writing to it.
        yield buffer[:size].view(dtype).reshape(shape)
        with self._lock:
            bisect.insort(self._free, buffer, key=len)
