"""Large work arrays that are lent out again, because fresh pages cost as much as a solve."""

import math
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from fwi_cli.compute.simd import aligned_empty


class Scratch:
    """A pool of aligned buffers. It grows to what was in use at once, and is freed with its owner."""

    def __init__(self) -> None:
        self._free: dict[int, list[NDArray[np.uint8]]] = {}
        self._lock = threading.Lock()

    @contextmanager
    def borrow(self, shape: tuple[int, ...], dtype: DTypeLike) -> Iterator[NDArray[Any]]:
        """An array with undefined contents, for the length of a `with` block."""
        size = math.prod(shape) * np.dtype(dtype).itemsize
        with self._lock:
            shelf = self._free.setdefault(size, [])
            buffer = shelf.pop() if shelf else aligned_empty((size,), np.uint8)
        # After an error the buffer is dropped: another thread may still be writing to it.
        yield buffer.view(dtype).reshape(shape)
        shelf.append(buffer)
