"""The number by which the kernels know each metric. No two metrics share a number.

The kd-tree's kernels read it from ``params[NORM]``, and the exact distances from ``formula[KIND]``.
Where SciPy has a name for a metric, it is used here.
"""

# The kd-tree evaluates these. The exact distances evaluate the first three as well, and divide
# each difference by its factor.
EUCLIDEAN = 0
MANHATTAN = 1
CHEBYSHEV = 2
CYLINDER = 3
REDSHIFT = 4

# Only the exact distances evaluate these. They take rows of real numbers.
TRICLINIC = 5
SQEUCLIDEAN = 6
SEUCLIDEAN = 7
MINKOWSKI = 8
WEIGHTED_CHEBYSHEV = 9
CANBERRA = 10
BRAY_CURTIS = 11
WEIGHTED_HAMMING = 12
NAN_EUCLIDEAN = 13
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
