"""Read ``must_link``: one id for each row, of which some may be free."""

from numbers import Integral

import numpy as np

from .arrays import check_column
from .conversion import as_array, is_dask, is_missing
from .errors import InvalidInput
from .types import UserInput

FREE = -1


def check_must_link(must_link: UserInput, n_rows: int) -> np.ndarray:
    """Integers that are equal where the ids are, and negative where they are free."""
    if is_dask(must_link):
        raise InvalidInput("must_link is not supported on Dask. Pass must_link.compute().")
    if isinstance(must_link, np.ma.MaskedArray):
        must_link = must_link.tolist()
    ids = check_column(as_array(must_link, "must_link"), "must_link", n_rows)
    # NumPy makes strings of the numbers and the NaN in a list that has any string.
    if ids.dtype.kind in "US" and isinstance(must_link, list | tuple):
        ids = np.array(must_link, object)
    # And it makes floats of a column of integers with holes, which rounds the long ones.
    if ids.dtype.kind == "f" and np.any(ids >= 2.0**53):
        listed = getattr(must_link, "to_list", None) or getattr(must_link, "tolist", ids.tolist)
        ids = np.array(listed(), object)
    return as_numbers(ids)


def as_numbers(ids: np.ndarray) -> np.ndarray:
    kind = ids.dtype.kind
    if kind in "iu":
        return ids
    if kind in "US":
        return np.where(ids == ids.dtype.type(), FREE, np.unique(ids, return_inverse=True)[1])
    if kind == "f":
        ids = np.where(np.isnan(ids), FREE, ids)
        exact = 2.0 ** min(np.finfo(ids.dtype).nmant + 1, 62)
        if len(wrong := ids[(ids != np.floor(ids)) | (ids >= exact)]):
            raise not_an_id(f"{wrong[0]}, which is not a whole number or may have been rounded")
        return ids.clip(FREE).astype(np.int64)
    if kind not in "OT":
        raise not_an_id(f"the dtype {ids.dtype}")
    known: dict[object, int] = {}
    numbers = (FREE if is_free(item) else known.setdefault(item, len(known)) for item in ids)
    return np.fromiter(numbers, np.int64, len(ids))


def is_free(item: UserInput) -> bool:
    if isinstance(item, str | bytes):
        return not item
    if is_missing(item):
        return True
    if isinstance(item, float | np.floating):
        return item != item or bool(as_numbers(np.array([item]))[0] < 0)
    if isinstance(item, bool) or not isinstance(item, Integral):
        raise not_an_id(repr(item))
    return int(item) < 0


def not_an_id(found: str) -> InvalidInput:
    return InvalidInput(f"must_link must hold an integer or a string for each row; found {found}.")


def pairs_with_equal_ids(ids: np.ndarray) -> np.ndarray:
    """Pairs of rows that chain together all those with one id."""
    order = np.argsort(ids, kind="stable").astype(np.int32)
    rising = ids[order]
    starts = np.flatnonzero((rising[1:] == rising[:-1]) & (rising[1:] >= 0))
    return np.column_stack([order[starts], order[starts + 1]])
