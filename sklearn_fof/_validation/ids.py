"""Check ``within`` and ``must_link``, the arguments that give each row an id.

An id is an integer, a float that is a whole number, or a string. A row has no id if its entry is a
negative whole number, an empty string, NaN, None or ``pandas.NA``, or is masked. Each distinct id
gets a *code*, which is its number from 0 on. Throughout, ``name`` is the argument's name.
"""

import itertools
from collections import defaultdict
from numbers import Integral
from typing import NamedTuple

import numpy as np

from .._graph.segments import SortedRows, factorize
from .._runtime.parallel import batches
from .arrays import check_column
from .conversion import as_array, is_dask, is_missing
from .errors import InvalidInput, warn_likely_mistake
from .types import UserInput

# The code of a row without an id.
NO_ID = -1


class Ids(NamedTuple):
    """The ids of some rows. Neither array shares memory with the user's input."""

    codes: np.ndarray  # The int32 code of each row, or NO_ID.
    values: np.ndarray  # The id that each code stands for: uint64, or Python's ints and strings.

    def codes_among(self, known: np.ndarray) -> np.ndarray:
        """Return each row's code among the ``values`` of other ids, or NO_ID if it is not there."""
        if known.dtype == object or self.values.dtype == object:
            codes, _ = factorize_objects(np.concatenate([known, self.values], dtype=object), "ids")
        else:
            codes, _ = factorize(np.concatenate([known, self.values]))
        # The known values are distinct and come first, so they keep their codes.
        codes = codes[len(known) :]
        return recode(self.codes, np.where(codes < len(known), codes, NO_ID))


def check_ids(value: UserInput, name: str, n_rows: int, warn_of_negatives: bool = False) -> Ids:
    """Read one id for each row. ``warn_of_negatives`` asks for a warning about those below -1."""
    if is_dask(value):
        raise InvalidInput(f"{name} is not supported on Dask. Pass {name}.compute().")
    if isinstance(value, np.ma.MaskedArray):
        value = value.tolist()  # Masked entries become None.
    ids = check_column(as_array(value, name), name, n_rows)
    # If a list holds any string, NumPy turns its numbers and NaN into strings too.
    if ids.dtype.kind in "US" and isinstance(value, list | tuple):
        ids = np.array(value, object)
    if ids.dtype.kind in "iuf":
        integers = whole_numbers(ids, name) if ids.dtype.kind == "f" else ids
        codes, first_rows = factorize(integers)
        values = integers[first_rows]
        is_id, lowest = values >= 0, values.min(initial=0)
        values = values[is_id].astype(np.uint64)
    elif ids.dtype.kind in "USOT":  # "T" is NumPy's variable-width strings.
        codes, first_rows = factorize_objects(ids, name)
        values, is_id, lowest = plain_ids(ids[first_rows], name)
        values = values[is_id]
    else:
        raise invalid_id_error(name, f"the dtype {ids.dtype}")
    if warn_of_negatives and lowest < -1:
        warn_likely_mistake(
            f"{name} holds ids below -1. A negative id is no id, so those rows are noise. If they "
            f"are real ids, such as hashes, renumber them: pandas.factorize({name})[0]."
        )
    if not is_id.all():
        codes = recode(codes, np.where(is_id, np.cumsum(is_id) - 1, NO_ID))
    return Ids(codes, values)


def recode(codes: np.ndarray, new_codes: np.ndarray) -> np.ndarray:
    """Return ``new_codes[code]`` for each code as int32, and leave NO_ID as it is."""
    return np.append(new_codes, NO_ID).astype(np.int32)[codes]


def whole_numbers(ids: np.ndarray, name: str) -> np.ndarray:
    """Return floats as int64, with NO_ID for NaN. Refuse any that are not exact integers."""
    ids = np.where(np.isnan(ids), NO_ID, ids)
    # Below this limit the float type holds every integer exactly, and so does int64.
    limit = 2.0 ** min(np.finfo(ids.dtype).nmant + 1, 62)
    if len(invalid := ids[(ids != np.floor(ids)) | (ids >= limit)]):
        raise invalid_id_error(
            name,
            f"{invalid[0]}, which is not a whole number, or is so large that it may have been "
            "rounded",
        )
    return ids.clip(NO_ID - 1).astype(np.int64)  # All ids below -1 mean the same.


def factorize_objects(items: np.ndarray, name: str) -> tuple[np.ndarray, np.ndarray]:
    """Return the int32 code of each entry, and the first row that has each code.

    The entries are read in batches, between which Python can answer Ctrl-C.
    """
    code_of: dict[UserInput, int] = defaultdict(itertools.count().__next__)
    codes = np.empty(len(items), np.int32)
    for start, stop in batches(len(items)):
        batch = items[start:stop].tolist()
        # Each type is checked first, since True would pass for 1, and a list cannot be hashed.
        if items.dtype.kind in "OT":
            for item in dict(zip(map(type, batch), batch, strict=True)).values():
                plain_id(item, name)
        codes[start:stop] = np.fromiter(map(code_of.__getitem__, batch), np.int32, len(batch))
    # The codes are given out in order, so the first row with a code raises the highest so far.
    return codes, np.flatnonzero(np.diff(np.maximum.accumulate(codes), prepend=NO_ID))


def plain_ids(items: np.ndarray, name: str) -> tuple[np.ndarray, np.ndarray, int]:
    """Return `plain_id` of each entry as an object, a mask of the ids, and the lowest integer."""
    values, is_id, lowest = np.empty(len(items), object), np.empty(len(items), bool), 0
    for start, stop in batches(len(items)):
        values[start:stop] = batch = [plain_id(item, name) for item in items[start:stop].tolist()]
        is_id[start:stop] = [item >= 0 if isinstance(item, int) else bool(item) for item in batch]
        lowest = min([lowest, *(item for item in batch if isinstance(item, int))])
    return values, is_id, lowest


def plain_id(item: UserInput, name: str) -> int | str | bytes:
    """Return an entry as one of Python's own types, with NO_ID if it is missing, or refuse it."""
    if isinstance(item, str):
        return str.__str__(item)  # A subclass, such as an enumeration, may redefine `str`.
    if isinstance(item, bytes):
        return bytes(item)
    if is_missing(item):  # It is None or ``pandas.NA``.
        return NO_ID
    if isinstance(item, float | np.floating):
        # Only NaN differs from itself.
        return NO_ID if item != item else int(whole_numbers(np.array([item]), name)[0])
    if isinstance(item, bool) or not isinstance(item, Integral):
        raise invalid_id_error(name, repr(item))
    return int(item)


def invalid_id_error(name: str, found: str) -> InvalidInput:
    """Return the error to raise for an invalid id, which ``found`` describes."""
    return InvalidInput(f"{name} must hold an integer or a string for each row; found {found}.")


def pairs_with_equal_ids(codes: np.ndarray, segments: np.ndarray | None) -> np.ndarray:
    """Return int32 pairs of rows, of shape (n_pairs, 2), that connect all rows with the same id.

    Each row with an id is paired with the next row that has the same id, if there is one. If
    ``segments`` holds a second code for each row, that must be the same too.
    """
    rows = np.flatnonzero(codes >= 0).astype(np.int32)
    codes = codes[rows]
    if segments is not None:
        codes, _ = factorize(codes.astype(np.int64) << 32 | segments[rows])
    order = SortedRows.of(codes).order
    first = np.flatnonzero(np.diff(codes[order]) == 0)
    return rows[np.column_stack([order[first], order[first + 1]])]
