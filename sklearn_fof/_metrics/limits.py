"""The largest distance of each bounded metric, and what to tell those who ask for more."""

import math
from collections.abc import Callable

from .._validation.types import MetricParams, Rows

RADIANS = (
    "It is an angle in radians: on the Earth, divide kilometres by 6371 or metres by 6371000, "
    "and convert degrees with np.radians."
)
SHARE_OF_FEATURES = (
    "It is a share of the features: for {length:g} of them, write {length:g} / {n_features}."
)
ONE_MINUS = "It is one minus a similarity: for a similarity of 0.9, or 90%, write 0.1."
ANGLE = f"{ONE_MINUS} For an angle, write 1 - np.cos(np.radians(degrees))."
SUM_OF_SHARES = "It is a sum of |x - y| / (|x| + |y|) over the features, and has no unit."
SHARE_OF_SUM = "It is a share, sum(|x - y|) / sum(|x + y|): for 10%, write 0.1."


def always(largest: float) -> Callable[[Rows, MetricParams], float]:
    return lambda X, params: largest


def total_weight(X: Rows, params: MetricParams) -> float:
    return float(X.shape[1] if params.get("w") is None else params["w"].sum())


def one_unless_signed(X: Rows, params: MetricParams) -> float:
    return 1.0 if X.shape[0] and X.min() >= 0 else math.inf
