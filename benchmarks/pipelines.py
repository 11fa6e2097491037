"""Time fits on inputs from the end of a pipeline, each against the fastest other way to group it.

The inputs, such as embeddings, TF-IDF rows and hashes, come from `metric_workloads` and
`real_text`. A *program* takes a workload (points and a linking length) and returns the call to
time. A *peer* is a program that uses another project. Its call includes labelling the groups.
"""

from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from importlib.util import find_spec
from typing import Any

import numpy as np
from sklearn.cluster import DBSCAN

from . import real_text
from .metric_workloads import WORKLOADS
from .programs import labels_from_pairs, ours
from .report import Report, format_number, format_ratio, format_seconds
from .runner import Program, Runner, TimedCall
from .workloads import Workload

# The number of rows that a peer compares with all later rows in one matrix product.
BATCH_SIZE = 1024

# The peers that measure distances in float32. They may round a pair to the wrong side of the
# linking length, so they cannot serve to check the groups.
FLOAT32_PEERS = {"faiss", "a NumPy product"}


def pairs_from_range_search(limits: np.ndarray, neighbors: np.ndarray) -> np.ndarray:
    """Return the pairs that faiss found. Row i has ``neighbors[limits[i] : limits[i + 1]]``."""
    rows = np.repeat(np.arange(len(limits) - 1), np.diff(limits.astype(np.int64)))
    return np.column_stack([rows, neighbors])


def faiss_flat(workload: Workload, cosine: bool) -> TimedCall:
    """Return a call of faiss's brute-force search, by Euclidean distance or else by cosine.

    For the cosine, the rows must be unit vectors.
    """
    import faiss

    length = workload.linking_length

    def call() -> np.ndarray:
        X = workload.X.astype(np.float32, copy=False)
        index = (faiss.IndexFlatIP if cosine else faiss.IndexFlatL2)(X.shape[1])
        index.add(X)
        # The threshold is an inner product or a squared distance.
        limits, _, neighbors = index.range_search(X, 1 - length if cosine else length**2)
        return labels_from_pairs(pairs_from_range_search(limits, neighbors), len(X))

    faiss.omp_set_num_threads(2)
    return call


def numpy_product(workload: Workload, cosine: bool) -> TimedCall:
    """Return a call that multiplies each batch of rows by itself and all later rows, in float32.

    With the squared norms and the length as two more columns, two rows are friends if their product
    is not negative. For the cosine, the rows must be unit vectors.
    """
    squared_radius = 2 * workload.linking_length if cosine else workload.linking_length**2

    def call() -> np.ndarray:
        X, pairs = workload.X.astype(np.float32, copy=False), []
        halves, ones = np.einsum("ij,ij->i", X, X) / 2, np.ones(len(X), np.float32)
        left = np.column_stack([X, ones, squared_radius / 2 - halves])
        right = np.column_stack([X, -halves, ones])
        for start in range(0, len(X), BATCH_SIZE):
            products = left[start : start + BATCH_SIZE] @ right[start:].T
            friends = np.divmod(np.flatnonzero(products >= 0), products.shape[1])
            pairs.append(np.column_stack(friends) + start)
        return labels_from_pairs(np.concatenate(pairs), len(X))

    return call


def numkong_jaccard(workload: Workload) -> TimedCall:
    """Return a call that counts the common bits of rows with numkong, in tiles on two threads."""
    import numkong

    # Two sets are friends if their overlap is at least this share of the sum of their sizes.
    share = (1 - workload.linking_length) / (2 - workload.linking_length)

    def call() -> np.ndarray:
        bits = np.packbits(workload.X, axis=1)
        needed = share * np.bitwise_count(bits).sum(axis=1)

        def pair_with_earlier_rows(start: int) -> np.ndarray:
            batch, pairs = slice(start, start + BATCH_SIZE), []
            packed = numkong.dots_pack(bits[batch], dtype="uint1")
            least_overlap = np.uint32(needed[batch].min() + needed.min())
            for first in range(0, start + 1, BATCH_SIZE):
                overlaps = np.asarray(numkong.dots_packed(bits[first : first + BATCH_SIZE], packed))
                i, j = np.divmod(np.flatnonzero(overlaps >= least_overlap), overlaps.shape[1])
                kept = overlaps[i, j] >= needed[first + i] + needed[start + j]
                pairs.append(np.column_stack([first + i[kept], start + j[kept]]))
            return np.concatenate(pairs)

        with ThreadPoolExecutor(2) as pool:
            pairs = list(pool.map(pair_with_earlier_rows, range(0, len(bits), BATCH_SIZE)[::-1]))
        return labels_from_pairs(np.concatenate(pairs), len(bits))

    return call


def faiss_hashing(workload: Workload) -> TimedCall:
    """Return a call of faiss's multi-index hashing, for rows of 64 bits."""
    import faiss

    def call() -> np.ndarray:
        # If two rows differ in up to 7 bits, one of their four 16-bit keys differs in at most one.
        packed, index = np.packbits(workload.X, axis=1), faiss.IndexBinaryMultiHash(64, 4, 16)
        index.nflip = 1
        index.add(packed)
        # The radius is in bits, and is exclusive.
        limits, _, neighbors = index.range_search(packed, int(workload.linking_length * 64) + 1)
        return labels_from_pairs(pairs_from_range_search(limits, neighbors), len(packed))

    faiss.omp_set_num_threads(2)
    return call


def sparse_dot_topn(workload: Workload) -> TimedCall:
    """Return a call that finds up to 1,000 friends by cosine of each sparse unit vector."""
    from sparse_dot_topn import sp_matmul_topn

    X, length, _ = workload

    def call() -> np.ndarray:
        friends = sp_matmul_topn(X, X.T, top_n=1000, threshold=1 - length, n_threads=2)
        return labels_from_pairs(np.column_stack(friends.nonzero()), X.shape[0])

    return call


def jaccard_product(workload: Workload) -> TimedCall:
    """Return a call that finds the friends under the Jaccard distance by matrix products.

    Each batch of rows is multiplied by itself and all later rows: by SciPy if they are sparse, and
    otherwise by BLAS.
    """
    length = workload.linking_length

    def call() -> np.ndarray:
        X, pairs = workload.X.astype(np.float32), []
        set_sizes = np.asarray(X.sum(axis=1)).ravel()
        # Two sets are friends if their overlap is at least this share of the sum of their sizes.
        share = (1 - length) / (2 - length)
        for start in range(0, X.shape[0], BATCH_SIZE):
            overlaps = X[start : start + BATCH_SIZE] @ X[start:].T
            needed = share * set_sizes[start:]
            if isinstance(overlaps, np.ndarray):
                friends = np.argwhere(overlaps >= np.add.outer(needed[:BATCH_SIZE], needed))
            else:
                overlaps = overlaps.tocoo()
                kept = overlaps.data >= needed[overlaps.row] + needed[overlaps.col]
                friends = np.column_stack([overlaps.row[kept], overlaps.col[kept]])
            pairs.append(friends + start)
        return labels_from_pairs(np.concatenate(pairs), X.shape[0])

    return call


def dbscan(
    workload: Workload, metric: str, metric_params: dict[str, Any] | None = None
) -> TimedCall:
    """Return a call of scikit-learn's DBSCAN under a metric, with every point a core point."""
    # DBSCAN takes Minkowski's p as an argument of its own.
    params = metric_params if metric == "minkowski" else {"metric_params": metric_params}
    # With more than one job, its Mahalanobis distance shares a buffer between threads.
    n_jobs = 1 if metric == "mahalanobis" else 2
    peer = DBSCAN(workload.linking_length, min_samples=1, metric=metric, n_jobs=n_jobs, **params)
    return partial(peer.fit_predict, workload.X)


def dbscan_in_float64(workload: Workload, metric: str) -> TimedCall:
    """Return a call of DBSCAN on the points in float64, to check what `FLOAT32_PEERS` cannot."""
    return dbscan(workload._replace(X=workload.X.astype(np.float64)), metric)


# A peer's title in the table, its program, and the package that it needs.
Peer = tuple[str, Program, str]


def dense_peers(cosine: bool) -> list[Peer]:
    """Return the peers for dense rows, by the cosine or else by Euclidean distance."""
    return [
        ("a NumPy product", partial(numpy_product, cosine=cosine), "numpy"),
        ("faiss", partial(faiss_flat, cosine=cosine), "faiss"),
    ]


# The peers for each workload that has faster ones than DBSCAN. The table quotes the fastest.
PEERS: dict[str, list[Peer]] = {
    "embeddings": dense_peers(cosine=True),
    "faces": dense_peers(cosine=False),
    "titles": [("sparse_dot_topn", sparse_dot_topn, "sparse_dot_topn")],
    "real-tfidf": [("sparse_dot_topn", sparse_dot_topn, "sparse_dot_topn")],
    "real-minilm": dense_peers(cosine=True),
    "token-sets": [("a sparse product", jaccard_product, "scipy")],
    "hashes": [("faiss, multi-index", faiss_hashing, "faiss")],
    "fingerprints": [
        ("numkong", numkong_jaccard, "numkong"),
        ("a float32 product", jaccard_product, "numpy"),
    ],
}


def metric_arguments(workload: str) -> dict[str, Any]:
    """Return the estimator's arguments that give the named workload's metric."""
    # The cache does not keep the metric, so a tiny copy is drawn. All real text uses the cosine.
    return WORKLOADS[workload](0, n=64)[2] if workload in WORKLOADS else {"metric": "cosine"}


def pipelines(runner: Runner, report: Report) -> None:
    """Write the table "pipelines", which compares us with the peers on the synthetic inputs."""
    compare_with_peers(WORKLOADS, "pipelines", runner, report)


def real(runner: Runner, report: Report) -> None:
    """Write the table "real", which compares us with the peers on real text."""
    compare_with_peers(real_text.WORKLOADS, "real", runner, report)


def compare_with_peers(
    workloads: Iterable[str], table: str, runner: Runner, report: Report
) -> None:
    """Time one thread, two threads and the fastest peer on each workload, and write the table."""
    rows = []
    for workload in workloads:
        params = metric_arguments(workload)
        listed = PEERS.get(workload, [("DBSCAN", partial(dbscan, **params), "sklearn")])
        peers = {title: peer for title, peer, package in listed if find_spec(package)}
        # Our programs are named by their numbers of threads.
        programs: dict[str, Program] = {"1": ours(1, **params), "2": ours(2, **params), **peers}
        if FLOAT32_PEERS & peers.keys():
            programs["DBSCAN in float64"] = partial(dbscan_in_float64, **params)
        may_fail = programs.keys() - {"1", "2"}
        results = runner.compare(workload, programs, unchecked=FLOAT32_PEERS, may_fail=may_fail)
        seconds = {title: np.nan_to_num(results[title].seconds, nan=np.inf) for title in peers}
        title = min(seconds, key=seconds.__getitem__, default="")
        rows.append(
            [
                workload,
                params["metric"],
                "{:,} x {:,}".format(*runner.load(workload).X.shape),
                format_seconds(results["1"]),
                format_seconds(results["2"]),
                title,
                format_seconds(results.get(title)),
                format_ratio(results.get(title), results["2"]),
            ]
        )
    header = "seconds, 1 thread", "seconds, 2 threads", "peer", "its seconds", "times as fast"
    report.table(table, ["workload", "metric", "points", *header], rows)


def growth(runner: Runner, report: Report) -> None:
    """Write the table "growth", from one run of each synthetic input at ten times its size.

    The linking length stays the same, so each point has more friends too.
    """
    # The new runner shares the original's list of disagreements.
    tenfold, rows = replace(runner, size=10 * runner.size, rounds=1, timeout=900), []
    for workload in WORKLOADS:
        programs = {"2": ours(2, **metric_arguments(workload))}
        usual, large = (r.compare(workload, programs)["2"] for r in (runner, tenfold))
        n_points = tenfold.load(workload).X.shape[0]
        times = format_seconds(large), format_ratio(large, usual)
        rows.append([workload, f"{n_points:,}", *times, format_number(large.bytes_per_point)])
    header = ["workload", "points", "seconds", "times as long", "bytes a point"]
    report.table("growth", header, rows)
