"""Limit BLAS to one thread while a fit runs, because each of the ``n_jobs`` threads may call it."""

import threading
from functools import cache

from threadpoolctl import ThreadpoolController


@cache
def threadpool_controller() -> ThreadpoolController:
    """Return a controller of the loaded BLAS libraries, which are searched for only once."""
    return ThreadpoolController()


class SingleThreadedBlas:
    """A context manager that limits BLAS to one thread, and that several fits may enter at once.

    The limit applies to the whole process, so the first fit to enter sets it, and the last to
    leave lifts it.
    """

    def __init__(self) -> None:
        self.lock, self.n_entered = threading.Lock(), 0

    def __enter__(self) -> None:
        with self.lock:
            if not self.n_entered:
                self.limiter = threadpool_controller().limit(limits=1, user_api="blas")
            self.n_entered += 1

    def __exit__(self, *error: object) -> None:
        with self.lock:
            self.n_entered -= 1
            if not self.n_entered:
                self.limiter.restore_original_limits()


# The process's only instance, which counts all the fits. Use it as ``with ONE_BLAS_THREAD:``.
ONE_BLAS_THREAD = SingleThreadedBlas()
