"""List the candidate pairs in a block of a matrix product (BLAS's GEMM).

`_index.filters.gemm` multiplies a matrix of queries by one of points. It builds them so that the
dot product of a query and a point is never negative if the two are friends, that is, within the
linking length. So the candidates, the pairs that may be friends, are those whose dot product is
not below 0, which includes any NaN. In the functions here, a *product* is one such dot product.

``coordinate(a, i, j)`` is ``a[i, j]``, without Pythran's test for a negative index.
"""

import numpy as np

from ..common.arrays import coordinate
from ..common.pair_buffer import append_pair

# The number of consecutive products that one vectorised loop tests. If all are negative, the run is
# skipped. Otherwise its products are tested again, one at a time.
RUN_LENGTH = 64


# pythran export list_non_negative(
#     float32[:, :] order(C) or float64[:, :] order(C), int, int32[:], int32[:, 2] order(C))
def list_non_negative(
    products: np.ndarray, tile_start: int, first_points: np.ndarray, pairs: np.ndarray
) -> int:
    """List the pairs of a query and a point whose product is not below 0.

    Parameters
    ----------
    products : ndarray of shape (n_queries, n_columns)
        The product of each query with each of a range of points.
    tile_start : int
        The number of the point in column 0, among all the points.
    first_points : ndarray of shape (n_queries,)
        Query q is paired only with the points from ``first_points[q]`` on.
    pairs : ndarray of shape (capacity, 2)
        Output: q and the point's number for each pair. It must have room for every product.

    Returns
    -------
    count : int
        The number of pairs written.
    """
    count, n_columns = 0, products.shape[1]
    for q in range(len(products)):
        first_column = int(first_points[q]) - tile_start
        for start in range(0, n_columns, RUN_LENGTH):
            if start + RUN_LENGTH <= n_columns and not any_non_negative(products, q, start):
                continue
            for column in range(max(start, first_column), min(start + RUN_LENGTH, n_columns)):
                if not coordinate(products, q, column) < 0:
                    count = append_pair(pairs, count, q, tile_start + column)
    return count


# pythran export count_or_list(
#     float32[:, :] order(C) or float64[:, :] order(C), int, int, float64[:], int64[:], int64[:],
#     int32[:, 2] order(C))
def count_or_list(
    products: np.ndarray,
    first_query: int,
    tile_start: int,
    limits: np.ndarray,
    multiplicities: np.ndarray,
    counts: np.ndarray,
    pairs: np.ndarray,
) -> int:
    """Count the pairs whose product proves them friends, and list the other candidates.

    The queries are points too, and each is paired only with the points after it.

    Parameters
    ----------
    products : ndarray of shape (n_queries, n_columns)
        The product of each of one range of the points with each of another.
    first_query, tile_start : int
        The numbers of the points in row 0 and in column 0.
    limits : ndarray of shape (n_points,)
        Two points are surely friends if their product is at least the sum of their limits.
    multiplicities : ndarray of shape (n_points,)
        What each point adds to the count of a friend.
    counts : ndarray of shape (n_points,)
        Each point's number of friends, which is added to in place.
    pairs : ndarray of shape (capacity, 2)
        Output: the two points of each pair in doubt. It must have room for every product.

    Returns
    -------
    n_pairs : int
        The number of pairs written.
    """
    n_pairs, n_columns = 0, products.shape[1]
    for q in range(len(products)):
        i = first_query + q
        limit, multiplicity, total = float(limits[i]), np.int64(multiplicities[i]), np.int64(0)
        for start in range(0, n_columns, RUN_LENGTH):
            if start + RUN_LENGTH <= n_columns and not any_non_negative(products, q, start):
                continue
            # No branch could predict which pairs are sure, so they are counted without one.
            for column in range(max(start, i + 1 - tile_start), min(start + RUN_LENGTH, n_columns)):
                j, product = tile_start + column, float(coordinate(products, q, column))
                assert j >= 0
                is_sure = np.int64(product >= limit + limits[j])
                counts[j] += is_sure * multiplicity
                total += is_sure * multiplicities[j]
                if np.int64(not product < 0) > is_sure:
                    n_pairs = append_pair(pairs, n_pairs, i, j)
        counts[i] += total
    return n_pairs


def any_non_negative(products: np.ndarray, q: int, start: int) -> bool:
    """Return whether any of ``products[q, start : start + RUN_LENGTH]`` is not below 0."""
    # Counting, rather than returning early, lets the compiler vectorise the loop.
    n_negative = np.int32(0)
    for k in range(RUN_LENGTH):
        n_negative += np.int32(coordinate(products, q, start + k) < 0)
    return n_negative != RUN_LENGTH
