"""Large work arrays that are lent out again, because fresh pages cost as much as a solve."""

import math
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from fwi_cli.compute.simd import aligned_empty, round_up


class Scratch:
    """A pool of aligned buffers. It grows to what was in use at once, and is freed with its owner."""

    def __init__(self) -> None:
        self._free: dict[int, list[NDArray[np.uint8]]] = {}
        self._lock = threading.Lock()

    def __reduce__(self) -> Any:
        return Scratch, ()

    @contextmanager
    def borrow(self, shape: tuple[int, ...], dtype: DTypeLike) -> Iterator[NDArray[Any]]:
        """An array with undefined contents, for the length of a `with` block."""
        size = math.prod(shape) * np.dtype(dtype).itemsize
        capacity = round_up(size, 1 << max(size.bit_length() - 3, 0))  # so that sizes which differ a little share
        with self._lock:
            shelf = self._free.setdefault(capacity, [])
            buffer = shelf.pop() if shelf else aligned_empty((capacity,), np.uint8)
        # After an error the buffer is dropped: another thread may still be writing to it.
        yield buffer[:size].view(dtype).reshape(shape)
        shelf.append(buffer)
