"""The largest distance of each bounded metric, and hints on the unit of its distances.

A linking length of at least the largest distance links every pair of points. Such a length is
allowed, but suggests a wrong unit, so the user gets a warning that ends with the metric's hint. In
a hint, "It" is the linking length, and the warning fills in ``{length}`` and ``{n_features}``.

The largest distance is a function of the points ``X`` and of ``params``, the user's
``metric_params``, in which "w" holds SciPy's optional weight for each feature.
"""

import math
from collections.abc import Callable

from .._validation.types import MetricParams, Rows

HAVERSINE_HINT = (
    "It is an angle in radians: on the Earth, divide kilometres by 6371 or metres by 6371000, "
    'and convert degrees with np.radians. For degrees and metres, pass metric="great_circle".'
)
GREAT_CIRCLE_HINT = "It is in the unit of metric_params['radius'], which by default is metres."
HAMMING_HINT = (
    "It is a share of the features: for {length:g} of them, write {length:g} / {n_features}."
)
SIMILARITY_HINT = "It is one minus a similarity: for a similarity of 0.9, or 90%, write 0.1."
COSINE_HINT = f"{SIMILARITY_HINT} For an angle, write 1 - np.cos(np.radians(degrees))."
CANBERRA_HINT = "It is a sum of |x - y| / (|x| + |y|) over the features, and has no unit."
BRAY_CURTIS_HINT = "It is a share, sum(|x - y|) / sum(|x + y|): for 10%, write 0.1."


def at_most(max_distance: float) -> Callable[[Rows, MetricParams], float]:
    """Return a function that gives this largest distance for any points and parameters."""
    return lambda X, params: max_distance


def half_circumference(X: Rows, params: MetricParams) -> float:
    """Return the distance between opposite points of the sphere with the given ``radius``."""
    return math.pi * float(params["radius"])


def max_canberra_distance(X: Rows, params: MetricParams) -> float:
    """Return the total weight of the features, since each adds at most its weight."""
    return float(X.shape[1] if params.get("w") is None else params["w"].sum())


def max_bray_curtis_distance(X: Rows, params: MetricParams) -> float:
    """Return 1 if ``X`` has rows and no negative value. Otherwise return inf, for no bound."""
    # Negative values can bring sum(|x + y|) near 0. An empty X has no minimum to test.
    return 1.0 if X.shape[0] and X.min() >= 0 else math.inf
