"""Check ``must_link``, which gives each row an id. Rows with the same id end up in one cluster.

An id is an integer, a float that is a whole number, or a string. A row has no id, and so is tied to
no other row, if its entry is a negative whole number, an empty string, NaN, None or ``pandas.NA``,
or is masked.
"""

from numbers import Integral

import numpy as np

from .arrays import check_column
from .conversion import as_array, is_dask, is_missing
from .errors import InvalidInput
from .types import UserInput

# The integer that is given to a row without an id. Any other negative integer means the same.
NO_ID = -1


def check_must_link(must_link: UserInput, n_rows: int) -> np.ndarray:
    """Return an integer for each row: equal where the ids are equal, and negative for no id."""
    if is_dask(must_link):
        raise InvalidInput("must_link is not supported on Dask. Pass must_link.compute().")
    if isinstance(must_link, np.ma.MaskedArray):
        must_link = must_link.tolist()  # Masked entries become None.
    ids = check_column(as_array(must_link, name="must_link"), name="must_link", n_rows=n_rows)
    # If a list holds any string, NumPy turns its numbers and NaN into strings too.
    if ids.dtype.kind in "US" and isinstance(must_link, list | tuple):
        ids = np.array(must_link, object)
    return encode_ids(ids)


def encode_ids(ids: np.ndarray) -> np.ndarray:
    """Map ids of any dtype to integers: equal where the ids are equal, and negative for no id."""
    kind = ids.dtype.kind
    if kind in "iu":
        return ids
    if kind in "US":
        _, ranks = np.unique(ids, return_inverse=True)
        # ``ids.dtype.type()`` is the empty string, in str or in bytes.
        return np.where(ids == ids.dtype.type(), NO_ID, ranks)
    if kind == "f":
        ids = np.where(np.isnan(ids), NO_ID, ids)
        # Below this limit the float type holds every integer exactly, and so does int64.
        limit = 2.0 ** min(np.finfo(ids.dtype).nmant + 1, 62)
        if len(invalid := ids[(ids != np.floor(ids)) | (ids >= limit)]):
            raise invalid_id_error(
                f"{invalid[0]}, which is not a whole number, or is so large that it may have been "
                "rounded"
            )
        return ids.clip(NO_ID).astype(np.int64)
    if kind not in "OT":  # These are Python objects, and NumPy's variable-width strings.
        raise invalid_id_error(f"the dtype {ids.dtype}")
    code_of: dict[object, int] = {}
    codes = (NO_ID if means_no_id(item) else code_of.setdefault(item, len(code_of)) for item in ids)
    return np.fromiter(codes, np.int64, len(ids))


def means_no_id(item: UserInput) -> bool:
    """Return whether an entry of ``must_link`` stands for no id. Refuse an invalid entry."""
    if isinstance(item, str | bytes):
        return not item
    if is_missing(item):  # It is None or ``pandas.NA``.
        return True
    if isinstance(item, float | np.floating):
        # Only NaN differs from itself. `encode_ids` refuses a float that is not an exact integer.
        return item != item or bool(encode_ids(np.array([item]))[0] < 0)
    if isinstance(item, bool) or not isinstance(item, Integral):
        raise invalid_id_error(repr(item))
    return int(item) < 0


def invalid_id_error(found: str) -> InvalidInput:
    """Return the error to raise for an invalid id, which ``found`` describes."""
    return InvalidInput(f"must_link must hold an integer or a string for each row; found {found}.")


def pairs_with_equal_ids(ids: np.ndarray) -> np.ndarray:
    """Return int32 pairs of rows, of shape (n_pairs, 2), that connect all rows with the same id.

    ``ids`` comes from `check_must_link`. Each row with an id is paired with the next row that has
    the same id, if there is one.
    """
    order = np.argsort(ids, kind="stable").astype(np.int32)
    sorted_ids = ids[order]
    first = np.flatnonzero((sorted_ids[1:] == sorted_ids[:-1]) & (sorted_ids[1:] >= 0))
    return np.column_stack([order[first], order[first + 1]])
