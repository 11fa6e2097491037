"""Every named metric against DBSCAN, over layouts, sizes, features and lengths."""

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

from .race import Track, digest
from .report import Report, number

REAL = [
    *("euclidean", "manhattan", "chebyshev", "cosine", "minkowski", "sqeuclidean", "seuclidean"),
    *("mahalanobis", "correlation", "canberra", "braycurtis", "nan_euclidean"),
]
BITS = ["hamming", "jaccard", "dice", "rogerstanimoto", "russellrao", "sokalsneath", "yule"]
SPARSE = ["euclidean", "manhattan", "cosine"]  # DBSCAN takes no other metric on sparse rows.
ON_ITS_TREES = [
    *("euclidean", "manhattan", "chebyshev", "minkowski", "seuclidean", "mahalanobis"),
    *("canberra", "braycurtis"),
]
FEATURES = 2, 5, 15, 60, 250, 1000

# The share of all pairs that are friends.
SHARES = 0, 1e-3, 0.05, 1

# DBSCAN's nanoseconds for a feature of a pair, where that is far from 1. It limits the size.
PRICES = {"minkowski": 20, "canberra": 2, **dict.fromkeys(["euclidean", "cosine"], 0.05)}


class Case(NamedTuple):
    metric: str
    layout: str
    n: int
    d: int


def cases(size: float) -> Iterator[Case]:
    layouts = [*product(REAL, ["uniform", "blobs"]), *product(BITS, ["bits"])]
    layouts += [("hamming", "categories"), *product(SPARSE, ["sparse"])]
    for (metric, layout), d in product(layouts, FEATURES):
        price = d if metric == "mahalanobis" else PRICES.get(metric, 1)
        large = int(min(4000, (2e8 / (price * d + 5)) ** 0.5) * size**0.5)
        for n in sorted({min(200, large), large}):
            yield Case(metric, layout, max(n, 8), d)
    large = int(20_000 * size)
    for metric, layout, d in product(ON_ITS_TREES, ["uniform", "blobs"], [2, 5, 10]):
        yield Case(metric, layout, large // (4 if d == 10 else 1), d)
    yield from (Case("haversine", "uniform", n, 2) for n in (200, large))


def draw(case: Case) -> tuple[Any, dict[str, Any]]:
    (metric, layout, n, d), rng = case, np.random.default_rng(case.d)
    X = rng.random((n, d))
    if layout == "blobs":
        X = 10 * rng.random((8, d))[rng.integers(8, size=n)] + rng.standard_normal((n, d)) + 5
    elif layout == "bits":
        X = X < 0.3
    elif layout == "categories":
        X = np.floor(5 * X)
    elif layout == "sparse":
        X = sparse.csr_matrix(X * (rng.random((n, d)) < 2 / (np.arange(d) + 3) ** 0.7))
    params = {"minkowski": {"p": 3}, "seuclidean": {"V": 1 + rng.random(d)}}
    return X, params.get(metric, {"VI": np.eye(d) + 0.5} if metric == "mahalanobis" else {})


def lengths_for(X: Any, metric: str, params: dict[str, Any]) -> list[float]:
    """Each lies just off a distance, so that no rounding decides a link."""
    rows = X[: 20 if metric == "mahalanobis" and X.shape[1] > 100 else 150]
    apart = pairwise_distances(rows, metric=metric, **params)
    apart = apart[np.isfinite(apart) & (apart > 1e-6)]
    if not len(apart):
        return [0.4321]
    shares = SHARES if X.shape[0] <= 4000 else SHARES[:2]  # DBSCAN lists every pair of friends.
    return [float(np.quantile(apart, share)) * (1.001234 if share else 0.4321) for share in shares]


def median_time(estimator: Any, X: Any, rounds: int) -> tuple[float, str]:
    times: list[float] = []
    while len(times) < rounds and sum(times) < 0.05:
        start = time.perf_counter()
        labels = estimator.fit_predict(X)
        times.append(time.perf_counter() - start)
    return float(np.median(times)), digest(labels)


def brute_force(X: Any, length: float, metric: str, params: dict[str, Any]) -> str:
    blocks = pairwise_distances_chunked(X, metric=metric, working_memory=64, **params)
    friends = sparse.vstack([sparse.csr_matrix(block <= length) for block in blocks])
    return digest(connected_components(friends, directed=False)[1])


def race_case(case: Case, track: Track) -> Iterator[tuple[float, float, float]]:
    """Yield the length, our seconds and DBSCAN's."""
    X, params = draw(case)
    lengths = lengths_for(X, case.metric, params)
    time.sleep(0.1)  # The threads of OpenMP and BLAS spin for a while after their work.
    fits = (
        FriendsOfFriends(at, metric=case.metric, metric_params=params, n_jobs=2) for at in lengths
    )
    results = [median_time(fof, X, track.rounds) for fof in fits]
    for length, (ours, our_groups) in zip(lengths, results, strict=True):
        power = {"p": params["p"]} if "p" in params else {"metric_params": params or None}
        # With more than one job, DBSCAN's Mahalanobis distance shares a buffer between threads.
        jobs = 1 if case.metric == "mahalanobis" else 2
        rival = DBSCAN(length, min_samples=1, metric=case.metric, n_jobs=jobs, **power)
        theirs, their_groups = median_time(rival, X, track.rounds)
        if theirs < 0.05:  # Its threads cost it more than they give on a small input.
            theirs = min(theirs, median_time(rival.set_params(n_jobs=None), X, track.rounds)[0])
        # DBSCAN's ball tree misses pairs where there is no triangle inequality, and it has other
        # rules where a row is not at 0 from itself. Brute force settles any difference.
        agree = our_groups == their_groups or our_groups == brute_force(
            X, length, case.metric, params
        )
        track.require(agree, f"{case} at {length:g}")
        yield length, ours, theirs


def sweep(track: Track, report: Report) -> None:
    ratios: dict[str, list[tuple[float, float, Case]]] = {}
    with warnings.catch_warnings(action="ignore"):
        for case in cases(track.size):
            name = f"{case.metric}, sparse" if case.layout == "sparse" else case.metric
            for length, ours, theirs in race_case(case, track):
                ratios.setdefault(name, []).append((theirs / ours, ours, case))
                if theirs < ours:
                    print(
                        f"{case} at {length:.3g}: {ours:.2g} s, DBSCAN {theirs:.2g} s", flush=True
                    )
    rows = []
    for name, results in ratios.items():
        (worst, seconds, case), all_ratios = min(results), [result[0] for result in results]
        where = f"{case.n:,} x {case.d}, {case.layout}, {number(seconds * 1e3)} ms"
        rows.append(
            [name, len(results), number(np.median(all_ratios), "x"), number(worst, "x"), where]
        )
    report.table("sweep", ["metric", "cases", "median", "least", "the least is on"], rows)
