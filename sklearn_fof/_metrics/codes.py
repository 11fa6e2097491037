"""Turn the values that the Hamming distance compares into integer codes.

That distance only tests values for equality, so they may be floats, letters, or integers that
float64 would round. The kernels read *codes*, which are integers of the narrowest type that keeps
the values apart. A *missing* value is one that equals the user's ``metric_params["missing"]``, and
differs from no other. That parameter is a number, NaN or a letter, or None if it was not given.

The *training points* are those that an index is built on. *Queries* are other rows, which may have
another type and may hold values that no training point has.
"""

import itertools
import math
from dataclasses import dataclass
from typing import Self, TypeAlias

import numpy as np
from scipy import sparse

from .._kernels.distance.codes import CHUNK, MISSING
from .._runtime.parallel import Workers, row_slices
from .._validation.arrays import refuse_oversize
from .._validation.conversion import cast_and_compare
from .._validation.letters import NO_LETTER, code_points, holds_letters
from .._validation.types import Rows

MissingValue: TypeAlias = float | str | None

# The code of a query's value that no training point has. The codes of all others are above it.
UNKNOWN = MISSING + 1

# The bits of a NaN. No finite float has these, or the pattern that follows them.
NAN_BITS = 0x7FF8 << 48


def as_numbers(X: np.ndarray) -> np.ndarray:
    """Return letters and booleans as unsigned integers, and any other values as they are."""
    if holds_letters(X):
        return code_points(X)
    return X.astype(np.uint8) if X.dtype == bool else X


def missing_in_type(missing: MissingValue, dtype: np.dtype) -> np.generic | None:
    """Return the missing value as `as_numbers` gives it for a type, or None if that has no such."""
    if missing is None:
        return None
    if dtype.kind in "SU":
        number = ord(missing) if isinstance(missing, str) else NO_LETTER
        return missing_in_type(number, np.dtype(f"u{dtype.itemsize}"))
    assert not isinstance(missing, str)
    if dtype.kind != "f":
        limits = np.iinfo(np.uint8 if dtype.kind == "b" else dtype)
        is_held = limits.min <= missing <= limits.max and missing == int(missing)
        return limits.dtype.type(int(missing)) if is_held else None
    with np.errstate(over="ignore"):
        value = dtype.type(missing)
    # A float such as -99.9 is rounded as the data were, but an integer must be held exactly.
    return value if isinstance(missing, float) or float(value) == missing else None


def find_missing(X: np.ndarray, missing: MissingValue) -> np.ndarray:
    """Return a mask of the values that are missing.

    NaN stands for a missing value that floats cannot hold. A float's rounding to float32 counts
    too, since validation widens that type in sparse matrices and in frames of mixed types.
    """
    value = missing_in_type(missing, X.dtype)
    if X.dtype.kind != "f" or missing is None:
        return np.zeros(X.shape, bool) if value is None else as_numbers(X) == value
    if value is None or np.isnan(value):
        return np.isnan(X)
    narrow = missing_in_type(missing, np.dtype(np.float32))
    is_rounded = narrow is not None and narrow != value and narrow != 0
    return (value == X) | (narrow == X) if is_rounded else value == X


@dataclass(frozen=True)
class Encoder:
    """Gives each value a code: its bits in a 64-bit type, minus those of a base, modulo 2**64.

    The base is such that no training value gets a code below 2, or one too large for ``dtype``.
    """

    value_dtype: np.dtype  # int64, uint64 or float64; it holds each training value exactly
    base: int
    dtype: np.dtype  # an unsigned type, which `encode` views as a signed one
    missing: MissingValue
    ignored_columns: np.ndarray  # All their values get the code MISSING.

    @classmethod
    def of(cls, X: np.ndarray, missing: MissingValue, ignored_columns: np.ndarray) -> Self:
        """Return the encoder with the narrowest codes for some training points."""
        values, others = as_numbers(X), (missing, ignored_columns)
        # These two reductions skip NaN, and give it only if there is nothing else.
        lowest, highest = (
            extreme.reduce(values, axis=None).item() for extreme in (np.fmin, np.fmax)
        )
        if values.dtype.kind == "f" and not (highest - lowest < 2**31 and is_integral(values)):
            return cls(np.dtype(np.float64), NAN_BITS, np.dtype(np.uint64), *others)
        value_dtype = np.dtype(np.uint64 if values.dtype.kind == "u" else np.int64)
        base = int(lowest) - UNKNOWN - 1
        if int(highest) - base >= 2**64:
            return cls(value_dtype, absent_base(values), np.dtype(np.uint64), *others)
        return cls(value_dtype, base, np.min_scalar_type(int(highest) - base), *others)

    def encode(self, X: np.ndarray, workers: Workers) -> np.ndarray:
        """Return the codes of training points or queries, with MISSING in any further columns."""
        n_features = X.shape[1]
        shape = len(X), math.ceil(n_features / CHUNK) * CHUNK
        refuse_oversize(shape, f"X, with its rows filled up to a multiple of {CHUNK},", dense=True)
        codes = np.zeros(shape, self.dtype)

        def encode_batch(rows: slice) -> None:
            batch = self.codes_of(as_numbers(X[rows]))
            if self.missing is not None:
                batch *= ~find_missing(X[rows], self.missing)  # MISSING is 0.
            batch[:, self.ignored_columns] = MISSING
            codes[rows, :n_features] = batch

        workers.map(encode_batch, row_slices(*X.shape))
        return codes.view(f"i{self.dtype.itemsize}")

    def codes_of(self, values: np.ndarray) -> np.ndarray:
        """Return the codes of some numbers, as if none were missing."""
        largest_code = int(np.iinfo(self.dtype).max)
        if values.dtype.kind != "f" and self.value_dtype.kind != "f":
            limits = np.iinfo(self.value_dtype)
            lowest = max(self.base + UNKNOWN + 1, limits.min)
            highest = min(self.base + largest_code, limits.max)
            if lowest <= int(values.min()) and int(values.max()) <= highest:
                # No code is out of range, so the subtraction may wrap around in the narrow type.
                return values.astype(self.dtype) - self.dtype.type(self.base & largest_code)
        converted, is_exact = cast_and_compare(values, self.value_dtype)
        converted += 0  # This turns -0.0 into 0.0.
        codes = converted.view(np.uint64) - np.uint64(self.base % 2**64)
        is_known = is_exact & (codes > UNKNOWN) & (codes <= np.uint64(largest_code))
        return np.where(is_known, codes, np.uint64(UNKNOWN)).astype(self.dtype)


def is_integral(X: np.ndarray) -> bool:
    """Return whether each of some floats is NaN, or an integer that int64 holds."""
    blocks = (X[rows] for rows in row_slices(*X.shape))
    return not any(
        np.any((np.floor(block) < block) | (np.abs(block) > 2.0**62)) for block in blocks
    )


def absent_base(X: np.ndarray) -> int:
    """Return a number that is not among some 64-bit integers, and nor is the next one."""
    rng, words = np.random.default_rng(0), X.view(np.uint64)
    while True:
        base = rng.integers(2**62, dtype=np.uint64)
        if not any(np.any(words[rows] - base <= UNKNOWN) for rows in row_slices(*X.shape)):
            return int(base)


def convert_for_comparison(
    X: np.ndarray, dtype: np.dtype, known: Rows, missing: MissingValue
) -> np.ndarray:
    """Return numbers in a 64-bit type, so that each equals the same ``known`` values as before.

    A value that the type cannot hold becomes one that is neither known nor missing. A missing value
    stays missing if the type can hold that, and otherwise becomes NaN. The type must then be float.
    """
    converted, is_exact = cast_and_compare(X, dtype)
    if not is_exact.all():
        # 0 is avoided too, since a sparse matrix holds it without storing it.
        taken = {
            *np.unique(known if isinstance(known, np.ndarray) else known.data).tolist(),
            missing,
        }
        converted[~is_exact] = next(k for k in itertools.count(1) if k not in taken)
    if (is_missing := find_missing(X, missing)).any():
        value = missing_in_type(missing, dtype)
        converted[is_missing] = np.nan if value is None else value
    return converted


def stack_values(X: Rows, Y: Rows, missing: MissingValue) -> Rows:
    """Stack two matrices of numbers, or two of letters, that have different types.

    A value of X differs from one of Y exactly where it did before. Within one matrix, values that
    differed may become equal. At most one matrix is sparse, and then so is the result.
    """
    if holds_letters(X):
        return np.concatenate([code_points(X), code_points(Y)], dtype=np.uint32).view("U1")
    if sparse.issparse(X) or sparse.issparse(Y):
        known, dtype = X if sparse.issparse(X) else Y, np.dtype(np.float64)
        parts = (
            rows if sparse.issparse(rows) else convert_for_comparison(rows, dtype, known, missing)
            for rows in (X, Y)
        )
        return sparse.vstack(list(map(sparse.csr_matrix, parts)), format="csr")
    # The values of one matrix are kept. If only one has missing values, it must be that one, since
    # the type of the other may be unable to hold them.
    kept = Y if find_missing(Y, missing).any() else X
    dtype = np.dtype(f"{'u' if kept.dtype == bool else kept.dtype.kind}8")
    return np.concatenate([convert_for_comparison(rows, dtype, kept, missing) for rows in (X, Y)])
