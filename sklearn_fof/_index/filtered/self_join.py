"""Put a sieve and a formula to work on threads: to pair points, or to find the nearest."""

import math
import threading
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Protocol, TypeAlias

import numpy as np

from ..._graph.union_find import UnionFind
from ..._runtime import kernels
from ..._runtime.parallel import Workers, batches
from ..filters.base import CandidateFilter, FilterFactory, Pairs
from ..rows import PreparedRows, contiguous_rows

# A pass over the points pauses after these shares of them, to see whether most are settled.
PAUSES = 0, 1 / 512, 1 / 64, 1 / 12, 1 / 4, 1 / 2, 1

# The first pause comes after this many points, which is enough if all are friends.
FIRST_TURNS = 8

# Nanoseconds of work that are worth starting a thread for.
WORTH_A_THREAD = 5e5


# Takes the thread's own copy of a ledger's entries, and pairs of points.
Verifier: TypeAlias = Callable[[np.ndarray, Pairs], None]


class Accumulator(Protocol):
    """What a pass over the pairs has found so far, with an entry for each point."""

    @property
    def entries(self) -> np.ndarray: ...

    def settled(self, rows: np.ndarray) -> np.ndarray:
        """A mask of many rows, no two of which need be compared."""

    def absorb(self, copies: Collection[np.ndarray]) -> None:
        """Take in what each thread has written."""


@dataclass
class ComponentAccumulator:
    forest: UnionFind

    @property
    def entries(self) -> np.ndarray:
        return self.forest.parent

    def settled(self, rows: np.ndarray) -> np.ndarray:
        roots = self.forest.flatten()[rows]
        return roots == np.bincount(roots).argmax()

    def absorb(self, copies: Collection[np.ndarray]) -> None:
        for parent in copies:
            self.forest.merge(self.forest.order, parent)


@dataclass
class CountAccumulator:
    entries: np.ndarray
    enough: int

    def settled(self, rows: np.ndarray) -> np.ndarray:
        return self.entries[rows] >= self.enough

    def absorb(self, copies: Collection[np.ndarray]) -> None:
        self.entries += sum(counts - self.entries for counts in copies)


def self_join(
    data: PreparedRows,
    length: float,
    design: FilterFactory,
    ledger: Accumulator,
    judge: Verifier,
    workers: Workers,
) -> None:
    """Hand ``judge`` each pair of friends once, unless the ledger has settled both.

    Each point is compared with those after it. Once most of the remaining points are settled,
    they go last, where none of them needs a turn.
    """
    waiting, n_turns, sieve = np.arange(data.shape[0], dtype=np.int32), data.shape[0], None
    done = 0
    while done < n_turns:
        if (regrouped := settled_last(waiting[done:], n_turns - done, ledger)) is not None:
            (waiting, n_turns), done, sieve = regrouped, 0, None
            if not n_turns:
                return
        if sieve is None:
            sieve = design(
                data if n_turns == data.shape[0] else contiguous_rows(data, waiting), length
            )
        pauses = (math.ceil(share * len(waiting)) + FIRST_TURNS for share in PAUSES)
        least = done + sieve.batch // 2 if done else 0
        stop = min(next((pause for pause in pauses if pause >= least), n_turns), n_turns)
        join_query_rows(sieve, waiting, (done, stop), ledger, judge, workers)
        done = stop


def settled_last(
    waiting: np.ndarray, n_turns: int, ledger: Accumulator
) -> tuple[np.ndarray, int] | None:
    """The points with the settled ones last, and how many precede those, if that saves enough."""
    settled, n = ledger.settled(waiting), len(waiting)
    size = int(settled.sum())
    if n**2 - size**2 > 0.75 * (n**2 - (n - n_turns) ** 2) or size < 2:
        return None
    return np.concatenate([waiting[~settled], waiting[settled]]), n - size


def join_query_rows(
    sieve: CandidateFilter,
    rows: np.ndarray,
    turns: tuple[int, int],
    ledger: Accumulator,
    judge: Verifier,
    workers: Workers,
) -> None:
    first, count = turns[0], turns[1] - turns[0]
    cost = count * ((len(rows) - first) * (sieve.per_pair or 1) + sieve.per_row)
    n_threads = min(workers.count, int(cost / WORTH_A_THREAD) + 1)
    # A batch is paired with its own points both ways, so it must be a small part of them.
    batch = min(sieve.batch, len(rows) // 8 + 64)
    n_tasks = math.ceil(count / batch / n_threads) * n_threads
    copies: dict[int, np.ndarray] = {}

    def compare(span: tuple[int, int]) -> None:
        if (entries := copies.get(threading.get_ident())) is None:
            entries = copies[threading.get_ident()] = ledger.entries.copy()
        start, stop = first + span[0], first + span[1]
        for pairs in sieve.self_candidates(start, stop):
            workers.raise_if_stopped()
            if len(pairs):
                kernels.verify_pairs.pairs_to_rows(pairs, start, rows)
                judge(entries, pairs)

    workers.map(compare, batches(count, math.ceil(count / n_tasks)), limit=n_threads)
    ledger.absorb(copies.values())
