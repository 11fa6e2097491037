"""The fields of ``formula``, the tuple that describes a metric at one linking length to a kernel.

In Python it is a `_index.filtered.exact_distance.Formula`. `distance.exact` evaluates it for a
pair of points, which gives their *exact distance*. Names in capitals, such as MINKOWSKI, are the
metrics of `distance.kinds`. TRICLINIC is the Euclidean distance to the nearest periodic image in an
oblique cell. A *reduced distance* ranks like the distance but is cheaper, such as a scaled square.
"""

# An int: which metric it is, from `distance.kinds`.
KIND = 0

# A float: the exponent under MINKOWSKI, and the sum of the weights under WEIGHTED_HAMMING. Under
# TRICLINIC, it is a reduced distance below which an image is certain to be the nearest. No other
# kind uses it.
POWER = 1

# A float: two points are linked if their exact distance is at most this. It is the linking length,
# or the matching reduced distance under EUCLIDEAN, MANHATTAN, CHEBYSHEV and TRICLINIC.
THRESHOLD = 2

# A float64 array with a number for each feature. Under EUCLIDEAN, MANHATTAN and CHEBYSHEV that is
# its unit, by which its differences are divided. Under SEUCLIDEAN it is its variance, and otherwise
# its weight, which is 1 if the metric has no weights. Under MAHALANOBIS the array is instead the
# flattened inverse covariance matrix, and under TRICLINIC a flattened table of the units and the
# cell's geometry, which `distance.minimum_image` describes.
FACTORS = 3
