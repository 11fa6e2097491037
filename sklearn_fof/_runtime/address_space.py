"""Test whether the process is near a limit on its address space, such as batch systems set.

Near that limit, NumPy raises `MemoryError`. But a thread that cannot allocate its own state may
crash or hang, and OpenBLAS ends the process if it cannot map a work buffer. So those two are used
only while there is room for them.
"""

import mmap
import sys

import numpy as np

# OpenBLAS maps a buffer for each call that is in progress, and reuses it for later calls. The size
# is 32 MB in NumPy's wheels, and 128 MB in most other builds.
BLAS_BUFFER_BYTES = 129 << 20

# glibc maps this much when it reserves a heap for a new thread.
THREAD_HEAP_BYTES = 128 << 20

if sys.platform == "win32":

    def has_room(n_bytes: int, n_stacks: int = 0) -> bool:
        """Return True, since Windows has no such limit."""
        return True

else:
    from resource import RLIM_INFINITY, RLIMIT_AS, RLIMIT_DATA, RLIMIT_STACK, getrlimit

    def has_room(n_bytes: int, n_stacks: int = 0) -> bool:
        """Return whether the limits allow that many more bytes, and the stacks of some threads."""
        if getrlimit(RLIMIT_AS)[0] == getrlimit(RLIMIT_DATA)[0] == RLIM_INFINITY:
            return True
        # A thread's stack is as large as the limit on the stack, or small if there is no limit.
        if (stack_bytes := getrlimit(RLIMIT_STACK)[0]) != RLIM_INFINITY:
            n_bytes += n_stacks * stack_bytes
        try:
            # The pages are never touched, so they take no memory.
            mmap.mmap(-1, n_bytes, access=mmap.ACCESS_COPY).close()
        except (OSError, OverflowError):
            return False
        return True


def has_room_to_start_thread() -> bool:
    """Return whether one more thread can start, and then call BLAS."""
    return has_room(THREAD_HEAP_BYTES + BLAS_BUFFER_BYTES, n_stacks=1)


def has_room_for_workers(n_workers: int) -> bool:
    """Return whether that many running threads can all call BLAS beside the calling thread."""
    return has_room(n_workers * BLAS_BUFFER_BYTES)


def map_blas_buffer() -> bool:
    """Have BLAS map a work buffer if there is room for one, and return whether there was."""
    if is_possible := has_room(BLAS_BUFFER_BYTES):
        np.linalg.inv(np.eye(2))  # Unlike a small product, this always takes the buffer.
    return is_possible


def require_blas_buffer(first_is_in_use: bool) -> None:
    """Raise `MemoryError` if a call of BLAS may need a new work buffer for which there is no room.

    OpenBLAS would end the process instead. ``first_is_in_use`` says that another thread's fit may
    be using the buffer that was mapped at import.
    """
    if (first_is_in_use or not HAS_BLAS_BUFFER) and not map_blas_buffer():
        raise MemoryError(
            "The process is too near its limit on memory (ulimit -v or -d) for BLAS, which may "
            f"need {BLAS_BUFFER_BYTES >> 20} MB."
        )


# Mapping the first buffer now, before any data are loaded, lets one thread call BLAS however little
# room is left later. The buffer takes address space, but no memory until it is used.
HAS_BLAS_BUFFER = map_blas_buffer()
