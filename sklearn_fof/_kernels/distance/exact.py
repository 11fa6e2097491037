"""The one float64 formula of each metric, for dense rows, sparse rows and packed bits.

Features are added in a fixed order, and one that is 0 in both rows adds exactly 0. So the three
layouts give the same value to the last bit. The norms give what `geometry.separation` gives, and
the others what SciPy 1.17 gives on x86-64.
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
    ROGERS_TANIMOTO,
    RUSSELL_RAO,
    SEUCLIDEAN,
    SOKAL_SNEATH,
    SQEUCLIDEAN,
    TRICLINIC,
    WEIGHTED_CHEBYSHEV,
    WEIGHTED_HAMMING,
)
from ..distance.minimum_image import nearest_image
from ..distance.params import FACTORS, KIND, POWER

# The parts of a sparse matrix.
STARTS = 0
COLUMNS = 1
VALUES = 2


def add_feature(total: float, x: float, y: float, factor: float, kind: int, power: float) -> float:
    step = abs(x - y)
    if kind == EUCLIDEAN:
        return total + (step / factor) ** 2
    if kind == SQEUCLIDEAN:
        return total + factor * step * step
    if kind == MANHATTAN:
        return total + step / factor
    if kind == CHEBYSHEV:
        return larger(total, step / factor)
    if kind == BRAY_CURTIS:
        return total + factor * step
    if kind == CANBERRA:
        return total + factor * step / nonzero(abs(x) + abs(y))
    if kind == WEIGHTED_HAMMING:
        return total + factor * float(x != y)
    if kind == NAN_EUCLIDEAN:
        return total + (step * step if step == step else 0.0)
    if kind == WEIGHTED_CHEBYSHEV:
        return larger(total, step if factor > 0 else 0.0)
    return total + factor * (step * step if power == 2 else step if power == 1 else step**power)


def add_by_turns(sums: tuple, term: float, k: int, n_features: int) -> tuple[float, float]:
    """Even and odd features have a sum each. A last one without a partner joins their total."""
    even, odd = sums
    if k & 1:
        return even, odd + term
    return (even + odd + term, 0.0) if k == n_features - 1 else (even + term, odd)


def total_of(sums: tuple) -> float:
    return sums[0] + sums[1]


def nonzero(x: float) -> float:
    return x if x != 0 else 1.0


def quotient(a: float, b: float) -> float:
    """NaN for 0 / 0, where a distance is undefined. A checked build would stop at that division."""
    return a / b if b != 0 else a * np.inf


def add_divisor(divisor: float, x: float, y: float, factor: float, kind: int) -> float:
    if kind == BRAY_CURTIS:
        return divisor + factor * abs(x + y)
    if kind == NAN_EUCLIDEAN:
        return divisor + float(x == x and y == y)
    return divisor


def finish(total: float, divisor: float, formula: tuple) -> float:
    kind, power = formula[KIND], formula[POWER]
    if kind == MINKOWSKI and power == 2:
        return np.sqrt(total)
    if kind == MINKOWSKI:
        return total ** (1.0 / power)
    if kind == BRAY_CURTIS:
        return quotient(total, divisor)
    if kind == WEIGHTED_HAMMING:
        return quotient(total, power)
    if kind == NAN_EUCLIDEAN:
        return np.sqrt(total * quotient(float(len(formula[FACTORS])), divisor))
    return total


def dense_distance(ones: np.ndarray, i: int, others: np.ndarray, j: int, formula: tuple) -> float:
    # Passing the usual kinds as constants takes the choice out of their loops.
    kind = formula[KIND]
    if kind == EUCLIDEAN:
        return add_features(ones, i, others, j, formula, EUCLIDEAN)
    if kind == TRICLINIC:
        return nearest_image(ones, i, others, j, formula)
    if kind == SEUCLIDEAN:
        return standardised(ones, i, others, j, formula[FACTORS])
    if kind == CORRELATION:
        return one_minus_cosine(ones, i, others, j)
    if kind == MAHALANOBIS:
        return quadratic_form(ones, i, others, j, formula[FACTORS])
    return add_features(ones, i, others, j, formula, kind)


def add_features(
    ones: np.ndarray, i: int, others: np.ndarray, j: int, formula: tuple, kind: int
) -> float:
    assert i >= 0 and j >= 0
    total, divisor = 0.0, 0.0
    for k in range(ones.shape[1]):
        x, y, factor = float(ones[i, k]), float(others[j, k]), formula[FACTORS][k]
        total = add_feature(total, x, y, factor, kind, formula[POWER])
        divisor = add_divisor(divisor, x, y, factor, kind)
    return finish(total, divisor, formula)


def standardised(
    ones: np.ndarray, i: int, others: np.ndarray, j: int, variances: np.ndarray
) -> float:
    sums, n = (0.0, 0.0), len(variances)
    for k in range(n):
        sums = add_by_turns(
            sums, feature_difference(ones, i, others, j, k) ** 2 / variances[k], k, n
        )
    return np.sqrt(total_of(sums))


def dot(ones: np.ndarray, i: int, others: np.ndarray, j: int) -> float:
    assert i >= 0 and j >= 0
    sums, n = (0.0, 0.0), ones.shape[1]
    for k in range(n):
        sums = add_by_turns(sums, float(ones[i, k]) * float(others[j, k]), k, n)
    return total_of(sums)


def one_minus_cosine(ones: np.ndarray, i: int, others: np.ndarray, j: int) -> float:
    norms = np.sqrt(dot(ones, i, ones, i)) * np.sqrt(dot(others, j, others, j))
    cosine = quotient(dot(ones, i, others, j), norms)
    return 1.0 - (np.copysign(1.0, cosine) if abs(cosine) > 1 else cosine)


def quadratic_form(
    ones: np.ndarray, i: int, others: np.ndarray, j: int, matrix: np.ndarray
) -> float:
    """``matrix`` is square, and flattened."""
    sums, n = (0.0, 0.0), ones.shape[1]
    for k in range(n):
        # This is `add_by_turns`, with no branch in the loop that takes all the time.
        even, odd = 0.0, 0.0
        for m in range(0, n - 1, 2):
            even += feature_difference(ones, i, others, j, m) * entry(matrix, k * n + m)
            odd += feature_difference(ones, i, others, j, m + 1) * entry(matrix, k * n + m + 1)
        last = (
            feature_difference(ones, i, others, j, n - 1) * entry(matrix, k * n + n - 1)
            if n & 1
            else 0.0
        )
        sums = add_by_turns(
            sums, feature_difference(ones, i, others, j, k) * (even + odd + last), k, n
        )
    return np.sqrt(total_of(sums))


def sparse_distance(ones: tuple, i: int, others: tuple, j: int, formula: tuple) -> float:
    """Columns rise within each row. Under a formula on bits, every stored value is 1."""
    a, a_stop = int(ones[STARTS][i]), int(ones[STARTS][i + 1])
    b, b_stop = int(others[STARTS][j]), int(others[STARTS][j + 1])
    kind, n_features = formula[KIND], len(formula[FACTORS])
    size, other_size, n_merged = a_stop - a, b_stop - b, 0
    total, divisor, sums = 0.0, 0.0, (0.0, 0.0)
    while a < a_stop or b < b_stop:
        assert a >= 0 and b >= 0
        one = int(ones[COLUMNS][a]) if a < a_stop else n_features
        other = int(others[COLUMNS][b]) if b < b_stop else n_features
        if kind < HAMMING:
            x = ones[VALUES][a] if one <= other else 0.0
            y = others[VALUES][b] if other <= one else 0.0
            factor = formula[FACTORS][min(one, other)]
            if kind == SEUCLIDEAN:
                sums = add_by_turns(sums, (x - y) ** 2 / factor, min(one, other), n_features)
            else:
                total = add_feature(total, x, y, factor, kind, formula[POWER])
                divisor = add_divisor(divisor, x, y, factor, kind)
        a, b, n_merged = a + int(one <= other), b + int(other <= one), n_merged + 1
    if kind == SEUCLIDEAN:
        return np.sqrt(total_of(sums))
    if kind < HAMMING:
        return finish(total, divisor, formula)
    return from_counts(size, other_size, size + other_size - n_merged, formula)


def bit_distance(ones: np.ndarray, i: int, others: np.ndarray, j: int, formula: tuple) -> float:
    assert i >= 0 and j >= 0
    size, other_size, both = 0, 0, 0
    for k in range(ones.shape[1]):
        size += popcount(ones[i, k])
        other_size += popcount(others[j, k])
        both += popcount(ones[i, k] & others[j, k])
    return from_counts(size, other_size, both, formula)


def from_counts(size: int, other_size: int, both: int, formula: tuple) -> float:
    """From the numbers of bits that are set in one row, in the other, and in both."""
    kind, n_features = formula[KIND], float(len(formula[FACTORS]))
    unequal = float(size + other_size - 2 * both)
    if kind == HAMMING:
        return unequal / n_features
    if kind == JACCARD:
        return unequal / nonzero(unequal + both)
    if kind == DICE:
        return quotient(unequal, unequal + 2 * both)
    if kind == ROGERS_TANIMOTO:
        return 2 * unequal / (unequal + n_features)
    if kind == RUSSELL_RAO:
        return (n_features - both) / n_features
    if kind == SOKAL_SNEATH:
        return quotient(2 * unequal, 2 * unequal + both)
    crossed = float(size - both) * float(other_size - both)
    return 2 * crossed / nonzero(both * (n_features - unequal - both) + crossed)
