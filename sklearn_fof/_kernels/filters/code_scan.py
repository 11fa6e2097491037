"""A candidate filter for the Hamming distance, which compares each query with every point.

It lists *candidate* pairs, which include all *friends*: the pairs within the linking length. Rows
are given as *codes* (see `distance.codes`), and each code is packed into one byte. Unequal codes
may get the same byte, which can only hide a difference. A missing value stays MISSING, and differs
from nothing.

The points are stored in *blocks* of LANES. A *lane* is one point of a block, and one instruction
compares a column of many lanes. Each column in which a query and a point differ adds its integer
weight to their sum, and the pair is a candidate unless that sum is over the query's limit. A block
is abandoned as soon as all of its sums are.

These names recur, where ``q`` is a query, ``j`` a point, ``b`` a block and ``k`` a column:

- ``blocks``, (n_blocks, n_columns, LANES): ``blocks[b, k, lane]`` is column k of point
  ``LANES * b + lane``. Copies of the last point fill up the last block. The number of columns is a
  multiple of COLUMNS_PER_STEP.
- ``queries``, (n_queries, n_columns): the queries' bytes.
- ``weights``, (n_queries, n_columns): each column's weight, from 0 to MAX_WEIGHT. It must be 0
  where the query's value is missing.

Asserting that an index is not negative lets Pythran omit its own test for that.
"""

import numpy as np

from ..common.arrays import get
from ..common.pair_buffer import append_pair
from ..distance.codes import MISSING, fold_code

# The number of points in a block. The export signature of `scan` repeats it.
LANES = 64

# A *step* adds up this many columns within one byte, so their weights may total at most 255.
COLUMNS_PER_STEP = 16
MAX_WEIGHT = 15

# The number of bytes that wider codes are hashed to. It is a multiple of the 31 bins that the
# caller counts codes in, so the codes of different bins never share a byte.
N_BYTE_VALUES = 248


# pythran export pack_bytes(
#     int8[:, :] order(C) or int16[:, :] order(C) or int32[:, :] order(C) or int64[:, :] order(C),
#     int32[:], int64, uint8[:, :, :] order(C))
def pack_bytes(
    codes: np.ndarray, columns: np.ndarray, multiplier: np.int64, blocks: np.ndarray
) -> None:
    """Pack some columns of rows of codes into blocks of bytes.

    Parameters
    ----------
    codes : ndarray of shape (n_rows, n_code_columns)
        The rows.
    columns : ndarray of shape (n_packed,)
        The columns to pack, in the order that they get.
    multiplier : int64
        That of the hash which takes a wider code to a byte.
    blocks : ndarray of shape (n_blocks, n_columns, n_lanes)
        Output, with any number of lanes. The columns after the first ``n_packed`` are not written.
    """
    n_lanes = blocks.shape[2]
    for b in range(len(blocks)):
        for lane in range(n_lanes):
            i = min(b * n_lanes + lane, len(codes) - 1)
            for k in range(len(columns)):
                column = get(columns, k)
                assert i >= 0 and column >= 0
                code = codes[i, column]
                is_byte = codes.itemsize == 1
                blocks[b, k, lane] = code if is_byte else fold_code(code, multiplier, N_BYTE_VALUES)


def term(
    blocks: np.ndarray, b: int, lane: int, queries: np.ndarray, weights: np.ndarray, q: int, k: int
) -> np.uint8:
    """Return what column ``k`` adds to the sum of query ``q`` and one lane, without a branch."""
    assert b >= 0 and lane >= 0 and q >= 0 and k >= 0
    byte, weight = np.uint8(blocks[b, k, lane]), np.uint8(weights[q, k])
    return np.uint8(0) if (byte == queries[q, k]) | (byte == MISSING) else weight


def four_terms(
    blocks: np.ndarray, b: int, lane: int, queries: np.ndarray, weights: np.ndarray, q: int, k: int
) -> np.uint8:
    """Return the sum of the terms of column ``k`` and the next three."""
    return np.uint8(
        term(blocks, b, lane, queries, weights, q, k)
        + term(blocks, b, lane, queries, weights, q, k + 1)
        + term(blocks, b, lane, queries, weights, q, k + 2)
        + term(blocks, b, lane, queries, weights, q, k + 3)
    )


def add_step(
    blocks: np.ndarray,
    b: int,
    queries: np.ndarray,
    weights: np.ndarray,
    q: int,
    start: int,
    sums: np.ndarray,
) -> int:
    """Add to each lane's sum the step of columns from ``start`` on, and return the least sum."""
    least = np.int32(2**31 - 1)
    for lane in range(LANES):
        # With a loop over the columns here, compilers do not vectorise the loop over the lanes.
        step_sum = np.uint8(
            four_terms(blocks, b, lane, queries, weights, q, start)
            + four_terms(blocks, b, lane, queries, weights, q, start + 4)
            + four_terms(blocks, b, lane, queries, weights, q, start + 8)
            + four_terms(blocks, b, lane, queries, weights, q, start + 12)
        )
        total = np.int32(sums[lane] + np.int32(step_sum))
        sums[lane] = total
        least = total if total < least else least
    return int(least)


# pythran export scan(
#     uint8[:, :, 64], uint8[:, :] order(C), uint8[:, :] order(C), int32[:], int, int, int32[:],
#     int32[:, 2] order(C))
def scan(
    blocks: np.ndarray,
    queries: np.ndarray,
    weights: np.ndarray,
    limits: np.ndarray,
    start: int,
    stop: int,
    first_points: np.ndarray,
    pairs: np.ndarray,
) -> tuple[int, int]:
    """List the candidate pairs between some queries and a range of points.

    Parameters
    ----------
    blocks, queries, weights : ndarray
        As the module describes.
    limits : ndarray of shape (n_queries,)
        The largest sum that each query may have with a candidate.
    start, stop : int
        The range of points. ``start`` must be a multiple of LANES.
    first_points : ndarray of shape (n_queries,)
        Query q is paired only with the points from ``first_points[q]`` on. Those never decrease.
    pairs : ndarray of shape (capacity, 2)
        Output: the query and the point of each pair. It needs ``n_queries * (stop - start)`` rows.

    Returns
    -------
    count : int
        The number of pairs written.
    n_steps : int
        The number of steps taken, over all queries and blocks.
    """
    sums, count, n_steps = np.empty(LANES, np.int32), 0, 0
    for b in range(start // LANES, (stop + LANES - 1) // LANES):
        for q in range(len(queries)):
            if get(first_points, q) >= LANES * (b + 1):
                break
            for lane in range(LANES):
                sums[lane] = 0
            limit, least, column = get(limits, q), 0, 0
            while least <= limit and column < blocks.shape[1]:
                least = add_step(blocks, b, queries, weights, q, column, sums)
                column, n_steps = column + COLUMNS_PER_STEP, n_steps + 1
            if least <= limit:
                for j in range(max(LANES * b, get(first_points, q)), min(LANES * (b + 1), stop)):
                    if get(sums, j - LANES * b) <= limit:
                        count = append_pair(pairs, count, q, j)
    return count, n_steps
