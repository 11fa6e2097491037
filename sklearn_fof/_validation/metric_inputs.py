"""Check the points against what particular metrics need.

The ``check_*`` functions refuse input that a metric cannot take. The others recognise common
mistakes: latitude and longitude in the wrong order, a length in kilometres where radians are
needed, and numbers where a metric such as Jaccard expects one bit in each column. ``names`` are the
column names of the points ``X``.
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
N_SAMPLED_VALUES = 4096

# A row of up to this many 64-bit integers is probably one hash of packed bits, such as a SimHash.
# A longer row probably has a hash in each column, as a MinHash signature does.
MAX_PACKED_COLUMNS = 8
UNPACK_ADVICE = (
    "Pass np.unpackbits(np.ascontiguousarray(X).view(np.uint8).reshape(len(X), -1), axis=1)."
)

# A haversine length is probably in the wrong unit if it stands for at least SUSPECT_KM on the
# Earth, and links a set of at least REGION_MIN_POINTS that spans at most REGION_KM.
EARTH_RADIUS_KM = 6371
SUSPECT_KM = 120
REGION_KM = 3000
REGION_MIN_POINTS = 10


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


def warn_of_kilometres(
    X: np.ndarray, rows: np.ndarray | None, length: float, parameter: str
) -> None:
    """Warn if a haversine ``length`` that has linked all the points seems to be in kilometres.

    It does if it is long on the Earth, and yet the points cover only a region of it. They are the
    given ``rows`` of X, or all if that is None. ``parameter`` is what the warning calls the length.
    """
    X = X if rows is None else X[rows]
    # A length of pi or more has a warning of its own.
    if len(X) < REGION_MIN_POINTS or length * EARTH_RADIUS_KM < SUSPECT_KM or length >= np.pi:
        return
    latitudes, longitudes = X.astype(np.float64).T
    # Measuring from the first longitude keeps a region across the date line in one piece.
    longitudes = (longitudes - longitudes[0] + np.pi) % (2 * np.pi)
    east_west = np.ptp(longitudes) * np.cos(np.abs(latitudes).min())
    if 0 < (extent := EARTH_RADIUS_KM * np.hypot(np.ptp(latitudes), east_west)) <= REGION_KM:
        warn_likely_mistake(
            f"{parameter} is {length:g}, which links all the points. Under metric='haversine' it "
            f"is in radians, so on the Earth it is {length * EARTH_RADIUS_KM:,.0f} km, and the "
            f"points span about {extent:.3g} km. For {length:g} km, write {length:g} / "
            f"{EARTH_RADIUS_KM}."
        )


def looks_like_packed_bytes(X: UserInput) -> bool:
    """Return whether ``X`` looks like the output of `numpy.packbits`."""
    if not isinstance(X, np.ndarray) or X.dtype != np.uint8:
        return False
    values = np.unique(X.flat[:N_SAMPLED_VALUES])
    # Bytes that take many values (8 is a rule of thumb), some with the top bit set, are seldom
    # categories or counts.
    return bool(len(values) >= 8 and values[-1] >= 128)


def looks_like_packed_words(X: np.ndarray) -> bool:
    """Return whether rows of 64-bit integers are short, or look like molecular fingerprints.

    In a fingerprint, each of the 64 bits is set in some values, but in under 30% of them. In a
    hash, a low bit is set half the time.
    """
    if X.shape[1] <= MAX_PACKED_COLUMNS:
        return True
    words = np.array(X.flat[:N_SAMPLED_VALUES])
    shares = np.unpackbits(words.view(np.uint8)).reshape(-1, 64).mean(axis=0)
    return bool(shares.min() > 0 and shares.max() < 0.3)


def warn_of_packed_bits(given: UserInput, X: Rows) -> None:
    """Warn if the user's input, from which ``X`` was read, looks like bits packed into integers."""
    if looks_like_packed_bytes(given):
        warn_likely_mistake(
            "This metric needs a column for each bit, but X looks like bits packed into bytes. "
            "Pass np.unpackbits(X, axis=1), or X.astype(int) if each byte is one feature."
        )
    elif X.dtype.kind in "iu" and looks_like_packed_words(X):  # Some are beyond 2**53.
        warn_likely_mistake(
            "Each column of X is compared as one value, but X looks like bits packed into 64-bit "
            f"integers. Ignore this if each is a hash of its own, as in MinHash. {UNPACK_ADVICE}"
        )


def warn_of_no_zeros(given: UserInput, X: Rows, used: np.ndarray | None) -> None:
    """Warn if all rows are the same to a metric that reads any value but 0 as a set bit.

    ``given`` is the input from which ``X`` was read. ``used`` is a mask of the rows that take part
    in the fit, or None if all do.
    """
    rows = np.arange(X.shape[0]) if used is None else np.flatnonzero(used)
    # Ordinary input has a 0 in its first row. Packed bytes have a warning of their own.
    if len(rows) < 2 or has_zero(X[rows[:1]]) or looks_like_packed_bytes(given):
        return
    X = X if used is None else X[rows]
    if not has_zero(X) and X.min() < X.max():
        warn_likely_mistake(
            "This metric reads any value but 0 as a set bit, and X holds no 0, so all its rows are "
            'the same. To compare values such as MinHash signatures, pass metric="hamming". To '
            "make bits, use a threshold, as in X > 0."
        )


def has_zero(X: Rows) -> bool:
    """Return whether any value of a dense or sparse matrix is 0."""
    n_nonzero = np.count_nonzero(X) if isinstance(X, np.ndarray) else X.count_nonzero()
    return bool(n_nonzero < X.shape[0] * X.shape[1])


def advise_on_hashes(X: UserInput) -> str:
    """Return an error message on what to do with ``X`` if it looks like hashes, or else "".

    This is for an ``X`` that could not be read as points. Hashes are either a vector of integers,
    or an array of 64-bit ones.
    """
    values = as_array(X, "X")
    if values.dtype.kind not in "iu" or not values.size:
        return ""
    if values.ndim != 1 and (values.ndim != 2 or values.itemsize < 8):
        return ""
    problem = "This metric needs a column for each bit, but X looks like hashes"
    if values.ndim == 2 and values.shape[1] > MAX_PACKED_COLUMNS:
        return (
            f"{problem}. To compare them as values, as for MinHash signatures, pass "
            'metric="hamming". If they are bits packed into integers, unpack them. '
            f"{UNPACK_ADVICE}"
        )
    return f"{problem} packed into integers. {UNPACK_ADVICE}"
