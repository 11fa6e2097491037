"""The one door for arrays. What leaves it is finite, native and means what the user gave.

Dense results may share memory with the input, so nothing writes to them or keeps them.
"""

import ctypes
from typing import Any, TypeVar

import numpy as np
from scipy import sparse
from sklearn.utils import check_array

from .._kdtree.build import MAX_POINTS
from .._runtime.parallel import Workers, batches
from .conversion import as_array, as_floats, as_matrix, is_dask
from .errors import InvalidInput
from .types import Rows, UserInput

# The kernels index with a C long, which has 32 bits on Windows.
MAX_VALUES = 2 ** (8 * ctypes.sizeof(ctypes.c_long) - 2)

# In memory or on Dask.
Column = TypeVar("Column", bound=Any)


def refuse_non_finite(
    array: np.ndarray, name: str, allow_nan: bool = False, workers: Workers | None = None
) -> None:
    rows = np.atleast_1d(array)
    if rows.dtype == bool:
        return
    blocks = [
        rows[slice(*s)] for s in batches(len(rows), (1 << 19) * len(rows) // (rows.size + 1) + 1)
    ]
    finite = (workers or Workers()).map(lambda block: np.isfinite(block).all(), blocks)
    for block, is_finite in zip(blocks, finite, strict=True):
        if not is_finite and np.isinf(block).any():
            raise InvalidInput(f"Input {name} contains infinity.")
        if not is_finite and not allow_nan:
            raise InvalidInput(f"Input {name} contains NaN or a missing value.")


def are_numbers(values: np.ndarray, allow_nan: bool) -> np.ndarray:
    return ~np.isinf(values) if allow_nan else np.isfinite(values)


def zero_unused_non_finite(array: Rows, used: np.ndarray | None, allow_nan: bool = False) -> Rows:
    """Rows that are not ``used`` may hold anything. Zeros replace what is not a finite number."""
    if used is None or np.isfinite(array if isinstance(array, np.ndarray) else array.data).all():
        return array
    if not isinstance(array, np.ndarray):
        filled = array.copy()
        filled.data = zero_unused_non_finite(
            array.data, np.repeat(used, np.diff(array.indptr)), allow_nan
        )
        return filled
    holes = (~are_numbers(array, allow_nan).T & ~used).T
    return np.where(holes, array.dtype.type(0), array)


def read_points(
    X: UserInput,
    name: str = "X",
    *,
    accept_sparse: bool = False,
    accept_bits: bool = False,
    min_rows: int = 1,
) -> Rows:
    """Check all but the values, which may not be finite."""
    if not is_dask(X):
        refuse_oversize(getattr(X, "shape", ()), name, dense=not sparse.issparse(X))
    if accept_sparse and sparse.issparse(X):
        check_shape(X, name, min_rows)
        X = sparse.csr_matrix(X)
        data = as_floats(X.data, name).astype(np.float64)
        X = sparse.csr_matrix((data, X.indices.copy(), X.indptr.copy()), shape=X.shape)
        X.check_format(full_check=True)
        X.sum_duplicates()
        return X
    is_bits = accept_bits and type(X) is np.ndarray and X.dtype == bool
    points = X if is_bits else as_matrix(X, name)
    check_shape(points, name, min_rows)
    return points


def check_finite(
    array: Rows,
    name: str,
    used: np.ndarray | None = None,
    allow_nan: bool = False,
    workers: Workers | None = None,
) -> Rows:
    array = zero_unused_non_finite(array, used, allow_nan)
    refuse_non_finite(
        array if isinstance(array, np.ndarray) else array.data, name, allow_nan, workers
    )
    return array


def check_points(X: UserInput, name: str = "X") -> np.ndarray:
    return check_finite(read_points(X, name), name)


def finite_rows(X: Rows, allow_nan: bool = False) -> np.ndarray:
    if isinstance(X, np.ndarray):
        return np.asarray(are_numbers(X, allow_nan).all(axis=1))
    return np.diff(np.append(0, np.cumsum(~are_numbers(X.data, allow_nan)))[X.indptr]) == 0


def check_shape(X: Rows, name: str, min_rows: int) -> None:
    if X.ndim != 2 or X.shape[0] < min_rows or (X.shape[0] and not X.shape[1]):
        # scikit-learn's own messages are the ones that its users know.
        check_array(X, accept_sparse=True, ensure_all_finite=False, input_name=name)


def refuse_oversize(shape: tuple[int, ...], name: str, dense: bool) -> None:
    if len(shape) == 2 and (shape[0] > MAX_POINTS or (dense and shape[0] * shape[1] > MAX_VALUES)):
        raise InvalidInput(
            f"{name} of shape {shape} is past the limit of {MAX_POINTS} rows and {MAX_VALUES} "
            "values. Use sklearn_fof.distributed.DaskFriendsOfFriends."
        )


def check_numbers(
    value: UserInput, name: str, *, finite: bool = True, least: int | None = None
) -> np.ndarray:
    """A float64 array of any shape."""
    numbers = as_floats(as_array(value, name), name).astype(np.float64, copy=False)
    if finite:
        refuse_non_finite(numbers, name)
    if least is not None and numbers.size and numbers.min() < least:
        raise InvalidInput(f"{name} must not be negative; found {numbers.min():g}.")
    return numbers


def check_column(array: Column, name: str, n_rows: int) -> Column:
    if array.shape != (n_rows,):
        raise InvalidInput(
            f"{name} must have one value for each of the {n_rows} rows of X; "
            f"got shape {array.shape}."
        )
    return array


def read_column(value: UserInput, name: str, n_rows: int) -> np.ndarray:
    """One number for all rows, or one each, which may not be finite."""
    values = check_numbers(value, name, finite=False)
    return check_column(values, name, n_rows) if values.ndim else np.full(n_rows, values)


def check_weights(
    value: UserInput, name: str, n_rows: int, used: np.ndarray | None = None
) -> np.ndarray:
    """One number for all rows, or one each; none negative."""
    return check_numbers(
        zero_unused_non_finite(read_column(value, name, n_rows), used), name, least=0
    )


def check_labels(labels: UserInput, name: str, n_rows: int) -> np.ndarray:
    array = check_column(as_array(labels, name), name, n_rows)
    if n_rows and array.dtype.kind not in "iu":
        raise InvalidInput(
            f"{name} must be integers, negative for noise, with none missing; got {array.dtype}."
        )
    if n_rows and array.dtype.kind == "u" and int(array.max()) >= 2**63:
        raise InvalidInput(f"{name} must be below 2**63.")
    return array.astype(np.int64, copy=False)


def check_mask(value: UserInput, name: str, n_rows: int) -> np.ndarray:
    mask = as_array(value, name)
    if mask.size and mask.dtype != bool:
        raise InvalidInput(
            f"{name} must be a boolean mask with no missing value; got dtype {mask.dtype}."
        )
    return check_column(mask, name, n_rows).astype(bool)


def check_roles(
    linkable: UserInput, attachable: UserInput, n_rows: int
) -> tuple[np.ndarray | None, np.ndarray | None]:
    """Two masks; the first is None if all rows link, and the second if none attach."""
    attaching = None if attachable is None else check_mask(attachable, "attachable", n_rows)
    if linkable is None:
        linking = None if attaching is None else ~attaching
    else:
        linking = check_mask(linkable, "linkable", n_rows)
        if attaching is not None and (both := linking & attaching).any():
            raise InvalidInput(
                f"A row cannot be both linkable and attachable, as {both.sum()} rows are."
            )
    return (
        None if linking is None or linking.all() else linking,
        None if attaching is None or not attaching.any() else attaching,
    )


def used_rows(linking: np.ndarray | None, attaching: np.ndarray | None) -> np.ndarray | None:
    """A mask of the rows that have a role, given those of `check_roles`; None if all have."""
    used = linking if linking is None or attaching is None else linking | attaching
    return None if used is None or used.all() else used
