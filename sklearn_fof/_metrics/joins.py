"""Put a sieve and a formula to work on threads: to pair points, or to find the nearest."""

import math
import threading
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from typing import Protocol, TypeAlias

import numpy as np

from .._engine.bridges import Bridges
from .._engine.compiled import judges
from .._engine.forest import Forest
from .._engine.linking import link
from .._engine.path import MAX_BRIDGES
from .._engine.threads import Workers, spans
from .._kernels.layout import AT_MOST, OTHER
from .formulas import MARGIN, Data, Formula, subset
from .sieves.base import Design, Pairs, Sieve
from .sieves.ranges import Ranges

# A pass over the points pauses after these shares of them, to see whether most are settled.
PAUSES = 0, 1 / 512, 1 / 64, 1 / 12, 1 / 4, 1 / 2, 1

# The first pause comes after this many points, which is enough if all are friends.
FIRST_TURNS = 8

# Nanoseconds of work that are worth starting a thread for.
WORTH_A_THREAD = 5e5

# Each round of a search for the nearest has this many times as many points as the last.
GROWTH = 16

# Takes the thread's own copy of a ledger's entries, and pairs of points.
Judge: TypeAlias = Callable[[np.ndarray, Pairs], None]


class Ledger(Protocol):
    """What a pass over the pairs has found so far, with an entry for each point."""

    @property
    def entries(self) -> np.ndarray: ...

    def settled(self, rows: np.ndarray) -> np.ndarray:
        """A mask of many rows, no two of which need be compared."""

    def absorb(self, copies: Collection[np.ndarray]) -> None:
        """Take in what each thread has written."""


@dataclass
class Merges:
    forest: Forest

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
class Counts:
    entries: np.ndarray
    enough: int

    def settled(self, rows: np.ndarray) -> np.ndarray:
        return self.entries[rows] >= self.enough

    def absorb(self, copies: Collection[np.ndarray]) -> None:
        self.entries += sum(counts - self.entries for counts in copies)


def join(
    data: Data, length: float, design: Design, ledger: Ledger, judge: Judge, workers: Workers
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
            sieve = design(data if n_turns == data.shape[0] else subset(data, waiting), length)
        pauses = (math.ceil(share * len(waiting)) + FIRST_TURNS for share in PAUSES)
        least = done + sieve.batch // 2 if done else 0
        stop = min(next((pause for pause in pauses if pause >= least), n_turns), n_turns)
        take_turns(sieve, waiting, (done, stop), ledger, judge, workers)
        done = stop


def settled_last(
    waiting: np.ndarray, n_turns: int, ledger: Ledger
) -> tuple[np.ndarray, int] | None:
    """The points with the settled ones last, and how many precede those, if that saves enough."""
    settled, n = ledger.settled(waiting), len(waiting)
    size = int(settled.sum())
    if n**2 - size**2 > 0.75 * (n**2 - (n - n_turns) ** 2) or size < 2:
        return None
    return np.concatenate([waiting[~settled], waiting[settled]]), n - size


def take_turns(
    sieve: Sieve,
    rows: np.ndarray,
    turns: tuple[int, int],
    ledger: Ledger,
    judge: Judge,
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
        for pairs in sieve.sift_own(start, stop):
            workers.check()
            if len(pairs):
                judges.renumber(pairs, start, rows)
                judge(entries, pairs)

    workers.map(compare, spans(count, math.ceil(count / n_tasks)), limit=n_threads)
    ledger.absorb(copies.values())


def join_on_tree(sieve: Ranges, formula: Formula, workers: Workers) -> tuple[Forest, int]:
    """Link the sure friends on the tree, and confirm the bridges that are left; count those too."""
    tree, mapping, length, n_listed = sieve.tree, sieve.mapping, sieve.length, 0
    inner = mapping.inner(length) - 2 * sieve.error
    if inner > 1e-200 and not sieve.squeezed:
        forest = link(tree, sieve.metric(inner), workers)
    else:
        forest = Forest(np.arange(len(tree.order), dtype=np.int32), tree.order, tree.chunks)
    data = subset(sieve.data, tree.order)
    for pairs in bridges_on_tree(sieve, forest, workers):
        formula.link(data, length, forest.parent, pairs, workers)
        n_listed += len(pairs)
    return forest, n_listed


def bridges_on_tree(sieve: Ranges, forest: Forest, workers: Workers) -> Iterator[Pairs]:
    """The forest and the pairs are in the order of the tree. The forest may merge meanwhile."""
    outer = float(sieve.mapping.outer(np.array(sieve.length))) + 2 * sieve.error
    walk = Bridges(sieve.tree, sieve.metric(outer), forest)
    while not walk.finished:
        yield from walk.take(MAX_BRIDGES, workers)


class Finder:
    """Finds nearest points, in rounds of ever more of them if each query has many friends.

    After a round, a query need look no further than the nearest point so far.
    """

    def __init__(
        self, data: Data, length: float, design: Design, formula: Formula, crowded: bool
    ) -> None:
        self.data, self.length, self.formula, n = data, length, formula, data.shape[0]
        self.rounds = [(np.arange(n, dtype=np.int32), design(data, length))] if not crowded else []
        if crowded:
            shuffled = np.random.default_rng(0).permutation(n).astype(np.int32)
            edges = [n // GROWTH**k for k in range(8, 0, -1) if n // GROWTH**k >= 4]
            self.rounds = [
                (rows, design(subset(data, rows), length)) for rows in np.split(shuffled, edges)
            ]

    @property
    def visits(self) -> int:
        return sum(sieve.visits for _, sieve in self.rounds)

    def nearest(self, queries: Data, workers: Workers) -> np.ndarray:
        formula, length, n = self.formula, self.length, self.data.shape[0]

        def search(span: tuple[int, int]) -> np.ndarray:
            batch = subset(queries, slice(*span))
            best = np.full(batch.shape[0], formula.at(length)[AT_MOST])
            found = np.full(batch.shape[0], n, np.int32)
            for rows, sieve in self.rounds:
                with np.errstate(over="ignore"):
                    lengths = np.minimum(formula.lengths(best, length) * (1 + MARGIN), length)
                for pairs in sieve.sift(batch, np.where(found < n, lengths, length)):
                    workers.check()
                    pairs[:, OTHER] = rows[pairs[:, OTHER]]
                    judges.keep_nearest(
                        pairs,
                        formula.measure(batch, self.data, length, pairs, workers),
                        best,
                        found,
                    )
            return np.where(found < n, found, -1)

        size = min(self.rounds[0][1].batch, queries.shape[0] // workers.count + 1)
        return np.concatenate(workers.map(search, spans(queries.shape[0], size)))
