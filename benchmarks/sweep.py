"""Time every named metric against DBSCAN, over kinds of points, sizes, features and lengths.

DBSCAN with ``min_samples=1`` finds the same groups as friends-of-friends. There are thousands of
short fits, so both estimators run in this process, and not in worker processes.
"""

import gc
import time
import warnings
from collections.abc import Iterator
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from sklearn.cluster import DBSCAN
from sklearn.metrics import pairwise_distances, pairwise_distances_chunked

from sklearn_fof import FriendsOfFriends

from .report import Report, format_number
from .runner import Runner, partition_digest

# The metrics that are timed on dense rows of real numbers, on Boolean rows, and on sparse rows.
# DBSCAN takes no other metric on sparse rows.
REAL_METRICS = [
    *("euclidean", "manhattan", "chebyshev", "cosine", "minkowski", "sqeuclidean", "seuclidean"),
    *("mahalanobis", "correlation", "canberra", "braycurtis", "nan_euclidean"),
]
BIT_METRICS = ["hamming", "jaccard", "dice", "rogerstanimoto", "russellrao", "sokalsneath", "yule"]
SPARSE_METRICS = ["euclidean", "manhattan", "cosine"]

# The metrics for which DBSCAN can use a tree. They are also timed on more points with few features.
TREE_METRICS = [
    *("euclidean", "manhattan", "chebyshev", "minkowski", "seuclidean", "mahalanobis"),
    *("canberra", "braycurtis"),
]

# The numbers of features at which every metric is timed.
FEATURE_COUNTS = 2, 5, 15, 60, 250, 1000

# The linking lengths are chosen so that about these shares of all pairs are friends.
FRIEND_SHARES = 0, 1e-3, 0.05, 1

# DBSCAN's nanoseconds for one feature of one pair, where that is far from 1. It limits the size.
DBSCAN_NS = {"minkowski": 20, "canberra": 2, **dict.fromkeys(["euclidean", "cosine"], 0.05)}


class Case(NamedTuple):
    """One input. Its layout is "uniform", "blobs", "bits", "categories" or "sparse"."""

    metric: str
    layout: str
    n_points: int
    n_features: int


def cases(size: float) -> Iterator[Case]:
    """Yield all the cases. ``size`` is 1 in a full run, and a smaller one gives fewer points."""
    combinations = [*product(REAL_METRICS, ["uniform", "blobs"]), *product(BIT_METRICS, ["bits"])]
    combinations += [("hamming", "categories"), *product(SPARSE_METRICS, ["sparse"])]
    for (metric, layout), n_features in product(combinations, FEATURE_COUNTS):
        ns_per_feature = n_features if metric == "mahalanobis" else DBSCAN_NS.get(metric, 1)
        # Take as many points as DBSCAN can compare in about 0.2 s, allowing 5 ns more for a pair.
        n_large = int(min(4000, (2e8 / (ns_per_feature * n_features + 5)) ** 0.5) * size**0.5)
        for n_points in sorted({min(200, n_large), n_large}):
            yield Case(metric, layout, max(n_points, 8), n_features)
    n_large = int(20_000 * size)
    for metric, layout, n_features in product(TREE_METRICS, ["uniform", "blobs"], [2, 5, 10]):
        yield Case(metric, layout, n_large // (4 if n_features == 10 else 1), n_features)
    yield from (Case("haversine", "uniform", n_points, 2) for n_points in (200, n_large))


def draw(case: Case) -> tuple[Any, dict[str, Any]]:
    """Return a case's points and its ``metric_params``. The number of features is the seed."""
    (metric, layout, n, d), rng = case, np.random.default_rng(case.n_features)
    X = rng.random((n, d))
    if layout == "blobs":
        X = 10 * rng.random((8, d))[rng.integers(8, size=n)] + rng.standard_normal((n, d)) + 5
    elif layout == "bits":
        X = X < 0.3
    elif layout == "categories":
        X = np.floor(5 * X)
    elif layout == "sparse":
        # Each column is used less often than the one before it.
        X = sparse.csr_matrix(X * (rng.random((n, d)) < 2 / (np.arange(d) + 3) ** 0.7))
    params = {"minkowski": {"p": 3}, "seuclidean": {"V": 1 + rng.random(d)}}
    return X, params.get(metric, {"VI": np.eye(d) + 0.5} if metric == "mahalanobis" else {})


def lengths_for(X: Any, metric: str, params: dict[str, Any]) -> list[float]:
    """Return linking lengths that give about the `FRIEND_SHARES`, judging by the first few rows.

    Each is a quantile of their distances times a factor that is not round, so that no pair lies at
    exactly that length, where rounding would decide whether it is linked.
    """
    sample = X[: 20 if metric == "mahalanobis" and X.shape[1] > 100 else 150]
    distances = pairwise_distances(sample, metric=metric, **params)
    distances = distances[np.isfinite(distances) & (distances > 1e-6)]
    if not len(distances):
        return [0.4321]
    # DBSCAN lists every pair of friends, so large inputs get only the two shortest lengths.
    shares = FRIEND_SHARES if X.shape[0] <= 4000 else FRIEND_SHARES[:2]
    return [
        float(np.quantile(distances, share)) * (1.001234 if share else 0.4321) for share in shares
    ]


def median_time(estimator: Any, X: Any, rounds: int) -> tuple[float, str]:
    """Return the median seconds of a fit, and a hash of its groups.

    The fit is repeated ``rounds`` times, or until the repeats have taken 50 ms in all.
    """
    times: list[float] = []
    while len(times) < rounds and sum(times) < 0.05:
        start = time.perf_counter()
        labels = estimator.fit_predict(X)
        times.append(time.perf_counter() - start)
    return float(np.median(times)), partition_digest(labels)


def brute_force_digest(X: Any, length: float, metric: str, params: dict[str, Any]) -> str:
    """Return a hash of the true groups, which are found from all the pairwise distances."""
    blocks = pairwise_distances_chunked(X, metric=metric, working_memory=64, **params)
    friends = sparse.vstack([sparse.csr_matrix(block <= length) for block in blocks])
    return partition_digest(connected_components(friends, directed=False)[1])


def compare_case(case: Case, runner: Runner) -> Iterator[tuple[float, float, float]]:
    """Yield each linking length of a case, with our seconds and DBSCAN's, and check the groups."""
    X, params = draw(case)
    lengths = lengths_for(X, case.metric, params)
    time.sleep(0.1)  # The threads of OpenMP and BLAS spin for a while after their work.
    estimators = (
        FriendsOfFriends(length, metric=case.metric, metric_params=params, n_jobs=2)
        for length in lengths
    )
    our_results = [median_time(fof, X, runner.rounds) for fof in estimators]
    for length, (our_seconds, our_digest) in zip(lengths, our_results, strict=True):
        # DBSCAN takes Minkowski's p as an argument of its own.
        dbscan_params = {"p": params["p"]} if "p" in params else {"metric_params": params or None}
        # With more than one job, DBSCAN's Mahalanobis distance shares a buffer between threads.
        n_jobs = 1 if case.metric == "mahalanobis" else 2
        dbscan = DBSCAN(length, min_samples=1, metric=case.metric, n_jobs=n_jobs, **dbscan_params)
        dbscan_seconds, dbscan_digest = median_time(dbscan, X, runner.rounds)
        if dbscan_seconds < 0.05:  # On a small input, its threads may cost more than they save.
            on_one_thread, _ = median_time(dbscan.set_params(n_jobs=None), X, runner.rounds)
            dbscan_seconds = min(dbscan_seconds, on_one_thread)
        # DBSCAN's ball tree misses pairs where there is no triangle inequality, and DBSCAN has
        # other rules for a row that is not at distance 0 from itself. So brute force settles any
        # difference.
        if our_digest != dbscan_digest:
            runner.check(
                our_digest == brute_force_digest(X, length, case.metric, params),
                f"our groups differ from those of brute force for {case} at {length:g}",
            )
        yield length, our_seconds, dbscan_seconds


def sweep(runner: Runner, report: Report) -> None:
    """Write the table "sweep": the median and the least speed-up over DBSCAN for each metric.

    Every fit in which DBSCAN is faster is printed too.
    """
    # For each row of the table, this lists the speed-up, our seconds and the case of every fit.
    by_title: dict[str, list[tuple[float, float, Case]]] = {}
    gc.freeze()  # A collection of all the imported objects would outlast many of these fits.
    with warnings.catch_warnings(action="ignore"):
        for case in cases(runner.size):
            title = f"{case.metric}, sparse" if case.layout == "sparse" else case.metric
            for length, seconds, dbscan_seconds in compare_case(case, runner):
                by_title.setdefault(title, []).append((dbscan_seconds / seconds, seconds, case))
                if dbscan_seconds < seconds:
                    times = f"{seconds:.2g} s, DBSCAN {dbscan_seconds:.2g} s"
                    print(f"{case} at {length:.3g}: {times}", flush=True)
    rows = []
    for title, fits in by_title.items():
        median = np.median([speed_up for speed_up, _, _ in fits])
        least, seconds, case = min(fits)
        shape = f"{case.n_points:,} x {case.n_features}"
        where = f"{shape}, {case.layout}, {format_number(seconds * 1e3)} ms"
        rows.append(
            [title, len(fits), format_number(median, "x"), format_number(least, "x"), where]
        )
    report.table("sweep", ["metric", "cases", "median", "least", "the least is on"], rows)
