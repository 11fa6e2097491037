"""Turn containers into NumPy arrays of the same values, or refuse them."""

from numbers import Integral

import numpy as np
from scipy import sparse

from .errors import InvalidInput
from .types import UserInput

PLAIN_TYPES = {float, int, bool, np.float64, np.float32, np.int64, np.int32, np.bool_}
UNIT_PACKAGES = {"astropy", "unyt", "pint", "pynbody", "swiftsimio", "quantities", "yt"}


def is_dask(value: UserInput) -> bool:
    return hasattr(value, "__dask_graph__") and value.__dask_graph__() is not None


def is_data_frame(X: UserInput) -> bool:
    return hasattr(X, "columns") and hasattr(X, "dtypes") and not is_dask(X)


def is_missing(item: UserInput) -> bool:
    """None, or pandas' NA."""
    return item is None or type(item).__name__ == "NAType"


def field_names(X: UserInput) -> tuple[str, ...]:
    """The columns of a structured array or an astropy table. Nothing else has any."""
    return getattr(getattr(X, "dtype", None), "names", None) or ()


def column_names(X: UserInput) -> list[str]:
    """Those of any frame or table."""
    return [str(name) for name in (X.columns if is_data_frame(X) else field_names(X))]


def refuse_wrappers(value: UserInput, name: str) -> None:
    """Refuse what NumPy would convert with a loss: of units, of a mask, or of all the memory."""
    if isinstance(value, list | tuple):
        if not PLAIN_TYPES.issuperset(map(type, value)):
            for item in value:
                refuse_wrappers(item, name)
        return
    if is_dask(value):
        raise InvalidInput(
            f"{name} is a Dask collection, which would be loaded whole. Pass {name}.compute(). "
            "Points too many for memory are for sklearn_fof.distributed.DaskFriendsOfFriends."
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


def as_array(value: UserInput, name: str) -> np.ndarray:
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


def as_lengths(value: UserInput, name: str) -> np.ndarray:
    """Floats of any shape. Booleans would pass for lengths of 0 and 1."""
    if (array := as_array(value, name)).dtype == bool:
        raise InvalidInput(f"{name} must hold numbers, not booleans; got {value!r}.")
    return as_floats(array, name)


def as_matrix(X: UserInput, name: str) -> np.ndarray:
    """The values of any dense container, in native float32 or float64."""
    if is_data_frame(X):
        return as_floats(frame_as_array(X, name), name)
    if field_names(X) and not is_dask(X):
        return stack_columns([(key, X[key]) for key in field_names(X)], name)
    return as_floats(as_array(X, name), name)


def frame_as_array(frame: UserInput, name: str) -> np.ndarray:
    if hasattr(type(frame), "collect"):
        raise InvalidInput(f"{name} is a lazy frame. Pass {name}.collect().")
    if not len(frame.columns) or set(map(str, frame.dtypes)) in ({"float32"}, {"float64"}):
        return np.asarray(frame)
    columns = frame.items() if hasattr(frame, "items") else frame.to_dict().items()
    return stack_columns([(key, np.asarray(column)) for key, column in columns], name)


def stack_columns(columns: list[tuple[str, UserInput]], name: str) -> np.ndarray:
    """Convert a column at a time, since a common type could round or reinterpret some."""
    titled = [(column, f"{name}[{key!r}]") for key, column in columns]
    arrays = [as_floats(as_array(column, title), title) for column, title in titled]
    if any(array.ndim != 1 for array in arrays):
        raise InvalidInput(f"{name} must have one number in each cell.")
    return np.stack(arrays).T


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
        try:
            floats.flat[place] = number = np.nan if is_missing(item) else float(item)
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
