"""Time contestants in turn, each in a process of its own that may hang or run out of memory."""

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

# Takes a workload, does whatever should not be timed, and returns what should.
Contestant = Callable[[Workload], Callable[[], Any]]

# A contestant that has used this many seconds stops, once it has run the fewest rounds.
PATIENCE = 12
FEWEST_ROUNDS = 3


@dataclass
class Result:
    times: list[float] = field(default_factory=list)
    bytes_per_point: float = np.nan
    digest: str = ""
    failure: str = ""

    @property
    def seconds(self) -> float:
        return np.nan if self.failure or not self.times else float(np.median(self.times))


@dataclass
class Track:
    """The conditions of one run of the benchmarks."""

    size: float
    rounds: int
    timeout: float
    disagreements: list[str] = field(default_factory=list)

    def load(self, workload: str) -> Workload:
        return load(workload, self.size)

    def race(
        self,
        workload: str,
        contestants: Mapping[str, Contestant],
        stretch: float = 1,
        inexact: Collection[object] = (),
    ) -> dict[str, Result]:
        """Race at ``stretch`` times the workload's length. All but the ``inexact`` must agree."""
        self.load(workload)
        results = {name: Result() for name in contestants}
        with ExitStack() as stack:
            lanes = {
                name: stack.enter_context(Lane(contestant, workload, self.size, stretch))
                for name, contestant in contestants.items()
            }
            for done in range(self.rounds):
                for name, result in results.items():
                    wanted = done < FEWEST_ROUNDS or sum(result.times) < PATIENCE
                    if wanted and not result.failure:
                        lanes[name].run(result, self.timeout)
        digests = {r.digest for name, r in results.items() if not (r.failure or name in inexact)}
        self.require(len(digests) <= 1, f"{workload} at {stretch:g}: {results}")
        cells = (f"{name} {r.failure or f'{r.seconds:.4g}'}" for name, r in results.items())
        print(f"{workload}: {', '.join(cells)}", flush=True)
        return results

    def require(self, agree: bool, what: str) -> None:
        if not agree:
            print(f"DISAGREEMENT: {what}", flush=True)
            self.disagreements.append(what)


class Lane:
    def __init__(self, *task: Any) -> None:
        context = multiprocessing.get_context("spawn")
        self.pipe, self.far_end = context.Pipe()
        self.process = context.Process(target=serve, args=(self.far_end, *task))

    def __enter__(self) -> "Lane":
        return self

    def __exit__(self, *_: object) -> None:
        if self.process.pid:
            self.process.kill()
            self.process.join()

    def run(self, result: Result, timeout: float) -> None:
        if not self.process.pid:
            self.process.start()
            self.far_end.close()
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


def serve(pipe: Connection, contestant: Contestant, name: str, size: float, stretch: float) -> None:
    sys.stdout = open(os.devnull, "w")  # noqa: SIM115
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    with suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_DATA, (int(0.6 * memory),) * 2)
    try:
        X, length, boxsize = load(name, size)
        task = contestant(Workload(X, length * stretch, boxsize))
        while True:
            first = pipe.recv()
            before = reset_peak()
            start = time.perf_counter()
            output = task()
            seconds, extra = time.perf_counter() - start, resident("VmHWM") - before
            summary = digest(output) if first else ""
            del output
            pipe.send((seconds, extra / X.shape[0], summary))
    except MemoryError:
        pipe.send("out of memory")


def resident(key: str) -> float:
    """Bytes from the Linux process table; NaN elsewhere."""
    with suppress(OSError):
        for line in Path("/proc/self/status").read_text().splitlines():
            if line.startswith(key):
                return 1024 * float(line.split()[1])
    return np.nan


def reset_peak() -> float:
    try:
        Path("/proc/self/clear_refs").write_text("5")
    except OSError:
        return np.nan
    return resident("VmRSS")


def digest(output: Any) -> str:
    """The same for rows of labels that give the same partitions, however they are numbered."""
    output = output.comparable() if hasattr(output, "comparable") else output
    if not isinstance(output, np.ndarray | list):
        return ""
    summary = hashlib.sha256()
    for labels in [output] if np.ndim(output[0]) == 0 else output:
        labels = np.asarray(labels, np.int64) + 1
        first = np.empty(labels.max() + 1, np.int64)
        first[labels[::-1]] = np.arange(len(labels))[::-1]
        summary.update(first[labels])
    return summary.hexdigest()
