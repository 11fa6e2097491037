"""Allocate temporary arrays whose memory returns to the system as soon as they are dropped.

glibc's ``malloc`` keeps freed blocks of up to 32 MB, in a heap for each thread. Those blocks would
add to the peak memory of every later stage of a fit, so these arrays get their pages from ``mmap``.
"""

import math
import mmap
import threading
from collections.abc import Callable
from contextlib import suppress

import numpy as np
from numpy.typing import DTypeLike

# An array of fewer bytes than this is left to NumPy's allocator, which reuses memory. Fresh pages
# take a fault each, unless they are huge pages.
MIN_MAPPED_BYTES = 1_500_000

# From this size of the points on, the peak memory of a fit matters more than reusing small arrays.
LARGE_INPUT_BYTES = 8_000_000

# `keep_freed_memory` acts only on these sizes. glibc keeps less anyway, and more would add to the
# peak memory of a large fit.
KEPT_BYTES_RANGE = range(1 << 17, 1 << 24)

# The size in bytes of one of Linux's transparent huge pages.
HUGE_PAGE_BYTES = 1 << 21


def temporary_array(shape: tuple[int, ...], dtype: DTypeLike, input_bytes: int = 0) -> np.ndarray:
    """Return an uninitialised array, like `numpy.empty`, in its own mapping unless it is small.

    If ``input_bytes``, the size of the fit's points, is large, then a small array is mapped too.
    Its page faults are a negligible part of such a fit.
    """
    n_bytes = math.prod(shape) * np.dtype(dtype).itemsize
    if n_bytes < MIN_MAPPED_BYTES and (input_bytes < LARGE_INPUT_BYTES or not n_bytes):
        return np.empty(shape, dtype)
    # A large array asks for huge pages. Its mapping has one huge page of padding, so that the array
    # can start on a huge-page boundary.
    use_huge_pages = n_bytes >= 2 * HUGE_PAGE_BYTES and hasattr(mmap, "MADV_HUGEPAGE")
    padding = HUGE_PAGE_BYTES if use_huge_pages else 0
    if padding and (n_spare := -n_bytes % padding) < padding // 4:
        n_bytes += n_spare  # One more huge page saves the faults of hundreds of small ones.
    try:
        # The -1 asks for memory that no file backs, and ACCESS_COPY makes it private.
        pages = mmap.mmap(-1, n_bytes + padding, access=mmap.ACCESS_COPY)
    except OSError:  # NumPy may yet find room, or else it raises the usual MemoryError.
        return np.empty(shape, dtype)
    # This is the number of bytes from the start of the mapping to the next huge-page boundary.
    offset = -np.frombuffer(pages, np.uint8).ctypes.data % padding if padding else 0
    if padding:
        with suppress(OSError):
            pages.madvise(mmap.MADV_HUGEPAGE, offset, n_bytes)
    return np.ndarray(shape, dtype, buffer=pages, offset=offset)


def keep_freed_memory(n_bytes: int) -> None:
    """Let the allocator keep about that much of the memory that a fit frees, for the next fit.

    glibc returns the top of its heap to the system once that exceeds twice the largest block freed
    so far. Each of a series of fits would then take a page fault for every page of its arrays,
    which is up to a quarter of its time. Freeing one block that was never touched prevents that.
    """
    if n_bytes in KEPT_BYTES_RANGE:
        np.empty(n_bytes, np.uint8)


def allocate_with_spare_room(size: int, dtype: DTypeLike) -> np.ndarray:
    """Return a 1-D array of ``2 * size`` items, so that `Scratch` seldom has to replace it.

    Spare pages take no memory until they are written.
    """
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
        """Return a view of this thread's array of that name, allocated anew if absent or too small.

        Its contents are arbitrary. The shape may differ from call to call, but the dtype may not.
        """
        size, array = math.prod(shape), self.arrays.get(name)
        if array is None or len(array) < size:
            array = self.arrays[name] = self.allocate(size, dtype)
        return array[:size].reshape(shape)
