"""Tell the user, and scikit-learn's callbacks, how far a fit has come."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar
from weakref import WeakValueDictionary

from sklearn.base import BaseEstimator

from .._runtime.parallel import Workers
from .._runtime.thread_pool import shared_thread_pool
from .._validation.types import UserInput

try:
    from sklearn.callback import CallbackSupportMixin, with_callbacks
except ImportError:  # scikit-learn has callbacks from 1.9 on.

    class CallbackSupportMixin:  # type: ignore[no-redef]
        pass

    def with_callbacks(method: Callable) -> Callable:
        return method


__all__ = ["CallbackSupportMixin", "Progress", "run_fit", "turn_of"]

Result = TypeVar("Result")

N_STAGES = 3
SECONDS_BETWEEN_LINES = 1.0

# By identity, since a subclass that defines equality has no hash.
TURNS: WeakValueDictionary[int, threading.RLock] = WeakValueDictionary()
TURNS_LOCK = threading.Lock()


class Progress:
    """Runs the stages of one fit. It is silent unless it has a name to print, or a context."""

    def __init__(
        self, n_threads: int = 1, name: str = "", estimator: BaseEstimator | None = None
    ) -> None:
        self.n_threads, self.name = n_threads, name
        self.estimator = estimator
        self.context: Any = None  # scikit-learn's CallbackContext, from 1.9 on
        self.started = self.printed = time.perf_counter()

    def say(self, message: str) -> None:
        if self.name:
            self.printed = time.perf_counter()
            print(f"[{self.name}] {self.printed - self.started:6.2f} s  {message}", flush=True)

    @contextmanager
    def stage(self, title: str) -> Iterator[Workers]:
        def report(done: int, total: int) -> None:
            if time.perf_counter() - self.printed > SECONDS_BETWEEN_LINES:
                self.say(f"{title}: {done} of {total} tasks in this pass")

        self.say(title)
        task = self.context.subcontext(task_name=title) if self.context else None
        if task:
            task.call_on_fit_task_begin(estimator=self.estimator)
        yield Workers(self.n_threads, report if self.name else None)
        if task:
            task.call_on_fit_task_end(estimator=self.estimator)


def turn_of(estimator: BaseEstimator) -> threading.RLock:
    """scikit-learn keeps a fit's context on the estimator, so one estimator's fits take turns."""
    with TURNS_LOCK:
        return TURNS.setdefault(id(estimator), threading.RLock())


def run_fit(
    estimator: BaseEstimator,
    X: UserInput,
    fit: Callable[[Progress], Result],
    n_threads: int,
    verbose: bool,
) -> Result:
    """Call ``fit`` as the body of ``estimator.fit``."""
    progress = Progress(n_threads, type(estimator).__name__ if verbose else "", estimator)
    with turn_of(estimator), shared_thread_pool():
        if not hasattr(estimator, "set_callbacks"):
            return fit(progress)
        return run_between_hooks(estimator, X, progress, fit)


@with_callbacks  # This tears the callbacks down, however the fit ends.
def run_between_hooks(
    estimator: BaseEstimator, X: UserInput, progress: Progress, fit: Callable[[Progress], Result]
) -> Result:
    context = estimator._init_callback_context(max_subtasks=N_STAGES)  # noqa: SLF001
    progress.context = context
    context.call_on_fit_task_begin(estimator=estimator, X=X)
    result = fit(progress)
    context.call_on_fit_task_end(estimator=estimator, X=X, reconstruction_attributes={})
    return result
