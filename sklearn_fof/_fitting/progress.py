"""Tell the user, and scikit-learn's callbacks, how far a fit has come.

A fit has three *stages*: indexing, linking and labelling. A fit on Dask has three of its own
instead. With ``verbose=True`` each stage prints a line, and for the callbacks each is a subtask of
the fit. Within a stage, a *pass* is one call of `Workers.map`, which shares a list of tasks between
threads. The number of these that have finished is printed, but they are not subtasks, and the
callbacks never see them.

`run_fit` wraps the body of a clusterer's ``fit``. It also provides the lock and the thread pool
that the fit needs.
"""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any, TypeVar
from weakref import WeakValueDictionary

from sklearn.base import BaseEstimator

from .._runtime.fork import register_at_fork
from .._runtime.parallel import Workers
from .._runtime.thread_pool import shared_thread_pool
from .._validation.types import UserInput

try:
    from sklearn.callback import CallbackSupportMixin, with_callbacks
except ImportError:  # scikit-learn has callbacks from 1.9 on.

    class CallbackSupportMixin:  # type: ignore[no-redef]
        """An empty base class that takes the place of scikit-learn's mixin."""

    def with_callbacks(method: Callable) -> Callable:
        """Return ``method`` unchanged, since no callback needs cleaning up after a fit."""
        return method


__all__ = ["CallbackSupportMixin", "Progress", "fit_lock", "run_fit"]

Result = TypeVar("Result")

# The number of stages in a fit, which callbacks are told in advance.
N_STAGES = 3

# A stage prints its count of finished tasks only if no line has been printed for this many seconds.
SECONDS_BETWEEN_LINES = 1.0

# The lock of each estimator that is being fitted. An entry vanishes once no thread refers to its
# lock. The key is the estimator's `id`, since a subclass that defines equality has no hash.
FIT_LOCKS: WeakValueDictionary[int, threading.RLock] = WeakValueDictionary()

# This guards `FIT_LOCKS`, so that two threads never get different locks for one estimator.
FIT_LOCKS_GUARD = threading.RLock()


def forget_locks_in_child() -> None:
    """In a forked child, drop the locks of the parent's fits, which will never end there."""
    FIT_LOCKS.clear()
    FIT_LOCKS_GUARD.release()


register_at_fork(
    before=FIT_LOCKS_GUARD.acquire,
    after_in_parent=FIT_LOCKS_GUARD.release,
    after_in_child=forget_locks_in_child,
)


class Progress:
    """Report the stages of one fit, and give each stage the `Workers` that run its tasks.

    Every printed line starts with ``name``, and nothing is printed if that is empty. Callbacks are
    called, with ``estimator`` as their argument, only once `callback_context` has been set.
    """

    def __init__(
        self, n_threads: int = 1, name: str = "", estimator: BaseEstimator | None = None
    ) -> None:
        self.n_threads, self.name = n_threads, name
        self.estimator = estimator
        self.callback_context: Any = None  # This is a CallbackContext, from scikit-learn 1.9 on.
        self.started_at = self.printed_at = time.perf_counter()

    def say(self, message: str) -> None:
        """Print ``message`` with the time since the start, unless `name` is empty."""
        if self.name:
            self.printed_at = time.perf_counter()
            elapsed = self.printed_at - self.started_at
            print(f"[{self.name}] {elapsed:6.2f} s  {message}", flush=True)

    def stage(self, title: str) -> AbstractContextManager[Workers]:
        """Report a ``with`` block as one stage, and give it the `Workers` for its passes.

        Unless `name` is empty, they print how many tasks of the current pass have finished.
        """
        if self.name or self.callback_context:
            return self.reported_stage(title)
        return nullcontext(Workers(self.n_threads))

    @contextmanager
    def reported_stage(self, title: str) -> Iterator[Workers]:
        """Do the work of `stage`, if the user or a callback is to be told."""

        def report(done: int, total: int) -> None:
            if time.perf_counter() - self.printed_at > SECONDS_BETWEEN_LINES:
                self.say(f"{title}: {done} of {total} tasks in this pass")

        self.say(title)
        context = self.callback_context
        subtask = context.subcontext(task_name=title) if context else None
        if subtask:
            subtask.call_on_fit_task_begin(estimator=self.estimator)
        yield Workers(self.n_threads, report=report if self.name else None)
        if subtask:
            subtask.call_on_fit_task_end(estimator=self.estimator)


def fit_lock(estimator: BaseEstimator) -> threading.RLock:
    """Return the re-entrant lock that lets only one thread at a time fit ``estimator``.

    scikit-learn keeps the callback context of a fit on the estimator, so two fits of one estimator
    must not overlap.
    """
    with FIT_LOCKS_GUARD:
        return FIT_LOCKS.setdefault(id(estimator), threading.RLock())


def run_fit(
    estimator: BaseEstimator,
    X: UserInput,
    y: UserInput,
    fit: Callable[[Progress], Result],
    n_threads: int,
    verbose: bool,
) -> Result:
    """Call ``fit`` as the body of ``estimator.fit``, and return its result.

    ``fit`` receives a new `Progress`. It runs under the estimator's lock, and all of its stages
    share one thread pool. ``X`` and ``y`` are only passed on to the callbacks.
    """
    progress = Progress(n_threads, type(estimator).__name__ if verbose else "", estimator)
    with fit_lock(estimator), shared_thread_pool():
        if not hasattr(estimator, "set_callbacks"):  # Only the real CallbackSupportMixin has it.
            return fit(progress)
        return run_with_callbacks(estimator, X, y, progress, fit)


@with_callbacks  # This calls each callback's ``teardown``, even if the fit raises an error.
def run_with_callbacks(
    estimator: BaseEstimator,
    X: UserInput,
    y: UserInput,
    progress: Progress,
    fit: Callable[[Progress], Result],
) -> Result:
    """Return ``fit(progress)``, and tell the estimator's callbacks when it begins and ends."""
    context = estimator._init_callback_context(max_subtasks=N_STAGES)  # noqa: SLF001
    progress.callback_context = context
    context.call_on_fit_task_begin(estimator=estimator, X=X, y=y)
    result = fit(progress)
    # scikit-learn gives callbacks a copy of the estimator with ``reconstruction_attributes`` set on
    # it. The estimator is already fitted, so none are needed.
    context.call_on_fit_task_end(estimator=estimator, X=X, y=y, reconstruction_attributes={})
    return result
