"""Prefix filtering of sparse rows (Bayardo, Ma and Srikant 2007), with partial sums.

Two rows' overlap is a sum over the columns that they share, and friends have at least
``slope * (mass + other mass) + offset`` of it. Columns are ranked, the rarest first. A row's prefix
ends where its tail could no longer supply that much, so friends share a column of their prefixes.
A light row needs no overlap at all. Its prefix is all of it, and it is also paired with every
other light row.

The overlap of two prefixes is added up through posting lists, and the tails bound the rest.
"""

import numpy as np

from ..common.arrays import smaller
from ..common.pair_buffer import append_pair
from ..common.work_limit import WORK_PER_CALL

# How two sparse rows' entries in one column add to their overlap. See `postings`.
PRODUCT = 0
MINIMUM = 1
MEAN = 2

# The columns of a row's summary: its mass, the tail after its prefix, the rank of the column at
# which that tail starts, and whether the row is light.
MASS = 0
SUFFIX = 1
CUT = 2
NEEDS_NO_OVERLAP = 3

# The columns of a point's tally for one query: the overlap so far, and the tails after it.
OVERLAP = 0
QUERY_TAIL = 1
POINT_TAIL = 2
SEEN = 3

# The columns of a posting.
ENTRY = 0
TAIL = 1


def combine(x: float, y: float, kind: int) -> float:
    return x * y if kind == PRODUCT else smaller(x, y) if kind == MINIMUM else 0.5 * (x + y)


def least_tail(mass: float, slope: float, offset: float, kind: int) -> float:
    """The mass that a row must have from its first shared column on, whatever the other row."""
    need = slope * mass + offset
    if not slope >= 0 or not need > 0:
        return 0.0
    return (
        4 * slope * need if kind == PRODUCT else need / (1 - slope) if kind == MINIMUM else 2 * need
    )


# pythran export compute_prefixes(
#     (int64[:], int32[:], float64[:], float64[:], int64[:], float64[:, 4] order(C)),
#     float64[:], float64[:], int, float)
def compute_prefixes(
    rows: tuple, slopes: np.ndarray, offsets: np.ndarray, kind: int, depth: float
) -> None:
    """Fill in the tails, the ends of the prefixes, and the summaries.

    A ``depth`` below 1 makes prefixes longer than need be, which tightens the bound on the rest.
    """
    starts, ranks, entries, tails, ends, summaries = rows
    for i in range(len(ends)):
        start, stop, mass = int(starts[i]), int(starts[i + 1]), 0.0
        for step in range(stop - start):
            e = stop - 1 - step
            tails[e] = mass
            mass += entries[e] ** 2 if kind == PRODUCT else entries[e]
        # After an overflow, every test must pass.
        mass = mass if mass < 1e300 else np.nan
        least = least_tail(mass, slopes[i], offsets[i], kind)
        end = min(start + 1, stop)
        while end < stop and not tails[end - 1] < depth * least:
            end += 1
        for e in range(start, stop if kind == PRODUCT else start):
            tails[e] = np.sqrt(tails[e])
        ends[i] = end
        summaries[i, MASS], summaries[i, NEEDS_NO_OVERLAP] = mass, float(not least > 0)
        summaries[i, SUFFIX] = tails[end - 1] if end < stop else 0.0
        summaries[i, CUT] = float(ranks[end]) if end < stop else np.inf


# pythran export fill_postings(
#     (int64[:], int32[:], float64[:], float64[:], int64[:], float64[:, 4] order(C)),
#     int64[:], int32[:], float64[:, 2] order(C))
def fill_postings(
    rows: tuple, edges: np.ndarray, members: np.ndarray, postings: np.ndarray
) -> None:
    """List the prefixes by column, the last point first. ``edges`` starts as zeros."""
    starts, ranks, entries, tails, ends, _ = rows
    for i in range(len(ends)):
        for e in range(int(starts[i]), int(ends[i])):
            edges[ranks[e]] += 1
    for rank in range(len(edges) - 1):
        edges[rank + 1] += edges[rank]
    for i in range(len(ends)):
        for e in range(int(starts[i]), int(ends[i])):
            edges[ranks[e]] -= 1
            place = edges[ranks[e]]
            members[place], postings[place, ENTRY], postings[place, TAIL] = i, entries[e], tails[e]


def add_overlaps(
    queries: tuple,
    q: int,
    first: int,
    lists: tuple,
    kind: int,
    tallies: np.ndarray,
    touched: np.ndarray,
) -> tuple[int, int]:
    """Tally the points from ``first`` on; return how many were touched, and how often."""
    starts, ranks, entries, tails, ends, _ = queries
    edges, members, postings, _, _ = lists
    n_touched, visits = 0, 0
    for e in range(int(starts[q]), int(ends[q])):
        x, tail = entries[e], tails[e]
        place, stop = int(edges[ranks[e]]), int(edges[ranks[e] + 1])
        while place < stop:
            assert place >= 0 and n_touched >= 0
            j = int(members[place])
            assert j >= 0
            if j < first:
                break
            touched[n_touched] = j
            n_touched += int(tallies[j, SEEN] == 0)
            tallies[j, OVERLAP] += combine(x, postings[place, ENTRY], kind)
            tallies[j, QUERY_TAIL], tallies[j, POINT_TAIL] = tail, postings[place, TAIL]
            tallies[j, SEEN] = 1.0
            place, visits = place + 1, visits + 1
    return n_touched, visits


# pythran export search_postings(
#     (int64[:], int32[:], float64[:], float64[:], int64[:], float64[:, 4] order(C)),
#     float64[:], float64[:], int, int,
#     (int64[:], int32[:], float64[:, 2] order(C), float64[:, 4] order(C), int32[:]),
#     int, float64[:, 4] order(C), int32[:], int32[:, 2] order(C))
def search_postings(
    queries: tuple,
    slopes: np.ndarray,
    offsets: np.ndarray,
    q: int,
    skew: int,
    lists: tuple,
    kind: int,
    tallies: np.ndarray,
    touched: np.ndarray,
    pairs: np.ndarray,
) -> tuple[int, int, int]:
    """List the pairs of a slice of the queries. ``tallies`` are zeros, before and after.

    Returns the next query, the number of pairs, and the number of postings visited.
    """
    _, _, _, _, _, own = queries
    _, _, _, summaries, lights = lists
    count, visits = 0, 0
    while q < len(own) and count + len(summaries) <= len(pairs) and visits < WORK_PER_CALL // 4:
        assert q >= 0
        n_touched, n_visits = add_overlaps(queries, q, q + skew, lists, kind, tallies, touched)
        visits += n_visits
        slope, need = slopes[q], slopes[q] * own[q, MASS] + offsets[q]
        for place in range(len(lights) if own[q, NEEDS_NO_OVERLAP] else 0):
            j = int(lights[place])
            assert j >= 0
            if j < q + skew:
                break
            visits += int(place % 4 == 0)
            if not need + slope * summaries[j, MASS] > 0 and not tallies[j, SEEN]:
                count = append_pair(pairs, count, q, j)
        for place in range(n_touched):
            j = int(touched[place])
            assert j >= 0
            # Any other shared column lies beyond the prefix that ends first.
            mine = own[q, CUT] <= summaries[j, CUT]
            one = own[q, SUFFIX] if mine else tallies[j, QUERY_TAIL]
            other = tallies[j, POINT_TAIL] if mine else summaries[j, SUFFIX]
            if (
                not tallies[j, OVERLAP] + combine(one, other, kind)
                < need + slope * summaries[j, MASS]
            ):
                count = append_pair(pairs, count, q, j)
            tallies[j, OVERLAP] = tallies[j, SEEN] = 0.0
        q += 1
    return q, count, visits
