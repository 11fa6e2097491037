"""The index for ``metric="precomputed"``: it reads the user's distances, some rows at a time.

An index holds a set of points, and links or searches them. Two points are friends if their distance
is at most the linking length, ``length``. ``workers.map`` runs one task for each batch, on threads.
"""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
from scipy import sparse

from .._graph.csr import PairConsumer
from .._graph.mst import Edges, OnlineMST
from .._graph.union_find import UnionFind
from .._runtime.parallel import Workers, batches
from .._validation.types import Rows
from .base import Index, Nearest
from .brute_force import Entries, link_entries
from .rows import NO_METADATA, PLAIN_COUNT, CountOptions, RowMetadata

# One task reads about this many entries of the matrix.
BATCH_ENTRIES = 1 << 19


class PrecomputedIndex(Index):
    """A dense or sparse square matrix of distances, of which only some rows and columns are used.

    Point k of the index is row and column ``members[k]`` of the matrix, and ``members`` must be
    increasing. A pair is linked if either of its two entries is at most the length. In a sparse
    matrix, a stored zero is a distance of 0, and two points without an entry are never friends.
    If ``segments`` has a number for each point, points with different ones are never friends.
    `nearest` does not read ``matrix``, which may be None if no other method is called.
    """

    def __init__(
        self, matrix: Rows, members: np.ndarray, segments: np.ndarray | None = None
    ) -> None:
        self.matrix, self.members, self.segments = matrix, members, segments

    def link(
        self, lengths: Sequence[float], epsilon: float, workers: Workers
    ) -> Iterator[UnionFind]:
        """Yield a union-find of the friends at each of the increasing ``lengths``.

        Each is valid only until the next is requested. ``epsilon`` would allow links up to
        ``1 + epsilon`` times the length, but it is ignored, since linking is always exact here.
        """
        read = self.reader(self.matrix, self.members, self.segments)

        def find_entries(batch: tuple[int, int], length: float) -> Iterator[Entries]:
            rows, points, distances = read(np.arange(*batch), length)
            # ``rows`` count from the start of the batch. Adding that start gives their points.
            yield rows + batch[0], points, distances

        # This calls `find_entries` on each batch, and merges the two points of each entry.
        return link_entries(len(self.members), lengths, find_entries, self.batches, workers)

    def nearest(
        self,
        X: Rows,
        length: float,
        workers: Workers,
        metadata: RowMetadata = NO_METADATA,
        measure: bool = False,
    ) -> Nearest:
        """Return each query's nearest point within the length, or else -1.

        ``X`` has a row for each query, with its distance to every column of the matrix.
        """
        read = self.reader(X, np.arange(X.shape[0]), metadata.segments)

        def search(batch: tuple[int, int]) -> Nearest:
            queries, points, distances = read(np.arange(*batch), length)
            found, best = nearest = Nearest.none(batch[1] - batch[0])
            np.minimum.at(best, queries, distances)
            # A query's entries are sorted by point, so the first of its ties is the lowest point.
            ties = np.flatnonzero(distances == best[queries])
            answered, first_tie = np.unique(queries[ties], return_index=True)
            found[answered] = points[ties[first_tie]]
            return nearest

        return Nearest.concatenate(workers.map(search, batches(X.shape[0], rows_per_batch(X))))

    def count_friends(
        self, length: float, max_count: int, workers: Workers, options: CountOptions = PLAIN_COUNT
    ) -> np.ndarray:
        """Count each point itself, and the other entries of its own row within the length.

        As in ``DBSCAN``, the point's column is not read. The counts are complete, although an index
        is allowed to stop counting at ``max_count``.
        """
        read = self.reader(self.matrix, self.members, self.segments)
        own = options.own_counts(len(self.members))

        def count(batch: tuple[int, int]) -> np.ndarray:
            rows, points, _ = read(np.arange(*batch), length)
            counts = own[slice(*batch)].copy()
            np.add.at(counts, rows, np.where(rows + batch[0] != points, own[points], 0))
            return counts

        return np.concatenate(workers.map(count, self.batches))

    def minimum_spanning_tree(self, workers: Workers) -> Edges:
        """Return the edges of a minimum spanning tree, or forest if the graph is disconnected."""
        # ``mst`` keeps the forest of the edges so far, and several threads may add to it at once.
        # No edge that is heavier than its ``max_useful_weight`` can enter that forest.
        read = self.reader(self.matrix, self.members, self.segments)
        mst = OnlineMST(len(self.members))
        # In a random order, few rows can improve on the spanning forest of those before them.
        order = np.random.default_rng(0).permutation(len(self.members))

        def add_rows(batch: tuple[int, int]) -> None:
            sources = order[slice(*batch)]
            rows, points, distances = read(sources, mst.max_useful_weight)
            mst.add(Edges.from_arrays(sources[rows], points, distances))

        workers.map(add_rows, self.batches)
        return mst.spanning_forest()

    def find_pairs(
        self, length: float, add: PairConsumer, workers: Workers, is_query: np.ndarray | None = None
    ) -> None:
        """Pass each pair of friends to ``add`` once, with its lesser entry or its query's."""
        read, look_up = self.reader(self.matrix, self.members, self.segments), lookup(self.matrix)

        def search(batch: tuple[int, int]) -> None:
            first, second, distances = read(np.arange(*batch), length)
            first = first + batch[0]
            mirrored = look_up(self.members[second], self.members[first]).clip(0)
            # The lesser entry stands for the pair, or the one above the diagonal if they are equal.
            kept = (distances < mirrored) | ((distances == mirrored) & (first < second))
            if is_query is not None:
                kept = is_query[first] & ~is_query[second]
            add(np.column_stack([first, second])[kept].astype(np.int32), distances[kept])

        workers.map(search, self.batches)

    @property
    def batches(self) -> list[tuple[int, int]]:
        """The (start, stop) ranges of points whose rows one task reads."""
        return batches(len(self.members), rows_per_batch(self.matrix))

    def reader(
        self, matrix: Rows, matrix_rows: np.ndarray, segments: np.ndarray | None
    ) -> Callable[[np.ndarray, float], Entries]:
        """Return a function ``read(sources, length)`` that lists some entries within a length.

        Source k is row ``matrix_rows[k]`` of the ``matrix`` given here, and lies in
        ``segments[k]``. ``read`` returns three arrays: the position of each entry's source in
        ``sources``, the point that its column stands for, and its distance. Columns that are not in
        ``members``, or are in another segment, are left out.
        """
        point_of_column = np.full(matrix.shape[1], -1)
        point_of_column[self.members] = np.arange(len(self.members))

        def read(sources: np.ndarray, length: float) -> Entries:
            block = matrix[matrix_rows[sources]].astype(np.float64)
            if not isinstance(block, np.ndarray):
                block = block.sorted_indices().tocoo()
                i, columns, distances = block.row, block.col, block.data
            else:
                i, columns = np.nonzero(block <= length)
                distances = block[i, columns]
            points = point_of_column[columns]
            kept = (distances <= length) & (points >= 0)
            if segments is not None and self.segments is not None:
                kept &= segments[sources][i] == self.segments[points]
            # A distance may be just below 0 by rounding.
            return i[kept], points[kept], distances[kept].clip(0)

        return read


def lookup(matrix: Rows) -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
    """Return a function of some rows and columns that gives their entries, or inf where absent."""
    if isinstance(matrix, np.ndarray):
        return lambda rows, columns: matrix[rows, columns].astype(np.float64)
    # SciPy gives 0 for an absent entry. So this matrix holds each entry's place, counted from 1.
    places = np.arange(1, matrix.nnz + 1)
    place_of_entry = sparse.csr_matrix((places, matrix.indices, matrix.indptr), matrix.shape)

    def look_up(rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        if not len(rows):
            return np.empty(0)
        found = np.asarray(place_of_entry[rows, columns]).ravel()
        return np.where(found > 0, matrix.data[found - 1], np.inf)

    return look_up


def rows_per_batch(matrix: Rows) -> int:
    """Return the number of rows that hold about `BATCH_ENTRIES` entries."""
    entries_per_row = matrix.size / matrix.shape[0]  # A sparse matrix's size is its stored entries.
    return BATCH_ENTRIES // (int(entries_per_row) + 1) + 1
