"""Find DBSCAN's clusters under a metric that is the user's own function of two rows.

Such a function must be called for every pair of distinct rows, and those calls take nearly all of
the time. So if the pairs of *neighbours*, which are within ``eps`` of each other, are few enough to
keep in linear memory, they are listed in one pass. Otherwise they are found anew for each step of
the fit, as under any other metric.
"""

import threading
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import sparse

from ..._index.brute_force import SymmetricMetric
from ..._metrics import resolve_metric
from ..._runtime.parallel import Workers
from ..._runtime.thread_pool import shared_thread_pool
from ..._validation.errors import warn_likely_mistake
from ..._validation.precomputed import clearly_negative
from ..._validation.types import Rows, UserInput
from .clusters import cluster_points, rows_that_are_not_own_neighbors
from .parameters import Parameters
from .points import Points, warn_of_rounding
from .precomputed import cluster_matrix

# With algorithm="auto", scikit-learn uses its ball tree for a callable up to this many features.
MAX_BALL_TREE_FEATURES = 15

# The pairs of neighbours are listed if there are at most this many for each row.
MAX_PAIRS_PER_ROW = 64


class TooManyPairs(Exception):
    """Ends the listing of the neighbours."""


@shared_thread_pool()
def cluster_by_function(
    given: UserInput, X: Rows, weights: np.ndarray | None, parameters: Parameters
) -> tuple[np.ndarray, np.ndarray]:
    """Return the core rows and all labels. ``X`` has been read from the user's ``given`` input."""
    assert callable(parameters.metric)
    points, metric = as_row_numbers(given, X, parameters.metric, parameters)
    try:
        result = cluster_matrix(neighbor_graph(points, parameters), weights, parameters, eps=0)
    except TooManyPairs:
        result = cluster_points(points, weights, parameters)
    metric.warn_of_invalid_distance()
    return result


def neighbor_graph(points: Points, parameters: Parameters) -> sparse.csr_matrix:
    """Return a matrix that stores a 0 for each neighbour of each row, or raise `TooManyPairs`."""
    # `_graph.csr.collect_pairs` would not do: near its limit, it calls the function all over again.
    n_rows, workers, found = len(points.X), Workers(parameters.n_threads), []
    n_allowed, lock = MAX_PAIRS_PER_ROW * n_rows, threading.Lock()

    def add(pairs: np.ndarray, _: np.ndarray) -> None:
        nonlocal n_allowed
        with lock:
            if (n_allowed := n_allowed - len(pairs)) < 0:
                raise TooManyPairs
            found.extend([pairs.copy(), pairs[:, ::-1].copy()] if len(pairs) else [])

    points.metric.build_index(points.X, None, workers).find_pairs(parameters.eps, add, workers)
    own = np.delete(np.arange(n_rows), rows_that_are_not_own_neighbors(points, parameters.eps))
    entries = np.concatenate([*found, np.column_stack([own, own])])
    return sparse.csr_matrix((np.zeros(len(entries), np.int8), tuple(entries.T)), (n_rows, n_rows))


def as_row_numbers(
    given: UserInput, X: Rows, function: Callable[..., float], parameters: Parameters
) -> tuple[Points, "UserMetric"]:
    """Return row numbers in place of the points, and a metric that looks up those rows.

    The function thus gets rows of the type that scikit-learn would give it. That is float64 from
    its ball tree, and otherwise the type of X.
    """
    is_narrow = parameters.algorithm == "auto" and X.shape[1] <= MAX_BALL_TREE_FEATURES
    if isinstance(X, np.ndarray):
        if is_narrow or parameters.algorithm in ("ball_tree", "kd_tree"):
            warn_of_rounding(given, X)
            X = X.astype(np.float64)
        # The function may change its arguments, so it gets a copy. Equal rows share a number.
        rows, numbers = (X.copy(), np.arange(len(X))) if X.dtype == object else unique_rows(X)
    else:
        rows, numbers = X.copy(), np.arange(X.shape[0])
    points = numbers.reshape(-1, 1).astype(np.float64)
    metric = UserMetric(partial(function, **parameters.metric_params), list(rows))
    resolved = resolve_metric(points, metric, None, boxsize=None, feature_scale=None)
    return Points(points, resolved, was_sparse=False), metric


def unique_rows(X: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return a copy of the rows that differ bit for bit, and each row's index among those."""
    as_bytes = np.ascontiguousarray(X).view(np.dtype((np.void, X.itemsize * X.shape[1])))
    _, firsts, numbers = np.unique(as_bytes.ravel(), return_index=True, return_inverse=True)
    return X[firsts], numbers


class UserMetric(SymmetricMetric):
    """The user's function of two rows, as a function of two arrays that each hold a row's number.

    It may give a distance that is negative or NaN. The first is within ``eps`` and the second is
    not, so they become 0 and inf.
    """

    def __init__(self, function: Callable[[Rows, Rows], float], rows: list[Rows]) -> None:
        self.function, self.rows = function, rows
        self.invalid_distance: float | None = None  # This is one that deserves a warning.

    def __call__(self, first: np.ndarray, second: np.ndarray) -> float:
        distance = self.function(self.rows[int(first.item())], self.rows[int(second.item())])
        if not isinstance(distance, float):
            distance = np.asarray(distance, np.float64).item()
        if distance >= 0:
            return distance
        if np.isnan(distance) or clearly_negative(np.array([distance])):
            self.invalid_distance = distance
        return 0.0 if distance < 0 else np.inf

    def warn_of_invalid_distance(self) -> None:
        """Warn if any call has given NaN, or a distance that is below 0 by more than rounding."""
        if self.invalid_distance is not None:
            warn_likely_mistake(
                f"metric must return a distance, but has returned {self.invalid_distance}. As in "
                "scikit-learn, a negative value is within eps, and NaN is not."
            )
