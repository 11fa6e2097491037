"""A candidate filter for dense rows, which compares each query with every point in SIMD loops.

It lists *candidate* pairs, which include all *friends*: the pairs within the linking length.

The points are stored in *blocks* of 32. A *lane* is one point of a block, and the inner loops take
all the lanes side by side. For each query and point they add up one term for each feature, and the
pair is a candidate unless that sum is over the query's ``limit``. Under WEIGHTED_CHEBYSHEV, the
largest term takes the place of the sum.

This is the test ``distance <= length``, rearranged so that it needs no final root or division.
``kind`` is the constant that names the metric, and ``length`` is the query's linking length, which
the caller enlarges slightly to allow for rounding. It enters through the query's ``limit``, or
through its ``coefficient``, a number that the terms use:

==================================  ========================  =================================
kind                                coefficient               limit
==================================  ========================  =================================
MANHATTAN, MINKOWSKI                1 / length                1
WEIGHTED_CHEBYSHEV                  1 / length                1
BRAY_CURTIS                         length                    0
NAN_EUCLIDEAN                       length**2 / n_features    0
CANBERRA                            not used                  length
==================================  ========================  =================================

These names recur, where ``q`` is a query, ``j`` a point, ``b`` a block and ``k`` a feature:

- ``queries``, (n_queries, n_features): the queries' rows.
- ``blocks``, (n_blocks, n_features, LANES): ``blocks[b, k, lane]`` is feature k of point
  ``LANES * b + lane``. Copies of the last point fill up the last block.
- ``factors``, (n_features,): the weight by which each feature's term is multiplied. Under
  MINKOWSKI with exponent p, it is the p-th root of the weight, and multiplies the difference before
  the power is taken. NAN_EUCLIDEAN has no weights.
- ``twice_power``: under MINKOWSKI, 2 * p rounded up to an integer. No term of a pair of friends is
  above 1, so a higher exponent cannot make their sum larger. If it would be over 15, the caller
  uses WEIGHTED_CHEBYSHEV instead.

Asserting that an index is not negative lets Pythran omit its own test for that.
"""

import numpy as np

from ..common.arrays import larger
from ..common.pair_buffer import append_pair
from ..distance.kinds import (
    BRAY_CURTIS,
    CANBERRA,
    MANHATTAN,
    MINKOWSKI,
    NAN_EUCLIDEAN,
    WEIGHTED_CHEBYSHEV,
)

# The number of points in a block. The export signature of `scan` repeats it.
LANES = 32

# The number of features that are added between two checks of whether a block can be abandoned.
FEATURES_PER_CHECK = 16


def add_term(
    total: float, x: float, y: float, factor: float, coefficient: float, twice_power: int, kind: int
) -> float:
    """Return ``total`` updated with the term of one feature, whose values are ``x`` and ``y``."""
    difference = abs(x - y)
    if kind == MINKOWSKI:
        return total + half_integer_power(difference * factor * coefficient, twice_power)
    if kind == MANHATTAN:
        return total + difference * factor * coefficient
    if kind == WEIGHTED_CHEBYSHEV:
        return larger(total, difference * factor * coefficient)
    if kind == CANBERRA:
        # 5e-324 is the smallest positive float. It turns 0 / 0 into 0, and changes nothing else.
        return total + factor * difference / larger(abs(x) + abs(y), 5e-324)
    if kind == BRAY_CURTIS:
        # This is sum|x - y| / sum|x + y| <= length, multiplied out.
        return total + factor * (difference - coefficient * abs(x + y))
    # The remaining kind is NAN_EUCLIDEAN, which skips a feature whose difference is NaN. It tests
    # that the mean square of the other differences is at most length**2 / n_features.
    return total + (difference * difference - coefficient if difference == difference else 0.0)


def half_integer_power(x: float, twice_power: int) -> float:
    """Return ``x ** (twice_power / 2)`` without a branch, for a ``twice_power`` of up to 15."""
    # The four bits of `twice_power` select the factors x**0.5, x, x**2 and x**4.
    square = x * x
    root = np.sqrt(x)
    low = (root if twice_power & 1 else 1.0) * (x if twice_power & 2 else 1.0)
    return (
        low * (square if twice_power & 4 else 1.0) * (square * square if twice_power & 8 else 1.0)
    )


def sum_block(
    queries: np.ndarray,
    q: int,
    blocks: np.ndarray,
    b: int,
    factors: np.ndarray,
    coefficient: float,
    limit: float,
    twice_power: int,
    kind: int,
    sums: np.ndarray,
) -> bool:
    """Write to ``sums``, of shape (LANES,), the sum of query ``q`` with each point of block ``b``.

    Return whether any lane is a candidate. If none is, the sums may be incomplete.
    """
    assert q >= 0 and b >= 0
    n_features, only_grows = len(factors), kind != BRAY_CURTIS and kind != NAN_EUCLIDEAN
    for lane in range(LANES):
        sums[lane] = 0.0
    for start in range(0, n_features, FEATURES_PER_CHECK):
        for k in range(start, min(start + FEATURES_PER_CHECK, n_features)):
            assert k >= 0
            x, factor = queries[q, k], factors[k]
            for lane in range(LANES):
                sums[lane] = add_term(
                    sums[lane], x, blocks[b, k, lane], factor, coefficient, twice_power, kind
                )
        # A sum that only grows can be abandoned early. One with negative terms must be complete.
        if (only_grows or start + FEATURES_PER_CHECK >= n_features) and all_over_limit(sums, limit):
            return False
    return True


def all_over_limit(sums: np.ndarray, limit: float) -> bool:
    """Return whether the sum of every lane is over the limit."""
    n_over = 0
    for lane in range(LANES):
        n_over += 1 if sums[lane] > limit else 0
    return n_over == LANES


def scan_by_kind(batch: tuple, points: tuple, pairs: np.ndarray, kind: int) -> int:
    """Write the candidate pairs for one ``kind``, and return their number. See `scan`."""
    queries, coefficients, limits, start, stop, first_points = batch
    blocks, factors, _, twice_power = points
    sums, count = np.empty(LANES), 0
    for b in range(start // LANES, (stop + LANES - 1) // LANES):
        for q in range(len(queries)):
            first_point = int(first_points[q])
            if first_point >= LANES * (b + 1):
                break
            limit = limits[q]
            if sum_block(
                queries, q, blocks, b, factors, coefficients[q], limit, twice_power, kind, sums
            ):
                for j in range(max(LANES * b, first_point), min(LANES * (b + 1), stop)):
                    if not sums[j - LANES * b] > limit:
                        count = append_pair(pairs, count, q, j)
    return count


# pythran export scan(
#     (float64[:, :] order(C), float64[:], float64[:], int, int, int32[:]),
#     (float64[:, :, 32], float64[:], int, int), int32[:, 2] order(C))
def scan(batch: tuple, points: tuple, pairs: np.ndarray) -> int:
    """List the candidate pairs between some queries and a range of points.

    Parameters
    ----------
    batch : tuple
        ``(queries, coefficients, limits, start, stop, first_points)``. The three arrays after the
        queries have shape (n_queries,). The points run from ``start``, which must be a multiple of
        LANES, up to ``stop``. Query q is paired only with those from ``first_points[q]`` on, which
        must never decrease.
    points : tuple
        ``(blocks, factors, kind, twice_power)``, as the module describes.
    pairs : ndarray of shape (capacity, 2)
        Output: the query and the point of each pair. It needs ``n_queries * (stop - start)`` rows.

    Returns
    -------
    count : int
        The number of pairs written.
    """
    # Passing each kind as a constant lets the compiler make a branch-free loop for it.
    _, _, kind, _ = points
    if kind == MINKOWSKI:
        return scan_by_kind(batch, points, pairs, MINKOWSKI)
    if kind == MANHATTAN:
        return scan_by_kind(batch, points, pairs, MANHATTAN)
    if kind == WEIGHTED_CHEBYSHEV:
        return scan_by_kind(batch, points, pairs, WEIGHTED_CHEBYSHEV)
    if kind == CANBERRA:
        return scan_by_kind(batch, points, pairs, CANBERRA)
    if kind == BRAY_CURTIS:
        return scan_by_kind(batch, points, pairs, BRAY_CURTIS)
    return scan_by_kind(batch, points, pairs, NAN_EUCLIDEAN)
