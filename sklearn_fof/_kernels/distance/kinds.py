"""The number, or *kind*, by which the kernels know each metric. No two metrics share a number.

Two families of kernels receive the kind, each in its own tuple of settings. The kd-tree kernels
read it from ``params[NORM]``. The *exact distance* kernels read it from ``formula[KIND]``. They
evaluate the metric on candidate pairs, which a cheaper test could not rule out. Most of the names
follow SciPy's.
"""

# The kd-tree evaluates the next five metrics. The exact distance kernels evaluate the first three
# as well, and divide each feature's difference by its unit, read from `formula[FACTORS]`. A unit
# is the user's ``feature_scale`` for that feature, times a power of two near the linking length.
# That power keeps the squares of differences near the length from overflowing or underflowing.
EUCLIDEAN = 0
MANHATTAN = 1
CHEBYSHEV = 2
CYLINDER = 3  # The larger of the distance along the last axis and the Euclidean one across it.
REDSHIFT = 4  # For galaxies, with one linking length along the line of sight and one across it.

# Only the exact distance kernels evaluate the rest. The next metrics take rows of real numbers.
TRICLINIC = 5  # The Euclidean distance to the nearest periodic image, in a box with oblique edges.
SQEUCLIDEAN = 6
SEUCLIDEAN = 7
MINKOWSKI = 8
WEIGHTED_CHEBYSHEV = 9  # The largest difference among the features whose weight is above 0.
CANBERRA = 10
BRAY_CURTIS = 11
WEIGHTED_HAMMING = 12  # The weighted fraction of the features whose values differ.
NONZERO_HAMMING = 13  # The same, if 0 is a missing value, which differs from no other.
NAN_EUCLIDEAN = 14  # scikit-learn's Euclidean distance for rows with missing values.
CORRELATION = 15
MAHALANOBIS = 16

# The metrics on rows of bits come last, so that ``kind >= HAMMING`` tells them from the others.
HAMMING = 17
JACCARD = 18
DICE = 19
ROGERS_TANIMOTO = 20
RUSSELL_RAO = 21
SOKAL_SNEATH = 22
YULE = 23
