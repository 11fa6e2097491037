"""Define the parameters that tell the kd-tree's kernels how to measure distance.

The kernels compare reduced distances (rdist). As in scikit-learn, a reduced distance ranks pairs
like the distance but is cheaper, such as the squared distance. It is computed in float64, and
alone decides who is friends, that is, within the linking length.

Before that comes the prefilter, a SIMD test in the points' own precision, which may pass pairs that
are not friends but never drops friends. It tests all the *lanes* of a node at once. A node has up
to 32 lanes, which are its points if it is a leaf, and its children otherwise.

The difference along each axis is divided by the axis' *scale*, which the user can set with
``feature_scale``, before a norm is applied. The reduced distance divides by ``units`` instead,
which are the scales times one common factor, and its limits allow for that factor.
"""

from typing import NamedTuple

import numpy as np

from .._kernels.common.bitmask import LANES
from .._kernels.distance.kinds import EUCLIDEAN
from .._runtime.small_arrays import largest, least

# The bit that stands for each lane in a mask: LANE_BITS[lane] is 1 << lane.
LANE_BITS = np.uint32(1) << np.arange(LANES, dtype=np.uint32)


class KernelParams(NamedTuple):
    """All that the tree's kernels know about distance, at one linking length.

    Kernels receive it as ``tuple(params)``, so the order of the fields must match the indices in
    `_kernels.tree.params`. `_kernels.tree.rdist` computes the reduced distance from it.

    Attributes
    ----------
    norm : int
        EUCLIDEAN, MANHATTAN, CHEBYSHEV, CYLINDER or REDSHIFT, from `_kernels.distance.kinds`.
        CYLINDER is the larger of the distance along the last axis and the Euclidean distance in the
        others. REDSHIFT links galaxies by their separations across and along the line of sight. It
        is not a true norm, so "under a norm" below excludes it.
    rdist_limit : float
        The greatest reduced distance between two friends.
    approximate_limit : float
        The greatest reduced distance at which a pair may be linked. It equals ``rdist_limit``,
        unless the user allows approximate links between points a little too far apart for friends.
    prefilter_limit : float
        The greatest value that the prefilter passes, in its own estimate of the reduced distance.
        It leaves room for rounding in the points' own precision. If ``unweighted``, it is a squared
        distance in the points' own coordinates, not divided by ``units``.
    small_width : float
        The greatest distance at which a pair may be linked, for comparison with a node's width: the
        longest side of its bounding box, with each side divided by its axis' scale. The kernels do
        not try to link all the points of a wider node without measuring their pairs, since under a
        norm that node holds points that cannot be linked directly.
    units : ndarray of shape (n_axes,)
        What the difference along each axis is divided by. Under a norm, it is the axis' scale times
        the least power of two above the linking length. Under REDSHIFT, it is the linking length
        across the line of sight for the three axes of a galaxy's direction, the one along it for
        the axis of its distance, and a placeholder for the fifth axis.
    periods : ndarray of shape (n_axes,)
        The period of each axis, or inf if it is open (not periodic).
    weights : ndarray of shape (n_axes,)
        What the prefilter multiplies each difference by. It is at most ``1 / units``, and within
        the range of the points' precision.
    exact_weights : bool
        Whether the weights are exactly ``1 / units``, so that the reduced distance can multiply by
        them instead of dividing.
    wraps : bool
        Whether a link may cross a periodic boundary.
    unweighted : bool
        Whether the prefilter needs no weights: the norm is Euclidean, every axis has the same
        power of two as its unit, and no link wraps.
    lane_bits : ndarray of shape (LANES,)
        Always `LANE_BITS`. It is passed in because Pythran would rebuild a global at each use.
    has_length_scales : bool
        Whether the last axis holds each point's factor on the linking length, in place of a
        coordinate. The distance of a pair is then divided by the mean of its two factors.
    on_sphere : bool
        Whether the distance to be divided in that way is the angle between two unit vectors.
    only_wrapping : bool
        Whether only the links that cross a periodic boundary are sought.
    """

    norm: int
    rdist_limit: float
    approximate_limit: float
    prefilter_limit: float
    small_width: float
    units: np.ndarray
    periods: np.ndarray
    weights: np.ndarray
    exact_weights: bool = False
    wraps: bool = False
    unweighted: bool = False
    lane_bits: np.ndarray = LANE_BITS
    has_length_scales: bool = False
    on_sphere: bool = False
    only_wrapping: bool = False

    def wraps_in(self, boxes: np.ndarray) -> bool:
        """Return whether a link between two points in one of the boxes may wrap around a period.

        Each column of ``boxes`` holds the low corner and then the high corner of one box.
        """
        if not self.wraps:
            return False
        low, high = np.split(boxes.astype(float, copy=False), 2)
        # Along each axis k, friends differ by at most units[k] times their mean length scale.
        length_scale = (1 + 1e-9) * float(high[-1].max()) if self.has_length_scales else 1.0
        with np.errstate(over="ignore", invalid="ignore"):
            is_clear = self.periods - (high - low).max(axis=1) > self.units * length_scale
        return not np.all(is_clear | np.isinf(self.periods))

    def unwrapped(self) -> "KernelParams":
        """Return cheaper parameters, which give the same links wherever no link can wrap."""
        return self.simplified(ignores_periods=True) if self.wraps else self

    def phases(self) -> list["KernelParams"]:
        """Return the parameters of the traversals that together find all the links.

        The direct links come first. Those across a periodic boundary get a traversal of their own,
        whose slower test of distances is then needed only near that boundary.
        """
        return [self.unwrapped(), self._replace(only_wrapping=True)] if self.wraps else [self]

    def unwrapped_and_wrapped(self) -> list[tuple]:
        """Return the `unwrapped` parameters and these, as tuples for a kernel to choose between."""
        return [tuple(self.unwrapped()), tuple(self)]

    def simplified(self, ignores_periods: bool = False) -> "KernelParams":
        """Return equivalent parameters, with ``unweighted`` set if they allow it."""
        unit, wraps = least(self.units), self.wraps and not ignores_periods
        # Without weights, the prefilter squares the differences as they are. So its limit is
        # multiplied by the squared unit, and squares near that limit must still fit in float32.
        # The bounds of 1e-12 and 1e12 on the unit leave ample room for that.
        is_plain = self.norm == EUCLIDEAN and self.exact_weights and not wraps
        if is_plain and 1e-12 < unit < 1e12 and largest(self.units) == unit:
            limit = self.prefilter_limit * unit**2
            return self._replace(wraps=False, unweighted=True, prefilter_limit=limit)
        return self if wraps == self.wraps else self._replace(wraps=False)
