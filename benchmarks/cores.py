"""Time every task of a fit on one thread, and project how long the fit would take on many cores.

A fit shares out its work in *passes*. A pass is one call of `Workers.map`, whose *tasks* may run at
the same time, and it belongs to one *stage* of the fit, such as building the tree. The projection
gives each task to the first free thread. Compiled kernels release the GIL, but the Python between
them runs on one thread at a time. Memory bandwidth is left out.
"""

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

from .programs import our_fit, ours
from .report import Report, format_number
from .runner import Runner, TimedCall

# The workloads, each of which gives a column of the table.
WORKLOADS = ["cosmo-128", "one-halo", "cosmo-256"]

# The numbers of cores for which a time is projected.
CORE_COUNTS = [2, 8, 32, 128]

# The compiled modules that these fits call.
KERNEL_MODULES = ["build", "labels", "link_components", "union_find", "wide_nodes"]

# The stage of a pass, by the name of the module that defines its task, or else the task's own name.
STAGES = {
    "build": "tree",
    "top_levels": "tree",
    "link_inside": "linking inside subtrees",
    "link_across": "linking across them",
    "labels": "numbering",
}

# The stage of all other passes.
OTHER_STAGE = "checks and copies"


@dataclass
class Pass:
    """The times of one call of `Workers.map`: of each task, and of all their calls of kernels."""

    stage: str
    task_seconds: list[float] = field(default_factory=list)
    kernel_seconds: float = 0.0

    def projected_seconds(
        self, n_cores: int, elapsed: float, start_cost: float, wake_cost: float
    ) -> float:
        """Return the time that this pass would take on ``n_cores`` cores.

        ``elapsed`` is the time of the passes before it. The costs are the seconds that it takes to
        start a new thread, and to wake one that is waiting.
        """
        # Threads are started one after another from the first pass on, and woken for each pass.
        free_at = [max(k * wake_cost, k * start_cost - elapsed) for k in range(n_cores)]
        end = 0.0
        for seconds in self.task_seconds:
            heapq.heapreplace(free_at, done_at := free_at[0] + seconds)
            end = max(end, done_at)
        # The Python between kernels holds the GIL. A pass that calls no kernel is taken to be all
        # NumPy, which releases it.
        python = sum(self.task_seconds) - self.kernel_seconds if self.kernel_seconds else 0.0
        return max(end, python)


def total_task_seconds(passes: Iterable[Pass]) -> float:
    """Return the time of all the tasks of these passes together."""
    return sum(sum(p.task_seconds) for p in passes)


@contextmanager
def record_passes() -> Iterator[list[Pass]]:
    """Run every pass on one thread within the block, and yield a list that receives their times."""
    passes: list[Pass] = []
    running: list[Pass] = []  # The passes that have begun and not ended, with the innermost last.

    def timed_map(self: Workers, task: Callable, items: Iterable, limit: Any = None) -> list:
        """Run the tasks in turn and time each, in place of `Workers.map`."""
        module = task.__module__.rpartition(".")[2]
        passes.append(Pass(STAGES.get(module) or STAGES.get(task.__name__, OTHER_STAGE)))
        running.append(passes[-1])
        results = []
        for item in items:
            start = time.perf_counter()
            results.append(task(item))
            running[-1].task_seconds.append(time.perf_counter() - start)
        running.pop()
        return results

    def timed_kernel(kernel: Callable) -> Callable:
        """Wrap a kernel so that it adds its time to the running pass, if there is one."""

        def call(*args: Any) -> Any:
            start, result = time.perf_counter(), kernel(*args)
            if running:
                running[-1].kernel_seconds += time.perf_counter() - start
            return result

        return call

    with ExitStack() as stack:
        stack.enter_context(patch.object(Workers, "map", timed_map))
        for module in (getattr(kernels, name) for name in KERNEL_MODULES):
            for name, kernel in list(vars(module).items()):
                if callable(kernel):
                    stack.enter_context(patch.object(module, name, timed_kernel(kernel)))
        yield passes


def profile(fit: TimedCall, rounds: int) -> tuple[list[Pass], float]:
    """Run a fit ``rounds`` times, and return its passes and the seconds outside all their tasks.

    Each time is the median over the rounds.
    """
    passes_by_round, serial_seconds = [], []
    for _ in range(rounds):
        with record_passes() as passes:
            start, labels = time.perf_counter(), fit()
            serial_seconds.append(time.perf_counter() - start - total_task_seconds(passes))
        del labels
        passes_by_round.append(passes)
    median_passes = []
    for repeats in zip(*passes_by_round, strict=True):
        task_seconds = np.median([p.task_seconds for p in repeats], axis=0).tolist()
        python_seconds = median(sum(p.task_seconds) - p.kernel_seconds for p in repeats)
        kernel_seconds = sum(task_seconds) - python_seconds if repeats[0].kernel_seconds else 0
        median_passes.append(Pass(repeats[0].stage, task_seconds, kernel_seconds))
    return median_passes, median(serial_seconds)


def worker_thread_cost() -> float:
    """Return the seconds that it takes to give one worker thread a task and to see it finish.

    That includes starting the thread, unless this is called inside `shared_thread_pool`.
    """
    # The barrier keeps the calling thread from doing both tasks itself.
    times, barrier = [], threading.Barrier(2)
    for _ in range(200):
        start = time.perf_counter()
        Workers(2).map(lambda _: barrier.wait(), range(2))
        times.append(time.perf_counter() - start)
    return median(times)


def cores(runner: Runner, report: Report) -> None:
    """Write the table "cores": each stage's share of a fit, and the speed-ups from more cores."""
    columns, stages_seen, start_cost = [], set(), worker_thread_cost()
    with shared_thread_pool():
        wake_cost = worker_thread_cost()
    for workload in WORKLOADS:
        # The fit must expect threads, since one thread alone has no pending unions to apply.
        fit = our_fit(runner.load(workload), n_jobs=2)
        passes, serial = profile(fit, 2 * runner.rounds)
        stages_seen |= {p.stage for p in passes}
        total = serial + total_task_seconds(passes)
        column = {"seconds on one thread": format_number(total)}
        for stage in [*STAGES.values(), OTHER_STAGE]:
            in_stage = total_task_seconds(p for p in passes if p.stage == stage)
            column[stage] = f"{in_stage / total:.1%}"
        column["outside all tasks"] = f"{serial / total:.1%}"
        for n_cores in CORE_COUNTS:
            elapsed = 0.0
            for p in passes:
                elapsed += p.projected_seconds(n_cores, elapsed, start_cost, wake_cost)
            speed_up = total / (serial + elapsed)
            column[f"projected gain, {n_cores} cores"] = format_number(speed_up, "x")
        results = runner.compare(workload, {n_jobs: ours(n_jobs) for n_jobs in (1, 2, 16)})
        speed_up = results[1].seconds / results[2].seconds
        column["measured gain, 2 cores"] = format_number(speed_up, "x")
        for n_jobs, result in results.items():
            column[f"bytes a point, n_jobs={n_jobs}"] = format_number(result.bytes_per_point)
        columns.append(column)
    # One workload may lack a stage: the small ones of a quick run have only a single subtree.
    if missing := set(STAGES.values()) - stages_seen:
        raise RuntimeError(f"No pass belongs to {missing}. Were the names in STAGES changed?")
    rows = ([title, *(column[title] for column in columns)] for title in columns[0])
    report.table("cores", ["", *WORKLOADS], rows)
