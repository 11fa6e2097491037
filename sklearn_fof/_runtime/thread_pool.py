"""Keep a pool of worker threads, which wait between the passes of a fit and exit by its end.

A *pass* is one parallel map of a function over a list of tasks (`parallel.Workers.map`). It submits
a single `Job`, which several threads run at once. The job's function takes tasks from the list
until none is left.
"""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from queue import SimpleQueue

from .address_space import has_room_to_start_thread
from .fork import register_at_fork

# While a thread is inside `shared_thread_pool`, the attribute ``pool`` holds its `ThreadPool`.
CURRENT = threading.local()

# A child that is forked inside such a block has none of the pool's threads, so it needs a new pool.
register_at_fork(after_in_child=lambda: vars(CURRENT).clear())


class Job:
    """A function that any number of worker threads may run at once, until `finish` is called."""

    def __init__(self, function: Callable[[], None]) -> None:
        self.function: Callable[[], None] | None = function  # None once the job is finished.
        # ``changed`` guards ``function`` and ``n_running``, and signals when a thread leaves `run`.
        self.n_running, self.changed = 0, threading.Condition()

    def run(self) -> None:
        """Run the function in this thread, unless the job is already finished."""
        with self.changed:
            function, self.n_running = self.function, self.n_running + 1
        try:
            if function:
                function()
        finally:
            # The function refers to the pass's arrays, so drop it before `finish` can return.
            del function
            with self.changed:
                self.n_running -= 1
                self.changed.notify()

    def finish(self) -> None:
        """Wait for the threads that are running the job. Any later call of `run` does nothing."""
        with self.changed:
            self.function = None
            while self.n_running:
                # Wake every 0.1 seconds, because on Windows Ctrl-C does not end a wait.
                self.changed.wait(0.1)


class ThreadPool:
    """Worker threads that are started only when needed, and take jobs from one queue."""

    def __init__(self) -> None:
        self.jobs: SimpleQueue[Job | None] = SimpleQueue()  # None tells one thread to exit.
        self.threads: list[threading.Thread] = []

    def submit(self, job: Job, n_threads: int, has_tasks_left: Callable[[], bool]) -> None:
        """Give the job to ``n_threads`` worker threads, and start those that do not exist yet.

        Fewer get it if its tasks run out meanwhile, or if the system can spare no more threads.
        """
        for k in range(n_threads):
            if not has_tasks_left() or (k == len(self.threads) and not self.start_thread()):
                return
            self.jobs.put(job)

    def start_thread(self) -> bool:
        """Start one more worker thread, and return whether the system allowed it."""
        if not has_room_to_start_thread():
            return False
        self.threads.append(threading.Thread(target=self.run_jobs, name="sklearn_fof", daemon=True))
        try:
            self.threads[-1].start()
        except RuntimeError:
            self.threads.pop()
            return False
        return True

    def run_jobs(self) -> None:
        """Run jobs from the queue until it gives None. This is a worker thread's main loop."""
        while job := self.jobs.get():
            job.run()

    def shutdown(self) -> None:
        """Tell every worker thread to exit, and wait until they all have."""
        for _ in self.threads:
            self.jobs.put(None)
        # Ctrl-C may have left a thread listed but not started, and such a thread cannot be joined.
        for thread in filter(threading.Thread.is_alive, self.threads):
            thread.join()


@contextmanager
def shared_thread_pool() -> Iterator[ThreadPool]:
    """Yield the calling thread's pool. Nested blocks share it, and the outermost shuts it down."""
    if hasattr(CURRENT, "pool"):
        yield CURRENT.pool
        return
    pool = ThreadPool()
    try:
        CURRENT.pool = pool
        yield pool
    finally:
        vars(CURRENT).pop("pool", None)
        pool.shutdown()
