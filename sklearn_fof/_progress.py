"""Tell the user, and scikit-learn's callbacks, how far a fit has come."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any
from weakref import WeakKeyDictionary

from ._engine.threads import Workers

try:
    from sklearn.callback import CallbackSupportMixin, with_callbacks
except ImportError:  # scikit-learn has callbacks from 1.9 on.

    class CallbackSupportMixin:  # type: ignore[no-redef]
        pass

    def with_callbacks(method: Callable) -> Callable:
        return method


__all__ = ["CallbackSupportMixin", "Progress", "progress_of"]

SECONDS_BETWEEN_LINES = 1.0

TURNS: WeakKeyDictionary[Any, threading.RLock] = WeakKeyDictionary()


class Progress:
    """Runs the stages of one fit. It is silent unless it has a name to print, or a context."""

    def __init__(
        self, n_threads: int = 1, name: str = "", estimator: Any = None, context: Any = None
    ) -> None:
        self.n_threads, self.name = n_threads, name
        self.estimator, self.context = estimator, context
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


@contextmanager
def progress_of(
    estimator: Any, X: Any, n_stages: int, n_threads: int, verbose: bool
) -> Iterator[Progress]:
    """The progress of ``estimator.fit``, with the hooks of any callbacks around it."""
    name = type(estimator).__name__ if verbose else ""
    # scikit-learn keeps a fit's context on the estimator, so one estimator's fits take turns.
    with TURNS.setdefault(estimator, threading.RLock()):
        if not hasattr(estimator, "set_callbacks"):
            yield Progress(n_threads, name)
            return
        try:
            context = estimator._init_callback_context(max_subtasks=n_stages)
            context.call_on_fit_task_begin(estimator=estimator, X=X)
            yield Progress(n_threads, name, estimator, context)
            context.call_on_fit_task_end(estimator=estimator, X=X, reconstruction_attributes={})
        finally:
            with_callbacks(lambda _: None)(estimator)  # This is what tears the callbacks down.
