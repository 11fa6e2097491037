"""What the indexes that verify pairs by a metric's exact distance have in common.

A `Strategy` holds that distance, and converts rows to the form that it reads, such as packed bits.
It was made for the indexed rows, and may rely on their type or their values. *Queries* are other
rows, whose nearest indexed point is sought, and may differ in both.
"""

from abc import abstractmethod

import numpy as np
from scipy import sparse

from ..._runtime.fork import cached_property
from ..._runtime.parallel import Workers
from ..._validation.types import Rows
from ..base import Index, Nearest
from ..rows import NO_METADATA, PreparedRows, RowMetadata, as_dense, dense_batches
from .strategy import Strategy


class VerifyingIndex(Index):
    """An index of the rows of ``X`` under the exact distance of a strategy."""

    def __init__(self, strategy: Strategy, X: Rows) -> None:
        self.strategy, self.exact, self.X = strategy, strategy.exact, X

    def nearest(
        self,
        X: Rows,
        length: float,
        workers: Workers,
        metadata: RowMetadata = NO_METADATA,
        measure: bool = False,
    ) -> Nearest:
        """Return the indexed row nearest to each row of ``X`` within the length, and its distance.

        Of equally near rows, the one with the lowest index is returned.
        """
        X = self.strategy.convert_queries(self.X, X)
        if sparse.issparse(X) != sparse.issparse(self.X):  # Match ``self.X``: sparse or dense.
            convert, parts = sparse.csr_matrix if sparse.issparse(self.X) else as_dense, []
            for start, stop in dense_batches(X):
                block, own = convert(X[start:stop].astype(np.float64)), slice(start, stop)
                parts.append(self.nearest(block, length, workers, metadata.take(own)))
            return Nearest.concatenate(parts)
        if not self.strategy.supports(X):
            return self.fallback.nearest(X, length, workers, metadata)
        queries = self.strategy.prepare_rows(X, workers)
        return self.nearest_to_prepared(queries, length, workers, metadata)

    @abstractmethod
    def nearest_to_prepared(
        self, queries: PreparedRows, length: float, workers: Workers, metadata: RowMetadata
    ) -> Nearest:
        """Do the work of `nearest`, for queries in the form that the exact distance reads."""

    @cached_property
    def fallback(self) -> Index:
        """An index of the same rows, for queries that the strategy does not support.

        For example, a strategy on packed bits supports only queries of 0 and 1.
        """
        assert self.strategy.build_fallback is not None
        return self.strategy.build_fallback(self.X, Workers())
