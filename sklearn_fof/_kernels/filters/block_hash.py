"""A candidate filter for the Hamming distance, which compares only rows that share a key.

It lists *candidate* pairs, which include all *friends*: the pairs within the linking length. Rows
are given as *codes* (see `distance.codes`). A row's *key* in a table is a hash of some of its
columns, and the caller chooses those so that friends share a key in at least one table.

A missing value matches any other. So the values of a column that may be missing are divided into a
few *classes*, the key is made from the class, and a row that lacks the value gets one key for each
class. A row that would have too many keys, or lacks a value in a column without classes, is
*unhashed*. The caller must find its candidates in another way.

These names recur, where ``i`` or ``j`` is a row, ``q`` a query and ``t`` a table:

- ``layout``: the tuple ``(starts, columns, multipliers, n_classes, classes, bin_multiplier)``. The
  key of table t is made from ``columns[starts[t] : starts[t + 1]]``. The next three have an item
  for each column of the codes: a random odd number, the number of its classes or else 0, and a row
  with the class of each *bin*. A code's bin is a hash of it, by the last field.
- ``entries``: the tables, one after another. An *entry* is a key in the high 32 bits of a word, and
  its row in the low ones. The caller sorts each table, so rows with equal keys are adjacent and in
  increasing order. A *slot* is a position in ``entries``.
- ``probes``: a *probe* is a query and the first slot at which to look for its candidates, packed as
  ``(query << slot_bits) + slot``.

Asserting that an index is not negative lets Pythran omit its own test for that.
"""

import numpy as np

from ..common.arrays import get
from ..common.bit_ops import hash_word
from ..common.pair_buffer import FIRST, SECOND, append_pair
from ..common.work_limit import WORK_PER_CALL
from ..distance.codes import CHUNK, MISSING, count_in_chunk, fold_code

# The number of bins, of which the first is for MISSING. The export signatures repeat it.
N_BINS = 32

# The number of low bits of an entry that hold its row.
ROW_BITS = 32

# The fields of a layout.
STARTS = 0
COLUMNS = 1
MULTIPLIERS = 2
N_CLASSES = 3
CLASSES = 4
BIN_MULTIPLIER = 5

# The keys of this many probes are read in one loop, so that their cache misses overlap.
PROBES_PER_FETCH = 64

# Rows that share a key are compared in at most this many columns. That rules out most pairs, and
# spends little on friends, which the caller need not verify if they are in one component already.
MAX_COMPARED_COLUMNS = 1024


# pythran export count_bins(
#     int8[:, :] order(C) or int16[:, :] order(C) or int32[:, :] order(C) or int64[:, :] order(C),
#     int64, int32[:, 32] order(C))
def count_bins(codes: np.ndarray, bin_multiplier: np.int64, counts: np.ndarray) -> None:
    """Add to ``counts[k, b]`` the number of rows whose code in column k is in bin b."""
    for i in range(len(codes)):
        for k in range(len(counts)):
            code_bin = fold_code(codes[i, k], bin_multiplier, N_BINS - 1)
            assert code_bin >= 0
            counts[k, code_bin] += 1


def number_of_keys(codes: np.ndarray, i: int, layout: tuple, t: int, max_keys: int) -> int:
    """Return how many keys row ``i`` has in table ``t``, or 0 if the row must be unhashed."""
    n_keys = 1
    for place in range(get(layout[STARTS], t), get(layout[STARTS], t + 1)):
        k = get(layout[COLUMNS], place)
        assert i >= 0 and k >= 0
        if codes[i, k] == MISSING:
            n_keys *= get(layout[N_CLASSES], k)
            if n_keys > max_keys:
                return 0
    return n_keys


# pythran export count_keys(
#     int8[:, :] order(C) or int16[:, :] order(C) or int32[:, :] order(C) or int64[:, :] order(C),
#     (int32[:], int32[:], uint64[:], int32[:], uint8[:, 32] order(C), int64),
#     int, int64[:], bool[:])
def count_keys(
    codes: np.ndarray, layout: tuple, max_keys: int, sizes: np.ndarray, is_hashed: np.ndarray
) -> None:
    """Find the unhashed rows, and count the keys of the others.

    Parameters
    ----------
    codes, layout
        As the module describes.
    max_keys : int
        A row with more keys than this in any one table is unhashed.
    sizes : ndarray of shape (n_tables,)
        The number of keys in each table. Added to in place.
    is_hashed : ndarray of shape (n_rows,)
        Output: False for each unhashed row.
    """
    n_keys = np.empty(len(sizes), np.int32)
    for i in range(len(codes)):
        fewest = max_keys
        for t in range(len(sizes)):
            n_keys[t] = number_of_keys(codes, i, layout, t, max_keys)
            fewest = min(fewest, get(n_keys, t))
        is_hashed[i] = fewest > 0
        for t in range(len(sizes) if fewest > 0 else 0):
            sizes[t] += n_keys[t]


def write_row(
    codes: np.ndarray, i: int, layout: tuple, t: int, row: int, entries: np.ndarray, first: np.int64
) -> np.int64:
    """Write the entries of ``codes[i]`` in table ``t`` from slot ``first`` on. Return their end.

    A key is the hash of a sum with one term for each column. Until that hash is taken, the entries
    hold the sums over the missing columns, for each choice of their classes.
    """
    assert i >= 0 and first >= 0
    known, n_keys = np.uint64(t), 1
    entries[first] = 0
    for place in range(get(layout[STARTS], t), get(layout[STARTS], t + 1)):
        k = get(layout[COLUMNS], place)
        assert k >= 0
        code, multiplier = codes[i, k], np.uint64(layout[MULTIPLIERS][k])
        n_classes = get(layout[N_CLASSES], k)
        if not n_classes:
            # The codes of floats may differ only in their high bits, so those are shifted down.
            known += (np.uint64(code) ^ (np.uint64(code) >> 32)) * multiplier
        elif code != MISSING:
            code_bin = fold_code(code, layout[BIN_MULTIPLIER], N_BINS - 1)
            assert code_bin >= 0
            known += np.uint64(layout[CLASSES][k, code_bin]) * multiplier
        else:
            for slot in range(first + n_keys, first + n_keys * n_classes):
                entries[slot] = entries[slot - n_keys] + multiplier
            n_keys *= n_classes
    for slot in range(first, first + n_keys):
        assert slot >= 0
        entries[slot] = (hash_word(known + entries[slot]) >> ROW_BITS << ROW_BITS) + np.uint64(row)
    return first + n_keys


# pythran export write_entries(
#     int8[:, :] order(C) or int16[:, :] order(C) or int32[:, :] order(C) or int64[:, :] order(C),
#     (int32[:], int32[:], uint64[:], int32[:], uint8[:, 32] order(C), int64),
#     int, bool[:], int64[:], uint64[:])
def write_entries(
    codes: np.ndarray,
    layout: tuple,
    first_row: int,
    is_hashed: np.ndarray,
    cursors: np.ndarray,
    entries: np.ndarray,
) -> None:
    """Append the entries of some rows to all the tables.

    Parameters
    ----------
    codes, layout
        As the module describes.
    first_row : int
        The row that the entries of ``codes[0]`` hold.
    is_hashed : ndarray of shape (n_rows,)
        The result of `count_keys`.
    cursors : ndarray of shape (n_tables,)
        The next free slot of each table. Advanced in place.
    entries : ndarray of shape (n_entries,)
        Output.
    """
    for i in range(len(codes)):
        for t in range(len(cursors) if is_hashed[i] else 0):
            cursors[t] = write_row(
                codes, i, layout, t, first_row + i, entries, np.int64(cursors[t])
            )


def key_at(entries: np.ndarray, slot: np.int64) -> np.uint64:
    """Return the key of the entry in a slot."""
    assert slot >= 0
    return entries[slot] >> ROW_BITS


def skip_entries(
    entries: np.ndarray, table_starts: np.ndarray, slot: np.int64, lowest: np.uint64
) -> np.int64:
    """Return the first slot from ``slot`` on, in its table, whose entry is at least ``lowest``.

    If there is none, return the end of that table.
    """
    t = 0
    while table_starts[t] <= slot:
        t += 1
    stop = np.int64(table_starts[t])
    while slot < stop:
        middle = (slot + stop) >> 1
        assert middle >= 0
        slot, stop = (middle + 1, stop) if entries[middle] < lowest else (slot, middle)
    return slot


def count_differences(
    points: np.ndarray, j: int, queries: np.ndarray, q: int, limit: int
) -> tuple[int, int]:
    """Count the columns in which two rows differ, but stop once that is above the limit.

    Return the count, and the number of columns that were read.
    """
    count, k = 0, 0
    while count <= limit and k < min(points.shape[1], MAX_COMPARED_COLUMNS):
        count, k = count + count_in_chunk(points, j, queries, q, k), k + CHUNK
    return count, k


# pythran export search_tables(
#     int8[:, :] order(C), uint64[:], int64[:], int8[:, :] order(C), int32[:], int32[:],
#     uint64[:], (int, int), int32[:], int32[:, 2] order(C))
# pythran export search_tables(
#     int16[:, :] order(C), uint64[:], int64[:], int16[:, :] order(C), int32[:], int32[:],
#     uint64[:], (int, int), int32[:], int32[:, 2] order(C))
# pythran export search_tables(
#     int32[:, :] order(C), uint64[:], int64[:], int32[:, :] order(C), int32[:], int32[:],
#     uint64[:], (int, int), int32[:], int32[:, 2] order(C))
# pythran export search_tables(
#     int64[:, :] order(C), uint64[:], int64[:], int64[:, :] order(C), int32[:], int32[:],
#     uint64[:], (int, int), int32[:], int32[:, 2] order(C))
def search_tables(
    points: np.ndarray,
    entries: np.ndarray,
    table_starts: np.ndarray,
    queries: np.ndarray,
    limits: np.ndarray,
    first_points: np.ndarray,
    probes: np.ndarray,
    numbering: tuple,
    places: np.ndarray,
    pairs: np.ndarray,
) -> tuple[int, int, int]:
    """Compare each probe's query with the points that have the key in the probe's slot.

    A pair is listed once, however many keys it shares. The call returns early if ``pairs`` might
    not hold another query's pairs, or after much work, so that Python can see Ctrl-C.

    Parameters
    ----------
    points, queries : ndarray
        The codes of the rows that the entries hold, and those of the queries.
    entries, probes : ndarray
        As the module describes. The probes must be sorted.
    table_starts : ndarray of shape (n_tables + 1,)
        The first slot of each table, and then the number of entries.
    limits : ndarray of shape (n_queries,)
        The most columns in which each query may differ from a candidate.
    first_points : ndarray of shape (n_queries,)
        Query q is paired only with the points from ``first_points[q]`` on.
    numbering : tuple
        ``(slot_bits, first_query)``. The probes call ``queries[0]`` by the number ``first_query``.
    places : ndarray of shape (n_points,)
        Scratch space, which may hold anything. It gets the place of each point's last pair.
    pairs : ndarray of shape (capacity, 2)
        Output: the query and the point of each pair. The capacity must be at least ``n_points``.

    Returns
    -------
    n_done : int
        The number of probes that have been followed.
    count : int
        The number of pairs written.
    n_visits : int
        The number of entries that were read, plus that of the chunks of columns compared.
    """
    slot_bits, first_query = numbering
    n_done, count, n_columns, previous = 0, 0, np.int64(0), -1
    keys, slot_mask = np.empty(PROBES_PER_FETCH, np.uint64), (np.uint64(1) << slot_bits) - 1
    for p in range(len(probes)):
        if p % PROBES_PER_FETCH == 0:
            for k in range(min(PROBES_PER_FETCH, len(probes) - p)):
                keys[k] = key_at(entries, np.int64(probes[p + k] & slot_mask))
        q, slot = int(probes[p] >> slot_bits) - first_query, np.int64(probes[p] & slot_mask)
        # Stop only between two queries, so that each query's pairs are listed in one call.
        if q != previous and (count + len(points) > len(pairs) or n_columns > 8 * WORK_PER_CALL):
            break
        previous, key, limit = q, np.uint64(keys[p % PROBES_PER_FETCH]), get(limits, q)
        lowest = (key << ROW_BITS) + np.uint64(first_points[q])
        if entries[slot] < lowest:
            slot = skip_entries(entries, table_starts, slot, lowest)
        while slot < len(entries) and key_at(entries, slot) == key and entries[slot] >= lowest:
            assert slot >= 0
            j, slot = int(np.uint32(entries[slot])), slot + 1
            place = get(places, j)
            n_columns += CHUNK
            is_listed = (
                0 <= place < count and pairs[place, SECOND] == j and pairs[place, FIRST] == q
            )
            if not is_listed:
                n_differences, n_read = count_differences(points, j, queries, q, limit)
                n_columns += n_read
                if n_differences <= limit:
                    places[j] = count
                    count = append_pair(pairs, count, q, j)
        n_done += 1
    return n_done, count, int(n_columns // CHUNK)
