"""Look for *cliffs*: combinations of an operation, an index and a shape of data that are slow.

Every combination, or *cell*, runs on one thread at two sizes, the second with ten times the rows.
Each run has a process of its own, with limits on its time and memory. A cell is reported if it
takes over ten times the median of its operation on its index, or if it grows over twentyfold
although neither the index nor the result is quadratic. ``FOF_CLIFFS`` may name the indexes,
operations and shapes to run, separated by commas.
"""

import multiprocessing
import os
import resource
import time
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from multiprocessing.connection import Connection
from typing import Any, NamedTuple

import numpy as np

from sklearn_fof import (
    FriendsOfFriends,
    friends_graph,
    friends_of_friends_linkage,
    friends_of_friends_path,
    group_catalog,
)
from sklearn_fof.model_selection import LinkingLengthSearch, cluster_scorer

from .report import Report, format_number
from .runner import Runner, TimedCall
from .shapes import SETTINGS, SHAPES, Setting

MAX_SECONDS = 10
MAX_BYTES = 4 << 30

# A cell is reported beyond these factors, unless it is too quick for anyone to notice.
MAX_OVER_MEDIAN = 10
MAX_GROWTH = 20
UNNOTICED_SECONDS = 0.1

# A graph with more entries than this for each row is refused, since it is quadratic by nature.
MAX_ENTRIES_PER_ROW = 50


class Input(NamedTuple):
    """The rows of one cell, with their linking length and the other parameters of a fit."""

    X: Any
    length: float
    params: dict[str, Any]

    def estimator(self, **others: Any) -> FriendsOfFriends:
        return FriendsOfFriends(self.length, **self.params, **others)

    @property
    def rows(self) -> np.ndarray:
        return np.arange(self.X.shape[0])


def predict(data: Input, n_queries: int | None) -> TimedCall:
    """Return a call that labels the last rows, after a fit of the first half and a first call."""
    half = data.X.shape[0] // 2
    fof = data.estimator().fit(data.X[:half])
    fof.predict(data.X[half : half + 1])
    return partial(fof.predict, data.X[-(n_queries or half - 1) :])


def graph(data: Input) -> TimedCall:
    """Return a call that lists the pairs of friends, or finds that there are too many."""

    def call() -> None:
        with suppress(ValueError):
            max_pairs = MAX_ENTRIES_PER_ROW * data.X.shape[0]
            friends_graph(data.X, data.length, max_pairs=max_pairs, **data.params)

    return call


def catalogue(data: Input) -> TimedCall:
    """Return a call that measures the groups of a fit."""
    return partial(group_catalog, data.X, data.estimator().fit_predict(data.X), **data.params)


# For each operation, a function that does what is not timed, and returns the call to time.
OPERATIONS: dict[str, Callable[[Input], TimedCall]] = {
    "fit": lambda data: partial(data.estimator().fit, data.X),
    "min\\_samples": lambda data: partial(data.estimator(min_samples=10).fit, data.X),
    "attaching": lambda data: partial(data.estimator().fit, data.X, attachable=data.rows % 2 > 0),
    "predict": partial(predict, n_queries=None),
    "predict one": partial(predict, n_queries=1),
    "path": lambda data: partial(
        friends_of_friends_path, data.X, data.length * np.linspace(0.5, 1.5, 8), **data.params
    ),
    "hierarchy": lambda data: partial(friends_of_friends_linkage, data.X, **data.params),
    "graph": graph,
    "within": lambda data: partial(data.estimator().fit, data.X, within=data.rows % 20),
    "search": lambda data: partial(LinkingLengthSearch(data.estimator()).fit, data.X),
    "scorer": lambda data: partial(cluster_scorer(), data.estimator().fit(data.X), data.X),
    "catalogue": catalogue,
}


def time_in_child(pipe: Connection, operation: str, data: Input) -> None:
    """Run one cell under the limit on memory, and send back its seconds."""
    resource.setrlimit(resource.RLIMIT_DATA, (MAX_BYTES, MAX_BYTES))
    warnings.simplefilter("ignore")
    try:
        call = OPERATIONS[operation](data)
        start = time.perf_counter()
        call()
        pipe.send(time.perf_counter() - start)
    except MemoryError:
        pipe.send(np.inf)


def time_cell(operation: str, data: Input) -> float:
    """Return the seconds of a cell: inf if it passes a limit, and NaN if it fails."""
    context = multiprocessing.get_context("fork")  # The child then has the data already.
    pipe, child_end = context.Pipe()
    child = context.Process(target=time_in_child, args=(child_end, operation, data))
    child.start()
    child_end.close()
    try:
        return float(pipe.recv()) if pipe.poll(MAX_SECONDS) else np.inf
    except EOFError:
        return np.nan
    finally:
        child.kill()
        child.join()


def selected(names: Any) -> list[str]:
    """Return the names that ``FOF_CLIFFS`` lists, or all if it lists none of them."""
    wanted = os.environ.get("FOF_CLIFFS", "").split(",")
    return [name for name in names if name.replace("\\", "") in wanted] or list(names)


def time_index(setting: Setting, size: float) -> dict[str, np.ndarray]:
    """Return, for each operation, its seconds on each shape at the smaller and the larger size."""
    # Only the Euclidean metric has a catalogue.
    operations = [
        op for op in selected(OPERATIONS) if op != "catalogue" or "metric" not in setting.params
    ]
    shapes, n = selected(SHAPES), max(int(setting.n * size), 400)
    seconds = {operation: np.empty((len(shapes), 2)) for operation in operations}
    for row, shape in enumerate(shapes):
        for column, n_rows in enumerate([n // 10, n]):
            data = Input(*setting.draw(shape, n_rows), setting.params)
            for operation in operations:
                seconds[operation][row, column] = time_cell(operation, data)
    return seconds


def cliffs(runner: Runner, report: Report) -> None:
    """Write the tables "medians", of each operation on each index, and "cliffs"."""
    medians, found = [], []
    for index in selected(SETTINGS):
        setting, by_operation = SETTINGS[index], {}
        for operation, seconds in time_index(setting, runner.size).items():
            runner.check(not np.isnan(seconds).any(), f"{operation} failed on {index}")
            print(f"{index}, {operation}:", *(f"{time:.3g}" for time in seconds[:, 1]), flush=True)
            by_operation[operation] = median = float(np.median(seconds[:, 1]))
            for shape, (small, large) in zip(selected(SHAPES), seconds, strict=True):
                grows = large > MAX_GROWTH * small and not setting.is_quadratic
                if large > UNNOTICED_SECONDS and (
                    grows or large > MAX_OVER_MEDIAN * median or large == np.inf
                ):
                    times = [format_time(value) for value in (small, large, median)]
                    found.append([index, operation, shape, *times])
        cells = (format_time(by_operation[op]) if op in by_operation else "" for op in OPERATIONS)
        medians.append([index, f"{int(setting.n * runner.size):,}", *cells])
    report.table("medians", ["index", "rows", *OPERATIONS], medians)
    header = ["index", "operation", "shape", "a tenth of the rows", "all rows", "median"]
    report.table("cliffs", header, found)


def format_time(seconds: float) -> str:
    """Return the seconds of a cell, or say that it passed a limit."""
    return format_number(seconds) if seconds < np.inf else "over a limit"
