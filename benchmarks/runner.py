"""Time several programs on one workload, and check that they all find the same groups.

A *workload* is a named input: points, a linking length and perhaps a periodic box. A *program* is
a function that takes a workload, does any set-up that should not be timed, and returns the call to
time. Each program runs in a worker process of its own, since it may hang or run out of memory. In
each *round* the programs run once each, in turn, so a drift in the machine's speed affects all.
"""

import hashlib
import multiprocessing
import os
import resource
import sys
import time
from collections.abc import Callable, Collection, Mapping
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

import numpy as np

from .workloads import Workload, load

# The call that is timed. It usually returns labels; `partition_digest` lists the other outputs.
TimedCall = Callable[[], Any]

# A program is sent to its worker process by pickling, so it cannot be a lambda or a closure.
Program = Callable[[Workload], TimedCall]

# After MIN_ROUNDS rounds, a program is not run again once its runs add up to this many seconds.
TIME_BUDGET = 12
MIN_ROUNDS = 3

# The share of the machine's memory that one worker process may allocate.
MAX_MEMORY_SHARE = 0.6


@dataclass
class Result:
    """The measurements of one program on one workload.

    Attributes
    ----------
    times : list of float
        The seconds that each run took.
    bytes_per_point : float
        How far the peak resident memory rose in the first run, over the number of points. It is NaN
        if that was not measured.
    digest : str
        The `partition_digest` of the first run's output.
    failure : str
        "too slow", "crashed" or "out of memory", or empty if every run succeeded.
    """

    times: list[float] = field(default_factory=list)
    bytes_per_point: float = np.nan
    digest: str = ""
    failure: str = ""

    @property
    def seconds(self) -> float:
        """Return the median time, or NaN if the program failed or was never run."""
        return np.nan if self.failure or not self.times else float(np.median(self.times))


@dataclass
class Runner:
    """Compare programs under one set of options, and collect the checks that fail.

    Attributes
    ----------
    size : float
        The factor on each workload's number of points, which is 1 in a full run.
    rounds : int
        The number of times that each program is run, unless it uses up `TIME_BUDGET`.
    timeout : float
        The seconds allowed for one run. For the first run, that includes the program's set-up.
    disagreements : list of str
        A message for each check that has failed so far.
    """

    size: float
    rounds: int
    timeout: float
    disagreements: list[str] = field(default_factory=list)

    def load(self, workload: str) -> Workload:
        """Return the named workload at this runner's size."""
        return load(workload, self.size)

    def compare(
        self,
        workload: str,
        programs: Mapping[str, Program],
        length_factor: float = 1,
        unchecked: Collection[object] = (),
        may_fail: Collection[object] = (),
    ) -> dict[str, Result]:
        """Time the programs on the named workload, and return the result of each under its name.

        The workload's linking length is multiplied by ``length_factor``. All the programs that
        succeed must find the same groups, except those whose names are in ``unchecked``. Only the
        programs named in ``may_fail``, which are peers, may crash or run out of time or memory.
        """
        # Fill the cache first, so that making the workload does not count against a timeout.
        self.load(workload)
        results = {name: Result() for name in programs}
        with ExitStack() as stack:
            workers = {
                name: stack.enter_context(
                    WorkerProcess(program, workload, self.size, length_factor)
                )
                for name, program in programs.items()
            }
            for rounds_done in range(self.rounds):
                for name, result in results.items():
                    run_again = rounds_done < MIN_ROUNDS or sum(result.times) < TIME_BUDGET
                    if run_again and not result.failure:
                        workers[name].run(result, self.timeout)
        for name, result in results.items():
            if name not in may_fail:
                self.check(not result.failure, f"{workload}: {name} failed: {result.failure}")
        digests = {r.digest for name, r in results.items() if not (r.failure or name in unchecked)}
        self.check(
            len(digests) <= 1, f"{workload} at {length_factor:g} times its length: {results}"
        )
        outcomes = (f"{name} {r.failure or f'{r.seconds:.4g}'}" for name, r in results.items())
        print(f"{workload}: {', '.join(outcomes)}", flush=True)
        return results

    def check(self, passed: bool, message: str) -> None:
        """Print the message and record it as a disagreement, unless the check has passed."""
        if not passed:
            print(f"DISAGREEMENT: {message}", flush=True)
            self.disagreements.append(message)


class WorkerProcess:
    """A process that runs one program on request. Leaving its ``with`` block kills it.

    The arguments are those of `worker_main`, after the pipe. The first `run` starts the process.
    """

    def __init__(self, *arguments: Any) -> None:
        context = multiprocessing.get_context("spawn")
        self.pipe, self.worker_end = context.Pipe()
        self.process = context.Process(target=worker_main, args=(self.worker_end, *arguments))

    def __enter__(self) -> "WorkerProcess":
        return self

    def __exit__(self, *_: object) -> None:
        if self.process.pid:
            self.process.kill()
            self.process.join()

    def run(self, result: Result, timeout: float) -> None:
        """Run the program once, and record its time or its failure in ``result``."""
        if not self.process.pid:
            self.process.start()
            # With our copy of its end closed, a worker that dies shows as an EOFError.
            self.worker_end.close()
        try:
            self.pipe.send(not result.times)
            answer = self.pipe.recv() if self.pipe.poll(timeout) else "too slow"
        except (EOFError, OSError):
            answer = "crashed"
        if isinstance(answer, str):
            result.failure = answer
            self.__exit__()
            return
        result.times.append(answer[0])
        if len(result.times) == 1:
            result.bytes_per_point, result.digest = answer[1:]


def worker_main(
    pipe: Connection, program: Program, workload: str, size: float, length_factor: float
) -> None:
    """Set up a program, and time one run of it for each request that comes down the pipe.

    A request is a bool that says whether this is the first run, which alone gets a digest. The
    answer is ``(seconds, bytes per point, digest)``, or the string "out of memory".
    """
    sys.stdout = open(os.devnull, "w")  # noqa: SIM115
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    with suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_DATA, (int(MAX_MEMORY_SHARE * memory),) * 2)
    try:
        X, length, boxsize = load(workload, size)
        call = program(Workload(X, length * length_factor, boxsize))
        while True:
            is_first_run = pipe.recv()
            bytes_before = reset_peak_memory()
            start = time.perf_counter()
            output = call()
            seconds, extra_bytes = time.perf_counter() - start, memory_use("VmHWM") - bytes_before
            digest = partition_digest(output) if is_first_run else ""
            del output
            pipe.send((seconds, extra_bytes / X.shape[0], digest))
    except MemoryError:
        pipe.send("out of memory")


def memory_use(key: str) -> float:
    """Return a figure in bytes from this process's status on Linux, or NaN on other systems.

    The key "VmRSS" gives the resident memory, and "VmHWM" gives its peak.
    """
    with suppress(OSError):
        for line in Path("/proc/self/status").read_text().splitlines():
            if line.startswith(key):
                return 1024 * float(line.split()[1])
    return np.nan


def reset_peak_memory() -> float:
    """Reset the peak resident memory to the current bytes, and return those, or NaN on failure."""
    try:
        Path("/proc/self/clear_refs").write_text("5")  # 5 is Linux's code for resetting the peak.
    except OSError:
        return np.nan
    return memory_use("VmRSS")


def partition_digest(output: Any) -> str:
    """Return a hash of the groups in a program's output, which ignores how they are numbered.

    The output may be an array of labels, a list or 2-D array that holds several such arrays, or an
    object whose method ``comparable`` returns one. The label -1 counts as one more group. Any other
    output gives the empty string.
    """
    output = output.comparable() if hasattr(output, "comparable") else output
    if not isinstance(output, np.ndarray | list):
        return ""
    digest = hashlib.sha256()
    for labels in [output] if np.ndim(output[0]) == 0 else output:
        labels = np.asarray(labels, np.int64) + 1
        # Name each group by its lowest row. The rows are written in reverse, so that one is last.
        lowest_row = np.empty(labels.max() + 1, np.int64)
        lowest_row[labels[::-1]] = np.arange(len(labels))[::-1]
        digest.update(lowest_row[labels])
    return digest.hexdigest()
