"""Limit BLAS to one thread while a fit calls it, because each of the ``n_jobs`` threads may.

The limit's scope depends on the library and on the version of threadpoolctl. It is the whole
process for OpenBLAS with its own threads, and may be the calling thread for MKL or with OpenMP. One
rule serves both scopes: a thread that finds a count above 1 saves it and sets 1, and restores what
it has saved when it leaves. Under a process-wide limit, that may lift the limit for a fit that is
still running, so every thread applies the rule again before each of its tasks.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from threadpoolctl import LibController, ThreadpoolController

from .address_space import require_blas_buffer
from .fork import register_at_fork

# For each thread that is inside `one_blas_thread`, by its identifier: the counts that it has saved.
SAVED_COUNTS: dict[int, dict[LibController, int]] = {}

# This makes reading a library's count and changing it one step.
LOCK = threading.RLock()


@cache
def blas_libraries() -> list[LibController]:
    """Return a controller for each loaded BLAS library. They are searched for only once."""
    return ThreadpoolController().select(user_api="blas").lib_controllers


def set_thread_count(library: LibController, count: int) -> None:
    """Set the number of threads of a BLAS library."""
    # In threadpoolctl 3.8, the first thread to call OpenBLAS's public method becomes the library's
    # owner, and from then on the calls of all other threads are ignored.
    getattr(library, "_real_set_num_threads", library.set_num_threads)(count)


def is_limited() -> bool:
    """Return whether this thread is inside `one_blas_thread`."""
    return threading.get_ident() in SAVED_COUNTS


def renew_limit() -> None:
    """Limit BLAS to one thread, if this thread is inside `one_blas_thread`."""
    if (saved := SAVED_COUNTS.get(threading.get_ident())) is None:
        return
    with LOCK:
        for library in blas_libraries():
            if (count := library.get_num_threads() or 1) > 1:
                # Two counts differ if other code has set or lifted a limit of its own meanwhile.
                # The larger is then the one without any limit.
                saved[library] = max(count, saved.get(library, 1))
                set_thread_count(library, 1)


@contextmanager
def one_blas_thread(in_worker: bool = False) -> Iterator[None]:
    """Limit BLAS to one thread for a ``with`` block. Blocks may nest, and overlap between threads.

    ``in_worker`` says that this thread is one of the package's own, which ends with the fit.
    """
    if is_limited():
        yield
        return
    if not in_worker:
        require_blas_buffer(first_is_in_use=bool(SAVED_COUNTS))
    thread = threading.get_ident()
    try:
        with LOCK:
            SAVED_COUNTS[thread] = {}
            renew_limit()
            # With OpenMP, an older threadpoolctl reports the count that any thread last set.
            for library in blas_libraries() if in_worker else ():
                set_thread_count(library, 1)
        yield
    finally:
        with LOCK:
            try:
                renew_limit()
            finally:
                for library, count in SAVED_COUNTS.pop(thread, {}).items():
                    set_thread_count(library, count)


def restore_counts_in_child() -> None:
    """In a forked child, restore the counts that the parent's other threads have saved."""
    try:
        for thread in SAVED_COUNTS.keys() - {threading.get_ident()}:
            for library, count in SAVED_COUNTS.pop(thread).items():
                if library.get_num_threads() == 1:
                    set_thread_count(library, count)
    finally:
        LOCK.release()


register_at_fork(
    before=LOCK.acquire, after_in_parent=LOCK.release, after_in_child=restore_counts_in_child
)
