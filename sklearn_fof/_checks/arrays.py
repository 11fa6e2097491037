"""The one door for arrays. What leaves it is finite, native and means what the user gave.

Dense results may share memory with the input, so nothing writes to them or keeps them.
"""

import ctypes
from typing import Any, TypeVar

import numpy as np
from scipy import sparse
from sklearn.utils import check_array

from .._engine.threads import spans
from .._engine.tree import MAX_POINTS
from .conversion import as_array, as_floats, frame_as_array, is_dask, is_frame
from .errors import InvalidInput
from .types import Given, Rows

# The kernels index with a C long, which has 32 bits on Windows.
MAX_VALUES = 2 ** (8 * ctypes.sizeof(ctypes.c_long) - 2)

# In memory or on Dask.
Column = TypeVar("Column", bound=Any)


def refuse_non_finite(array: np.ndarray, name: str, allow_nan: bool = False) -> None:
    rows = np.atleast_1d(array)
    for start, stop in spans(len(rows), (1 << 20) * len(rows) // (rows.size + 1) + 1):
        block = rows[start:stop]
        if not np.isfinite(block).all():
            if np.isinf(block).any():
                raise InvalidInput(f"Input {name} contains infinity.")
            if not allow_nan:
                raise InvalidInput(f"Input {name} contains NaN or a missing value.")


def check_points(
    X: Given,
    name: str = "X",
    *,
    accept_sparse: bool = False,
    allow_nan: bool = False,
    min_rows: int = 1,
) -> Rows:
    if not is_dask(X):
        refuse_oversize(getattr(X, "shape", ()), name, dense=not sparse.issparse(X))
    if accept_sparse and sparse.issparse(X):
        check_shape(X, name, min_rows)
        X = sparse.csr_matrix(X)
        data = as_floats(X.data, name).astype(np.float64)
        X = sparse.csr_matrix((data, X.indices.copy(), X.indptr.copy()), shape=X.shape)
        X.check_format(full_check=True)
        X.sum_duplicates()
        refuse_non_finite(X.data, name, allow_nan)
        return X
    points = as_floats(frame_as_array(X, name) if is_frame(X) else as_array(X, name), name)
    check_shape(points, name, min_rows)
    refuse_non_finite(points, name, allow_nan)
    return points


def check_shape(X: Rows, name: str, min_rows: int) -> None:
    if X.ndim != 2 or X.shape[0] < min_rows or not X.shape[1]:
        # scikit-learn's own messages are the ones that its users know.
        check_array(X, accept_sparse=True, ensure_all_finite=False, input_name=name)


def refuse_oversize(shape: tuple[int, ...], name: str, dense: bool) -> None:
    if len(shape) == 2 and (shape[0] > MAX_POINTS or (dense and shape[0] * shape[1] > MAX_VALUES)):
        raise InvalidInput(
            f"{name} of shape {shape} is past the limit of {MAX_POINTS} rows and {MAX_VALUES} "
            "values. Use sklearn_fof.distributed.DaskFriendsOfFriends."
        )


def check_numbers(
    value: Given, name: str, *, finite: bool = True, least: int | None = None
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


def check_weights(value: Given, name: str, n_rows: int) -> np.ndarray:
    """One number for all rows, or one each; none negative."""
    weights = check_numbers(value, name, least=0)
    return check_column(weights, name, n_rows) if weights.ndim else np.full(n_rows, weights)


def check_labels(labels: Given, name: str, n_rows: int) -> np.ndarray:
    array = check_column(as_array(labels, name), name, n_rows)
    if n_rows and array.dtype.kind not in "iu":
        raise InvalidInput(
            f"{name} must be integers, negative for noise, with none missing; got {array.dtype}."
        )
    if n_rows and array.dtype.kind == "u" and int(array.max()) >= 2**63:
        raise InvalidInput(f"{name} must be below 2**63.")
    return array.astype(np.int64, copy=False)


def check_mask(value: Given, name: str, n_rows: int) -> np.ndarray:
    mask = as_array(value, name)
    if mask.size and mask.dtype != bool:
        raise InvalidInput(
            f"{name} must be a boolean mask with no missing value; got dtype {mask.dtype}."
        )
    return check_column(mask, name, n_rows).astype(bool)


def check_roles(
    linkable: Given, attachable: Given, n_rows: int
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
