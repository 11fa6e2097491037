"""Lists of pairs, which every sieve writes.

A sieve pairs query ``q`` with the points from ``q + skew`` on. When points are compared with each
other, the skew makes those the later ones. For other queries it is far below 0.
"""

import numpy as np

from .layout import ONE, OTHER


def put_pair(pairs: np.ndarray, count: int, q: int, j: int) -> int:
    assert count >= 0
    pairs[count, ONE], pairs[count, OTHER] = q, j
    return count + 1
