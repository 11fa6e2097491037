"""The Hamming distance between rows of codes.

A *code* is a signed integer that stands for a value, such as a letter or a hash. Equal values have
equal codes, and a missing value has the code MISSING. Two rows *differ* in a column if their codes
there are unequal and neither is MISSING. Each row is filled up with MISSING to a multiple of CHUNK
columns.

Row ``i`` of ``X`` is compared with row ``j`` of ``Y``. Asserting that an index is not negative lets
Pythran omit its own test for that.
"""

import numpy as np

from ..common.arrays import entry
from ..distance.exact import quotient
from ..distance.kinds import HAMMING
from ..distance.params import FACTORS, KIND, PARAMETER

MISSING = 0

# The number of columns that are compared in one SIMD loop.
CHUNK = 32


def differs(X: np.ndarray, i: int, Y: np.ndarray, j: int, k: int) -> np.uint8:
    """Return 1 if two rows differ in column ``k``, and otherwise 0, without a branch."""
    assert i >= 0 and j >= 0 and k >= 0
    x, y = X[i, k], Y[j, k]
    return np.uint8(np.uint8(x != y) & np.uint8(x != MISSING) & np.uint8(y != MISSING))


def count_in_chunk(X: np.ndarray, i: int, Y: np.ndarray, j: int, start: int) -> int:
    """Return in how many of the CHUNK columns from ``start`` on two rows differ."""
    count = np.uint8(0)  # A narrow counter lets one instruction take the most columns.
    for k in range(CHUNK):
        count = np.uint8(count + differs(X, i, Y, j, start + k))
    return int(count)


def code_distance(X: np.ndarray, i: int, Y: np.ndarray, j: int, formula: tuple) -> float:
    """Return the share of the columns, or of their weight, in which two rows differ.

    ``formula`` is the tuple of `distance.params`. Its kind is HAMMING, or else WEIGHTED_HAMMING
    with a weight for every column in its factors. Its parameter is the total to divide by.
    """
    total = 0.0
    for start in range(0, X.shape[1], CHUNK):
        count = count_in_chunk(X, i, Y, j, start)
        if formula[KIND] == HAMMING:
            total += count
        elif count:
            # The weights are added in the order of their columns, as for sparse rows.
            for k in range(start, start + CHUNK):
                total += entry(formula[FACTORS], k) * differs(X, i, Y, j, k)
    return quotient(total, formula[PARAMETER])


def fold_code(code: int, multiplier: np.int64, n_values: int) -> int:
    """Hash a code to a number from 1 to ``n_values``, or to MISSING if it is that.

    The hash is the product with an odd multiplier, as a fraction of 2**64. So codes that get
    different numbers also do so if ``n_values`` is replaced by a multiple of it.
    """
    fraction = (np.uint64(code) * np.uint64(multiplier)) >> 32
    return MISSING if code == MISSING else 1 + int((fraction * np.uint64(n_values)) >> 32)
