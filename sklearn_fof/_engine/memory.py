"""Temporary arrays whose memory returns to the system as soon as they are dropped.

``malloc`` keeps freed blocks of up to 32 MB, in a heap for each thread. They would add to the peak
of every later stage.
"""

import math
import mmap
import threading
from contextlib import suppress

import numpy as np
from numpy.typing import DTypeLike

SMALLEST = 1 << 14
HUGE_PAGE = 1 << 21


def temporary(shape: tuple[int, ...], dtype: DTypeLike) -> np.ndarray:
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


class Scratch(threading.local):
    """Temporary arrays that each thread uses again from task to task."""

    def take(self, name: str, shape: tuple[int, ...], dtype: DTypeLike) -> np.ndarray:
        """Under one name, only the first axis may vary."""
        if len(vars(self).get(name, ())) < shape[0]:
            # Room to grow costs nothing until it is touched.
            setattr(self, name, temporary((2 * shape[0], *shape[1:]), dtype))
        return getattr(self, name)[: shape[0]]
