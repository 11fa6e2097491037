"""Check the arrays that users pass in: points, weights, labels and masks.

A checked array is in native byte order, and holds the values that the user gave: `as_array`,
`as_matrix` and `as_floats` refuse input that would lose physical units, digits, or the mask of a
masked array in conversion. A checked array is also finite, unless an option says otherwise or it
comes from a ``read_*`` function. Those leave the test of finiteness to the caller, to be made once
the used rows are known. Dense results may share memory with the input, so callers must neither
write to them nor keep them.

Throughout, ``name`` is the argument's name for error messages. ``used`` is a boolean mask of the
rows that take part in the computation, or None if all do. In unused rows, each NaN or infinity is
replaced by 0 in the result. ``workers`` spreads a check over threads, and None means one thread.
The type `Rows` is a NumPy array or a CSR matrix.
"""

import ctypes
import math
from datetime import date, timedelta
from decimal import Decimal
from numbers import Real
from typing import Any, TypeVar

import numpy as np
from scipy import sparse
from sklearn.utils import check_array

from .._geometry.box import value_range
from .._geometry.length_scales import MAX_LENGTH_SCALE, MIN_LENGTH_SCALE
from .._kdtree.build import MAX_POINTS
from .._runtime.parallel import Workers, batches
from .conversion import (
    NATIVE_FLOATS,
    WouldRound,
    as_array,
    as_floats,
    as_lengths,
    is_dask,
    is_missing,
)
from .errors import InvalidInput
from .letters import NO_LETTER, code_points, holds_letters
from .tables import as_integer_matrix, as_matrix
from .types import Rows, UserInput

# The largest number of values in a dense array of points. The compiled kernels index with a C
# long, which has 32 bits on Windows. One bit is its sign, and another is left as a margin.
MAX_VALUES = 2 ** (8 * ctypes.sizeof(ctypes.c_long) - 2)

# Finiteness is tested in batches of rows that hold about this many values.
VALUES_PER_BATCH = 1 << 19

# What to do about points that are not finite, in a fit and in a catalogue.
LINKABLE_ADVICE = (
    "Drop such rows, or have a fit leave them out as noise by passing a mask of the others. For a "
    "dense X, that is linkable=np.isfinite(X).all(axis=1)."
)
NOISE_ADVICE = "To leave such rows out, give them the label -1."

# The Python objects that may serve as priorities. pandas's timestamps are dates.
RANKED_TYPES = Real, Decimal, np.bool_, date, timedelta, np.datetime64

# A NumPy or Dask array that should have one value for each row of X.
Column = TypeVar("Column", bound=Any)


def refuse_non_finite(
    array: np.ndarray,
    name: str,
    allow_nan: bool = False,
    workers: Workers | None = None,
    advice: str = "",
) -> None:
    """Raise an error if the array holds infinity, or holds NaN and that is not allowed.

    The message ends with the ``advice``.
    """
    if array.dtype.kind != "f" or not array.size:
        return

    def is_finite(block: np.ndarray) -> bool:
        if block.dtype in NATIVE_FLOATS:
            return not math.isnan(value_range(block)[0])
        return bool(np.isfinite(block).all())

    if array.size <= VALUES_PER_BATCH and is_finite(array):
        return
    rows = np.atleast_1d(array)
    # Adding 1 keeps both the divisor and the result above 0.
    batch_size = VALUES_PER_BATCH * len(rows) // (rows.size + 1) + 1
    blocks = [rows[slice(*batch)] for batch in batches(len(rows), batch_size)]
    finite = (workers or Workers()).map(is_finite, blocks)
    for block, passes in zip(blocks, finite, strict=True):
        if not passes and np.isinf(block).any():
            raise InvalidInput(f"Input {name} contains infinity. {advice}".rstrip())
        if not passes and not allow_nan:
            raise InvalidInput(f"Input {name} contains NaN or a missing value. {advice}".rstrip())


def valid_values(values: np.ndarray, allow_nan: bool) -> np.ndarray:
    """Return a mask of the values that are finite, or are NaN where that is allowed."""
    if holds_letters(values):  # An absent letter counts as NaN.
        return (code_points(values) != NO_LETTER) | allow_nan
    return ~np.isinf(values) if allow_nan else np.isfinite(values)


def zero_unused_non_finite(array: Rows, used: np.ndarray | None, allow_nan: bool = False) -> Rows:
    """Return the array with 0 in place of each non-finite value in a row that is not ``used``.

    With ``allow_nan``, only infinities are replaced. The input is never changed.
    """
    if used is None or np.isfinite(array if isinstance(array, np.ndarray) else array.data).all():
        return array
    if not isinstance(array, np.ndarray):
        filled = array.copy()
        filled.data = zero_unused_non_finite(
            array.data, np.repeat(used, np.diff(array.indptr)), allow_nan
        )
        return filled
    # Transposing lets ``used`` broadcast over the rows of both 1-D and 2-D arrays.
    to_replace = (~valid_values(array, allow_nan).T & ~used).T
    return np.where(to_replace, array.dtype.type(0), array)


def read_points(
    X: UserInput,
    name: str = "X",
    *,
    accept_sparse: bool = False,
    accept_bits: bool = False,
    accept_integers: bool = False,
    min_rows: int = 1,
) -> Rows:
    """Return the points as a 2-D array of float32 or float64, which may hold non-finite values.

    With ``accept_sparse``, sparse input gives a new CSR matrix of float64, in which duplicate
    entries are summed. With ``accept_bits``, a NumPy array of booleans is returned as it is. With
    ``accept_integers``, so is one of integers, and other dense integers that float64 would round
    give int64 or uint64.
    """
    if not is_dask(X):
        refuse_oversize(getattr(X, "shape", ()), name, dense=not sparse.issparse(X))
    if accept_sparse and sparse.issparse(X):
        check_shape(X, name, min_rows)
        return read_sparse(X, name)
    is_bits = accept_bits and type(X) is np.ndarray and X.dtype == bool
    keeps_integers = accept_integers and isinstance(X, np.ndarray) and X.dtype.kind in "iu"
    try:
        is_kept = is_bits or (keeps_integers and X.dtype.isnative)
        points = as_array(X, name) if is_kept else as_matrix(X, name)
    except WouldRound:
        if not accept_integers or (integers := as_integer_matrix(X, name)) is None:
            raise
        points = integers
    check_shape(points, name, min_rows)
    return points


def read_sparse(X: sparse.spmatrix, name: str) -> sparse.csr_matrix:
    """Return a new CSR matrix of float64 with the values of ``X.toarray()``, and no duplicates."""
    X = sparse.csr_matrix(X)
    # Duplicates are summed in the type of X, in which True + True is True. All three arrays are
    # copied, since `sum_duplicates` works in place.
    data = X.data if X.dtype.kind in "biu" else as_floats(X.data, name)
    data = data.astype(data.dtype.newbyteorder("="))
    X = sparse.csr_matrix((data, X.indices.copy(), X.indptr.copy()), shape=X.shape)
    X.check_format(full_check=True)
    X.sum_duplicates()
    X.data = as_floats(X.data, name).astype(np.float64, copy=False)
    return X


def check_finite(
    array: Rows,
    name: str,
    used: np.ndarray | None = None,
    allow_nan: bool = False,
    workers: Workers | None = None,
    advice: str = "",
) -> Rows:
    """Refuse non-finite values in ``used`` rows, and return the array with 0 for those elsewhere.

    With ``allow_nan``, NaN is neither refused nor replaced. An error ends with the ``advice``.
    """
    if holds_letters(array):
        advice = advice.removeprefix(LINKABLE_ADVICE).strip()  # That advice is for numbers.
        is_valid = valid_values(array if used is None else array[used], allow_nan)
        if not is_valid.all():
            raise InvalidInput(
                f"Input {name} contains None, NaN, an empty string or a null character in place of "
                f"a letter. {advice}".rstrip()
            )
        return array
    array = zero_unused_non_finite(array, used, allow_nan)
    refuse_non_finite(
        array if isinstance(array, np.ndarray) else array.data, name, allow_nan, workers, advice
    )
    return array


def check_points(X: UserInput, name: str = "X") -> np.ndarray:
    """Return the points as a finite 2-D array of float32 or float64, with at least one row."""
    return check_finite(read_points(X, name), name)


def finite_rows(X: Rows, allow_nan: bool = False) -> np.ndarray:
    """Return a mask of the rows that hold only finite values, or also NaN if that is allowed."""
    if isinstance(X, np.ndarray):
        return np.asarray(valid_values(X, allow_nan).all(axis=1))
    # A sparse row is valid if the running count of invalid values does not grow across it.
    return np.diff(np.append(0, np.cumsum(~valid_values(X.data, allow_nan)))[X.indptr]) == 0


def check_shape(X: Rows, name: str, min_rows: int) -> None:
    """Refuse an array that is not 2-D, or has too few rows, or has rows but no columns.

    ``min_rows`` is 1, or 0 to allow an array with no rows.
    """
    if X.ndim != 2 or X.shape[0] < min_rows or (X.shape[0] and not X.shape[1]):
        # Let scikit-learn raise the error, since its users know its messages.
        check_array(X, accept_sparse=True, ensure_all_finite=False, input_name=name)


def refuse_oversize(shape: tuple[int, ...], name: str, dense: bool) -> None:
    """Refuse a 2-D shape with more rows or, if dense, more values than the kernels can index.

    They number rows in int32, so `MAX_POINTS` is just below 2**31.
    """
    if len(shape) == 2 and (shape[0] > MAX_POINTS or (dense and shape[0] * shape[1] > MAX_VALUES)):
        raise InvalidInput(
            f"{name} of shape {shape} is past the limit of {MAX_POINTS} rows and {MAX_VALUES} "
            "values. Use sklearn_fof.distributed.DaskFriendsOfFriends."
        )


def check_numbers(
    value: UserInput, name: str, *, finite: bool = True, non_negative: bool = False
) -> np.ndarray:
    """Return the value as a float64 array of any shape.

    ``finite`` refuses NaN and infinity, and ``non_negative`` refuses values below 0.
    """
    numbers = as_floats(as_array(value, name), name).astype(np.float64, copy=False)
    if finite:
        refuse_non_finite(numbers, name)
    if non_negative and numbers.size and numbers.min() < 0:
        raise InvalidInput(f"{name} must not be negative; found {numbers.min():g}.")
    return numbers


def check_column(array: Column, name: str, n_rows: int) -> Column:
    """Return the array unchanged, provided that its shape is ``(n_rows,)``."""
    if array.shape != (n_rows,):
        raise InvalidInput(
            f"{name} must have one value for each of the {n_rows} rows of X; "
            f"got shape {array.shape}."
        )
    return array


def read_column(value: UserInput, name: str, n_rows: int) -> np.ndarray:
    """Return one float64 for each row, which may be non-finite. A scalar serves all rows."""
    values = check_numbers(value, name, finite=False)
    return check_column(values, name, n_rows) if values.ndim else np.full(n_rows, values)


def check_weights(
    value: UserInput, name: str, n_rows: int, used: np.ndarray | None = None
) -> np.ndarray:
    """Return one finite, non-negative float64 for each row. A scalar serves all rows."""
    return check_numbers(
        zero_unused_non_finite(read_column(value, name, n_rows), used), name, non_negative=True
    )


def check_labels(labels: UserInput, name: str, n_rows: int) -> np.ndarray:
    """Return one int64 cluster label for each row. Negative labels stand for noise."""
    array = check_column(as_array(labels, name), name, n_rows)
    if n_rows and array.dtype.kind not in "iu":
        has_holes = array.dtype.kind == "f" and np.isnan(array).any()
        found = "missing values" if has_holes else f"dtype {array.dtype}"
        raise InvalidInput(
            f"{name} must be integers, negative for noise, with none missing; got {found}."
        )
    if n_rows and array.dtype.kind == "u" and int(array.max()) >= 2**63:
        raise InvalidInput(f"{name} must be below 2**63, to fit in int64.")
    return array.astype(np.int64, copy=False)


def check_label_vector(labels: UserInput, name: str) -> np.ndarray:
    """Return any number of cluster labels as a 1-D array of int64."""
    if (array := as_array(labels, name)).ndim != 1 or len(array) > MAX_POINTS:
        raise InvalidInput(
            f"{name} must be 1-D, with one label for each of at most {MAX_POINTS} rows; got shape "
            f"{array.shape}."
        )
    return check_labels(array, name, len(array))


def check_priority(priority: UserInput, n_rows: int) -> tuple[np.ndarray, np.ndarray]:
    """Return numbers that rank like each row's number or date, and a mask of the known ones.

    No integer is rounded. NaN, NaT, None and ``pandas.NA`` are unknown, and get any number.
    """
    values = check_column(as_array(priority, "priority"), "priority", n_rows)
    if values.dtype.kind in "mM":
        return values.astype(np.int64), ~np.isnat(values)
    if values.dtype.kind in "biuf":
        return values, values == values  # Only NaN differs from itself.
    items = values.astype(object)
    is_known = np.array([not is_missing(item) and item == item for item in items], bool)
    problem, ranks = "priority must hold either numbers or dates", np.zeros(n_rows, np.intp)
    for item in items[is_known]:
        if not isinstance(item, RANKED_TYPES):
            advice = " Convert strings with pandas.to_datetime." if isinstance(item, str) else ""
            raise InvalidInput(f"{problem}; found {item!r}.{advice}")
    try:
        ranks[is_known] = np.unique(items[is_known], return_inverse=True)[1]
    except TypeError as error:
        raise InvalidInput(f"{problem}: {error}.") from None
    return ranks, is_known


def check_mask(value: UserInput, name: str, n_rows: int) -> np.ndarray:
    """Return a copy of a boolean mask that has one value for each row."""
    mask = as_array(value, name)
    if mask.size and mask.dtype != bool:
        raise InvalidInput(
            f"{name} must be a boolean mask with no missing value; got dtype {mask.dtype}."
        )
    return check_column(mask, name, n_rows).astype(bool)


def check_roles(
    linkable: UserInput, attachable: UserInput, n_rows: int
) -> tuple[np.ndarray | None, np.ndarray | None]:
    """Return the masks of the linkable rows and of the attachable rows, which may not overlap.

    Linkable rows form the groups. An attachable row may take the label of a nearby group, but never
    connects two groups. A row that is neither takes no part.
    By default, every row that is not attachable is linkable. The first mask is None if all rows
    are linkable, and the second is None if no row is attachable.
    """
    is_attachable = None if attachable is None else check_mask(attachable, "attachable", n_rows)
    if linkable is None:
        is_linkable = None if is_attachable is None else ~is_attachable
    else:
        is_linkable = check_mask(linkable, "linkable", n_rows)
        if is_attachable is not None and (both := is_linkable & is_attachable).any():
            raise InvalidInput(
                "A row cannot be both linkable and attachable, but both masks are True for "
                f"{both.sum()} row(s)."
            )
    return (
        None if is_linkable is None or is_linkable.all() else is_linkable,
        None if is_attachable is None or not is_attachable.any() else is_attachable,
    )


def used_rows(linkable: np.ndarray | None, attachable: np.ndarray | None) -> np.ndarray | None:
    """Return a mask of the rows that are linkable or attachable, or None if all rows are.

    The arguments are the two masks that `check_roles` returns.
    """
    used = linkable if linkable is None or attachable is None else linkable | attachable
    return None if used is None or used.all() else used


def check_length_scales(
    value: UserInput, name: str, n_rows: int, used: np.ndarray | None = None
) -> np.ndarray:
    """Return a new array of one positive float64 for each row. A scalar serves all rows.

    A row that is not ``used`` may hold any number, and gets NaN if that is not valid.
    """
    values = as_lengths(value, name).astype(np.float64)
    values = check_column(values, name, n_rows) if values.ndim else np.full(n_rows, values)
    is_invalid = ~((values >= MIN_LENGTH_SCALE) & (values <= MAX_LENGTH_SCALE))
    if len(refused := values[is_invalid if used is None else is_invalid & used]):
        rule = f"between {MIN_LENGTH_SCALE:g} and {MAX_LENGTH_SCALE:g}"
        rule = rule if 0 < refused[0] < np.inf else "positive and finite"
        raise InvalidInput(f"{name} must be {rule}; found {refused[0]:g}.")
    values[is_invalid] = np.nan
    return values
