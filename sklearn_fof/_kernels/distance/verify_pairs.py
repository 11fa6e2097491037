"""Verify candidate pairs, which a cheap filter has passed, by computing their exact distances.

There are three operations, ``link_*``, ``count_*`` and ``measure_*``. Each is exported for four
layouts of the data ``X`` and ``Y``:

- ``*_dense``: an array of shape (n_rows, n_features).
- ``*_sparse``: a CSR matrix with sorted columns, as the tuple ``(indptr, indices, data)``.
- ``*_bits``: an array of shape (n_rows, n_words), with 64 features packed into each word.
- ``*_codes``: an array of signed integers that stand for any values. See `distance.codes`.

Those exports return nothing, and share these arguments:

- ``formula``: the tuple ``(kind, parameter, threshold, factors)``, which describes the metric (see
  `distance.params`). Only the threshold is read here: two rows are *friends* if their exact
  distance is at most that. For some metrics, the distance and the threshold are reduced distances,
  such as squares. ``link_dense`` and ``count_dense`` take the further fields of
  `distance.estimate` too.
- ``pairs``, (n_pairs, 2): the candidates. The columns FIRST and SECOND hold rows of ``X``, except
  in ``measure_*``, where the second is a row of ``Y``.
- ``parent``, (n_rows,): the union-find of the rows, in which `splay` finds a root. Updated in
  place.
- ``counts``, (n_rows,): the number of friends that each row is known to have. Added to in place.
- ``multiplicities``, (n_rows,): what each row adds to the count of a friend, such as the number
  of identical input rows that it stands for.
- ``max_count``: the caller needs exact counts only below this, so counting may stop there.
- ``out``, (n_pairs,): the output, which receives the exact distance of each pair.

The three shared loops take ``distance``, the function that measures one layout. It is
annotated as ``object`` because Pythran has no way to name its type. Asserting that an index is not
negative lets Pythran omit its own test for that.
"""

import numpy as np

from ..common.pair_buffer import FIRST, SECOND
from ..distance.codes import code_distance
from ..distance.estimate import decisive_distance
from ..distance.exact import bit_distance, dense_distance, distance_from_counts, sparse_distance
from ..distance.params import THRESHOLD
from ..graph.union_find import merge, splay


def link_pairs(
    distance: object, X: object, formula: tuple, parent: np.ndarray, pairs: np.ndarray
) -> None:
    """Merge the pairs that are friends. A pair that is already in one component is not measured."""
    for k in range(len(pairs)):
        i, j = int(pairs[k, FIRST]), int(pairs[k, SECOND])
        if splay(parent, i) == splay(parent, j):
            continue
        if distance(X, i, X, j, formula) <= formula[THRESHOLD]:  # type: ignore[operator]
            merge(parent, i, j)


def count_pairs(
    distance: object,
    X: object,
    formula: tuple,
    counts: np.ndarray,
    multiplicities: np.ndarray,
    max_count: np.int64,
    pairs: np.ndarray,
) -> None:
    """For each pair of friends, add each row's multiplicity to the other row's count.

    A pair is skipped if both its rows have reached ``max_count``, so only lower counts are exact.
    """
    for k in range(len(pairs)):
        i, j = int(pairs[k, FIRST]), int(pairs[k, SECOND])
        assert i >= 0 and j >= 0
        if counts[i] >= max_count and counts[j] >= max_count:
            continue
        if distance(X, i, X, j, formula) <= formula[THRESHOLD]:  # type: ignore[operator]
            counts[i] += multiplicities[j]
            counts[j] += multiplicities[i]


def measure_pairs(
    distance: object,
    X: object,
    Y: object,
    formula: tuple,
    pairs: np.ndarray,
    out: np.ndarray,
) -> None:
    """Write the exact distance of each pair, a row of ``X`` and a row of ``Y``, to ``out``."""
    for k in range(len(pairs)):
        i, j = int(pairs[k, FIRST]), int(pairs[k, SECOND])
        out[k] = distance(X, i, Y, j, formula)  # type: ignore[operator]


# pythran export link_dense(
#     float32[:, :] order(C) or float64[:, :] order(C),
#     (int, float, float, float64[:], float64[:], float, float), int32[:], int32[:, 2] order(C))
def link_dense(X: np.ndarray, formula: tuple, parent: np.ndarray, pairs: np.ndarray) -> None:
    """Merge in ``parent`` the pairs of dense rows that are friends."""
    link_pairs(decisive_distance, X, formula, parent, pairs)


# pythran export count_dense(
#     float32[:, :] order(C) or float64[:, :] order(C),
#     (int, float, float, float64[:], float64[:], float, float), int64[:], int64[:], int64,
#     int32[:, 2] order(C))
def count_dense(
    X: np.ndarray,
    formula: tuple,
    counts: np.ndarray,
    multiplicities: np.ndarray,
    max_count: np.int64,
    pairs: np.ndarray,
) -> None:
    """Add to ``counts`` the friends among the pairs of dense rows."""
    count_pairs(decisive_distance, X, formula, counts, multiplicities, max_count, pairs)


# pythran export measure_dense(
#     float32[:, :] order(C) or float64[:, :] order(C),
#     float32[:, :] order(C) or float64[:, :] order(C),
#     (int, float, float, float64[:]), int32[:, 2] order(C), float64[:])
def measure_dense(
    X: np.ndarray, Y: np.ndarray, formula: tuple, pairs: np.ndarray, out: np.ndarray
) -> None:
    """Write to ``out`` the exact distance of each pair of dense rows."""
    measure_pairs(dense_distance, X, Y, formula, pairs, out)


# pythran export link_sparse(
#     (int32[:], int32[:], float64[:]) or (int64[:], int64[:], float64[:]),
#     (int, float, float, float64[:]), int32[:], int32[:, 2] order(C))
def link_sparse(X: tuple, formula: tuple, parent: np.ndarray, pairs: np.ndarray) -> None:
    """Merge in ``parent`` the pairs of sparse rows that are friends."""
    link_pairs(sparse_distance, X, formula, parent, pairs)


# pythran export count_sparse(
#     (int32[:], int32[:], float64[:]) or (int64[:], int64[:], float64[:]),
#     (int, float, float, float64[:]), int64[:], int64[:], int64, int32[:, 2] order(C))
def count_sparse(
    X: tuple,
    formula: tuple,
    counts: np.ndarray,
    multiplicities: np.ndarray,
    max_count: np.int64,
    pairs: np.ndarray,
) -> None:
    """Add to ``counts`` the friends among the pairs of sparse rows."""
    count_pairs(sparse_distance, X, formula, counts, multiplicities, max_count, pairs)


# pythran export measure_sparse(
#     (int32[:], int32[:], float64[:]) or (int64[:], int64[:], float64[:]),
#     (int32[:], int32[:], float64[:]) or (int64[:], int64[:], float64[:]),
#     (int, float, float, float64[:]), int32[:, 2] order(C), float64[:])
def measure_sparse(X: tuple, Y: tuple, formula: tuple, pairs: np.ndarray, out: np.ndarray) -> None:
    """Write to ``out`` the exact distance of each pair of sparse rows."""
    measure_pairs(sparse_distance, X, Y, formula, pairs, out)


# pythran export link_bits(
#     uint64[:, :] order(C),
#     (int, float, float, float64[:]), int32[:], int32[:, 2] order(C))
def link_bits(X: np.ndarray, formula: tuple, parent: np.ndarray, pairs: np.ndarray) -> None:
    """Merge in ``parent`` the pairs of rows of packed bits that are friends."""
    link_pairs(bit_distance, X, formula, parent, pairs)


# pythran export count_bits(
#     uint64[:, :] order(C),
#     (int, float, float, float64[:]), int64[:], int64[:], int64, int32[:, 2] order(C))
def count_bits(
    X: np.ndarray,
    formula: tuple,
    counts: np.ndarray,
    multiplicities: np.ndarray,
    max_count: np.int64,
    pairs: np.ndarray,
) -> None:
    """Add to ``counts`` the friends among the pairs of rows of packed bits."""
    count_pairs(bit_distance, X, formula, counts, multiplicities, max_count, pairs)


# pythran export measure_bits(
#     uint64[:, :] order(C),
#     uint64[:, :] order(C),
#     (int, float, float, float64[:]), int32[:, 2] order(C), float64[:])
def measure_bits(
    X: np.ndarray, Y: np.ndarray, formula: tuple, pairs: np.ndarray, out: np.ndarray
) -> None:
    """Write to ``out`` the exact distance of each pair of rows of packed bits."""
    measure_pairs(bit_distance, X, Y, formula, pairs, out)


# pythran export link_codes(
#     int8[:, :] order(C) or int16[:, :] order(C) or int32[:, :] order(C) or int64[:, :] order(C),
#     (int, float, float, float64[:]), int32[:], int32[:, 2] order(C))
def link_codes(X: np.ndarray, formula: tuple, parent: np.ndarray, pairs: np.ndarray) -> None:
    """Merge in ``parent`` the pairs of rows of codes that are friends."""
    link_pairs(code_distance, X, formula, parent, pairs)


# pythran export count_codes(
#     int8[:, :] order(C) or int16[:, :] order(C) or int32[:, :] order(C) or int64[:, :] order(C),
#     (int, float, float, float64[:]), int64[:], int64[:], int64, int32[:, 2] order(C))
def count_codes(
    X: np.ndarray,
    formula: tuple,
    counts: np.ndarray,
    multiplicities: np.ndarray,
    max_count: np.int64,
    pairs: np.ndarray,
) -> None:
    """Add to ``counts`` the friends among the pairs of rows of codes."""
    count_pairs(code_distance, X, formula, counts, multiplicities, max_count, pairs)


# pythran export measure_codes(
#     int8[:, :] order(C), int8[:, :] order(C),
#     (int, float, float, float64[:]), int32[:, 2] order(C), float64[:])
# pythran export measure_codes(
#     int16[:, :] order(C), int16[:, :] order(C),
#     (int, float, float, float64[:]), int32[:, 2] order(C), float64[:])
# pythran export measure_codes(
#     int32[:, :] order(C), int32[:, :] order(C),
#     (int, float, float, float64[:]), int32[:, 2] order(C), float64[:])
# pythran export measure_codes(
#     int64[:, :] order(C), int64[:, :] order(C),
#     (int, float, float, float64[:]), int32[:, 2] order(C), float64[:])
def measure_codes(
    X: np.ndarray, Y: np.ndarray, formula: tuple, pairs: np.ndarray, out: np.ndarray
) -> None:
    """Write to ``out`` the exact distance of each pair of rows of codes."""
    measure_pairs(code_distance, X, Y, formula, pairs, out)


# pythran export measure_overlaps(
#     int64[:], int64[:], (int, float, float, float64[:]), float64[:, :] order(C))
def measure_overlaps(
    row_sizes: np.ndarray, column_sizes: np.ndarray, formula: tuple, matrix: np.ndarray
) -> None:
    """Replace the number of members that each two sets share by their distance, in place.

    ``matrix[i, j]`` is for a set of ``row_sizes[i]`` members and one of ``column_sizes[j]``. The
    formula must be that of a metric on bits.
    """
    for i in range(len(matrix)):
        for j in range(matrix.shape[1]):
            n_x, n_y, n_both = int(row_sizes[i]), int(column_sizes[j]), int(matrix[i, j])
            matrix[i, j] = distance_from_counts(n_x, n_y, n_both, formula)


# pythran export keep_nearest(int32[:, 2] order(C), float64[:], float64[:], int32[:])
def keep_nearest(
    pairs: np.ndarray, distances: np.ndarray, min_distances: np.ndarray, nearest: np.ndarray
) -> None:
    """Update each query's nearest point from some measured pairs. Ties go to the lowest row.

    Parameters
    ----------
    pairs : ndarray of shape (n_pairs, 2)
        The index of a query and the row of a point, for each pair.
    distances : ndarray of shape (n_pairs,)
        The exact distance of each pair, from one of the ``measure_*`` functions.
    min_distances : ndarray of shape (n_queries,)
        Each query's smallest distance so far, which starts as the threshold. Updated in place.
    nearest : ndarray of shape (n_queries,)
        The point at that distance, or a number above every row if there is none yet. Updated in
        place.
    """
    for k in range(len(pairs)):
        q, j = int(pairs[k, FIRST]), pairs[k, SECOND]
        assert q >= 0
        if distances[k] < min_distances[q] or (distances[k] == min_distances[q] and j < nearest[q]):
            min_distances[q], nearest[q] = distances[k], j


# pythran export pairs_to_rows(int32[:, 2] order(C), int, int32[:])
def pairs_to_rows(pairs: np.ndarray, start: int, rows: np.ndarray) -> None:
    """Convert candidate pairs from a filter's numbering of the points to row indices of ``X``.

    The filter holds rows of ``X`` in its own order, and has compared them with each other.

    Parameters
    ----------
    pairs : ndarray of shape (n_pairs, 2)
        On entry, the index of a query and that of one of the filter's points. Both are replaced by
        rows, in place.
    start : int
        The queries are the filter's points from this one on.
    rows : ndarray of shape (n_points,)
        The row of each of the filter's points.
    """
    for k in range(len(pairs)):
        i, j = start + pairs[k, FIRST], pairs[k, SECOND]
        assert i >= 0 and j >= 0
        pairs[k, FIRST], pairs[k, SECOND] = rows[i], rows[j]
