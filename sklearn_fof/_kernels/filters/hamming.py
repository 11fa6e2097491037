"""Candidate filters for rows of packed bits, by the number of bits in which two rows differ.

Each query has a *bit bound*, a slope and a base. A point that has ``n_set`` bits set can be its
*friend*, which means within the linking length of it, only if they differ in at most
``(slope * n_set + base) >> FRACTION_BITS`` bits. The pairs within that bound are the candidates,
whose exact distance the caller then computes.

`bit_slices.scan` compares a query with every point. `search_table` here is multi-index hashing
(Norouzi, Punjani and Fleet 2012), and tests only the points that share a key with the query in some
table. A row's *key* in a table is its bits under that table's mask. The caller chooses the masks so
that friends share at least one key.

These arrays recur, where ``i`` or ``j`` is a point, ``q`` a query, ``t`` a table and ``k`` a word:

- ``points``, (n_points, n_words), and ``queries``, (n_queries, n_words): the bits, 64 to a word.
  The caller may have *folded* long rows: cut each into runs of ``n_words`` words, and combined the
  runs by exclusive or. That never increases the number of bits in which two rows differ.
- ``popcounts``, (n_points,): the number of bits set in each point, before any folding.
- ``bit_bounds``, (n_queries, 2): the slope and the base of each query.
- ``masks``, (n_tables, n_words): the bits that make up each table's key.

An assertion that an index is not negative lets Pythran omit its handling of negative indices.
"""

import numpy as np

from ..common.bit_ops import hash_word, popcount
from ..common.pair_buffer import append_pair
from ..common.work_limit import WORK_PER_CALL

# Slopes and bases are fixed-point numbers, with this many bits after the binary point.
FRACTION_BITS = 20

# The columns of `bit_bounds`.
SLOPE = 0
BASE = 1


# pythran export count_set_bits(uint64[:, :] order(C), int64[:])
def count_set_bits(words: np.ndarray, popcounts: np.ndarray) -> None:
    """Count the bits that are set in each row.

    Parameters
    ----------
    words : ndarray of shape (n_rows, n_words)
        The rows of packed bits.
    popcounts : ndarray of shape (n_rows,)
        Output: the number of bits set in each row.
    """
    for i in range(len(words)):
        n_set = 0
        for k in range(words.shape[1]):
            n_set += popcount(words[i, k])
        popcounts[i] = n_set


def count_unequal(points: np.ndarray, j: int, queries: np.ndarray, q: int) -> int:
    """Return the number of bits in which point ``j`` and query ``q`` differ."""
    assert j >= 0 and q >= 0
    count = 0
    for k in range(points.shape[1]):
        count += popcount(points[j, k] ^ queries[q, k])
    return count


def bucket_of(words: np.ndarray, i: int, masks: np.ndarray, t: int, n_buckets: int) -> int:
    """Return the bucket of table ``t`` to which the key of ``words[i]`` hashes."""
    assert i >= 0 and t >= 0
    key_hash = np.uint64(0)
    for k in range(words.shape[1]):
        key_hash = hash_word(key_hash ^ (words[i, k] & masks[t, k]))
    # This scales the top 32 bits of the hash to the range of buckets, without a division.
    return int(((key_hash >> 32) * np.uint64(n_buckets)) >> 32)


def same_key(
    points: np.ndarray, j: int, queries: np.ndarray, q: int, masks: np.ndarray, t: int
) -> bool:
    """Return whether point ``j`` and query ``q`` have the same key in table ``t``."""
    assert j >= 0 and q >= 0 and t >= 0
    unequal_bits = np.uint64(0)
    for k in range(points.shape[1]):
        unequal_bits |= (points[j, k] ^ queries[q, k]) & masks[t, k]
    return unequal_bits == 0


# pythran export fill_table(uint64[:, :] order(C), uint64[:, :] order(C), int, int32[:], int32[:])
def fill_table(
    points: np.ndarray, masks: np.ndarray, t: int, bucket_starts: np.ndarray, members: np.ndarray
) -> None:
    """Build one hash table, by a counting sort of the points into its buckets.

    Parameters
    ----------
    points, masks : ndarray
        As the module describes.
    t : int
        The table to build.
    bucket_starts : ndarray of shape (n_buckets + 1,)
        Zeros on entry. Output: bucket b is ``members[bucket_starts[b] : bucket_starts[b + 1]]``.
    members : ndarray of shape (n_points,)
        Output: the points of each bucket, in decreasing order.
    """
    n_buckets = len(bucket_starts) - 1
    for i in range(len(points)):
        bucket_starts[bucket_of(points, i, masks, t, n_buckets)] += 1
    for bucket in range(n_buckets):
        bucket_starts[bucket + 1] += bucket_starts[bucket]
    # Each of ``bucket_starts`` is now at its bucket's end, and moves back as the bucket is filled.
    for i in range(len(points)):
        bucket = bucket_of(points, i, masks, t, n_buckets)
        bucket_starts[bucket] -= 1
        members[bucket_starts[bucket]] = i


# pythran export search_table(
#     uint64[:, 1] order(C) or uint64[:, :] order(C), int64[:],
#     (uint64[:, :] order(C), int, int32[:], int32[:]),
#     uint64[:, :] order(C), int64[:, 2] order(C), int, int32[:], int32[:, 2] order(C))
def search_table(
    points: np.ndarray,
    popcounts: np.ndarray,
    table: tuple,
    queries: np.ndarray,
    bit_bounds: np.ndarray,
    q: int,
    first_points: np.ndarray,
    pairs: np.ndarray,
) -> tuple[int, int, int]:
    """List the candidate pairs that share a key in table ``t`` and in no earlier table.

    So a search of all the tables lists each pair once. The call returns early if ``pairs`` might
    not hold another query's pairs, or once ``visits`` reaches WORK_PER_CALL, so that Python can
    see Ctrl-C.

    Parameters
    ----------
    points, popcounts, queries, bit_bounds : ndarray
        As the module describes.
    table : tuple
        ``(masks, t, bucket_starts, members)``, as `fill_table` left them.
    q : int
        The query to start from.
    first_points : ndarray of shape (n_queries,)
        Query q is paired only with the points from ``first_points[q]`` on.
    pairs : ndarray of shape (capacity, 2)
        Output: the query and the point of each pair. The capacity must be at least ``n_points``.

    Returns
    -------
    q : int
        The query to resume from, which is ``n_queries`` once all are done.
    count : int
        The number of pairs written.
    visits : int
        The number of times that a point had a query's key, and so was tested against the bound.
    """
    masks, t, bucket_starts, members = table
    count, visits = 0, 0
    while q < len(queries) and count + len(points) <= len(pairs) and visits < WORK_PER_CALL:
        assert q >= 0
        bucket = bucket_of(queries, q, masks, t, len(bucket_starts) - 1)
        slope, base = bit_bounds[q, SLOPE], bit_bounds[q, BASE]
        first_point = int(first_points[q])
        for slot in range(int(bucket_starts[bucket]), int(bucket_starts[bucket + 1])):
            assert slot >= 0
            j = int(members[slot])
            assert j >= 0
            # A bucket's points are in decreasing order, so none of the rest is a candidate.
            if j < first_point:
                break
            if same_key(points, j, queries, q, masks, t):
                visits += 1
                # With a slope of 0, this saves reading the point's count.
                max_unequal = (slope * popcounts[j] + base if slope else base) >> FRACTION_BITS
                if count_unequal(points, j, queries, q) <= max_unequal:
                    first_table = 0
                    while not same_key(points, j, queries, q, masks, first_table):
                        first_table += 1
                    if first_table == t:
                        count = append_pair(pairs, count, q, j)
        q += 1
    return q, count, visits
