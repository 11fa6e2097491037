"""Lists of pairs: int32 arrays of shape (capacity, 2), whose first ``count`` rows are in use.

Every candidate filter (a cheap test for points that may be within the linking length) writes such a
list, with the index of a query first and that of a point second. A filter takes an argument
``first_points``, and pairs query ``q`` only with the points from ``first_points[q]`` on. When the
queries are themselves points, that lets each pair be listed once. For other queries it is 0.

Asserting that an index is not negative lets Pythran omit its own test for that.
"""

import numpy as np

# The columns of a list of pairs, which hold the two points or nodes of each pair.
FIRST = 0
SECOND = 1


def append_pair(pairs: np.ndarray, count: int, first: int, second: int) -> int:
    """Write a pair to ``pairs[count]``, which must exist, and return the new count."""
    assert count >= 0
    pairs[count, FIRST], pairs[count, SECOND] = first, second
    return count + 1
