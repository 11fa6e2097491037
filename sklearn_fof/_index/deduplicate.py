"""Index each distinct row once. Real collections are full of copies."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Self

import numpy as np

from .._graph.mst import Edges
from .._graph.union_find import UnionFind
from .._kernels.common.pair_buffer import FIRST, SECOND
from .._runtime import kernels
from .._runtime.parallel import BATCH_SIZE, Workers, batches
from .rows import PreparedRows


@cache
def draw_salts(n_bits: int) -> np.ndarray:
    return np.random.default_rng(0).integers(2**32, size=1 << n_bits, dtype=np.uint32)


def first_occurrences(data: PreparedRows, workers: Workers) -> np.ndarray:
    """For each row, the lowest row with the same bits."""
    n = data.shape[0]
    if isinstance(data, np.ndarray):
        words = data.view(np.uint32)
        starts = np.arange(n + 1, dtype=np.int64) * words.shape[1]
    else:
        words = np.column_stack(
            [data.data.view(np.uint32).reshape(-1, 2), data.indices.astype(np.uint32)]
        )
        starts = 3 * data.indptr.astype(np.int64)
    table, hashes, originals = (
        np.full(2 * n + 1, -1, np.int32),
        np.empty(n, np.uint64),
        np.empty(n, np.int32),
    )
    salts = draw_salts(int(np.diff(starts).max()).bit_length())
    for span in batches(n, 64 * BATCH_SIZE * n // (words.size + 1) + 1):
        workers.raise_if_stopped()
        kernels.deduplicate.find_first_occurrences(
            words.ravel(), starts, salts, *span, table, hashes, originals
        )
    return originals


@dataclass(frozen=True)
class UniqueRows:
    kept: np.ndarray  # the rows that are neither copies nor blank
    copies: np.ndarray
    originals: np.ndarray  # of the copies, as places among the kept rows
    blanks: np.ndarray

    @classmethod
    def of(cls, data: PreparedRows, blank: np.ndarray, workers: Workers) -> Self:
        originals = first_occurrences(data, workers)
        first = originals == np.arange(len(originals))
        kept, copied = np.flatnonzero(first & ~blank), np.flatnonzero(~first & ~blank)
        return cls(kept, copied, np.searchsorted(kept, originals[copied]), np.flatnonzero(blank))

    @property
    def n_rows(self) -> int:
        return len(self.kept) + len(self.copies) + len(self.blanks)

    @property
    def sizes(self) -> np.ndarray:
        """The rows that each kept one stands for."""
        return np.bincount(self.originals, minlength=len(self.kept)).astype(np.int32) + 1

    def spread(
        self, forest: UnionFind, own_friends: Callable[[np.ndarray], np.ndarray]
    ) -> UnionFind:
        """The forest of all rows, from that of the kept ones.

        A copy joins its original if that has any friend. Under some metrics a row is no friend of
        itself, which ``own_friends`` tells for some of the kept rows.
        """
        if not len(self.copies) and not len(self.blanks):
            return forest
        whole, roots = UnionFind.singletons(self.n_rows), forest.flatten()
        whole.parent[self.kept] = self.kept[roots]
        befriended = np.bincount(roots, minlength=len(roots))[roots] > 1
        alone = np.unique(self.originals[~befriended[self.originals]])
        befriended[alone] = own_friends(alone)
        joined = befriended[self.originals]
        whole.parent[self.copies[joined]] = self.kept[self.originals[joined]]
        return whole

    def own_counts(self, own_friends: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """Each kept row's friends among the rows that it stands for, itself always included."""
        counts = self.sizes
        copied = np.flatnonzero(counts > 1)
        counts[copied] = np.where(own_friends(copied), counts[copied], 1)
        return counts

    def spread_counts(self, counts: np.ndarray) -> np.ndarray:
        whole = np.ones(self.n_rows, np.int32)
        whole[self.kept], whole[self.copies] = counts, counts[self.originals]
        return whole

    def spread_edges(
        self, edges: Edges, own_distances: Callable[[np.ndarray], np.ndarray]
    ) -> Edges:
        """A copy hangs from its original or from that one's nearest row, whichever is nearer."""
        copied = np.unique(self.originals)
        loops = Edges.from_arrays(copied, copied, own_distances(copied).clip(0))
        backwards = Edges(edges.pairs[:, ::-1], edges.weights)
        choices = Edges.concatenate(loops, edges, backwards) if len(copied) else loops
        choices = choices.take(np.flatnonzero(choices.weights < np.inf)).sorted_by_weight()
        starts, first = np.unique(choices.pairs[:, FIRST], return_index=True)
        hung = np.isin(self.originals, starts)
        best = choices.take(first[np.searchsorted(starts, self.originals[hung])])
        hooks = Edges.from_arrays(self.copies[hung], self.kept[best.pairs[:, SECOND]], best.weights)
        return Edges.concatenate(edges.renumbered(self.kept), hooks)
