"""Compare each query with every point, a block of points at a time and one to a vector lane.

Each kind of sum is a lower bound on its metric, or the metric itself rearranged so that it needs
no division at the end. Sums that only grow are dropped once every lane is over the limit.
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
    WEIGHTED_HAMMING,
)

LANES = 32

# The features between two looks at whether a block can be dropped.
STRIDE = 16


def add_term(
    total: float, x: float, y: float, factor: float, slope: float, halves: int, kind: int
) -> float:
    step = abs(x - y)
    if kind == MINKOWSKI:
        return total + half_powers(step * factor * slope, halves)
    if kind == MANHATTAN:
        return total + step * factor * slope
    if kind == WEIGHTED_CHEBYSHEV:
        return larger(total, step * factor * slope)
    if kind == CANBERRA:
        return total + factor * step / larger(abs(x) + abs(y), 5e-324)
    if kind == BRAY_CURTIS:
        return total + factor * (step - slope * abs(x + y))
    if kind == WEIGHTED_HAMMING:
        return total + (factor if x != y else 0.0)
    return total + (step * step - slope if step == step else 0.0)


def half_powers(x: float, halves: int) -> float:
    """``x ** (halves / 2)``, for up to 15 halves and with no branch."""
    square = x * x
    root = np.sqrt(x)
    low = (root if halves & 1 else 1.0) * (x if halves & 2 else 1.0)
    return low * (square if halves & 4 else 1.0) * (square * square if halves & 8 else 1.0)


def add_block(
    queries: np.ndarray,
    q: int,
    blocks: np.ndarray,
    b: int,
    factors: np.ndarray,
    slope: float,
    limit: float,
    halves: int,
    kind: int,
    sums: np.ndarray,
) -> bool:
    """Fill in the sums of one query and one block, unless none can be within the limit."""
    assert q >= 0 and b >= 0
    n_features, grows = len(factors), kind != BRAY_CURTIS and kind != NAN_EUCLIDEAN
    for lane in range(LANES):
        sums[lane] = 0.0
    for start in range(0, n_features, STRIDE):
        for k in range(start, min(start + STRIDE, n_features)):
            assert k >= 0
            x, factor = queries[q, k], factors[k]
            for lane in range(LANES):
                sums[lane] = add_term(
                    sums[lane], x, blocks[b, k, lane], factor, slope, halves, kind
                )
        if (grows or start + STRIDE >= n_features) and all_over(sums, limit):
            return False
    return True


def all_over(sums: np.ndarray, limit: float) -> bool:
    over = 0
    for lane in range(LANES):
        over += 1 if sums[lane] > limit else 0
    return over == LANES


def scan_by_kind(tile: tuple, sieve: tuple, pairs: np.ndarray, kind: int) -> int:
    queries, slopes, limits, start, stop, skew = tile
    blocks, factors, _, halves = sieve
    sums, count = np.empty(LANES), 0
    for b in range(start // LANES, (stop + LANES - 1) // LANES):
        for q in range(min(len(queries), LANES * (b + 1) - skew)):
            limit = limits[q]
            if add_block(queries, q, blocks, b, factors, slopes[q], limit, halves, kind, sums):
                for j in range(max(LANES * b, q + skew), min(LANES * (b + 1), stop)):
                    if not sums[j - LANES * b] > limit:
                        count = append_pair(pairs, count, q, j)
    return count


# pythran export scan(
#     (float64[:, :] order(C), float64[:], float64[:], int, int, int),
#     (float64[:, :, 32], float64[:], int, int), int32[:, 2] order(C))
def scan(tile: tuple, sieve: tuple, pairs: np.ndarray) -> int:
    """List the pairs of some queries and a range of points, which starts with a block."""
    # Passing each kind as a constant lets the compiler make a branch-free loop for it.
    _, _, kind, _ = sieve
    if kind == MINKOWSKI:
        return scan_by_kind(tile, sieve, pairs, MINKOWSKI)
    if kind == MANHATTAN:
        return scan_by_kind(tile, sieve, pairs, MANHATTAN)
    if kind == WEIGHTED_CHEBYSHEV:
        return scan_by_kind(tile, sieve, pairs, WEIGHTED_CHEBYSHEV)
    if kind == CANBERRA:
        return scan_by_kind(tile, sieve, pairs, CANBERRA)
    if kind == BRAY_CURTIS:
        return scan_by_kind(tile, sieve, pairs, BRAY_CURTIS)
    if kind == WEIGHTED_HAMMING:
        return scan_by_kind(tile, sieve, pairs, WEIGHTED_HAMMING)
    return scan_by_kind(tile, sieve, pairs, NAN_EUCLIDEAN)
