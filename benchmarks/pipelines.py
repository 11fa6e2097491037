"""What reaches the end of a pipeline, against the fastest other way for each input."""

from collections.abc import Callable, Iterable
from functools import partial
from importlib.util import find_spec
from typing import Any

import numpy as np
from sklearn.cluster import DBSCAN

from . import real_text
from .contestants import Task, components, ours
from .metric_workloads import WORKLOADS
from .race import Contestant, Track
from .report import Report, number, ratio, seconds
from .workloads import Workload

BLOCK = 1024
# The peer that may round a pair to the wrong side of the length, and so is no check of the groups.
IN_FLOAT32 = "faiss"


def found_pairs(limits: np.ndarray, others: np.ndarray) -> np.ndarray:
    ones = np.repeat(np.arange(len(limits) - 1), np.diff(limits.astype(np.int64)))
    return np.column_stack([ones, others])


def faiss_flat(w: Workload, cosine: bool) -> Task:
    import faiss

    def task() -> np.ndarray:
        X = w.X.astype(np.float32, copy=False)
        index = (faiss.IndexFlatIP if cosine else faiss.IndexFlatL2)(X.shape[1])
        index.add(X)
        limits, _, others = index.range_search(
            X, 1 - w.linking_length if cosine else w.linking_length**2
        )
        return components(found_pairs(limits, others), len(X))

    faiss.omp_set_num_threads(2)
    return task


def faiss_hashing(w: Workload) -> Task:
    import faiss

    def task() -> np.ndarray:
        packed, index = np.packbits(w.X, axis=1), faiss.IndexBinaryMultiHash(64, 4, 16)
        index.nflip = 1
        index.add(packed)
        limits, _, others = index.range_search(packed, int(w.linking_length * 64) + 1)
        return components(found_pairs(limits, others), len(packed))

    faiss.omp_set_num_threads(2)
    return task


def sparse_dot_topn(w: Workload) -> Task:
    from sparse_dot_topn import sp_matmul_topn

    def task() -> np.ndarray:
        near = sp_matmul_topn(w.X, w.X.T, top_n=1000, threshold=1 - w.linking_length, n_threads=2)
        return components(np.column_stack(near.nonzero()), w.X.shape[0])

    return task


def jaccard_product(w: Workload) -> Task:
    """Each block of rows against all later ones, by SciPy if they are sparse and else by BLAS."""

    def task() -> np.ndarray:
        X, pairs = w.X.astype(np.float32), []
        sizes, share = (
            np.asarray(X.sum(axis=1)).ravel(),
            (1 - w.linking_length) / (2 - w.linking_length),
        )
        for start in range(0, X.shape[0], BLOCK):
            both, needs = X[start : start + BLOCK] @ X[start:].T, share * sizes[start:]
            if isinstance(both, np.ndarray):
                near = np.argwhere(both >= np.add.outer(needs[:BLOCK], needs))
            else:
                both = both.tocoo()
                kept = both.data >= needs[both.row] + needs[both.col]
                near = np.column_stack([both.row[kept], both.col[kept]])
            pairs.append(near + start)
        return components(np.concatenate(pairs), X.shape[0])

    return task


def dbscan(w: Workload, metric: str, metric_params: dict[str, Any] | None = None) -> Task:
    more = metric_params if metric == "minkowski" else {"metric_params": metric_params}
    # With more than one job, its Mahalanobis distance shares a buffer between threads.
    n_jobs = 1 if metric == "mahalanobis" else 2
    rival = DBSCAN(w.linking_length, min_samples=1, metric=metric, n_jobs=n_jobs, **more)
    return partial(rival.fit_predict, w.X)


def dbscan_in_float64(w: Workload, metric: str) -> Task:
    return dbscan(w._replace(X=w.X.astype(np.float64)), metric)


# The peer of each input that has a faster one than DBSCAN, and the package that it needs.
PEERS: dict[str, tuple[str, Contestant, str]] = {
    "embeddings": ("faiss", partial(faiss_flat, cosine=True), "faiss"),
    "faces": ("faiss", partial(faiss_flat, cosine=False), "faiss"),
    "titles": ("sparse_dot_topn", sparse_dot_topn, "sparse_dot_topn"),
    "real-tfidf": ("sparse_dot_topn", sparse_dot_topn, "sparse_dot_topn"),
    "real-minilm": ("faiss", partial(faiss_flat, cosine=True), "faiss"),
    "token-sets": ("a sparse product", jaccard_product, "scipy"),
    "hashes": ("faiss, multi-index", faiss_hashing, "faiss"),
    "fingerprints": ("a float32 product", jaccard_product, "numpy"),
}


def params_of(name: str) -> dict[str, Any]:
    return WORKLOADS[name](0, n=64)[2] if name in WORKLOADS else {"metric": "cosine"}


def pipelines(track: Track, report: Report) -> None:
    race_peers(WORKLOADS, "pipelines", track, report)


def real(track: Track, report: Report) -> None:
    race_peers(real_text.WORKLOADS, "real", track, report)


def race_peers(names: Iterable[str], table: str, track: Track, report: Report) -> None:
    rows = []
    for name in names:
        params = params_of(name)
        title, peer, needs = PEERS.get(name, ("DBSCAN", partial(dbscan, **params), "sklearn"))
        field: dict[str, Callable] = {"1": ours(1, **params), "2": ours(2, **params)}
        if find_spec(needs):
            field[title] = peer
        if title == IN_FLOAT32:
            field["DBSCAN in float64"] = partial(dbscan_in_float64, **params)
        race = track.race(name, field, inexact=[IN_FLOAT32])
        figures = seconds(race["1"]), seconds(race["2"]), title, seconds(race.get(title))
        shape = "{:,} x {:,}".format(*track.load(name).X.shape)
        rows.append([name, params["metric"], shape, *figures, ratio(race.get(title), race["2"])])
    times = "seconds, 1 thread", "seconds, 2 threads", "peer", "its seconds", "times as fast"
    report.table(table, ["workload", "metric", "points", *times], rows)


def growth(track: Track, report: Report) -> None:
    """One run at ten times the size and the same length, so each point has more friends too."""
    larger, rows = Track(10 * track.size, 1, 900, track.disagreements), []
    for name in WORKLOADS:
        field = {"2": ours(2, **params_of(name))}
        usual, large = (part.race(name, field)["2"] for part in (track, larger))
        n = larger.load(name).X.shape[0]
        rows.append(
            [name, f"{n:,}", seconds(large), ratio(large, usual), number(large.bytes_per_point)]
        )
    report.table(
        "growth", ["workload", "points", "seconds", "times as long", "bytes a point"], rows
    )
