"""The exact float64 distance of each metric, for dense rows, sparse rows and packed bits.

Features are added in a fixed order, and one that is 0 in both rows adds exactly 0. So a metric has
the same value, to the last bit, in each of these layouts that supports it.

A metric is known by its *kind*, an integer constant. EUCLIDEAN, MANHATTAN and CHEBYSHEV give the
same reduced distance as the kd-tree's `tree.rdist`: no square root is taken, and each difference is
divided by its feature's *unit*. The unit is the user's divisor for that feature (``feature_scale``,
1 by default) times a power of two near the linking length. TRICLINIC, the Euclidean distance to the
nearest image in an oblique periodic box, is reduced in the same way. The other kinds give the
distance itself, rounded as in SciPy 1.17 on x86-64.

These names recur:

- ``X``, ``i``, ``Y``, ``j``: row ``i`` of ``X`` is compared with row ``j`` of ``Y``.
- ``k``, ``x``, ``y``: a feature (or a word of packed bits), and its values in the two rows.
- ``formula``: the tuple ``(kind, parameter, threshold, factors)``. ``parameter`` is the power under
  MINKOWSKI, and the sum of the weights under WEIGHTED_HAMMING. The caller links a pair whose result
  is at most ``threshold``. ``factors`` has each feature's unit under EUCLIDEAN, MANHATTAN and
  CHEBYSHEV, its variance under SEUCLIDEAN, and otherwise its weight (1 if unweighted). MAHALANOBIS
  and TRICLINIC keep a flattened matrix there instead. See `distance.params`.
- ``sums``: two running sums, over the even and the odd features. Some kinds need them in order to
  round as SciPy does.

Asserting that an index is not negative lets Pythran omit its own test for that. ``entry(a, k)`` is
``a[k]`` with such an assertion.
"""

import numpy as np

from ..common.arrays import entry, feature_difference, larger
from ..common.bit_ops import popcount
from ..distance.kinds import (
    BRAY_CURTIS,
    CANBERRA,
    CHEBYSHEV,
    CORRELATION,
    DICE,
    EUCLIDEAN,
    HAMMING,
    JACCARD,
    MAHALANOBIS,
    MANHATTAN,
    MINKOWSKI,
    NAN_EUCLIDEAN,
    NONZERO_HAMMING,
    ROGERS_TANIMOTO,
    RUSSELL_RAO,
    SEUCLIDEAN,
    SOKAL_SNEATH,
    SQEUCLIDEAN,
    TRICLINIC,
    WEIGHTED_CHEBYSHEV,
    WEIGHTED_HAMMING,
)
from ..distance.minimum_image import minimum_image_rdist
from ..distance.params import FACTORS, KIND, PARAMETER

# The fields of a sparse matrix, which is the tuple of a CSR matrix's three arrays.
INDPTR = 0
INDICES = 1
DATA = 2


def add_feature(total: float, x: float, y: float, factor: float, kind: int, power: float) -> float:
    """Return the running sum, or maximum, ``total`` with one more feature's term included."""
    difference = abs(x - y)
    if kind == EUCLIDEAN:
        return total + (difference / factor) ** 2
    if kind == SQEUCLIDEAN:
        return total + factor * difference * difference
    if kind == MANHATTAN:
        return total + difference / factor
    if kind == CHEBYSHEV:
        return larger(total, difference / factor)
    if kind == BRAY_CURTIS:
        return total + factor * difference
    if kind == CANBERRA:
        return total + factor * difference / one_if_zero(abs(x) + abs(y))
    if kind == WEIGHTED_HAMMING:
        # A missing value is NaN, which makes the comparison false.
        return total + factor * float(difference > 0)
    if kind == NONZERO_HAMMING:
        return total + factor * float(difference > 0 and x != 0 and y != 0)
    if kind == NAN_EUCLIDEAN:
        # Only NaN differs from itself, so this skips a feature that either row is missing.
        return total + (difference * difference if difference == difference else 0.0)
    if kind == WEIGHTED_CHEBYSHEV:
        return larger(total, difference if factor > 0 else 0.0)
    # The remaining kind is MINKOWSKI.
    return total + factor * (
        difference * difference if power == 2 else difference if power == 1 else difference**power
    )


def add_alternately(sums: tuple, term: float, k: int, n_features: int) -> tuple[float, float]:
    """Return the sums over the even and the odd features, with feature ``k``'s term added.

    If the number of features is odd, the last term is added to the total of the two sums.
    """
    even, odd = sums
    if k & 1:
        return even, odd + term
    return (even + odd + term, 0.0) if k == n_features - 1 else (even + term, odd)


def total_of(sums: tuple) -> float:
    """Return the total of the two sums that `add_alternately` keeps."""
    return sums[0] + sums[1]


def one_if_zero(x: float) -> float:
    """Return ``x``, or 1 in place of 0, as the divisor for a metric that takes 0 / 0 to be 0."""
    return x if x != 0 else 1.0


def quotient(a: float, b: float) -> float:
    """Return ``a / b``, which is infinite for b = 0, or NaN for the undefined distance 0 / 0.

    It never divides by 0, because a build with run-time checks would stop there.
    """
    return a / b if b != 0 else a * np.inf


def add_divisor(divisor: float, x: float, y: float, factor: float, kind: int) -> float:
    """Return the running ``divisor`` with one more feature included, if the kind has a divisor.

    Under NAN_EUCLIDEAN, it counts the features that neither row is missing.
    """
    if kind == BRAY_CURTIS:
        return divisor + factor * abs(x + y)
    if kind == NAN_EUCLIDEAN:
        return divisor + float(x == x and y == y)
    return divisor


def distance_from_total(total: float, divisor: float, formula: tuple) -> float:
    """Return the distance, given the results of `add_feature` and `add_divisor` on all features."""
    kind, parameter = formula[KIND], formula[PARAMETER]
    if kind == MINKOWSKI and parameter == 2:
        return np.sqrt(total)
    if kind == MINKOWSKI:
        return total ** (1.0 / parameter)
    if kind == BRAY_CURTIS:
        return quotient(total, divisor)
    if WEIGHTED_HAMMING <= kind <= NONZERO_HAMMING:
        return quotient(total, parameter)
    if kind == NAN_EUCLIDEAN:
        # Scale the sum up from the features that both rows have to all the features.
        return np.sqrt(total * quotient(float(len(formula[FACTORS])), divisor))
    return total


def dense_distance(X: np.ndarray, i: int, Y: np.ndarray, j: int, formula: tuple) -> float:
    """Return the exact distance between two rows of arrays of shape (n_rows, n_features).

    The boolean metrics, such as Jaccard's, are not supported. Their rows are packed into bits.
    """
    kind = formula[KIND]
    if kind == EUCLIDEAN:
        # This is the most common kind. As a constant, it need not be tested at every feature.
        return featurewise_distance(X, i, Y, j, formula, EUCLIDEAN)
    if kind == TRICLINIC:
        return minimum_image_rdist(X, i, Y, j, formula)
    if kind == SEUCLIDEAN:
        return seuclidean_distance(X, i, Y, j, formula[FACTORS])
    if kind == CORRELATION:
        # The caller has already subtracted each row's mean.
        return cosine_distance(X, i, Y, j)
    if kind == MAHALANOBIS:
        return mahalanobis_distance(X, i, Y, j, formula[FACTORS])
    return featurewise_distance(X, i, Y, j, formula, kind)


def featurewise_distance(
    X: np.ndarray, i: int, Y: np.ndarray, j: int, formula: tuple, kind: int
) -> float:
    """Return the distance between two dense rows, for a kind that `add_feature` handles."""
    assert i >= 0 and j >= 0
    total, divisor = 0.0, 0.0
    for k in range(X.shape[1]):
        x, y, factor = float(X[i, k]), float(Y[j, k]), formula[FACTORS][k]
        total = add_feature(total, x, y, factor, kind, formula[PARAMETER])
        divisor = add_divisor(divisor, x, y, factor, kind)
    return distance_from_total(total, divisor, formula)


def seuclidean_distance(
    X: np.ndarray, i: int, Y: np.ndarray, j: int, variances: np.ndarray
) -> float:
    """Return the standardised Euclidean distance between two dense rows."""
    sums, n = (0.0, 0.0), len(variances)
    for k in range(n):
        sums = add_alternately(sums, feature_difference(X, i, Y, j, k) ** 2 / variances[k], k, n)
    return np.sqrt(total_of(sums))


def dot(X: np.ndarray, i: int, Y: np.ndarray, j: int) -> float:
    """Return the dot product of two dense rows."""
    assert i >= 0 and j >= 0
    sums, n = (0.0, 0.0), X.shape[1]
    for k in range(n):
        sums = add_alternately(sums, float(X[i, k]) * float(Y[j, k]), k, n)
    return total_of(sums)


def cosine_distance(X: np.ndarray, i: int, Y: np.ndarray, j: int) -> float:
    """Return 1 minus the cosine of two dense rows, clipped to [0, 2], or NaN for a row of zeros."""
    norms = np.sqrt(dot(X, i, X, i)) * np.sqrt(dot(Y, j, Y, j))
    cosine = quotient(dot(X, i, Y, j), norms)
    return 1.0 - (np.copysign(1.0, cosine) if abs(cosine) > 1 else cosine)


def mahalanobis_distance(X: np.ndarray, i: int, Y: np.ndarray, j: int, VI: np.ndarray) -> float:
    """Return the Mahalanobis distance between two dense rows.

    ``VI`` is the inverse covariance matrix, flattened to shape (n_features * n_features,).
    """
    sums, n = (0.0, 0.0), X.shape[1]
    # Four rows of the matrix are multiplied by the difference at once, so that the processor can
    # overlap their sums. Near the end, the last row stands in for those that are missing.
    for k in range(0, n, 4):
        a, b, c, d = k * n, min(k + 1, n - 1) * n, min(k + 2, n - 1) * n, min(k + 3, n - 1) * n
        sums_a = sums_b = sums_c = sums_d = 0.0, 0.0
        for m in range(0, n - 1, 2):
            two = feature_difference(X, i, Y, j, m), feature_difference(X, i, Y, j, m + 1)
            sums_a, sums_b = add_two(sums_a, two, VI, a + m), add_two(sums_b, two, VI, b + m)
            sums_c, sums_d = add_two(sums_c, two, VI, c + m), add_two(sums_d, two, VI, d + m)
        totals = total_of(sums_a), total_of(sums_b), total_of(sums_c), total_of(sums_d)
        for row in range(k, min(k + 4, n)):
            last = feature_difference(X, i, Y, j, n - 1) * VI[row * n + n - 1] if n & 1 else 0.0
            term = feature_difference(X, i, Y, j, row) * (totals[row - k] + last)
            sums = add_alternately(sums, term, row, n)
    return np.sqrt(total_of(sums))


def add_two(sums: tuple, factors: tuple, values: np.ndarray, k: int) -> tuple[float, float]:
    """Multiply ``values[k : k + 2]`` by two factors, and add them to the even and the odd sum."""
    return sums[0] + factors[0] * entry(values, k), sums[1] + factors[1] * entry(values, k + 1)


def sparse_distance(X: tuple, i: int, Y: tuple, j: int, formula: tuple) -> float:
    """Return the exact distance between two rows of CSR matrices, each (indptr, indices, data).

    The columns must increase within each row. The kinds for boolean features are those with
    ``kind >= HAMMING``, and for them every stored value must be 1. TRICLINIC, NAN_EUCLIDEAN,
    CORRELATION and MAHALANOBIS are not supported.
    """
    a, a_stop = int(X[INDPTR][i]), int(X[INDPTR][i + 1])
    b, b_stop = int(Y[INDPTR][j]), int(Y[INDPTR][j + 1])
    kind, n_features = formula[KIND], len(formula[FACTORS])
    n_x, n_y, n_either = a_stop - a, b_stop - b, 0
    total, divisor, sums = 0.0, 0.0, (0.0, 0.0)
    # Merge the two lists of columns. A row that is used up is at a column beyond the last.
    while a < a_stop or b < b_stop:
        assert a >= 0 and b >= 0
        k_x = int(X[INDICES][a]) if a < a_stop else n_features
        k_y = int(Y[INDICES][b]) if b < b_stop else n_features
        if kind < HAMMING:
            x = X[DATA][a] if k_x <= k_y else 0.0
            y = Y[DATA][b] if k_y <= k_x else 0.0
            factor = formula[FACTORS][min(k_x, k_y)]
            if kind == SEUCLIDEAN:
                sums = add_alternately(sums, (x - y) ** 2 / factor, min(k_x, k_y), n_features)
            else:
                total = add_feature(total, x, y, factor, kind, formula[PARAMETER])
                divisor = add_divisor(divisor, x, y, factor, kind)
        a, b, n_either = a + int(k_x <= k_y), b + int(k_y <= k_x), n_either + 1
    if kind == SEUCLIDEAN:
        return np.sqrt(total_of(sums))
    if kind < HAMMING:
        return distance_from_total(total, divisor, formula)
    return distance_from_counts(n_x, n_y, n_x + n_y - n_either, formula)


def bit_distance(X: np.ndarray, i: int, Y: np.ndarray, j: int, formula: tuple) -> float:
    """Return the exact distance between two rows of bits, which are packed into uint64 words."""
    assert i >= 0 and j >= 0
    n_x, n_y, n_both = 0, 0, 0
    for k in range(X.shape[1]):
        n_x += popcount(X[i, k])
        n_y += popcount(Y[j, k])
        n_both += popcount(X[i, k] & Y[j, k])
    return distance_from_counts(n_x, n_y, n_both, formula)


def distance_from_counts(n_x: int, n_y: int, n_both: int, formula: tuple) -> float:
    """Return the distance of two rows of bits, from the numbers set in each row and in both."""
    kind, n_features = formula[KIND], float(len(formula[FACTORS]))
    n_unequal = float(n_x + n_y - 2 * n_both)
    if kind == HAMMING:
        return n_unequal / n_features
    if kind == JACCARD:
        return n_unequal / one_if_zero(n_unequal + n_both)
    if kind == DICE:
        return quotient(n_unequal, n_unequal + 2 * n_both)
    if kind == ROGERS_TANIMOTO:
        return 2 * n_unequal / (n_unequal + n_features)
    if kind == RUSSELL_RAO:
        return (n_features - n_both) / n_features
    if kind == SOKAL_SNEATH:
        return quotient(2 * n_unequal, 2 * n_unequal + n_both)
    # The remaining kind is YULE.
    discordant = float(n_x - n_both) * float(n_y - n_both)
    return 2 * discordant / one_if_zero(n_both * (n_features - n_unequal - n_both) + discordant)
