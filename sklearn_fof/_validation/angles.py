"""Check points whose coordinates are angles: places on the Earth, or directions on the sky.

The ``check_*`` functions refuse input that a metric cannot take. The others recognise common
mistakes: latitude and longitude in the wrong order, radians where degrees are needed, and a length
in kilometres where radians are needed. ``names`` are the column names of the points ``X``.
"""

import re

import numpy as np

from .._geometry.box import column_bounds
from .errors import InvalidInput, warn_likely_mistake
from .types import UserInput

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

# A haversine length is probably in the wrong unit if it stands for at least SUSPECT_KM on the
# Earth, and links a set of at least REGION_MIN_POINTS that spans at most REGION_KM.
EARTH_RADIUS_KM = 6371
SUSPECT_KM = 120
REGION_KM = 3000
REGION_MIN_POINTS = 10

# Angles with at most this many decimals were not converted to radians, whatever their range.
MAX_DECIMALS_AS_TYPED = 3


def check_two_columns(X: np.ndarray, metric: str) -> None:
    """Refuse points that do not have one column each for latitude and longitude."""
    if X.shape[1] != 2:
        raise InvalidInput(
            f"metric={metric!r} needs X to have 2 columns, latitude and longitude; "
            f"got {X.shape[1]}. To link by place and time, use metric='cylinder'."
        )


def largest_angles(X: np.ndarray) -> list[float]:
    """Return the largest magnitude of a latitude and of a longitude, or zeros if X has no rows."""
    return np.abs(column_bounds(X)).max(axis=0).tolist() if len(X) else [0.0, 0.0]


def check_haversine(X: np.ndarray) -> None:
    """Refuse points that are not a latitude and a longitude in radians, as haversine needs."""
    check_two_columns(X, "haversine")
    # The generous limit on the longitude admits both [-pi, pi] and [0, 2 pi]. Rounding to float32
    # raises both limits slightly, so that an angle at its limit is accepted in either precision.
    limits = {"latitude": np.pi / 2, "longitude": 4 * np.pi}
    for (angle_name, limit), largest in zip(limits.items(), largest_angles(X), strict=True):
        if largest > float(np.float32(limit)):
            raise InvalidInput(
                f"metric='haversine' takes latitude, then longitude, in radians, but X has a "
                f"{angle_name} of magnitude {largest:g}. If these are degrees, pass "
                'metric="great_circle" and a length in metres, or use np.radians.'
            )


def check_degrees(X: np.ndarray) -> None:
    """Refuse points that are not a latitude and a longitude in degrees, as "great_circle" needs."""
    check_two_columns(X, "great_circle")
    latitude, longitude = largest_angles(X)
    problem = "metric='great_circle' takes latitude, then longitude, in degrees, but X has a"
    projected_advice = "For projected coordinates, pass metric='euclidean'."
    if latitude > 90:
        may_be_swapped = latitude <= 360 and longitude <= 90
        advice = "If longitude comes first, swap the columns." if may_be_swapped else ""
        raise InvalidInput(
            f"{problem} latitude of magnitude {latitude}, which is beyond 90. "
            f"{projected_advice if latitude > 360 else advice}".rstrip()
        )
    if longitude > 720:
        raise InvalidInput(
            f"{problem} longitude of magnitude {longitude:g}, which is beyond two full turns. "
            f"{projected_advice}"
        )


def warn_of_radians(given: UserInput, X: np.ndarray, used: np.ndarray | None) -> None:
    """Warn if points that should be in degrees all lie within the range of radians.

    ``used`` is a mask of the rows that matter, or None if all do.
    """
    X = X if used is None else X[used]
    # Nearly always, the first row settles it.
    for rows in X[:1], X:
        latitude, longitude = largest_angles(rows)
        if latitude > np.float32(np.pi / 2) or longitude > np.float32(2 * np.pi):
            return
    if not np.allclose(X, X.round(MAX_DECIMALS_AS_TYPED), rtol=0, atol=1e-6):
        warn_likely_mistake(
            "metric='great_circle' takes degrees, but X looks like radians: no latitude is beyond "
            f"{latitude:.3g} in magnitude, and no longitude beyond {longitude:.3g}. If so, pass "
            "np.degrees(X)."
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


def warn_of_longitude_first(metric: str, names: list[str]) -> None:
    """Warn if the column names put longitude before latitude, the wrong order for the metric."""
    if starts_with_angles(names, LONGITUDE, LATITUDE):
        warn_likely_mistake(
            f"metric={metric!r} takes latitude, then longitude, but the columns of X are {names}. "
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
            f'{EARTH_RADIUS_KM}. For degrees and metres, pass metric="great_circle".'
        )
