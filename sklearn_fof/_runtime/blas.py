"""Keep BLAS to the thread that calls it, since ``n_jobs`` threads of our own do."""

import threading
from functools import cache

from threadpoolctl import ThreadpoolController


@cache
def controller() -> ThreadpoolController:
    return ThreadpoolController()


class OneThread:
    """The limit is the whole process's, so the first fit to enter sets it and the last lifts it."""

    def __init__(self) -> None:
        self.lock, self.users = threading.Lock(), 0

    def __enter__(self) -> None:
        with self.lock:
            if not self.users:
                self.limit = controller().limit(limits=1, user_api="blas")
            self.users += 1

    def __exit__(self, *error: object) -> None:
        with self.lock:
            self.users -= 1
            if not self.users:
                self.limit.restore_original_limits()


ONE_BLAS_THREAD = OneThread()
