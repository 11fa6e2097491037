"""Read letters and strings, which the Hamming distance compares column by column.

*Letters* are a 2-D array with one character in each item. Its dtype is ``S1`` if all their code
points are below 256, and otherwise ``U1``. A byte stands for the code point with its value, so
``b"A"`` equals ``"A"``. An entry that was None, NaN or empty has the code point NO_LETTER.
"""

import numpy as np
from scipy import sparse

from .conversion import as_array, is_missing
from .errors import InvalidInput
from .tables import table_columns
from .types import Rows, UserInput

NO_LETTER = 0

NO_ALIGNMENT = (
    "The Hamming distance compares strings position by position, and does not align them. Align, "
    "trim or pad them to one length first."
)


def holds_letters(X: Rows) -> bool:
    """Return whether some checked points are letters, as opposed to numbers."""
    return X.dtype.kind in "SU"


def code_points(letters: np.ndarray) -> np.ndarray:
    """Return a view of letters as unsigned integers."""
    return letters.view(f"u{letters.itemsize}")


def read_letters(X: UserInput) -> np.ndarray | None:
    """Return a matrix of single letters, or a vector of equally long strings, as letters.

    The result is None for any input that does not consist of strings.
    """
    if sparse.issparse(X):
        return None
    if columns := table_columns(X, "X"):
        array = np.column_stack([as_array(column, name).astype(object) for name, column in columns])
    else:
        # In a list of strings, NumPy would turn NaN into the string "nan".
        array = np.array(X, object) if isinstance(X, list | tuple) else as_array(X, "X")
    if array.ndim not in (1, 2) or array.dtype.kind not in "OSTU":
        return None
    if (strings := array if array.dtype.kind in "SU" else objects_as_strings(array)) is None:
        return None
    if strings.dtype == object:
        lengths = np.fromiter(map(len, strings.flat), np.intp, array.size).reshape(array.shape)
    else:
        lengths = np.char.str_len(strings)
    if array.ndim == 2 and lengths.max(initial=0) > 1:
        raise several_letters_error(strings.flat[lengths.argmax()], array.shape[1])
    length = common_length(array, lengths) if array.ndim == 1 else 1
    kind, size = ("S", 1) if array.dtype.kind == "S" else ("U", 4)
    points = np.ascontiguousarray(strings, f"{kind}{length or 1}").view(f"u{size}")
    points = points.reshape(len(array), array.shape[1] if array.ndim == 2 else length or 1)
    if points.max(initial=0) < 256:
        return points.astype(np.uint8, copy=False).view("S1")
    return points.view("U1")


def is_absent(item: UserInput) -> bool:
    """Return whether an item is None, ``pandas.NA`` or NaN."""
    return is_missing(item) or (isinstance(item, float | np.floating) and bool(np.isnan(item)))


def objects_as_strings(array: np.ndarray) -> np.ndarray | None:
    """Return an array of `str` objects, with "" for each absent item.

    The result is None unless the array holds strings, and nothing else but absent items.
    """
    array = array.astype(object, copy=False)
    if set(map(type, array.flat)) <= {str}:
        return array
    strings, has_strings = np.full(array.shape, "", object), False
    for index, item in enumerate(array.flat):
        if isinstance(item, str | bytes):
            strings.flat[index] = item.decode("latin-1") if isinstance(item, bytes) else item
            has_strings = True
        elif not is_absent(item):
            return None
    return strings if has_strings else None


def common_length(strings: np.ndarray, lengths: np.ndarray) -> int:
    """Return the length that all the items of a vector have, apart from the absent ones."""
    if not lengths.any():
        if len(strings):
            raise InvalidInput("X holds only empty strings.")
        return 0
    first = int(np.argmax(lengths > 0))
    for row in np.flatnonzero(lengths != lengths[first]):
        if not is_absent(strings[row]):
            raise InvalidInput(
                f"The strings of X must have equal lengths, but row {first} has {lengths[first]} "
                f"letters and row {row} has {lengths[row]}. {NO_ALIGNMENT}"
            )
    return int(lengths[first])


def several_letters_error(example: str | bytes, n_columns: int) -> InvalidInput:
    """Return the error for a matrix that holds a string of more than one letter."""
    text = example.decode("latin-1") if isinstance(example, bytes) else str(example)
    advice = (
        "To compare the strings letter by letter, pass their column alone, as a 1-D array."
        if n_columns == 1
        else "To compare whole words, number them first, as sklearn's OrdinalEncoder does."
    )
    return InvalidInput(f"A 2-D X must hold numbers or single letters; found {text!r}. {advice}")


def refuse_unlike_rows(X: Rows, Y: Rows, names: tuple[str, str]) -> None:
    """Refuse to compare letters with numbers, or with strings of another length."""
    if holds_letters(X) != holds_letters(Y):
        letters, numbers = names if holds_letters(X) else names[::-1]
        raise InvalidInput(
            f"Letters cannot be compared with numbers, but {letters} holds letters and {numbers} "
            "holds numbers."
        )
    if holds_letters(X) and X.shape[1] != Y.shape[1]:
        raise InvalidInput(
            f"The rows of {names[0]} have {X.shape[1]} letters, but those of {names[1]} have "
            f"{Y.shape[1]}. {NO_ALIGNMENT}"
        )
