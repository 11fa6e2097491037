"""Check the points against what the cylinder metric and the metrics on bits need.

`check_cylinder` refuses input that its metric cannot take. The other functions recognise a common
mistake: numbers, where a metric such as Jaccard expects one bit in each column.
"""

import numpy as np

from .conversion import as_array
from .errors import InvalidInput, warn_likely_mistake
from .types import Rows, UserInput

# The number of values, from the start of X, that are inspected for signs of packed bits.
N_SAMPLED_VALUES = 4096

# A row of up to this many 64-bit integers is probably one hash of packed bits, such as a SimHash.
# A longer row probably has a hash in each column, as a MinHash signature does.
MAX_PACKED_COLUMNS = 8
UNPACK_ADVICE = (
    "Pass np.unpackbits(np.ascontiguousarray(X).view(np.uint8).reshape(len(X), -1), axis=1)."
)

# The error for values that "hamming" can read neither as floats nor as integers.
MIXED_INTEGERS_ERROR = (
    "X holds values that float64 would round. Integers beyond 2**53 are compared exactly only if X "
    "is dense, and either int64 or uint64 holds all of its values. So replace any NaN or None by "
    "an integer, and pass that as metric_params['missing']."
)


def check_cylinder(X: Rows) -> None:
    """Refuse sparse points under the cylinder metric, which runs only on the kd-tree.

    That metric is the larger of the distance along the last axis and the Euclidean one across it.
    The tree needs dense points. A sparse ``X`` with few features has already been made dense, so
    only one with many is refused.
    """
    if not isinstance(X, np.ndarray):
        raise InvalidInput(
            f"metric='cylinder' cannot be combined with a sparse X of {X.shape[1]} features. "
            "Pass X.toarray()."
        )


def looks_like_packed_bytes(X: UserInput) -> bool:
    """Return whether ``X`` looks like the output of `numpy.packbits`."""
    if not isinstance(X, np.ndarray) or X.dtype != np.uint8:
        return False
    values = np.unique(X.flat[:N_SAMPLED_VALUES])
    # Bytes that take many values (8 is a rule of thumb), some with the top bit set, are seldom
    # categories or counts.
    return bool(len(values) >= 8 and values[-1] >= 128)


def looks_like_packed_words(X: np.ndarray) -> bool:
    """Return whether 64-bit integers go beyond 2**53, in rows that are short or look like bits.

    In a molecular fingerprint, each of the 64 bits is set in some values, but in under 30% of them.
    In a hash, a low bit is set half the time.
    """
    if X.shape[1] <= MAX_PACKED_COLUMNS or not X.size:
        return max(int(X.max(initial=0)), -int(X.min(initial=0))) > 2**53
    words = np.array(X.flat[:N_SAMPLED_VALUES])
    shares = np.unpackbits(words.view(np.uint8)).reshape(-1, 64).mean(axis=0)
    # Small negative numbers have all their high bits set, so the magnitudes are tested too.
    return bool(shares.min() > 0 and shares.max() < 0.3 and np.abs(words).max() > 2**53)


def warn_of_packed_bits(given: UserInput, X: Rows) -> None:
    """Warn if the user's input, from which ``X`` was read, looks like bits packed into integers."""
    if looks_like_packed_bytes(given):
        warn_likely_mistake(
            "This metric needs a column for each bit, but X looks like bits packed into bytes. "
            "Pass np.unpackbits(X, axis=1), or X.astype(int) if each byte is one feature."
        )
    elif X.dtype.kind in "iu" and X.itemsize == 8 and looks_like_packed_words(X):
        warn_likely_mistake(
            "Each column of X is compared as one value, but X looks like bits packed into 64-bit "
            f"integers. Ignore this if each is a hash of its own, as in MinHash. {UNPACK_ADVICE}"
        )


def warn_of_no_zeros(given: UserInput, X: Rows, used: np.ndarray | None) -> None:
    """Warn if all rows are the same to a metric that reads any value but 0 as a set bit.

    ``given`` is the input from which ``X`` was read. ``used`` is a mask of the rows that take part
    in the fit, or None if all do.
    """
    rows = np.arange(X.shape[0]) if used is None else np.flatnonzero(used)
    # Ordinary input has a 0 in its first row. Packed bytes have a warning of their own.
    if len(rows) < 2 or has_zero(X[rows[:1]]) or looks_like_packed_bytes(given):
        return
    X = X if used is None else X[rows]
    if not has_zero(X) and X.min() < X.max():
        warn_likely_mistake(
            "This metric reads any value but 0 as a set bit, and X holds no 0, so all its rows are "
            'the same. To compare values such as MinHash signatures, pass metric="hamming". To '
            "make bits, use a threshold, as in X > 0."
        )


def has_zero(X: Rows) -> bool:
    """Return whether any value of a dense or sparse matrix is 0."""
    n_nonzero = np.count_nonzero(X) if isinstance(X, np.ndarray) else X.count_nonzero()
    return bool(n_nonzero < X.shape[0] * X.shape[1])


def advise_on_hashes(X: UserInput) -> str:
    """Return an error message on what to do with ``X`` if it looks like hashes, or else "".

    This is for an ``X`` that could not be read as points. Hashes are either a vector of integers,
    or an array of 64-bit ones.
    """
    values = as_array(X, "X")
    if values.dtype.kind not in "iu" or not values.size:
        return ""
    if values.ndim != 1 and (values.ndim != 2 or values.itemsize < 8):
        return ""
    problem = "This metric needs a column for each bit, but X looks like hashes"
    if values.ndim == 2 and values.shape[1] > MAX_PACKED_COLUMNS:
        return (
            f"{problem}. To compare them as values, as for MinHash signatures, pass "
            'metric="hamming". If they are bits packed into integers, unpack them. '
            f"{UNPACK_ADVICE}"
        )
    return f"{problem} packed into integers. {UNPACK_ADVICE}"
