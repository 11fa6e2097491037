"""Sieves on packed bits: friends differ in at most so many, which may grow with their sizes.

A query allows ``(slope * size + base) >> FRACTION`` unequal bits with a point that has ``size``
set. `scan` tries every point. `search_table` tries those that share a key with the query in some table
(Norouzi, Punjani and Fleet 2012): a table's key is the bits under its mask.
"""

import numpy as np

from ..common.bit_ops import hash_word, popcount
from ..common.pair_buffer import append_pair
from ..common.work_limit import WORK_PER_CALL

# Slopes and bases are in fixed point, with this many bits after it.
FRACTION_BITS = 20

# The columns of a query's allowance.
SLOPE = 0
BASE = 1


# pythran export count_set_bits(uint64[:, :] order(C), int64[:])
def count_set_bits(words: np.ndarray, sizes: np.ndarray) -> None:
    for i in range(len(words)):
        size = 0
        for k in range(words.shape[1]):
            size += popcount(words[i, k])
        sizes[i] = size


def count_unequal(words: np.ndarray, j: int, queries: np.ndarray, q: int) -> int:
    assert j >= 0 and q >= 0
    count = 0
    for k in range(words.shape[1]):
        count += popcount(words[j, k] ^ queries[q, k])
    return count


# pythran export scan(
#     uint64[:, 1] order(C) or uint64[:, 2] order(C) or uint64[:, 4] order(C) or
#     uint64[:, :] order(C),
#     int64[:], uint64[:, :] order(C), int64[:, 2] order(C), int, int, int, int32[:, 2] order(C))
def scan(
    words: np.ndarray,
    sizes: np.ndarray,
    queries: np.ndarray,
    allowances: np.ndarray,
    start: int,
    stop: int,
    skew: int,
    pairs: np.ndarray,
) -> int:
    """List the pairs of some queries and a range of points."""
    count = 0
    for q in range(len(queries)):
        slope, base = allowances[q, SLOPE], allowances[q, BASE]
        for j in range(max(start, q + skew), stop):
            assert j >= 0
            if (
                np.int64(count_unequal(words, j, queries, q)) << FRACTION_BITS
                <= slope * sizes[j] + base
            ):
                count = append_pair(pairs, count, q, j)
    return count


def bucket_of(words: np.ndarray, i: int, masks: np.ndarray, t: int, n_buckets: int) -> int:
    assert i >= 0 and t >= 0
    key = np.uint64(0)
    for k in range(words.shape[1]):
        key = hash_word(key ^ (words[i, k] & masks[t, k]))
    return int(((key >> 32) * np.uint64(n_buckets)) >> 32)


def same_key(
    words: np.ndarray, j: int, queries: np.ndarray, q: int, masks: np.ndarray, t: int
) -> bool:
    assert j >= 0 and q >= 0 and t >= 0
    unequal = np.uint64(0)
    for k in range(words.shape[1]):
        unequal |= (words[j, k] ^ queries[q, k]) & masks[t, k]
    return unequal == 0


# pythran export fill_table(uint64[:, :] order(C), uint64[:, :] order(C), int, int32[:], int32[:])
def fill_table(
    words: np.ndarray, masks: np.ndarray, t: int, edges: np.ndarray, members: np.ndarray
) -> None:
    """Sort the points into buckets, the last point first. ``edges`` starts as zeros."""
    n_buckets = len(edges) - 1
    for i in range(len(words)):
        edges[bucket_of(words, i, masks, t, n_buckets)] += 1
    for bucket in range(n_buckets):
        edges[bucket + 1] += edges[bucket]
    for i in range(len(words)):
        bucket = bucket_of(words, i, masks, t, n_buckets)
        edges[bucket] -= 1
        members[edges[bucket]] = i


# pythran export search_table(
#     uint64[:, 1] order(C) or uint64[:, :] order(C), int64[:],
#     (uint64[:, :] order(C), int, int32[:], int32[:]),
#     uint64[:, :] order(C), int64[:, 2] order(C), int, int, int32[:, 2] order(C))
def search_table(
    words: np.ndarray,
    sizes: np.ndarray,
    table: tuple,
    queries: np.ndarray,
    allowances: np.ndarray,
    q: int,
    skew: int,
    pairs: np.ndarray,
) -> tuple[int, int, int]:
    """List the pairs that meet in this table and in no earlier one, for a slice of the queries.

    Returns the next query, the number of pairs, and the number of points with a query's key.
    """
    masks, t, edges, members = table
    count, visits = 0, 0
    while q < len(queries) and count + len(words) <= len(pairs) and visits < WORK_PER_CALL:
        assert q >= 0
        bucket = bucket_of(queries, q, masks, t, len(edges) - 1)
        slope, base = allowances[q, SLOPE], allowances[q, BASE]
        for place in range(int(edges[bucket]), int(edges[bucket + 1])):
            assert place >= 0
            j = int(members[place])
            assert j >= 0
            if j < q + skew:
                break
            if same_key(words, j, queries, q, masks, t):
                visits += 1
                allowed = (slope * sizes[j] + base if slope else base) >> FRACTION_BITS
                if count_unequal(words, j, queries, q) <= allowed:
                    first = 0
                    while not same_key(words, j, queries, q, masks, first):
                        first += 1
                    if first == t:
                        count = append_pair(pairs, count, q, j)
        q += 1
    return q, count, visits
