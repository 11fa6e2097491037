"""The number, or *kind*, by which the kernels know each metric. No two metrics share a number.

Two families of kernels read it, each from its own tuple of settings. The kd-tree's read
``params[NORM]``. The *exact distances*, which verify the candidate pairs that a cheap bound has
listed, read ``formula[KIND]``. Where SciPy has a name for a metric, it is used here.
"""

# The kd-tree evaluates these. The exact distances evaluate the first three as well, and divide
# each feature's difference by its unit, which they read from `formula[FACTORS]`. A unit is the
# feature's scale times a power of two near the linking length, which keeps squares in range.
EUCLIDEAN = 0
MANHATTAN = 1
CHEBYSHEV = 2
CYLINDER = 3  # The larger of the distance along the last axis and the Euclidean one across it.
REDSHIFT = 4  # A cylinder along the line of sight to a pair of galaxies.

# Only the exact distances evaluate these. They take rows of real numbers.
TRICLINIC = 5  # The Euclidean distance to the nearest periodic image, in a box with oblique edges.
SQEUCLIDEAN = 6
SEUCLIDEAN = 7
MINKOWSKI = 8
WEIGHTED_CHEBYSHEV = 9  # The largest difference among the features whose weight is above 0.
CANBERRA = 10
BRAY_CURTIS = 11
WEIGHTED_HAMMING = 12  # The weighted fraction of the features that differ, for any values.
NAN_EUCLIDEAN = 13  # scikit-learn's Euclidean distance for rows with missing values.
CORRELATION = 14
MAHALANOBIS = 15

# These take rows of bits. They come last, so that ``kind >= HAMMING`` tells them from the others.
HAMMING = 16
JACCARD = 17
DICE = 18
ROGERS_TANIMOTO = 19
RUSSELL_RAO = 20
SOKAL_SNEATH = 21
YULE = 22
