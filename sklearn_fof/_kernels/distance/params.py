"""The fields of ``formula``, the tuple that describes a metric at one linking length to a kernel.

In Python it is a `_index.filtered.exact_distance.Formula`. `distance.exact` evaluates it for a
pair of points. The constants here are indices into the tuple, and the other names in capitals are
the metrics of `distance.kinds`. TRICLINIC is the Euclidean distance to the nearest periodic image
in a box with oblique edges.

Under EUCLIDEAN, MANHATTAN, CHEBYSHEV and TRICLINIC, the formula gives a *reduced distance*: no
square root is taken, and each difference is divided by its feature's *unit*. The unit is the user's
``feature_scale`` for it (1 by default), times a power of two near the linking length. Under the
other metrics, the formula gives the distance itself.
"""

# An int: which metric it is, from `distance.kinds`.
KIND = 0

# A float: the exponent under MINKOWSKI, and the sum of the weights under WEIGHTED_HAMMING. Under
# TRICLINIC, it is a reduced distance below which an image is certain to be the nearest. No other
# metric uses it.
PARAMETER = 1

# A float: two points are linked if the formula gives at most this. It is the linking length,
# converted to a reduced distance if the formula gives one.
THRESHOLD = 2

# A float64 array with a number for each feature. Under EUCLIDEAN, MANHATTAN and CHEBYSHEV that is
# the feature's unit, under SEUCLIDEAN its variance, and otherwise its weight, which is 1 if the
# metric has no weights. Under MAHALANOBIS the array is instead the flattened inverse covariance
# matrix, and under TRICLINIC a flattened table of the units and the box's geometry, which
# `distance.minimum_image` describes.
FACTORS = 3
