"""Share tasks between threads, and stop them all when one fails or the user interrupts."""

import threading
from collections.abc import Callable, Iterable
from operator import length_hint
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

# Rows in one task of a pass over an array: enough to hide a call, few enough to stay in cache.
CHUNK = 1 << 17


class Stopped(Exception):
    """Ends a task because another has failed."""


def spans(n: int, size: int = CHUNK) -> list[tuple[int, int]]:
    """Cut ``range(n)`` into (start, stop) pairs."""
    return [(start, min(start + size, n)) for start in range(0, n, size)]


class Workers:
    """The calling thread and up to ``count - 1`` others, which never outlive a call of `map`.

    Kernels release the GIL and return after a slice of work, which is when Python sees Ctrl-C.
    ``report`` receives the done and total tasks of the current `map`, in the calling thread.
    """

    def __init__(self, count: int = 1, report: Callable[[int, int], None] | None = None) -> None:
        self.count = count
        self.report = report
        self.stopped = False
        self.work = 0  # the coordinates that walks of trees have read; exact on one thread

    def check(self) -> None:
        """Long tasks call this between slices."""
        if self.stopped:
            raise Stopped

    def map(
        self, task: Callable[[Item], Result], items: Iterable[Item], limit: int | None = None
    ) -> list[Result]:
        """Return ``[task(item) for item in items]``, using at most ``limit`` threads."""
        todo = list(items)
        if len(todo) == 1 and not self.report:
            return [task(todo[0])]
        queue, lock = iter(range(len(todo))), threading.Lock()
        results: dict[int, Result] = {}
        errors: list[BaseException] = []

        def work(report: Callable[[int, int], None] | None = None) -> None:
            try:
                while not self.stopped:
                    with lock:
                        position = next(queue, None)
                    if position is None:
                        return
                    results[position] = task(todo[position])
                    if report:
                        report(len(results), len(todo))
            except BaseException as error:
                errors.append(error)
                self.stopped = True

        helpers = []
        try:
            for _ in range(min(self.count, limit or self.count, len(todo)) - 1):
                if not length_hint(queue):  # Short tasks may all be taken before the last start.
                    break
                helpers.append(start_thread(work))
            work(self.report)
            for helper in filter(None, helpers):
                helper.wait()
        except BaseException:
            self.stopped = True
            raise
        finally:
            for helper in filter(None, helpers):
                helper.join()
            self.stopped = False
        if errors:
            raise errors[0]
        return [results[position] for position in range(len(todo))]


class Helper(threading.Thread):
    def __init__(self, work: Callable[[], None]) -> None:
        super().__init__(name="sklearn_fof")
        self.work, self.finished = work, threading.Event()

    def run(self) -> None:
        self.work()
        self.finished.set()

    def wait(self) -> None:
        # Ctrl-C inside `join` can mark a running thread as ended, and never wakes it on Windows.
        while not self.finished.wait(0.1):
            pass


def start_thread(work: Callable[[], None]) -> Helper | None:
    """Return None where the system has no thread to spare: the others then do its share."""
    helper = Helper(work)
    try:
        helper.start()
    except RuntimeError:
        return None
    return helper
