"""Helper threads, which wait between the passes of a fit and never outlive it."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from queue import SimpleQueue

CURRENT = threading.local()


class Job:
    """Work that any number of helpers may join, until it is finished."""

    def __init__(self, work: Callable[[], None]) -> None:
        self.work: Callable[[], None] | None = work
        self.n_busy, self.changed = 0, threading.Condition()

    def join_in(self) -> None:
        with self.changed:
            work, self.n_busy = self.work, self.n_busy + 1
        try:
            if work:
                work()
        finally:
            del work  # With it go the pass's arrays.
            with self.changed:
                self.n_busy -= 1
                self.changed.notify()

    def finish(self) -> None:
        """Wait for the helpers that have joined. Any that comes later finds nothing to do."""
        with self.changed:
            self.work = None
            while self.n_busy:
                self.changed.wait(0.1)  # On Windows, Ctrl-C does not end a wait.


class ThreadPool:
    def __init__(self) -> None:
        self.jobs: SimpleQueue[Job | None] = SimpleQueue()
        self.threads: list[threading.Thread] = []

    def call(self, job: Job, count: int, has_tasks_left: Callable[[], bool]) -> None:
        """Set ``count`` helpers to work, or as many as the system can spare."""
        for k in range(count):
            if not has_tasks_left() or (k == len(self.threads) and not self.hire()):
                return
            self.jobs.put(job)

    def hire(self) -> bool:
        self.threads.append(threading.Thread(target=self.serve, name="sklearn_fof", daemon=True))
        try:
            self.threads[-1].start()
        except RuntimeError:
            self.threads.pop()
            return False
        return True

    def serve(self) -> None:
        while job := self.jobs.get():
            job.join_in()

    def dismiss(self) -> None:
        for _ in self.threads:
            self.jobs.put(None)
        for thread in filter(threading.Thread.is_alive, self.threads):
            thread.join()


@contextmanager
def shared_thread_pool() -> Iterator[ThreadPool]:
    """This thread's helpers. They end with the outermost such block."""
    if hasattr(CURRENT, "crew"):
        yield CURRENT.crew
        return
    helpers = ThreadPool()
    try:
        CURRENT.crew = helpers
        yield helpers
    finally:
        vars(CURRENT).pop("crew", None)
        helpers.dismiss()
