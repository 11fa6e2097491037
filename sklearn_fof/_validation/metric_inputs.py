"""Check the points against what particular metrics need.

The ``check_*`` functions refuse input that a metric cannot take. The others recognise common
mistakes: latitude and longitude in the wrong order, and bits that are packed into integers although
the metric (such as Hamming or Jaccard) expects one bit in each column. ``names`` are the column
names of the points ``X``.
"""

import re

import numpy as np

from .conversion import as_array
from .errors import InvalidInput, warn_likely_mistake
from .types import Rows, UserInput

# These find the name of an angle in a column name that is in lower case, with underscores between
# its words. Right ascension counts as a longitude, and declination as a latitude. Examples are
# "pickup_lon", "glon", "xlong" and "raj2000"; and "lat", "decimal_latitude" and "dej2000". The
# prefixes g and e are for galactic and ecliptic, and x is for the XLAT and XLONG of weather data.
# J2000 is astronomy's standard reference date.
LONGITUDE = re.compile(r"(^|_)([gex]?(lon|lng|long)s?|ra)(j2000|deg|rad)?(_|$)|longitud|ascension")
LATITUDE = re.compile(r"(^|_)([gex]?lats?|dec?)(j2000|deg|rad)?(_|$)|latitud|declination")

# This finds the breaks between the words of a column name: a change from lower to upper case, a
# number that does not follow a J as in "J2000", or punctuation.
WORD_BREAK = r"(?<=[a-z])(?=[A-Z])|(?<!j)(?<!J)(?<!\d)\d+|\W+"

# The number of values, from the start of X, that are inspected for signs of packed bits.
N_SAMPLED_BYTES = 4096


def check_haversine(X: np.ndarray) -> None:
    """Refuse points that are not a latitude and a longitude in radians, as haversine needs."""
    if X.shape[1] != 2:
        raise InvalidInput(
            f"metric='haversine' needs X to have 2 columns, latitude and longitude; "
            f"got {X.shape[1]}."
        )
    # The generous limit on the longitude admits both [-pi, pi] and [0, 2 pi]. Rounding to float32
    # raises both limits slightly, so that an angle at its limit is accepted in either precision.
    for column, angle_name, limit in (0, "latitude", np.pi / 2), (1, "longitude", 4 * np.pi):
        if (largest := float(np.abs(X[:, column]).max(initial=0))) > float(np.float32(limit)):
            raise InvalidInput(
                f"metric='haversine' takes latitude, then longitude, in radians, but X has a "
                f"{angle_name} of magnitude {largest:g}. If these are degrees, use np.radians."
            )


def check_cylinder(X: Rows) -> None:
    """Refuse sparse points under the cylinder metric, which runs only on the kd-tree.

    That metric is the larger of the distance along the last axis and the Euclidean one across it.
    The tree needs dense points. A sparse ``X`` with few features has already been made dense, so
    only one with many is refused.
    """
    if not isinstance(X, np.ndarray):
        raise InvalidInput(
            f"metric='cylinder' cannot be combined with a sparse X of {X.shape[1]} features. "
            "Pass X.toarray()."
        )


def check_galaxies(X: np.ndarray) -> None:
    """Refuse points that are not a right ascension and a declination in degrees, and a distance.

    Those two angles are the longitude and the latitude on the sky.
    """
    if X.shape[1] != 3:
        raise InvalidInput(
            "X must have 3 columns: right ascension and declination in degrees, and distance; "
            f"got {X.shape[1]} feature(s)."
        )
    if (largest := np.abs(X[:, 1]).max()) > 90:
        raise InvalidInput(
            "The declination (column 1 of X) must be within ±90 degrees; found a magnitude of "
            f"{largest:g}."
        )
    if X[:, 2].min() < 0:
        raise InvalidInput(
            f"The distance (column 2 of X) must not be negative; found {X[:, 2].min():g}."
        )


def starts_with_angles(names: list[str], first: re.Pattern[str], second: re.Pattern[str]) -> bool:
    """Return whether the first column name matches only ``first``, and the next only ``second``."""
    underscored = (re.sub(WORD_BREAK, "_", name) for name in names)
    matches = [
        (bool(first.search(name)), bool(second.search(name)))
        for name in map(str.lower, underscored)
    ]
    return matches[:2] == [(True, False), (False, True)]


def warn_of_longitude_first(names: list[str]) -> None:
    """Warn if the column names put longitude before latitude, the wrong order for haversine."""
    if starts_with_angles(names, LONGITUDE, LATITUDE):
        warn_likely_mistake(
            f"metric='haversine' takes latitude, then longitude, but the columns of X are {names}. "
            f"Pass X[{names[1::-1]}]."
        )


def warn_of_declination_first(names: list[str]) -> None:
    """Warn if a table of galaxies has its declination column before right ascension."""
    if starts_with_angles(names, LATITUDE, LONGITUDE):
        warn_likely_mistake(
            f"X must give right ascension, then declination, but its columns are {names}. "
            f"Pass X[{[*names[1::-1], *names[2:]]}]."
        )


def warn_of_packed_bytes(X: UserInput) -> None:
    """Warn if ``X`` looks like the output of `numpy.packbits`."""
    if isinstance(X, np.ndarray) and X.dtype == np.uint8:
        values = np.unique(X.flat[:N_SAMPLED_BYTES])
        # Bytes that take many values (8 is a rule of thumb), some with the top bit set, are seldom
        # categories or counts.
        if len(values) >= 8 and values[-1] >= 128:
            warn_likely_mistake(
                "This metric needs a column for each bit, but X looks like bits packed into bytes. "
                "Pass np.unpackbits(X, axis=1), or X.astype(int) if each byte is one feature."
            )


def advise_on_hashes(X: UserInput) -> str:
    """Return an error message on how to unpack ``X`` if it looks like hashes, or an empty string.

    This is for an ``X`` that could not be read as points. Hashes are bits packed into integers:
    either a vector of integers, or an array of 64-bit ones.
    """
    values = as_array(X, "X")
    if values.dtype.kind not in "iu" or not (values.ndim == 1 or values.itemsize == 8):
        return ""
    return (
        "This metric needs a column for each bit, but X looks like hashes packed into integers. "
        "Pass np.unpackbits(np.ascontiguousarray(X).view(np.uint8).reshape(len(X), -1), axis=1)."
    )
