"""The one door for arrays. What leaves it is finite, native and means what the user gave.

Dense results may share memory with the input, so nothing writes to them or keeps them.
"""

import ctypes
from numbers import Integral
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.utils import check_array

from ._engine.threads import spans
from ._engine.tree import MAX_POINTS

# The kernels index with a C long, which has 32 bits on Windows.
MAX_VALUES = 2 ** (8 * ctypes.sizeof(ctypes.c_long) - 2)

PLAIN_TYPES = {float, int, bool, np.float64, np.float32, np.int64, np.int32, np.bool_}
UNIT_PACKAGES = {"astropy", "unyt", "pint", "pynbody", "swiftsimio", "quantities", "yt"}


class InvalidInput(ValueError, TypeError):
    """Like scikit-learn's parameter errors, this is caught as either."""


def is_dask(value: Any) -> bool:
    return hasattr(value, "__dask_graph__") and value.__dask_graph__() is not None


def refuse_wrappers(value: Any, name: str) -> None:
    """Refuse what NumPy would convert with a loss: of units, of a mask, or of all the memory."""
    if isinstance(value, list | tuple):
        if not PLAIN_TYPES.issuperset(map(type, value)):
            for item in value:
                refuse_wrappers(item, name)
        return
    if is_dask(value):
        raise InvalidInput(
            f"{name} is a Dask collection, which would be loaded whole. Use "
            f"sklearn_fof.distributed.DaskFriendsOfFriends, or pass {name}.compute()."
        )
    packages = {kind.__module__.partition(".")[0] for kind in type(value).__mro__}
    if packages & UNIT_PACKAGES:
        if hasattr(value, "colnames"):
            refuse_wrappers([value[column] for column in value.colnames], name)
        elif (unit := getattr(value, "unit", getattr(value, "units", None))) is not None:
            raise InvalidInput(
                f"{name} carries units ({unit}), which would be ignored. Convert the points and "
                "every length to one unit, and pass plain numbers: `quantity.to_value(unit)`."
            )
    if packages & {"numpy", "astropy"} and np.any(getattr(value, "mask", False)):
        raise InvalidInput(f"{name} has masked entries. Drop or fill them first.")


def as_array(value: Any, name: str) -> np.ndarray:
    refuse_wrappers(value, name)
    if sparse.issparse(value):
        raise InvalidInput(f"{name} is sparse, but dense data is required. Use {name}.toarray().")
    try:
        array = np.asarray(value)
    except ValueError as error:
        raise InvalidInput(f"{name} is not a regular array: {error}") from error
    # Beside a float in a list, a long integer has been rounded already.
    if (
        isinstance(value, list | tuple)
        and array.dtype == float
        and np.any(np.abs(array) >= 2.0**53)
    ):
        return np.asarray(value, object)
    return array


def as_floats(array: np.ndarray, name: str) -> np.ndarray:
    """The same values in native float32 or float64."""
    kind, size = array.dtype.kind, array.dtype.itemsize
    if kind == "c":
        raise InvalidInput(f"Complex data not supported: {name} must hold real numbers.")
    if kind == "O":
        return objects_as_floats(array, name)
    if kind not in "fiub":
        raise InvalidInput(
            f"{name} must hold numbers, not strings, dates or records; got dtype {array.dtype}."
        )
    with np.errstate(over="ignore", invalid="ignore"):
        floats = array.astype(np.float32 if kind == "f" and size <= 4 else np.float64, copy=False)
        at_risk = size > 8 or (kind != "f" and size == 8 and np.any(np.abs(floats) >= 2.0**53))
        if at_risk and not np.array_equal(floats.astype(array.dtype), array, equal_nan=True):
            raise rounded(name)
    return floats


def objects_as_floats(array: np.ndarray, name: str) -> np.ndarray:
    floats = np.empty(array.shape)
    for place, item in enumerate(array.flat):
        if type(item) not in PLAIN_TYPES:
            refuse_wrappers(item, name)
            if isinstance(item, str | bytes | complex | np.datetime64 | np.timedelta64):
                raise InvalidInput(f"{name} must hold real numbers; found {item!r}.")
        missing = item is None or type(item).__name__ == "NAType"
        try:
            floats.flat[place] = number = np.nan if missing else float(item)
        except (TypeError, ValueError, OverflowError) as error:
            raise InvalidInput(f"{name} must hold numbers: {error}") from error
        if isinstance(item, Integral) and int(item) != number:
            raise rounded(name)
    return floats


def rounded(name: str) -> InvalidInput:
    return InvalidInput(
        f"{name} holds values that float64 would round. Subtract an offset, or convert them "
        "yourself if the loss does not matter."
    )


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
    X: Any,
    name: str = "X",
    *,
    accept_sparse: bool = False,
    allow_nan: bool = False,
    min_rows: int = 1,
) -> Any:
    """A 2-D array of float32 or float64 in any layout, or a CSR matrix of float64."""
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


def check_shape(X: Any, name: str, min_rows: int) -> None:
    if X.ndim != 2 or X.shape[0] < min_rows or not X.shape[1]:
        # scikit-learn's own messages are the ones that its users know.
        check_array(X, accept_sparse=True, ensure_all_finite=False, input_name=name)


def refuse_oversize(shape: tuple[int, ...], name: str, dense: bool) -> None:
    if len(shape) == 2 and (shape[0] > MAX_POINTS or (dense and shape[0] * shape[1] > MAX_VALUES)):
        raise InvalidInput(
            f"{name} of shape {shape} is past the limit of {MAX_POINTS} rows and {MAX_VALUES} "
            "values. Use sklearn_fof.distributed.DaskFriendsOfFriends."
        )


def is_frame(X: Any) -> bool:
    return hasattr(X, "columns") and hasattr(X, "dtypes") and not is_dask(X)


def frame_as_array(frame: Any, name: str) -> np.ndarray:
    """Convert a column at a time, since a common type could round or reinterpret some."""
    if hasattr(type(frame), "collect"):
        raise InvalidInput(f"{name} is a lazy frame. Pass {name}.collect().")
    if not len(frame.columns) or set(map(str, frame.dtypes)) in ({"float32"}, {"float64"}):
        return np.asarray(frame)
    columns = frame.items() if hasattr(frame, "items") else frame.to_dict().items()
    arrays = [as_floats(np.asarray(column), f"{name}[{key!r}]") for key, column in columns]
    if any(array.ndim != 1 for array in arrays):
        raise InvalidInput(f"{name} must have one number in each cell.")
    return np.stack(arrays).T


def check_numbers(value: Any, name: str, *, finite: bool = True, least: int | None = None) -> Any:
    """A float64 array of any shape."""
    numbers = as_floats(as_array(value, name), name).astype(np.float64, copy=False)
    if finite:
        refuse_non_finite(numbers, name)
    if least is not None and numbers.size and numbers.min() < least:
        raise InvalidInput(f"{name} must not be negative; found {numbers.min():g}.")
    return numbers


def check_column(array: Any, name: str, n_rows: int) -> Any:
    if array.shape != (n_rows,):
        raise InvalidInput(
            f"{name} must have one value for each of the {n_rows} rows of X; "
            f"got shape {array.shape}."
        )
    return array


def check_weights(value: Any, name: str, n_rows: int) -> np.ndarray:
    """One number for all rows, or one each; none negative."""
    weights = check_numbers(value, name, least=0)
    return check_column(weights, name, n_rows) if weights.ndim else np.full(n_rows, weights)


def check_labels(labels: Any, name: str, n_rows: int) -> np.ndarray:
    array = check_column(as_array(labels, name), name, n_rows)
    if n_rows and array.dtype.kind not in "iu":
        raise InvalidInput(
            f"{name} must be integers, negative for noise, with none missing; got {array.dtype}."
        )
    if n_rows and array.dtype.kind == "u" and int(array.max()) >= 2**63:
        raise InvalidInput(f"{name} must be below 2**63.")
    return array.astype(np.int64, copy=False)


def check_mask(value: Any, name: str, n_rows: int) -> np.ndarray:
    mask = as_array(value, name)
    if mask.size and mask.dtype != bool:
        raise InvalidInput(
            f"{name} must be a boolean mask with no missing value; got dtype {mask.dtype}."
        )
    return check_column(mask, name, n_rows).astype(bool)


def check_roles(
    linkable: Any, attachable: Any, n_rows: int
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


def check_graph(given: Any, converted: Any) -> None:
    """In a sparse matrix of distances, what is stored matters as much as its value."""
    if given.format in ("bsr", "dia"):
        raise InvalidInput(
            f"With metric='precomputed', a sparse X cannot be in {given.format} format, which "
            "does not tell a distance of 0 from an absent one. Build it as CSR."
        )
    if given.nnz != converted.nnz:
        raise InvalidInput(
            "With metric='precomputed', a sparse X cannot list a pair twice: SciPy would add the "
            "two distances."
        )


def check_latitudes(X: np.ndarray) -> None:
    """Columns of latitude and longitude, in radians."""
    if X.shape[1] != 2:
        raise InvalidInput(
            f"metric='haversine' needs X to have 2 columns, latitude and longitude; "
            f"got {X.shape[1]}."
        )
    # In float32, the nearest value to a pole or a full turn is just beyond it.
    for column, what, limit in (0, "latitude", np.pi / 2), (1, "longitude", 4 * np.pi):
        if (largest := float(np.abs(X[:, column]).max())) > float(np.float32(limit)):
            raise InvalidInput(
                f"metric='haversine' takes latitude, then longitude, in radians, but X has a "
                f"{what} of magnitude {largest:g}. If these are degrees, use np.radians."
            )


def check_galaxies(X: np.ndarray) -> None:
    """Columns of right ascension and declination in degrees, and distance."""
    if X.shape[1] != 3:
        raise InvalidInput(
            "X must have 3 columns: right ascension and declination in degrees, and distance; "
            f"got {X.shape[1]} feature(s)."
        )
    if (largest := np.abs(X[:, 1]).max()) > 90:
        raise InvalidInput(
            f"The declination (column 1 of X) must be within ±90 degrees; found {largest:g}."
        )
    if X[:, 2].min() < 0:
        raise InvalidInput(
            f"The distance (column 2 of X) must not be negative; found {X[:, 2].min():g}."
        )
