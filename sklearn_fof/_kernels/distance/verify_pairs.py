"""Confirm the pairs that a sieve has passed, by the formulas.

The loops take a formula's function, whose type Pythran has no way to name.
"""

import numpy as np

from ..common.pair_buffer import FIRST, SECOND
from ..distance.exact import bit_distance, dense_distance, sparse_distance
from ..distance.params import THRESHOLD
from ..graph.union_find import merge, splay


def link_pairs(
    distance: object, rows: object, formula: tuple, parent: np.ndarray, pairs: np.ndarray
) -> None:
    """Merge the friends among the pairs. Only a pair that would join two groups is measured."""
    for k in range(len(pairs)):
        i, j = int(pairs[k, FIRST]), int(pairs[k, SECOND])
        if splay(parent, i) == splay(parent, j):
            continue
        if distance(rows, i, rows, j, formula) <= formula[THRESHOLD]:  # type: ignore[operator]
            merge(parent, i, j)


def count_pairs(
    distance: object,
    rows: object,
    formula: tuple,
    counts: np.ndarray,
    copies: np.ndarray,
    enough: int,
    pairs: np.ndarray,
) -> None:
    """Add each friend's copies to the other's count, unless both have enough already."""
    for k in range(len(pairs)):
        i, j = int(pairs[k, FIRST]), int(pairs[k, SECOND])
        assert i >= 0 and j >= 0
        if counts[i] >= enough and counts[j] >= enough:
            continue
        if distance(rows, i, rows, j, formula) <= formula[THRESHOLD]:  # type: ignore[operator]
            counts[i] += copies[j]
            counts[j] += copies[i]


def measure_pairs(
    distance: object,
    ones: object,
    others: object,
    formula: tuple,
    pairs: np.ndarray,
    out: np.ndarray,
) -> None:
    for k in range(len(pairs)):
        i, j = int(pairs[k, FIRST]), int(pairs[k, SECOND])
        out[k] = distance(ones, i, others, j, formula)  # type: ignore[operator]


# pythran export link_dense(
#     float32[:, :] order(C) or float64[:, :] order(C),
#     (int, float, float, float64[:]), int32[:], int32[:, 2] order(C))
def link_dense(rows: np.ndarray, formula: tuple, parent: np.ndarray, pairs: np.ndarray) -> None:
    link_pairs(dense_distance, rows, formula, parent, pairs)


# pythran export count_dense(
#     float32[:, :] order(C) or float64[:, :] order(C),
#     (int, float, float, float64[:]), int32[:], int32[:], int, int32[:, 2] order(C))
def count_dense(
    rows: np.ndarray,
    formula: tuple,
    counts: np.ndarray,
    copies: np.ndarray,
    enough: int,
    pairs: np.ndarray,
) -> None:
    count_pairs(dense_distance, rows, formula, counts, copies, enough, pairs)


# pythran export measure_dense(
#     float32[:, :] order(C) or float64[:, :] order(C),
#     float32[:, :] order(C) or float64[:, :] order(C),
#     (int, float, float, float64[:]), int32[:, 2] order(C), float64[:])
def measure_dense(
    ones: np.ndarray, others: np.ndarray, formula: tuple, pairs: np.ndarray, out: np.ndarray
) -> None:
    measure_pairs(dense_distance, ones, others, formula, pairs, out)


# pythran export link_sparse(
#     (int32[:], int32[:], float64[:]) or (int64[:], int64[:], float64[:]),
#     (int, float, float, float64[:]), int32[:], int32[:, 2] order(C))
def link_sparse(rows: tuple, formula: tuple, parent: np.ndarray, pairs: np.ndarray) -> None:
    link_pairs(sparse_distance, rows, formula, parent, pairs)


# pythran export count_sparse(
#     (int32[:], int32[:], float64[:]) or (int64[:], int64[:], float64[:]),
#     (int, float, float, float64[:]), int32[:], int32[:], int, int32[:, 2] order(C))
def count_sparse(
    rows: tuple,
    formula: tuple,
    counts: np.ndarray,
    copies: np.ndarray,
    enough: int,
    pairs: np.ndarray,
) -> None:
    count_pairs(sparse_distance, rows, formula, counts, copies, enough, pairs)


# pythran export measure_sparse(
#     (int32[:], int32[:], float64[:]) or (int64[:], int64[:], float64[:]),
#     (int32[:], int32[:], float64[:]) or (int64[:], int64[:], float64[:]),
#     (int, float, float, float64[:]), int32[:, 2] order(C), float64[:])
def measure_sparse(
    ones: tuple, others: tuple, formula: tuple, pairs: np.ndarray, out: np.ndarray
) -> None:
    measure_pairs(sparse_distance, ones, others, formula, pairs, out)


# pythran export link_bits(
#     uint64[:, :] order(C),
#     (int, float, float, float64[:]), int32[:], int32[:, 2] order(C))
def link_bits(rows: np.ndarray, formula: tuple, parent: np.ndarray, pairs: np.ndarray) -> None:
    link_pairs(bit_distance, rows, formula, parent, pairs)


# pythran export count_bits(
#     uint64[:, :] order(C),
#     (int, float, float, float64[:]), int32[:], int32[:], int, int32[:, 2] order(C))
def count_bits(
    rows: np.ndarray,
    formula: tuple,
    counts: np.ndarray,
    copies: np.ndarray,
    enough: int,
    pairs: np.ndarray,
) -> None:
    count_pairs(bit_distance, rows, formula, counts, copies, enough, pairs)


# pythran export measure_bits(
#     uint64[:, :] order(C),
#     uint64[:, :] order(C),
#     (int, float, float, float64[:]), int32[:, 2] order(C), float64[:])
def measure_bits(
    ones: np.ndarray, others: np.ndarray, formula: tuple, pairs: np.ndarray, out: np.ndarray
) -> None:
    measure_pairs(bit_distance, ones, others, formula, pairs, out)


# pythran export keep_nearest(int32[:, 2] order(C), float64[:], float64[:], int32[:])
def keep_nearest(
    pairs: np.ndarray, values: np.ndarray, best: np.ndarray, found: np.ndarray
) -> None:
    """Keep each query's lowest value so far, and of equal ones the lowest point."""
    for k in range(len(pairs)):
        q, j = int(pairs[k, FIRST]), pairs[k, SECOND]
        assert q >= 0
        if values[k] < best[q] or (values[k] == best[q] and j < found[q]):
            best[q], found[q] = values[k], j


# pythran export pairs_to_rows(int32[:, 2] order(C), int, int32[:])
def pairs_to_rows(pairs: np.ndarray, start: int, rows: np.ndarray) -> None:
    """Turn a sieve's own points, whose queries count from ``start``, into rows."""
    for k in range(len(pairs)):
        i, j = start + pairs[k, FIRST], pairs[k, SECOND]
        assert i >= 0 and j >= 0
        pairs[k, FIRST], pairs[k, SECOND] = rows[i], rows[j]
