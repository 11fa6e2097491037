"""A candidate filter for rows of bits, which compares one query with 1,024 points at a time.

It lists the pairs whose number of unequal bits is within the query's *bit bound*. That bound, and
the arrays ``points``, ``popcounts``, ``queries`` and ``bit_bounds``, are as in `filters.hamming`.

The points are also stored *bit-sliced*, that is, transposed. A *block* is BLOCK_POINTS consecutive
points, and a *slice* has one bit for each point of a block. So one logical operation on two slices
acts on all those points. A number for each point is held in several slices, one for each of its
binary digits, and is added to by carry-save adders, as in hardware.

A point's *score* is a constant of its own, plus the number of set bits that it shares with the
query. Only the slices of the query's set bits need be read to find it. The caller chooses the
constants, and a least score for each query, so that every point within the bit bound reaches that
score. The few points that do are then tested one by one.

``slices`` has the shape (n_blocks, n_bits + 1 + n_digits, BLOCK_WORDS). For each block, it holds
one slice for each bit of the rows, then a slice of zeros, and then the digits of the constants,
from the lowest. There are at least three digits, and enough for any score. With no blocks at all,
every point is tested.

An assertion that an index is not negative lets Pythran omit its handling of negative indices.
"""

import numpy as np

from ..common.arrays import put
from ..common.bit_ops import lowest_set_bit
from ..common.counting_sort import get_four
from ..common.pair_buffer import append_pair
from ..filters.hamming import BASE, FRACTION_BITS, SLOPE, count_unequal

# The number of 32-bit words in a slice, which the export signatures repeat. With 64-bit words, the
# compiler would fear that a write changes an array's shape, and would vectorise no loop.
BLOCK_WORDS = 32
BLOCK_POINTS = 32 * BLOCK_WORDS

# `add_eight_slices` reads this many slices, and updates the lowest LOW_DIGITS digits of the scores.
SLICES_PER_SUM = 8
LOW_DIGITS = 3

# The slice of carries is stored with the scores, as if it were this digit. In an array of its own,
# it would keep the compiler from vectorising the sum.
CARRY = -1


# pythran export fill_slices(uint64[:, :] order(C), int, int, uint32[:, :, 32] order(C))
def fill_slices(rows: np.ndarray, first_point: int, first_slice: int, slices: np.ndarray) -> None:
    """Transpose some rows of bits into ``slices``, where they must meet only zeros.

    Bit k of ``rows[i]`` goes to the slice ``first_slice + k`` of the point ``first_point + i``.
    """
    for i in range(len(rows)):
        block, offset = (first_point + i) // BLOCK_POINTS, (first_point + i) % BLOCK_POINTS
        column, bit = offset >> 5, np.uint32(1) << np.uint32(offset & 31)
        for k in range(rows.shape[1]):
            word = np.uint64(rows[i, k])
            while word:
                s = first_slice + 64 * k + lowest_set_bit(word)
                assert block >= 0 and s >= 0 and column >= 0
                slices[block, s, column] |= bit
                word &= word - np.uint64(1)


def list_set_bits(queries: np.ndarray, q: int, set_bits: np.ndarray) -> int:
    """Write the slices of query ``q``'s set bits to ``set_bits``, and return how many there are.

    The slice of zeros is added as often as it takes to reach a multiple of SLICES_PER_SUM.
    """
    assert q >= 0
    count = 0
    for k in range(queries.shape[1]):
        word = np.uint64(queries[q, k])
        while word:
            put(set_bits, count, 64 * k + lowest_set_bit(word))
            count, word = count + 1, word & (word - np.uint64(1))
    while count % SLICES_PER_SUM:
        put(set_bits, count, 64 * queries.shape[1])
        count += 1
    return count


def add_three(x: np.uint32, y: np.uint32, z: np.uint32) -> tuple[np.uint32, np.uint32]:
    """Return the low and the high digit of the sum of three bits, at each of 32 places."""
    either = x ^ y
    return either ^ z, (x & y) | (either & z)


def word_of(slices: np.ndarray, block: int, s: int, w: int) -> np.uint32:
    """Return word ``w`` of slice ``s`` of a block."""
    assert block >= 0 and s >= 0 and w >= 0
    return slices[block, s, w]


def digit_word(scores: np.ndarray, digit: int, w: int) -> np.uint32:
    """Return word ``w`` of a digit's slice. ``scores`` has the CARRY and the digits, end to end."""
    i = (digit - CARRY) * BLOCK_WORDS + w
    assert i >= 0
    return np.uint32(scores[i])


def put_digit_word(scores: np.ndarray, digit: int, w: int, word: np.uint32) -> None:
    """Set the word that `digit_word` returns."""
    i = (digit - CARRY) * BLOCK_WORDS + w
    assert i >= 0
    scores[i] = word


def add_eight_slices(slices: np.ndarray, block: int, chosen: tuple, scores: np.ndarray) -> None:
    """Add eight slices of a block to the low digits of the scores, and set their CARRY."""
    a, b, c, d, e, f, g, h = chosen
    for w in range(BLOCK_WORDS):
        ones, twos = digit_word(scores, 0, w), digit_word(scores, 1, w)
        ones, ab = add_three(ones, word_of(slices, block, a, w), word_of(slices, block, b, w))
        ones, cd = add_three(ones, word_of(slices, block, c, w), word_of(slices, block, d, w))
        twos, abcd = add_three(twos, ab, cd)
        ones, ef = add_three(ones, word_of(slices, block, e, w), word_of(slices, block, f, w))
        ones, gh = add_three(ones, word_of(slices, block, g, w), word_of(slices, block, h, w))
        twos, efgh = add_three(twos, ef, gh)
        fours, eights = add_three(digit_word(scores, 2, w), abcd, efgh)
        put_digit_word(scores, CARRY, w, eights)
        put_digit_word(scores, 0, w, ones)
        put_digit_word(scores, 1, w, twos)
        put_digit_word(scores, 2, w, fours)


def find_high_scores(
    slices: np.ndarray,
    block: int,
    n_digits: int,
    set_bits: np.ndarray,
    n_set: int,
    least_score: np.int64,
    scores: np.ndarray,
    passed: np.ndarray,
) -> bool:
    """Mark in the slice ``passed`` the points of a block that reach a score. Return whether any do.

    ``set_bits[:n_set]`` comes from `list_set_bits`. ``scores`` is working space.
    """
    first_digit = slices.shape[1] - n_digits
    for digit in range(n_digits):
        for w in range(BLOCK_WORDS):
            put_digit_word(scores, digit, w, word_of(slices, block, first_digit + digit, w))
    for k in range(0, n_set, SLICES_PER_SUM):
        (a, b, c, d), (e, f, g, h) = get_four(set_bits, k), get_four(set_bits, k + 4)
        add_eight_slices(slices, block, (a, b, c, d, e, f, g, h), scores)
        for digit in range(LOW_DIGITS, n_digits):
            for w in range(BLOCK_WORDS):
                old, carry = digit_word(scores, digit, w), digit_word(scores, CARRY, w)
                put_digit_word(scores, digit, w, old ^ carry)
                put_digit_word(scores, CARRY, w, old & carry)
    # Compare from the lowest digit up. A digit that differs from the least score's overrules the
    # lower ones, and that is the majority of the digit, the other's inverse, and the result so far.
    for w in range(BLOCK_WORDS):
        passed[w] = ~np.uint32(0)
    for digit in range(n_digits):
        inverse = np.uint32((least_score >> digit) & 1) - np.uint32(1)
        for w in range(BLOCK_WORDS):
            passed[w] = add_three(digit_word(scores, digit, w), inverse, np.uint32(passed[w]))[1]
    any_passed = np.uint32(0)
    for w in range(BLOCK_WORDS):
        any_passed |= passed[w]
    return any_passed != 0


# pythran export scan(
#     uint64[:, 1] order(C) or uint64[:, 2] order(C) or uint64[:, :] order(C),
#     int64[:], uint32[:, :, 32] order(C), uint64[:, :] order(C), int64[:, 2] order(C), int64[:],
#     int, int, int32[:], int32[:, 2] order(C))
def scan(
    points: np.ndarray,
    popcounts: np.ndarray,
    slices: np.ndarray,
    queries: np.ndarray,
    bit_bounds: np.ndarray,
    least_scores: np.ndarray,
    start: int,
    stop: int,
    first_points: np.ndarray,
    pairs: np.ndarray,
) -> int:
    """List the candidate pairs between all the queries and a range of points.

    Parameters
    ----------
    points, popcounts, slices, queries, bit_bounds : ndarray
        As the module describes. Rows of 1 or 2 words get code compiled for that width.
    least_scores : ndarray of shape (n_queries,)
        The score that each query's candidates reach. It must fit in the digits of a score.
    start, stop : int
        The range of points.
    first_points : ndarray of shape (n_queries,)
        Query q is paired only with the points from ``first_points[q]`` on.
    pairs : ndarray of shape (capacity, 2)
        Output: the query and the point of each pair. It needs room for every pair in the range.

    Returns
    -------
    count : int
        The number of pairs written.
    """
    n_bits = 64 * points.shape[1]
    count, n_digits, set_bits = 0, slices.shape[1] - n_bits - 1, np.empty(n_bits, np.int32)
    scores = np.empty((n_digits - CARRY) * BLOCK_WORDS, np.uint32)
    passed = np.empty(BLOCK_WORDS, np.uint32)
    for q in range(len(queries)):
        first, least = max(start, int(first_points[q])), np.int64(least_scores[q])
        slope, base = np.int64(bit_bounds[q, SLOPE]), np.int64(bit_bounds[q, BASE])
        if not (len(slices) and least):
            for j in range(first, stop):
                if is_within_bound(points, popcounts, j, queries, q, slope, base):
                    count = append_pair(pairs, count, q, j)
            continue
        n_set = list_set_bits(queries, q, set_bits)
        for block in range(first // BLOCK_POINTS, (stop + BLOCK_POINTS - 1) // BLOCK_POINTS):
            if find_high_scores(slices, block, n_digits, set_bits, n_set, least, scores, passed):
                for w in range(BLOCK_WORDS):
                    word, origin = np.uint64(passed[w]), BLOCK_POINTS * block + 32 * w
                    while word and first < origin + 32 and origin < stop:
                        j, word = origin + lowest_set_bit(word), word & (word - np.uint64(1))
                        if first <= j < stop and is_within_bound(
                            points, popcounts, j, queries, q, slope, base
                        ):
                            count = append_pair(pairs, count, q, j)
    return count


def is_within_bound(
    points: np.ndarray,
    popcounts: np.ndarray,
    j: int,
    queries: np.ndarray,
    q: int,
    slope: np.int64,
    base: np.int64,
) -> bool:
    """Return whether point ``j`` is within the bit bound of query ``q``."""
    assert j >= 0
    return count_unequal(points, j, queries, q) <= (slope * popcounts[j] + base) >> FRACTION_BITS
