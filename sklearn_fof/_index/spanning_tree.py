"""An index that reads the components at many linking lengths off a minimum spanning tree.

The components at any length are those of the tree's edges up to that weight. On wide rows, linking
at each few lengths takes a pass over most pairs, and finding the whole tree takes only a few. So
the tree is the quicker way to the many lengths of an automatic search.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from .._graph.csr import PairConsumer
from .._graph.mst import Edges
from .._graph.union_find import UnionFind
from .._runtime.parallel import Workers
from .._validation.types import Rows
from .base import Index, Nearest
from .filtered.exact_distance import MARGIN
from .rows import NO_METADATA, PLAIN_COUNT, CountOptions, RowMetadata

# A cosine distance below this has few correct digits.
TINY_LENGTH = 1e-20


class SpanningTreeIndex(Index):
    """Gives the same results as the ``inner`` index of ``n_points``, whose tree it keeps."""

    def __init__(self, inner: Index, n_points: int, workers: Workers) -> None:
        self.inner, self.n_points = inner, n_points
        self.owns_data, self.stores_input = inner.owns_data, inner.stores_input
        self.edges = inner.minimum_spanning_tree(workers).sorted_by_weight()

    def link(
        self, lengths: Sequence[float], epsilon: float, workers: Workers
    ) -> Iterator[UnionFind]:
        """Yield the components at each increasing length, each valid until the next.

        A weight is a rounded distance, and so cannot decide a pair that is almost exactly the
        length apart. The inner index links at such a length, and whenever ``epsilon`` is above 0.
        """
        union_find, n_merged = UnionFind.singletons(self.n_points), 0
        for length in lengths:
            bounds = length * (1 - MARGIN) - TINY_LENGTH, length * (1 + MARGIN) + TINY_LENGTH
            n_below, n_within = np.searchsorted(self.edges.weights, bounds).tolist()
            if epsilon or n_below < n_within:
                yield from self.inner.link([length], epsilon, workers)
            else:
                union_find.merge(*self.edges.pairs[n_merged:n_below].T)
                n_merged = n_below
                yield union_find

    def minimum_spanning_tree(self, workers: Workers) -> Edges:
        return self.edges

    # The inner index does all the rest.

    def nearest(
        self,
        X: Rows,
        length: float,
        workers: Workers,
        metadata: RowMetadata = NO_METADATA,
        measure: bool = False,
    ) -> Nearest:
        return self.inner.nearest(X, length, workers, metadata, measure)

    def count_friends(
        self, length: float, max_count: int, workers: Workers, options: CountOptions = PLAIN_COUNT
    ) -> np.ndarray:
        return self.inner.count_friends(length, max_count, workers, options)

    def find_pairs(
        self, length: float, add: PairConsumer, workers: Workers, is_query: np.ndarray | None = None
    ) -> None:
        self.inner.find_pairs(length, add, workers, is_query)

    def input_rows(self) -> np.ndarray:
        return self.inner.input_rows()

    def may_equal_input(self, X: np.ndarray) -> bool:
        return self.inner.may_equal_input(X)
