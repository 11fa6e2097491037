"""Lists of pairs, which every sieve writes.

A sieve pairs query ``q`` with the points from ``q + skew`` on. When points are compared with each
other, the skew makes those the later ones. For other queries it is far below 0.
"""

import numpy as np

# The two ends of a pair of nodes or points.
FIRST = 0
SECOND = 1


def append_pair(pairs: np.ndarray, count: int, q: int, j: int) -> int:
    assert count >= 0
    pairs[count, FIRST], pairs[count, SECOND] = q, j
    return count + 1
