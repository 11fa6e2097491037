"""Temporary arrays whose memory returns to the system as soon as they are dropped.

``malloc`` keeps freed blocks of up to 32 MB, in a heap for each thread. They would add to the peak
of every later stage.
"""

import math
import mmap
import threading
from collections.abc import Callable
from contextlib import suppress

import numpy as np
from numpy.typing import DTypeLike

SMALLEST = 1 << 14
HUGE_PAGE = 1 << 21


def temporary_array(shape: tuple[int, ...], dtype: DTypeLike) -> np.ndarray:
    """Like `numpy.empty`."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    if size < SMALLEST:
        return np.empty(shape, dtype)
    slack = HUGE_PAGE if size >= 2 * HUGE_PAGE and hasattr(mmap, "MADV_HUGEPAGE") else 0
    try:
        pages = mmap.mmap(-1, size + slack, access=mmap.ACCESS_COPY)
    except OSError:  # NumPy may yet find room, or else raises the usual error.
        return np.empty(shape, dtype)
    start = -np.frombuffer(pages, np.uint8).ctypes.data % slack if slack else 0
    if slack:
        with suppress(OSError):
            pages.madvise(mmap.MADV_HUGEPAGE, start, size)
    return np.ndarray(shape, dtype, pages, start)


def allocate_with_spare_room(size: int, dtype: DTypeLike) -> np.ndarray:
    """Allocate twice the size. The spare pages take no memory until they are written."""
    return temporary_array((2 * size,), dtype)


class Scratch(threading.local):
    """A set of named work arrays, which each thread allocates once and reuses from task to task.

    ``allocate(size, dtype)`` must return a 1-D array of at least that size, as `numpy.empty` does.
    """

    def __init__(
        self, allocate: Callable[[int, DTypeLike], np.ndarray] = allocate_with_spare_room
    ) -> None:
        self.allocate = allocate
        self.arrays: dict[str, np.ndarray] = {}

    def take(self, name: str, shape: tuple[int, ...], dtype: DTypeLike) -> np.ndarray:
        """Return this thread's array of that name, which is replaced if it is too small.

        The shape may differ from call to call, but the dtype may not.
        """
        size, array = math.prod(shape), self.arrays.get(name)
        if array is None or len(array) < size:
            array = self.arrays[name] = self.allocate(size, dtype)
        return array[:size].reshape(shape)
