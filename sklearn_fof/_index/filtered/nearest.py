"""TODO"""

import numpy as np

from ..._kernels.common.pair_buffer import SECOND
from ..._kernels.distance.params import THRESHOLD
from ..._runtime import kernels
from ..._runtime.parallel import Workers, batches
from ..filters.base import FilterFactory
from ..rows import PreparedRows, contiguous_rows
from .exact_distance import MARGIN, ExactDistance

# Each round of a search for the nearest has this many times as many points as the last.
GROWTH = 16


class NearestSearch:
    """Finds nearest points, in rounds of ever more of them if each query has many friends.

    After a round, a query need look no further than the nearest point so far.
    """

    def __init__(
        self,
        data: PreparedRows,
        length: float,
        design: FilterFactory,
        formula: ExactDistance,
        crowded: bool,
    ) -> None:
        self.data, self.length, self.formula, n = data, length, formula, data.shape[0]
        self.rounds = [(np.arange(n, dtype=np.int32), design(data, length))] if not crowded else []
        if crowded:
            shuffled = np.random.default_rng(0).permutation(n).astype(np.int32)
            edges = [n // GROWTH**k for k in range(8, 0, -1) if n // GROWTH**k >= 4]
            self.rounds = [
                (rows, design(contiguous_rows(data, rows), length))
                for rows in np.split(shuffled, edges)
            ]

    @property
    def visits(self) -> int:
        return sum(sieve.visits for _, sieve in self.rounds)

    def nearest(self, queries: PreparedRows, workers: Workers) -> np.ndarray:
        formula, length, n = self.formula, self.length, self.data.shape[0]

        def search(span: tuple[int, int]) -> np.ndarray:
            batch = contiguous_rows(queries, slice(*span))
            best = np.full(batch.shape[0], formula.at(length)[THRESHOLD])
            found = np.full(batch.shape[0], n, np.int32)
            for rows, sieve in self.rounds:
                with np.errstate(over="ignore"):
                    lengths = np.minimum(formula.lengths(best, length) * (1 + MARGIN), length)
                for pairs in sieve.candidates(batch, np.where(found < n, lengths, length)):
                    workers.raise_if_stopped()
                    pairs[:, SECOND] = rows[pairs[:, SECOND]]
                    kernels.verify_pairs.keep_nearest(
                        pairs,
                        formula.measure(batch, self.data, length, pairs, workers),
                        best,
                        found,
                    )
            return np.where(found < n, found, -1)

        size = min(self.rounds[0][1].batch, queries.shape[0] // workers.count + 1)
        return np.concatenate(workers.map(search, batches(queries.shape[0], size)))
