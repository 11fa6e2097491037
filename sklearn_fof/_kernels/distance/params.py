"""The fields of ``formula``, the tuple that describes a metric at one linking length to a kernel.

In Python it is a `_index.filtered.exact_distance.Formula`. `distance.exact` evaluates it.
"""

# An int: which metric it is, from `distance.kinds`.
KIND = 0

# A float: the exponent under MINKOWSKI, and the sum of the weights under WEIGHTED_HAMMING. Under
# TRICLINIC, it is a reduced distance below which an image is certain to be the nearest.
POWER = 1

# A float: two points are friends if their exact distance is at most this. It is the linking length,
# or the matching reduced distance (such as a scaled square) for a kind that returns those.
THRESHOLD = 2

# A float64 array with a number for each feature: its unit under EUCLIDEAN, MANHATTAN and CHEBYSHEV,
# its variance under SEUCLIDEAN, and otherwise its weight, which is 1 if the metric has no weights.
# Under MAHALANOBIS it is instead the flattened inverse covariance matrix, and under TRICLINIC the
# flattened table that `distance.minimum_image` describes.
FACTORS = 3
