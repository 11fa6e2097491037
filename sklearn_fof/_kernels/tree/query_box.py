"""Adapt the kd-tree's prefilter to queries that are not in the tree, and to any search radius.

The *prefilter* is the SIMD pass that compares a query with all the *lanes* of a node: its up to 32
children, or points if it is a leaf. It works in the precision of the tree's points, which may be
float32, whereas a query is a float64 point or box. So the query is held twice:

- ``query_box``, of shape (2 * n_axes, 1), holds its exact low and then high corner. The two
  corners of a point are equal.
- ``simd_scratch``, the prefilter's working array, holds those corners rounded outwards, in its rows
  LOW and HIGH.

A *limit* is the furthest that a search looks, which need not be the linking length. It is a
*reduced distance* (rdist), such as a squared distance.
``points[k, i]`` is the coordinate on axis k of the tree's point i, so ``len(points)`` is the number
of axes. ``coordinate(a, k, i)`` is ``a[k, i]``.

Asserting that an index is not negative lets Pythran omit its own test for that.
"""

import numpy as np

from ..common.arrays import coordinate, larger, smaller
from ..tree.boxes import HIGH, LOW, set_corners

# The largest finite float32.
LARGEST_FLOAT32 = 3.4028234663852886e38

# An absolute margin for float32 values so near 0 that a relative margin misses their rounding.
TINY = 1e-37


def load_interval(low: float, high: float, k: int, simd_scratch: np.ndarray) -> None:
    """Store the query's interval along axis ``k`` in the precision of ``simd_scratch``.

    The stored interval is no further from any point of the tree than the exact one.
    """
    assert k >= 0
    simd_scratch[LOW, k], simd_scratch[HIGH, k] = low, high
    if simd_scratch[LOW, k] != low or simd_scratch[HIGH, k] != high:
        # An end was rounded to float32. Move both ends outwards by a fraction that exceeds
        # float32's epsilon of 1.2e-7, and keep them finite.
        down, up = low - 2e-7 * abs(low) - TINY, high + 2e-7 * abs(high) + TINY
        simd_scratch[LOW, k] = larger(smaller(down, LARGEST_FLOAT32), -LARGEST_FLOAT32)
        simd_scratch[HIGH, k] = larger(smaller(up, LARGEST_FLOAT32), -LARGEST_FLOAT32)


def load_query_point(
    points: np.ndarray, queries: np.ndarray, q: int, query_box: np.ndarray, simd_scratch: np.ndarray
) -> None:
    """Make the point ``queries[:, q]`` the query, in both ``query_box`` and ``simd_scratch``."""
    for k in range(len(points)):
        x = coordinate(queries, k, q)
        set_corners(query_box, k, 0, x, x)  # Its only box, in column 0, goes from x to x.
        load_interval(x, x, k, simd_scratch)


def with_margin(limit: float, simd_scratch: np.ndarray) -> float:
    """Return ``limit`` in the prefilter's precision, enlarged to allow for its rounding."""
    # Allow twice float32's epsilon for each axis, and for 8 more operations. ``simd_scratch`` has
    # at least as many columns as there are axes, and the type of its items gives the precision.
    return type(simd_scratch[LOW, 0])(limit * (1 + 2.4e-7 * (simd_scratch.shape[1] + 8)) + TINY)
