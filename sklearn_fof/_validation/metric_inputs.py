"""The values that some metrics cannot take."""

import re

import numpy as np

from .conversion import as_array
from .errors import InvalidInput, warn_likely_mistake
from .types import Rows, UserInput

# Words in the names of columns.
LONGITUDE = re.compile(r"(^|_)([gex]?(lon|lng|long)s?|ra)(j2000|deg|rad)?(_|$)|longitud|ascension")
LATITUDE = re.compile(r"(^|_)([gex]?lats?|dec?)(j2000|deg|rad)?(_|$)|latitud|declination")

SAMPLE = 4096


def check_latitudes(X: np.ndarray) -> None:
    """Columns of latitude and longitude, in radians."""
    if X.shape[1] != 2:
        raise InvalidInput(
            f"metric='haversine' needs X to have 2 columns, latitude and longitude; "
            f"got {X.shape[1]}."
        )
    # In float32, the nearest value to a pole or a full turn is just beyond it.
    for column, what, limit in (0, "latitude", np.pi / 2), (1, "longitude", 4 * np.pi):
        if (largest := float(np.abs(X[:, column]).max(initial=0))) > float(np.float32(limit)):
            raise InvalidInput(
                f"metric='haversine' takes latitude, then longitude, in radians, but X has a "
                f"{what} of magnitude {largest:g}. If these are degrees, use np.radians."
            )


def check_cylinder(X: Rows) -> None:
    """Rows that are still sparse are too wide for the tree."""
    if not isinstance(X, np.ndarray):
        raise InvalidInput(
            f"metric='cylinder' cannot be combined with a sparse X of {X.shape[1]} features. "
            "Pass X.toarray()."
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


def names_angles(names: list[str], first: re.Pattern[str], second: re.Pattern[str]) -> bool:
    """Whether the first two columns are named after these two angles, in this order."""
    split = (re.sub(r"(?<=[a-z])(?=[A-Z])|(?<!j)(?<!J)(?<!\d)\d+|\W+", "_", name) for name in names)
    kinds = [
        (bool(first.search(name)), bool(second.search(name))) for name in map(str.lower, split)
    ]
    return kinds[:2] == [(True, False), (False, True)]


def warn_of_longitude_first(names: list[str]) -> None:
    if names_angles(names, LONGITUDE, LATITUDE):
        warn_likely_mistake(
            f"metric='haversine' takes latitude, then longitude, but the columns of X are {names}. "
            f"Pass X[{names[1::-1]}]."
        )


def warn_of_declination_first(names: list[str]) -> None:
    if names_angles(names, LATITUDE, LONGITUDE):
        warn_likely_mistake(
            f"X must give right ascension, then declination, but its columns are {names}. "
            f"Pass X[{[*names[1::-1], *names[2:]]}]."
        )


def warn_of_packed_bytes(X: UserInput) -> None:
    """Bytes of many values, some with the top bit set, are seldom categories or counts."""
    if isinstance(X, np.ndarray) and X.dtype == np.uint8:
        values = np.unique(X.flat[:SAMPLE])
        if len(values) >= 8 and values[-1] >= 128:
            warn_likely_mistake(
                "This metric needs a column for each bit, but X looks like packed bytes. Pass "
                "np.unpackbits(X, axis=1), or X.astype(int) if each byte is one feature."
            )


def advise_on_hashes(X: UserInput) -> str:
    """What to do with integers that could not be read as points, since they are packed bits."""
    values = as_array(X, "X")
    if values.dtype.kind not in "iu" or not (values.ndim == 1 or values.itemsize == 8):
        return ""
    return (
        "This metric needs a column for each bit, but X looks like packed hashes. Pass "
        "np.unpackbits(np.ascontiguousarray(X).view(np.uint8).reshape(len(X), -1), axis=1)."
    )
