"""The fields of ``params``, the tuple that tells a tree kernel how to measure distance.

Pythran has no classes, so a kernel receives a `_geometry.kernel_params.KernelParams` as an ordinary
tuple, and indexes it with these constants. One tuple describes one metric at one linking length.

Two points are *friends* if their distance is at most the linking length. An axis' *scale* is what
the user's ``feature_scale`` divides its differences by.

A *reduced distance* (rdist) ranks like the distance but is cheaper, such as the squared distance.
The *reach* is the longest distance that may be linked. Exact mode links only friends, so its reach
is the linking length. Approximate mode may also link pairs up to (1 + epsilon) times that far
apart, where epsilon is the user's tolerance. The *prefilter* is the tree's SIMD test, which works
in the points' own precision. It may pass pairs that are too far apart, but never drops friends.
"""

# int: EUCLIDEAN, MANHATTAN, CHEBYSHEV, CYLINDER or REDSHIFT, from `distance.kinds`. CYLINDER is the
# larger of the distance along the last axis and the Euclidean one across it. REDSHIFT is for
# galaxies, which have one linking length across the line of sight and another along it. Their five
# axes are a unit vector on the sky (three axes), the distance from the observer, and a factor. Both
# lengths are multiplied by the mean of a pair's two factors.
NORM = 0

# float: two points are friends if their reduced distance is at most this. For REDSHIFT it is 0,
# since the reduced distance there measures by how much two galaxies miss being friends.
RDIST_LIMIT = 1

# float: the reach, as a reduced distance. In exact mode it equals RDIST_LIMIT.
APPROXIMATE_LIMIT = 2

# float: the prefilter passes a pair if its own estimate of the reduced distance is at most this. It
# is RDIST_LIMIT with a margin for rounding. If UNWEIGHTED, it is also multiplied by the square of
# the axes' common unit (see UNITS). For REDSHIFT it is just over 2: the prefilter then adds the
# squared offsets across and along the line of sight, each weighted to be at most 1 for friends.
PREFILTER_LIMIT = 3

# float: the reach, for comparison with a node's *width*: the longest side of its bounding box, once
# each side is divided by its axis' scale. Two nodes whose widths are at most this are worth the
# tests of `node_pair_tests`, which try to link or rule out the pair as a whole. For REDSHIFT, both
# the widths and this value are in multiples of a typical galaxy's two linking lengths.
SMALL_WIDTH = 4

# float64 array of shape (n_axes,): each axis' *unit*, which its differences are divided by. It is
# the axis' scale times a power of two near the linking length, so that squared differences near
# that length neither overflow nor underflow. For REDSHIFT, the first three are instead the linking
# length across the line of sight, the fourth is the one along it, and the fifth is a placeholder.
UNITS = 5

# float64 array of shape (n_axes,): the period of each axis, or inf if it is not periodic.
PERIODS = 6

# float64 array of shape (n_axes,): what the prefilter multiplies each difference by. A weight is
# 1 / unit, but lower if the points' dtype cannot hold that value, and for CYLINDER, where the
# prefilter tests an ellipsoid around the cylinder. A lower weight only passes more pairs. For
# REDSHIFT all are 0, and the kernels compute weights per pair of boxes.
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

# bool: the last axis of the points is no coordinate, but each point's *length scale*. The distance
# of a pair is divided by the mean of its two length scales. See `tree.length_scales`.
HAS_LENGTH_SCALES = 12

# bool: the points have length scales and are unit vectors, and the distance to divide is the angle
# between two of them. Without length scales, a sphere needs no flag, since chords rank like angles.
ON_SPHERE = 13

# bool: WRAPS is true, and only the links that cross a periodic edge are sought, because the others
# have been made already. The prefilter then drops the lanes that cannot have such a link.
ONLY_WRAPPING = 14
