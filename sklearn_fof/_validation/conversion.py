"""Convert lists, series and other containers to NumPy arrays that hold the same values.

Input is refused if the conversion would lose physical units, a mask, or digits of an integer or of
a long double. Other Python objects, such as a `Decimal`, are rounded by `float`. Containers with
named columns are the subject of `tables`.

Objects of optional packages, such as pandas, are recognised by their attributes or type names, so
that no such package has to be imported. Throughout, ``name`` is the argument's name for error
messages.
"""

import itertools
from datetime import date
from numbers import Integral

import numpy as np
from scipy import sparse

from .errors import InvalidInput
from .types import UserInput

# Common scalar types that carry no unit or mask, so that their values need no closer look.
BARE_SCALAR_TYPES = {float, int, bool, np.float64, np.float32, np.int64, np.int32, np.bool_}

# What to do with strings that are given as points.
TEXT_ADVICE = "Turn texts into vectors first, for example with TfidfVectorizer."

# The types that the kernels read.
NATIVE_FLOATS = {np.dtype(np.float32), np.dtype(np.float64)}

# Scalar types that are not real numbers, although `float` accepts some of their values.
NOT_REAL_TYPES = str, bytes, complex, np.complexfloating, np.datetime64, np.timedelta64

# The packages whose arrays may carry physical units.
UNIT_PACKAGES = {"astropy", "unyt", "pint", "pynbody", "swiftsimio", "quantities", "yt"}

# What PyArrow, Polars and pandas call the method that lists a column's values as Python objects.
TO_LIST_METHODS = "to_pylist", "to_list", "tolist"

# An error about strings looks for the one to quote among this many of them.
N_INSPECTED_ITEMS = 100_000


class WouldRound(InvalidInput):
    """The input holds values that float64 cannot hold exactly."""


def is_dask(value: UserInput) -> bool:
    """Return whether the value is a Dask collection."""
    return hasattr(value, "__dask_graph__") and value.__dask_graph__() is not None


def is_missing(item: UserInput) -> bool:
    """Return whether the item is None or ``pandas.NA``."""
    return item is None or type(item).__name__ == "NAType"


def refuse_unsafe_containers(value: UserInput, name: str) -> None:
    """Refuse values with units, masked entries and Dask collections, also inside lists and tables.

    NumPy would silently drop the units or the mask, or load the whole collection into memory.
    """
    if type(value) is np.ndarray or type(value) in BARE_SCALAR_TYPES:
        return
    if isinstance(value, list | tuple):
        if not (BARE_SCALAR_TYPES | {str, bytes}).issuperset(map(type, value)):
            for item in value:
                refuse_unsafe_containers(item, name)
        return
    if is_dask(value):
        raise InvalidInput(
            f"{name} is a Dask collection, which would have to be loaded into memory. Pass "
            f"{name}.compute(), or use sklearn_fof.distributed.DaskFriendsOfFriends if the points "
            "do not fit in memory."
        )
    packages = {cls.__module__.partition(".")[0] for cls in type(value).__mro__}
    if packages & UNIT_PACKAGES:
        if hasattr(value, "colnames"):  # In an astropy table, each column has its own unit.
            refuse_unsafe_containers([value[column] for column in value.colnames], name)
        elif (unit := getattr(value, "unit", getattr(value, "units", None))) is not None:
            raise InvalidInput(
                f"{name} carries units ({unit}), which would be ignored. Convert the points and "
                "every length to one unit, and pass plain numbers: `quantity.to_value(unit)`."
            )
    # In other packages ``mask`` may mean something else; in pandas it is a method.
    if packages & {"numpy", "astropy"} and np.any(getattr(value, "mask", False)):
        raise InvalidInput(f"{name} has masked entries. Drop or fill them first.")


def as_array(value: UserInput, name: str) -> np.ndarray:
    """Return dense input as a NumPy array of any shape and dtype."""
    if type(value) is np.ndarray or type(value) is float:
        return np.asarray(value)
    refuse_unsafe_containers(value, name)
    if sparse.issparse(value):
        raise InvalidInput(f"{name} is sparse, but dense data is required. Use {name}.toarray().")
    try:
        array = np.asarray(value)
    except ValueError as error:
        raise InvalidInput(
            f"{name} is not a regular array, with rows of equal length: {error}"
        ) from error
    if array.dtype != float or isinstance(value, np.ndarray):
        return array
    # NumPy turns integers into floats if a list mixes the two, or if a column has missing values.
    # That rounds those beyond 2**53. An array of objects keeps them exact, so that the loss can be
    # detected or avoided.
    if isinstance(value, list | tuple):
        return np.asarray(value, object) if np.any(np.abs(array) >= 2.0**53) else array
    methods = [method for method in TO_LIST_METHODS if hasattr(value, method)]
    if methods and array.ndim == 1 and np.isnan(array).any():
        magnitudes = np.abs(array)
        if np.any((magnitudes >= 2.0**53) & (magnitudes <= 2.0**64)):
            return np.array(getattr(value, methods[0])(), object)
    return array


def as_lengths(value: UserInput, name: str) -> np.ndarray:
    """Return physical lengths, such as the sides of a periodic box, as a float array of any shape.

    Boolean input is refused, since it would pass for 0 and 1.
    """
    if (array := as_array(value, name)).dtype == bool:
        raise InvalidInput(f"{name} must hold numbers, not booleans; got {value!r}.")
    return as_floats(array, name)


def as_floats(array: np.ndarray, name: str) -> np.ndarray:
    """Return the same values as floats in native byte order, or refuse them if they would change.

    float16 and float32 give float32. Other real, boolean and object dtypes give float64, and the
    rest are refused. In an object array, integers and long doubles are checked for rounding.
    """
    if array.dtype in NATIVE_FLOATS:
        return array
    kind, itemsize = array.dtype.kind, array.dtype.itemsize
    if kind == "c":
        raise InvalidInput(f"Complex data not supported: {name} must hold real numbers.")
    if kind == "O":
        return objects_as_floats(array, name)
    if kind not in "fiub":
        found = f", such as {least_like_a_number(array)!r}" if kind == "U" and array.size else ""
        raise InvalidInput(
            f"{name} must hold numbers, not strings, dates or records; got dtype {array.dtype}"
            f"{found}."
        )
    with np.errstate(over="ignore", invalid="ignore"):
        dtype = np.float32 if kind == "f" and itemsize <= 4 else np.float64
        floats = array.astype(dtype, copy=False)
    # Only long doubles, and 64-bit integers beyond 2**53, can lose digits in float64.
    if itemsize > 8 or (kind != "f" and itemsize == 8 and np.any(np.abs(floats) >= 2.0**53)):
        _, is_exact = cast_and_compare(array, floats.dtype)
        if not np.all(is_exact | np.isnan(floats)):
            raise rounding_error(name)
    return floats


def cast_and_compare(array: np.ndarray, dtype: np.dtype) -> tuple[np.ndarray, np.ndarray]:
    """Return a copy of the array in another type, and a mask of the values that are unchanged."""
    with np.errstate(over="ignore", invalid="ignore"):
        cast = array.astype(dtype)
        is_exact = (cast.astype(array.dtype) == array) & ((cast < 0) == (array < 0))
    # Some processors cast a float that is just too large to the largest integer, and that rounds
    # to the same float again.
    for floats, integers in (array, cast), (cast, array):
        if floats.dtype.kind == "f" and integers.dtype.kind in "iu":
            is_exact &= floats < float(np.iinfo(integers.dtype).max + 1)
    return cast, is_exact


def objects_as_floats(array: np.ndarray, name: str) -> np.ndarray:
    """Return an array of Python objects as float64, with NaN for None and ``pandas.NA``."""
    floats = np.empty(array.shape)
    for index, item in enumerate(array.flat):
        if type(item) not in BARE_SCALAR_TYPES:
            refuse_unsafe_containers(item, name)
            if isinstance(item, NOT_REAL_TYPES):
                found = least_like_a_number(array) if isinstance(item, str) else item
                advice = f" {TEXT_ADVICE}" if name[:1] == "X" and isinstance(found, str) else ""
                raise InvalidInput(f"{name} must hold real numbers; found {found!r}.{advice}")
        try:
            floats.flat[index] = number = np.nan if is_missing(item) else float(item)
        except (TypeError, ValueError, OverflowError) as error:
            advice = ". Convert times to seconds first." if isinstance(item, date) else ""
            raise InvalidInput(f"{name} must hold numbers: {error}{advice}") from error
        if isinstance(item, Integral) and int(item) != number:
            raise rounding_error(name)
        if isinstance(item, np.longdouble) and (item < number or item > number):  # NaN is neither.
            raise rounding_error(name)
    return floats


def least_like_a_number(array: np.ndarray) -> str:
    """Return the first string that spells no number, or else the first string.

    One such value is enough to make a CSV reader return a whole column as strings.
    """
    strings = (str(item) for item in array.flat if isinstance(item, str))
    first = next(strings)
    for string in itertools.chain([first], itertools.islice(strings, N_INSPECTED_ITEMS)):
        try:
            float(string)
        except ValueError:
            return string
    return first


def rounding_error(name: str) -> WouldRound:
    """Return the error to raise for values that float64 cannot hold exactly."""
    return WouldRound(
        f"{name} holds values that float64 would round, such as integers beyond 2**53. Subtract "
        "an offset, or convert them to float64 yourself if the loss does not matter."
    )
