"""Share tasks between threads, and stop them all when one fails or the user interrupts.

A task is one call of the function that `Workers.map` is given. A kernel is one of the package's
compiled functions. A batch is a range ``(start, stop)`` of an array's rows, for one task or one
call of a kernel.
"""

import itertools
import threading
from collections.abc import Callable, Iterable
from contextlib import nullcontext
from operator import length_hint
from typing import TypeVar

import numpy as np
from numpy.typing import DTypeLike

from . import blas
from .address_space import has_room_for_workers
from .thread_pool import Job, shared_thread_pool

Item = TypeVar("Item")
Result = TypeVar("Result")

# The rows in a batch: enough to hide the cost of a call, and few enough to stay in the cache.
BATCH_SIZE = 1 << 17

# The rows in a batch that is only copied.
COPY_BATCH_SIZE = 1 << 19


class Stopped(Exception):
    """Raised in a task to end it, because another has failed or the user has interrupted."""


def batches(n: int, size: int = BATCH_SIZE) -> list[tuple[int, int]]:
    """Split ``range(n)`` into consecutive ``(start, stop)`` pairs of at most ``size`` rows."""
    if 0 < n <= size:
        return [(0, n)]
    return [(start, min(start + size, n)) for start in range(0, n, size)]


def row_slices(n_rows: int, row_size: int, n_values: int = BATCH_SIZE) -> list[slice]:
    """Split the rows of a matrix into consecutive slices, each with about ``n_values`` values."""
    return [slice(*batch) for batch in batches(n_rows, n_values // row_size + 1)]


class Workers:
    """Run tasks on the calling thread and up to ``count - 1`` worker threads.

    The worker threads exit at the end of the outermost ``with shared_thread_pool()`` block, so a
    caller can open one to reuse them across calls of `map`. Kernels release the GIL. They return
    after a bounded amount of work, because Python cannot see Ctrl-C while one runs.

    The calling thread calls ``report(n_done, n_tasks)`` after each task that it runs itself. The
    counts are those of the current `map`, over all threads.
    """

    def __init__(self, count: int = 1, report: Callable[[int, int], None] | None = None) -> None:
        self.count = count
        self.report = report
        self.stopped = False
        # The number of coordinates that kd-tree traversals have read. Code that chooses between
        # algorithms estimates the tree's cost from it. Tasks add to it without a lock, so it is
        # exact only if they all run on one thread.
        self.work = 0

    def raise_if_stopped(self) -> None:
        """Raise `Stopped` if the current `map` has failed. Long tasks call this between kernels."""
        if self.stopped:
            raise Stopped

    def for_task(self) -> "Workers":
        """Return workers for use inside one task: its own thread alone, stopped with these."""
        return TaskWorkers(self)

    def map(
        self, task: Callable[[Item], Result], items: Iterable[Item], limit: int | None = None
    ) -> list[Result]:
        """Return ``[task(item) for item in items]``, using at most ``limit`` threads.

        With ``limit=None``, all ``count`` threads may be used. If a task raises an error, no more
        tasks are started, and the first error is raised here once the running ones have ended.
        """
        inputs = list(items)
        if len(inputs) == 1 and not self.report:
            return [task(inputs[0])]
        if min(self.count, limit or self.count) == 1 and not self.report and not blas.is_limited():
            return [task(item) for item in inputs]
        unclaimed, lock = iter(range(len(inputs))), threading.Lock()
        results: dict[int, Result] = {}
        errors: list[BaseException] = []
        limits_blas, worker_numbers = blas.is_limited(), itertools.count(1)

        def run_tasks(worker_number: int = 0) -> None:
            """Claim and run one task after another, until none is left or one has failed.

            The calling thread has the number 0. Near a limit on the address space, the worker
            threads leave the tasks to it, those with the highest numbers first.
            """
            while not self.stopped and (not worker_number or has_room_for_workers(worker_number)):
                with lock:
                    k = next(unclaimed, None)
                if k is None:
                    return
                blas.renew_limit()
                results[k] = task(inputs[k])
                if self.report and not worker_number:
                    self.report(len(results), len(inputs))

        def run_tasks_in_worker() -> None:
            """Run tasks under the calling thread's limit on BLAS, if it has one."""
            with blas.one_blas_thread(in_worker=True) if limits_blas else nullcontext():
                run_tasks(next(worker_numbers))

        def run_and_keep_error(run: Callable[[], None]) -> None:
            try:
                run()
            except BaseException as error:
                errors.append(error)
                self.stopped = True

        with shared_thread_pool() as pool:
            # Each worker thread that takes the job calls `run_tasks`. ``job.finish()`` waits for
            # those that have begun, and keeps any others from beginning. The pool stops handing out
            # the job once every task has been claimed.
            job = Job(lambda: run_and_keep_error(run_tasks_in_worker))
            try:
                n_worker_threads = min(self.count, limit or self.count, len(inputs)) - 1
                pool.submit(
                    job, n_worker_threads, has_tasks_left=lambda: length_hint(unclaimed) > 0
                )
                run_and_keep_error(run_tasks)
                job.finish()
            except BaseException:
                self.stopped = True
                raise
            finally:
                # If Ctrl-C came before the wait above was over, worker threads are still running.
                job.finish()
                self.stopped = False
        if errors:
            raise errors[0]
        return [results[k] for k in range(len(inputs))]


class TaskWorkers(Workers):
    """The workers of a task that runs a whole algorithm on the one thread that it was given."""

    def __init__(self, outer: Workers) -> None:
        super().__init__()
        self.outer = outer

    def raise_if_stopped(self) -> None:
        self.outer.raise_if_stopped()
        super().raise_if_stopped()


def copy_rows(X: np.ndarray, dtype: DTypeLike, workers: Workers) -> np.ndarray:
    """Return a C-contiguous copy of ``X`` in ``dtype``, made in batches so that Ctrl-C is seen."""
    copy = np.empty(X.shape, dtype)
    workers.map(
        lambda batch: np.copyto(copy[slice(*batch)], X[slice(*batch)]),
        batches(len(X), COPY_BATCH_SIZE),
    )
    return copy


def convert_in_batches(
    convert: Callable[[np.ndarray, np.ndarray], object],
    X: np.ndarray,
    n_axes: int,
    workers: Workers,
) -> np.ndarray:
    """Convert each row of ``X`` to a point with ``n_axes`` coordinates, and return them in float64.

    ``convert(rows, out)`` must write the points of one batch to ``out``. It receives a float64
    copy of the batch's rows, which it may change.
    """
    points = np.empty((len(X), n_axes))
    workers.map(
        lambda part: convert(X[part].astype(np.float64, order="C"), points[part]),
        row_slices(len(X), n_axes),
    )
    return points
