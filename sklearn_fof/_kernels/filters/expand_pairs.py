"""Turn pairs of points into the pairs of all the identical rows that the points stand for.

The rows of point k are ``order[starts[k] : starts[k + 1]]``. The first and the second point of a
pair each have their own ``order`` and ``starts``, since they may stand for rows of different sets.
Pairs are int32 arrays of shape (n_pairs, 2), with the columns FIRST and SECOND.

Asserting that an index is not negative lets Pythran omit its own test for that.
"""

import numpy as np

from ..common.pair_buffer import FIRST, SECOND, append_pair


# pythran export expand_pairs(
#     int32[:, 2] order(C), float64[:], int32[:], int32[:], int32[:], int32[:], bool,
#     (int, int, int), int32[:, 2] order(C), float64[:])
def expand_pairs(
    pairs: np.ndarray,
    distances: np.ndarray,
    first_order: np.ndarray,
    first_starts: np.ndarray,
    second_order: np.ndarray,
    second_starts: np.ndarray,
    is_one_set: bool,
    cursor: tuple[int, int, int],
    row_pairs: np.ndarray,
    row_distances: np.ndarray,
) -> tuple[int, int, int]:
    """Fill ``row_pairs`` and ``row_distances``, and return the cursor at which to go on.

    A cursor ``(p, a, b)`` stands for the a-th row of the first point of pair p, with the b-th row
    of its second point. Start at (0, 0, 0). If ``is_one_set``, a point that is paired with itself
    gives each pair of two of its rows once.
    """
    p, a, b = cursor
    count = 0
    while p < len(pairs):
        assert p >= 0
        i, j, distance = int(pairs[p, FIRST]), int(pairs[p, SECOND]), float(distances[p])
        assert i >= 0 and j >= 0
        first_start, second_start = int(first_starts[i]), int(second_starts[j])
        n_first = int(first_starts[i + 1]) - first_start
        n_second = int(second_starts[j + 1]) - second_start
        while a < n_first:
            row = int(first_order[first_start + a])
            for other in range(max(b, a + 1 if is_one_set and i == j else 0), n_second):
                if count == len(row_pairs):
                    return p, a, other
                place = second_start + other
                assert place >= 0 and count >= 0
                row_distances[count] = distance
                count = append_pair(row_pairs, count, row, int(second_order[place]))
            a, b = a + 1, 0
        p, a = p + 1, 0
    return p, 0, 0
