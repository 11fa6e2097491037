"""The fields of ``params``, the tuple that tells a tree kernel how to measure distance.

Pythran has no classes, so a kernel receives a `_geometry.kernel_params.KernelParams` as an ordinary
tuple, and indexes it with these constants. One tuple describes one metric at one linking length.

A *reduced distance* (rdist) ranks like the distance but is cheaper, such as the squared distance.
The *reach* is the longest distance that may be linked: the linking length in exact mode, and
(1 + epsilon) times that in approximate mode. The *prefilter* is the tree's SIMD test, which works
in the points' own precision, and may pass too much but never drops a pair of friends.
"""

# int: EUCLIDEAN, MANHATTAN, CHEBYSHEV, CYLINDER or REDSHIFT, from `distance.kinds`.
NORM = 0

# float: two points are friends if their reduced distance is at most this.
RDIST_LIMIT = 1

# float: the reach, as a reduced distance. In exact mode it equals RDIST_LIMIT.
APPROXIMATE_LIMIT = 2

# float: the largest sum over the axes that the prefilter passes. It is RDIST_LIMIT with a margin
# for rounding, and times the squared unit if UNWEIGHTED. For REDSHIFT it is just over 2.
PREFILTER_LIMIT = 3

# float: the reach, in the terms of a node's width (the longest side of its box, over that axis'
# scale). A node that is no wider counts as small, and is worth the tests of `node_pair_tests`.
SMALL_WIDTH = 4

# float64 array of shape (n_axes,): what the difference along each axis is divided by. For a norm,
# it is the axis' scale times a power of two near the linking length, which keeps squares in range.
# For REDSHIFT, it holds the transverse linking length three times, and then the radial one.
UNITS = 5

# float64 array of shape (n_axes,): the period of each axis, or inf if the axis is open.
PERIODS = 6

# float64 array of shape (n_axes,): what the prefilter multiplies each difference by. A weight is
# at most 1 / unit, and is within the range of the points' precision.
WEIGHTS = 7

# bool: every weight is exactly 1 / unit, so that a multiplication can replace the division.
EXACT_WEIGHTS = 8

# bool: a link may cross a periodic edge. If false, distances are measured as in open space.
WRAPS = 9

# bool: the norm is Euclidean, all the axes share one unit that is a power of two, and WRAPS is
# false. The prefilter then needs no weights.
UNWEIGHTED = 10

# uint32 array of shape (32,): the table of ``1 << lane``, from which SIMD loops build bit masks.
# It is passed in because Pythran would rebuild a global array at each use.
LANE_BITS = 11
