"""A candidate filter for sparse rows: prefix filtering (Bayardo, Ma and Srikant 2007).

A *point* is an indexed row, and a *query* is a row to search for. The filter lists the pairs of a
query and a point that may be *friends*, that is, within the linking length. It may list too many,
but misses none.

The caller turns each stored value into a number called an *entry*, in a way that depends on the
metric. It sorts each row's entries by their column's *rank*, which is lowest for the rarest column.
Two rows' *overlap* is a sum over the columns that they share, and ``kind`` says what each column
adds. A row's *mass* is its overlap with itself. The metric and the linking length give a slope and
an offset, such that friends have an overlap of at least ``slope * (mass + other mass) + offset``.
Each query may have its own linking length, and the points take the longest that any query may have.
So there is a slope and an offset for each row.

Each row is split into a *prefix* and a *suffix*, such that the suffix alone could not supply that
overlap. So friends share a column of their prefixes, and only prefixes are indexed: a column's
*posting list* holds the points that have it in their prefix. A search adds up the overlap of two
prefixes through those lists, and bounds the rest of the overlap by the norms of the suffixes. The
*norm* of some entries is their mass, or its square root under PRODUCT.

A row *needs no overlap* if the bound cannot rule out a friend that shares no column with it. Its
prefix is the entire row, and it is also compared with every other row that needs no overlap.

``i`` or ``j`` numbers a row, ``q`` a query and ``e`` an entry. Both the points and the queries
are given as a tuple of six arrays, of which `compute_prefixes` fills in the last three:

- ``starts``, (n_rows + 1,): row i has the entries from ``starts[i]`` up to ``starts[i + 1]``.
- ``ranks``, (n_entries,): the rank of each entry's column. The ranks increase within a row.
- ``entries``, (n_entries,): the entries, which can be negative only under PRODUCT.
- ``suffix_norms``, (n_entries,): the norm of the entries that follow each one in its row.
- ``prefix_ends``, (n_rows,): the index in ``entries`` at which each row's suffix starts.
- ``summaries``, (n_rows, 4): see its columns below.

A mass that overflows is stored as NaN. Tests have the form ``not a < b`` so that NaN passes them.
Asserting that an index is not negative lets Pythran omit its own test for that.
"""

import numpy as np

from ..common.arrays import smaller
from ..common.pair_buffer import append_pair
from ..common.work_limit import WORK_PER_CALL

# The kinds of overlap. A shared column adds the product, the minimum or the mean of its entries.
PRODUCT = 0
MINIMUM = 1
MEAN = 2

# The columns of `summaries`: the row's mass, the norm of its suffix, the rank of the first column
# of that suffix (inf if it is empty), and 1 if the row needs no overlap or else 0.
MASS = 0
SUFFIX = 1
SUFFIX_RANK = 2
NEEDS_NO_OVERLAP = 3

# The columns of `tallies`, which compares each point with the current query: their overlap so far,
# the norms of what follows the last shared column in each row, and 1 once they share a column.
OVERLAP = 0
QUERY_SUFFIX = 1
POINT_SUFFIX = 2
SEEN = 3

# The columns of `postings`: a point's entry in one column, and the norm of the entries after it.
ENTRY = 0
ENTRY_SUFFIX = 1


def combine(x: float, y: float, kind: int) -> float:
    """Return what a shared column with the entries ``x`` and ``y`` adds to an overlap.

    Given instead the norms of parts of two rows, return an upper bound on those parts' overlap.
    """
    return x * y if kind == PRODUCT else smaller(x, y) if kind == MINIMUM else 0.5 * (x + y)


def min_remaining_mass(mass: float, slope: float, offset: float, kind: int) -> float:
    """Return a lower bound on the remaining mass of a row, which holds for any friend.

    The *remaining mass* is that of the row's entries in and after the first column that it shares
    with the friend. The bound is 0 for a row that needs no overlap.
    """
    needed = slope * mass + offset
    if not slope >= 0 or not needed > 0:
        return 0.0
    # A friend of mass m has an overlap of at least `needed + slope * m`. With a remaining mass of
    # r, the overlap is at most sqrt(r * m), min(r, m) or (r + m) / 2, by kind. Each result is the
    # least r for which some m meets both bounds. Under MEAN, the metric's slope is always 1 / 2.
    return (
        4 * slope * needed
        if kind == PRODUCT
        else needed / (1 - slope)
        if kind == MINIMUM
        else 2 * needed
    )


# pythran export compute_prefixes(
#     (int64[:], int32[:], float64[:], float64[:], int64[:], float64[:, 4] order(C)),
#     float64[:], float64[:], int, float)
def compute_prefixes(
    rows: tuple, slopes: np.ndarray, offsets: np.ndarray, kind: int, suffix_fraction: float
) -> None:
    """Split each row into a prefix and a suffix.

    Parameters
    ----------
    rows : tuple
        The six arrays that the module describes. ``suffix_norms``, ``prefix_ends`` and
        ``summaries`` are outputs.
    slopes, offsets : ndarray of shape (n_rows,)
        The bound on the overlap of each row with its friends.
    kind : int
        PRODUCT, MINIMUM or MEAN.
    suffix_fraction : float
        From 0 to 1. A suffix has less than this fraction of `min_remaining_mass`, or is empty.
        Below 1, prefixes are longer than they need be, which tightens the bound on the rest of the
        overlap.
    """
    starts, ranks, entries, suffix_norms, prefix_ends, summaries = rows
    for i in range(len(prefix_ends)):
        start, stop, mass = int(starts[i]), int(starts[i + 1]), 0.0
        # `suffix_norms` holds masses until the prefix has been chosen.
        for from_end in range(stop - start):
            e = stop - 1 - from_end
            suffix_norms[e] = mass
            mass += entries[e] ** 2 if kind == PRODUCT else entries[e]
        # After an overflow, or close to one, every test must pass.
        mass = mass if mass < 1e300 else np.nan
        min_mass = min_remaining_mass(mass, slopes[i], offsets[i], kind)
        end = min(start + 1, stop)
        while end < stop and not suffix_norms[end - 1] < suffix_fraction * min_mass:
            end += 1
        # Turn the masses into norms, which differ from them only under PRODUCT.
        for e in range(start, stop if kind == PRODUCT else start):
            suffix_norms[e] = np.sqrt(suffix_norms[e])
        prefix_ends[i] = end
        summaries[i, MASS], summaries[i, NEEDS_NO_OVERLAP] = mass, float(not min_mass > 0)
        summaries[i, SUFFIX] = suffix_norms[end - 1] if end < stop else 0.0
        summaries[i, SUFFIX_RANK] = float(ranks[end]) if end < stop else np.inf


# pythran export fill_postings(
#     (int64[:], int32[:], float64[:], float64[:], int64[:], float64[:, 4] order(C)),
#     int64[:], int32[:], float64[:, 2] order(C))
def fill_postings(
    points: tuple, list_starts: np.ndarray, members: np.ndarray, postings: np.ndarray
) -> None:
    """Build the posting lists, by a counting sort of the prefixes' entries on their ranks.

    Parameters
    ----------
    points : tuple
        The six arrays that the module describes, after `compute_prefixes`.
    list_starts : ndarray of shape (n_ranks + 1,)
        Zeros on entry. Output: the list of rank r runs from ``list_starts[r]`` up to
        ``list_starts[r + 1]``.
    members : ndarray of shape (n_postings,)
        Output: the point of each posting. The points of a list are in decreasing order.
    postings : ndarray of shape (n_postings, 2)
        Output: the ENTRY and the ENTRY_SUFFIX of each posting.
    """
    starts, ranks, entries, suffix_norms, prefix_ends, _ = points
    for i in range(len(prefix_ends)):
        for e in range(int(starts[i]), int(prefix_ends[i])):
            list_starts[ranks[e]] += 1
    for rank in range(len(list_starts) - 1):
        list_starts[rank + 1] += list_starts[rank]
    # Here ``list_starts[r]`` is the end of list r. It moves back to the start as the list fills.
    for i in range(len(prefix_ends)):
        for e in range(int(starts[i]), int(prefix_ends[i])):
            list_starts[ranks[e]] -= 1
            slot = list_starts[ranks[e]]
            members[slot], postings[slot, ENTRY], postings[slot, ENTRY_SUFFIX] = (
                i,
                entries[e],
                suffix_norms[e],
            )


def add_overlaps(
    queries: tuple,
    q: int,
    first_point: int,
    inverted_index: tuple,
    kind: int,
    tallies: np.ndarray,
    touched: np.ndarray,
) -> tuple[int, int]:
    """Tally the overlap of query ``q``'s prefix with those of the points from ``first_point`` on.

    Write to ``touched`` the points whose prefixes share a column with the query's. Return their
    number, and the number of postings visited. `search_postings` describes the arguments.
    """
    starts, ranks, entries, suffix_norms, prefix_ends, _ = queries
    list_starts, members, postings, _, _ = inverted_index
    n_touched, visits = 0, 0
    for e in range(int(starts[q]), int(prefix_ends[q])):
        query_entry, query_suffix = entries[e], suffix_norms[e]
        slot, stop = int(list_starts[ranks[e]]), int(list_starts[ranks[e] + 1])
        while slot < stop:
            assert slot >= 0 and n_touched >= 0
            j = int(members[slot])
            assert j >= 0
            # A list's points are in decreasing order, so none of the rest is a candidate.
            if j < first_point:
                break
            # To avoid a branch, every point is written, but only a new one advances the count.
            touched[n_touched] = j
            n_touched += int(tallies[j, SEEN] == 0)
            tallies[j, OVERLAP] += combine(query_entry, postings[slot, ENTRY], kind)
            tallies[j, QUERY_SUFFIX], tallies[j, POINT_SUFFIX] = (
                query_suffix,
                postings[slot, ENTRY_SUFFIX],
            )
            tallies[j, SEEN] = 1.0
            slot, visits = slot + 1, visits + 1
    return n_touched, visits


# pythran export search_postings(
#     (int64[:], int32[:], float64[:], float64[:], int64[:], float64[:, 4] order(C)),
#     float64[:], float64[:], int, int32[:],
#     (int64[:], int32[:], float64[:, 2] order(C), float64[:, 4] order(C), int32[:]),
#     int, float64[:, 4] order(C), int32[:], int32[:, 2] order(C))
def search_postings(
    queries: tuple,
    slopes: np.ndarray,
    offsets: np.ndarray,
    q: int,
    first_points: np.ndarray,
    inverted_index: tuple,
    kind: int,
    tallies: np.ndarray,
    touched: np.ndarray,
    pairs: np.ndarray,
) -> tuple[int, int, int]:
    """List the pairs of a query and a point whose overlap may be enough for them to be friends.

    The call returns early if ``pairs`` might not hold another query's pairs, or once it has made
    WORK_PER_CALL / 4 ``visits``, so that Python can see Ctrl-C. WORK_PER_CALL counts the
    coordinates that a search may read, and a visit is taken to cost as much as reading four.

    Parameters
    ----------
    queries : tuple
        The six arrays that the module describes, after `compute_prefixes`.
    slopes, offsets : ndarray of shape (n_queries,)
        The bound on the overlap of each query with its friends.
    q : int
        The query to start from.
    first_points : ndarray of shape (n_queries,)
        Query q is paired only with the points from ``first_points[q]`` on.
    inverted_index : tuple
        ``list_starts``, ``members`` and ``postings`` from `fill_postings`, then the points'
        ``summaries``, and then the points that need no overlap, in decreasing order.
    kind : int
        PRODUCT, MINIMUM or MEAN.
    tallies : ndarray of shape (n_points, 4)
        Scratch space. Its columns OVERLAP and SEEN must be 0 on entry, and are 0 again on return.
    touched : ndarray of shape (n_points + 1,)
        Scratch space.
    pairs : ndarray of shape (capacity, 2)
        Output: the query and the point of each pair. The capacity must be at least ``n_points``.

    Returns
    -------
    q : int
        The query to resume from, which is ``n_queries`` once all are done.
    count : int
        The number of pairs written.
    visits : int
        The number of postings visited, plus about a quarter of the number of tests between rows
        that need no overlap.
    """
    _, _, _, _, _, query_summaries = queries
    _, _, _, summaries, no_overlap_points = inverted_index
    count, visits = 0, 0
    while (
        q < len(query_summaries)
        and count + len(summaries) <= len(pairs)
        and visits < WORK_PER_CALL // 4
    ):
        assert q >= 0
        first_point = int(first_points[q])
        n_touched, n_visits = add_overlaps(
            queries, q, first_point, inverted_index, kind, tallies, touched
        )
        visits += n_visits
        # A friend must have an overlap of at least `needed + slope * its mass`.
        slope, needed = slopes[q], slopes[q] * query_summaries[q, MASS] + offsets[q]
        # List the points that may be friends without sharing a column with the query.
        for k in range(len(no_overlap_points) if query_summaries[q, NEEDS_NO_OVERLAP] else 0):
            j = int(no_overlap_points[k])
            assert j >= 0
            if j < first_point:
                break
            visits += int(k % 4 == 0)
            if not needed + slope * summaries[j, MASS] > 0 and not tallies[j, SEEN]:
                count = append_pair(pairs, count, q, j)
        # List the points that share a column, if the suffixes could bring the overlap to enough.
        for k in range(n_touched):
            j = int(touched[k])
            assert j >= 0
            # Any shared column that has not been tallied lies beyond the prefix that ends first.
            # In the other row, it lies beyond the last column that was tallied.
            query_ends_first = query_summaries[q, SUFFIX_RANK] <= summaries[j, SUFFIX_RANK]
            query_norm = (
                query_summaries[q, SUFFIX] if query_ends_first else tallies[j, QUERY_SUFFIX]
            )
            point_norm = tallies[j, POINT_SUFFIX] if query_ends_first else summaries[j, SUFFIX]
            if (
                not tallies[j, OVERLAP] + combine(query_norm, point_norm, kind)
                < needed + slope * summaries[j, MASS]
            ):
                count = append_pair(pairs, count, q, j)
            tallies[j, OVERLAP] = tallies[j, SEEN] = 0.0
        q += 1
    return q, count, visits
