"""The values that some metrics cannot take."""

import numpy as np

from .errors import InvalidInput
from .types import Given, Rows


def check_graph(given: Given, converted: Rows) -> None:
    """In a sparse matrix of distances, what is stored matters as much as its value."""
    if given.format in ("bsr", "dia"):
        raise InvalidInput(
            f"With metric='precomputed', a sparse X cannot be in {given.format} format, which "
            "does not tell a distance of 0 from an absent one. Build it as CSR."
        )
    if given.nnz != converted.size:
        raise InvalidInput(
            "With metric='precomputed', a sparse X cannot list a pair twice: SciPy would add the "
            "two distances."
        )


def check_latitudes(X: np.ndarray) -> None:
    """Columns of latitude and longitude, in radians."""
    if X.shape[1] != 2:
        raise InvalidInput(
            f"metric='haversine' needs X to have 2 columns, latitude and longitude; "
            f"got {X.shape[1]}."
        )
    # In float32, the nearest value to a pole or a full turn is just beyond it.
    for column, what, limit in (0, "latitude", np.pi / 2), (1, "longitude", 4 * np.pi):
        if (largest := float(np.abs(X[:, column]).max())) > float(np.float32(limit)):
            raise InvalidInput(
                f"metric='haversine' takes latitude, then longitude, in radians, but X has a "
                f"{what} of magnitude {largest:g}. If these are degrees, use np.radians."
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


def check_distances(X: Rows) -> None:
    if X.min() < 0:
        raise InvalidInput(
            "Negative values in data passed as X: metric='precomputed' takes distances."
        )
