"""Distances that the user has computed, read a block of rows at a time."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from .._graph.mst import Edges, OnlineMST
from .._graph.union_find import UnionFind
from .._runtime.parallel import Workers, batches
from .._validation.types import Rows
from .base import Index
from .brute_force import Entries, link_entries
from .pairwise import BLOCK


class PrecomputedIndex(Index):
    """A matrix of distances, whose linkable rows and columns are ``members``.

    A pair is linked if either of its entries is within the length. In a sparse matrix, a stored
    zero is a distance and an absent entry is out of reach. Only linking needs the matrix.
    """

    def __init__(self, matrix: Rows, members: np.ndarray) -> None:
        self.matrix, self.members = matrix, members

    def link(
        self, lengths: Sequence[float], epsilon: float, workers: Workers
    ) -> Iterator[UnionFind]:
        read = self.reader(self.matrix)

        def entries(span: tuple[int, int], batch: np.ndarray) -> Iterator[Entries]:
            ones, others, distances = read(self.members[slice(*span)], batch[-1])
            yield ones + span[0], others, distances

        return link_entries(len(self.members), lengths, entries, self.blocks, workers)

    def nearest(self, X: Rows, length: float, workers: Workers) -> np.ndarray:
        read = self.reader(X)

        def search(span: tuple[int, int]) -> np.ndarray:
            ones, others, distances = read(np.arange(*span), length)
            best, found = np.full(span[1] - span[0], np.inf), np.full(span[1] - span[0], -1)
            np.minimum.at(best, ones, distances)
            ties = np.flatnonzero(distances == best[ones])
            rows, first = np.unique(ones[ties], return_index=True)
            found[rows] = others[ties[first]]
            return found

        return np.concatenate(workers.map(search, batches(X.shape[0], rows_in_block(X))))

    def count_friends(self, length: float, enough: int, workers: Workers) -> np.ndarray:
        """As in ``DBSCAN``, a point's own row says who counts."""
        read = self.reader(self.matrix)

        def count(span: tuple[int, int]) -> np.ndarray:
            ones, others, _ = read(self.members[slice(*span)], length)
            return 1 + np.bincount(ones[ones + span[0] != others], minlength=span[1] - span[0])

        return np.concatenate(workers.map(count, self.blocks))

    def minimum_spanning_tree(self, workers: Workers) -> Edges:
        read, lightest = self.reader(self.matrix), OnlineMST(len(self.members))
        # In a random order, few rows can improve on the forest of those before them.
        order = np.random.default_rng(0).permutation(len(self.members))

        def offer(span: tuple[int, int]) -> None:
            places = order[slice(*span)]
            ones, others, distances = read(self.members[places], lightest.max_useful_weight)
            lightest.add(Edges.from_arrays(places[ones], others, distances))

        workers.map(offer, self.blocks)
        return lightest.spanning_forest()

    @property
    def blocks(self) -> list[tuple[int, int]]:
        return batches(len(self.members), rows_in_block(self.matrix))

    def reader(self, matrix: Rows) -> Callable[[np.ndarray, float], Entries]:
        """A function from rows to their entries within a length: row, member and distance."""
        member_of_column = np.full(matrix.shape[1], -1)
        member_of_column[self.members] = np.arange(len(self.members))

        def read(rows: np.ndarray, length: float) -> Entries:
            block = matrix[rows].astype(np.float64)
            if not isinstance(block, np.ndarray):
                block = block.sorted_indices().tocoo()
                ones, columns, distances = block.row, block.col, block.data
            else:
                ones, columns = np.nonzero(block <= length)
                distances = block[ones, columns]
            kept = (distances <= length) & (member_of_column[columns] >= 0)
            return ones[kept], member_of_column[columns[kept]], distances[kept].clip(0)

        return read


def rows_in_block(matrix: Rows) -> int:
    width = matrix.size / matrix.shape[0]  # A sparse matrix's size counts its stored entries.
    return BLOCK // (int(width) + 1) + 1
