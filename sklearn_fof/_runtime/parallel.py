"""Share tasks between threads, and stop them all when one fails or the user interrupts."""

import threading
from collections.abc import Callable, Iterable
from operator import length_hint
from typing import TypeVar

import numpy as np
from numpy.typing import DTypeLike

from .thread_pool import Job, shared_thread_pool

Item = TypeVar("Item")
Result = TypeVar("Result")

# Rows in one task of a pass over an array: enough to hide a call, few enough to stay in cache.
BATCH_SIZE = 1 << 17


class Stopped(Exception):
    """Ends a task because another has failed."""


def batches(n: int, size: int = BATCH_SIZE) -> list[tuple[int, int]]:
    """Cut ``range(n)`` into (start, stop) pairs."""
    return [(start, min(start + size, n)) for start in range(0, n, size)]


class Workers:
    """The calling thread and up to ``count - 1`` helpers from its `shared_thread_pool`.

    Kernels release the GIL and return after a slice of work, which is when Python sees Ctrl-C.
    ``report`` receives the done and total tasks of the current `map`, in the calling thread.
    """

    def __init__(self, count: int = 1, report: Callable[[int, int], None] | None = None) -> None:
        self.count = count
        self.report = report
        self.stopped = False
        self.work = 0  # the coordinates that walks of trees have read; exact on one thread

    def raise_if_stopped(self) -> None:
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

        with shared_thread_pool() as helpers:
            job = Job(work)
            try:
                count = min(self.count, limit or self.count, len(todo)) - 1
                helpers.call(job, count, lambda: length_hint(queue) > 0)
                work(self.report)
                job.finish()
            except BaseException:
                self.stopped = True
                raise
            finally:
                job.finish()
                self.stopped = False
        if errors:
            raise errors[0]
        return [results[position] for position in range(len(todo))]


def copy_rows(X: np.ndarray, dtype: DTypeLike, workers: Workers) -> np.ndarray:
    """A copy that Ctrl-C can interrupt."""
    copy = np.empty(X.shape, dtype)
    workers.map(
        lambda span: np.copyto(copy[slice(*span)], X[slice(*span)]), batches(len(X), 1 << 19)
    )
    return copy


def convert_in_batches(
    convert: Callable[[np.ndarray, np.ndarray], object],
    X: np.ndarray,
    n_axes: int,
    workers: Workers,
) -> np.ndarray:
    """``convert(rows, out)`` receives a float64 copy of some rows."""
    points = np.empty((len(X), n_axes))
    workers.map(
        lambda rows: convert(X[rows].astype(np.float64, order="C"), points[rows]),
        (slice(*span) for span in batches(len(X), BATCH_SIZE // n_axes + 1)),
    )
    return points
