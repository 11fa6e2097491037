"""Time every task of a fit on one thread, and project the fit onto many cores."""

import heapq
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from statistics import median
from typing import Any
from unittest.mock import patch

import numpy as np

from sklearn_fof._runtime import kernels
from sklearn_fof._runtime.parallel import Workers
from sklearn_fof._runtime.thread_pool import shared_thread_pool

from .contestants import fit, ours
from .race import Track
from .report import Report, number

WORKLOADS = ["cosmo-128", "one-halo", "cosmo-256"]
CORES = [2, 8, 32, 128]
KERNELS = ["build", "labels", "link_components", "union_find", "wide_nodes"]

# The stage of each pass, by the module or else the name of its task.
STAGES = {
    "build": "tree",
    "link_inside": "linking inside subtrees",
    "link_across": "linking across them",
    "labels": "numbering",
}
REST = "checks and copies"


@dataclass
class Pass:
    """One call of `Workers.map`."""

    stage: str
    tasks: list[float] = field(default_factory=list)
    in_kernels: float = 0.0

    def on(self, cores: int, now: float, start_cost: float, wake_cost: float) -> float:
        """Each task goes to the first free thread. Python between kernels runs one at a time."""
        free = [max(k * wake_cost, k * start_cost - now) for k in range(cores)]
        end = 0.0
        for seconds in self.tasks:
            heapq.heapreplace(free, done := free[0] + seconds)
            end = max(end, done)
        return max(end, sum(self.tasks) - self.in_kernels if self.in_kernels else 0.0)


@contextmanager
def recording() -> Iterator[list[Pass]]:
    passes: list[Pass] = []
    running: list[Pass] = []

    def timed_map(self: Workers, task: Callable, items: Iterable, limit: Any = None) -> list:
        module = task.__module__.rpartition(".")[2]
        passes.append(Pass(STAGES.get(module) or STAGES.get(task.__name__, REST)))
        running.append(passes[-1])
        results = []
        for item in items:
            start = time.perf_counter()
            results.append(task(item))
            running[-1].tasks.append(time.perf_counter() - start)
        running.pop()
        return results

    def timed(kernel: Callable) -> Callable:
        def call(*args: Any) -> Any:
            start, result = time.perf_counter(), kernel(*args)
            if running:
                running[-1].in_kernels += time.perf_counter() - start
            return result

        return call

    with ExitStack() as stack:
        stack.enter_context(patch.object(Workers, "map", timed_map))
        for module in (getattr(kernels, name) for name in KERNELS):
            for name, kernel in list(vars(module).items()):
                if callable(kernel):
                    stack.enter_context(patch.object(module, name, timed(kernel)))
        yield passes
    if missing := set(STAGES.values()) - {one.stage for one in passes}:
        raise RuntimeError(f"No pass belongs to {missing}. Were the names in STAGES changed?")


def profile(task: Callable[[], Any], rounds: int) -> tuple[list[Pass], float]:
    """The passes and the seconds outside them. Each figure is its median over the rounds."""
    runs, serial = [], []
    for _ in range(rounds):
        with recording() as passes:
            start, labels = time.perf_counter(), task()
            serial.append(time.perf_counter() - start - sum(sum(p.tasks) for p in passes))
        del labels
        runs.append(passes)
    typical = []
    for same in zip(*runs, strict=True):
        tasks = np.median([p.tasks for p in same], axis=0).tolist()
        python = median(sum(p.tasks) - p.in_kernels for p in same)
        typical.append(Pass(same[0].stage, tasks, sum(tasks) - python if same[0].in_kernels else 0))
    return typical, median(serial)


def helper_cost() -> float:
    """Seconds to set one helper to work, and to see it finish."""
    times, meeting = [], threading.Barrier(2)
    for _ in range(200):
        start = time.perf_counter()
        Workers(2).map(lambda _: meeting.wait(), range(2))
        times.append(time.perf_counter() - start)
    return median(times)


def cores(track: Track, report: Report) -> None:
    columns, start_cost = [], helper_cost()
    with shared_thread_pool():
        wake_cost = helper_cost()
    for workload in WORKLOADS:
        passes, serial = profile(fit(track.load(workload)), 2 * track.rounds)
        total = serial + sum(sum(p.tasks) for p in passes)
        column = {"seconds on one thread": number(total)}
        for stage in [*STAGES.values(), REST]:
            column[stage] = f"{sum(sum(p.tasks) for p in passes if p.stage == stage) / total:.1%}"
        column["outside all tasks"] = f"{serial / total:.1%}"
        for count in CORES:
            seconds = 0.0
            for p in passes:
                seconds += p.on(count, seconds, start_cost, wake_cost)
            column[f"projected gain, {count} cores"] = number(total / (serial + seconds), "x")
        race = track.race(workload, {n_jobs: ours(n_jobs) for n_jobs in (1, 2, 16)})
        column["measured gain, 2 cores"] = number(race[1].seconds / race[2].seconds, "x")
        for n_jobs, result in race.items():
            column[f"bytes a point, n_jobs={n_jobs}"] = number(result.bytes_per_point)
        columns.append(column)
    rows = ([title, *(column[title] for column in columns)] for title in columns[0])
    report.table("cores", ["", *WORKLOADS], rows)
