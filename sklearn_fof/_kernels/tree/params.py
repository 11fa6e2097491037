"""The fields of ``params``, the tuple that tells a tree kernel how to measure distance.

Pythran has no classes, so a kernel receives a `_geometry.kernel_params.KernelParams` as an ordinary
tuple, and indexes it with these constants. One tuple describes one metric at one linking length.

Two points are *friends* if their distance is at most the linking length. An axis' *scale* is what
the user's ``feature_scale`` divides its differences by.

A *reduced distance* (rdist) ranks like the distance but is cheaper, such as the squared distance.
The *reach* is the longest distance that may be linked: the linking length in exact mode, and
(1 + epsilon) times that in approximate mode. The *prefilter* is the tree's SIMD test, which works
in the points' own precision, and may pass too much but never drops a pair of friends.
"""

# int: EUCLIDEAN, MANHATTAN, CHEBYSHEV, CYLINDER or REDSHIFT, from `distance.kinds`. REDSHIFT is for
# galaxies, which have one linking length across the line of sight and another along it. Their five
# axes are a unit vector on the sky, a distance, and a factor on both lengths.
NORM = 0

# float: two points are friends if their reduced distance is at most this.
RDIST_LIMIT = 1

# float: the reach, as a reduced distance. In exact mode it equals RDIST_LIMIT.
APPROXIMATE_LIMIT = 2

# float: the largest sum over the axes that the prefilter passes. It is RDIST_LIMIT with a margin
# for rounding, and times the square of the axes' common unit (see UNITS) if UNWEIGHTED. For
# REDSHIFT it is just over 2: the terms across and along are each at most 1 for friends.
PREFILTER_LIMIT = 3

# float: the reach, in the terms of a node's width (the longest side of its box, over that axis'
# scale). Two nodes that are no wider are worth the tests of `node_pair_tests`, which try to link or
# rule out the pair as a whole.
SMALL_WIDTH = 4

# float64 array of shape (n_axes,): each axis' *unit*, which its differences are divided by. It is
# the axis' scale times a power of two near the linking length, which keeps squares in range. For
# REDSHIFT, the first three are instead the length across, and the fourth is the length along.
UNITS = 5

# float64 array of shape (n_axes,): the period of each axis, or inf if it is not periodic.
PERIODS = 6

# float64 array of shape (n_axes,): what the prefilter multiplies each difference by. A weight is
# at most 1 / unit, and is within the range of the points' precision.
WEIGHTS = 7

# bool: every weight is exactly 1 / unit, so that a multiplication can replace the division.
EXACT_WEIGHTS = 8

# bool: a link may cross a periodic edge. If false, the periods are ignored.
WRAPS = 9

# bool: the norm is Euclidean, all the axes share one unit that is a power of two, and WRAPS is
# false. The prefilter then needs no weights.
UNWEIGHTED = 10

# uint32 array of shape (32,): the table of ``1 << lane``, from which SIMD loops build bit masks. A
# lane is one of the up to 32 points of a leaf, or children of a node, that are tested side by side.
# It is passed in because Pythran would rebuild a global array at each use.
LANE_BITS = 11
