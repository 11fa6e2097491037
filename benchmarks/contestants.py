"""Each program, from an array in memory to labels."""

from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from typing import Any

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components
from scipy.spatial import cKDTree
from sklearn.cluster import DBSCAN

from sklearn_fof import FriendsOfFriends

from .race import Contestant
from .workloads import Workload

Task = Callable[[], Any]


def fit(w: Workload, **params: Any) -> Task:
    return lambda: FriendsOfFriends(w.linking_length, boxsize=w.boxsize, **params).fit(w.X).labels_


def ours(n_jobs: int, **params: Any) -> Contestant:
    return partial(fit, n_jobs=n_jobs, **params)


def hfof(w: Workload) -> Task:
    import hfof

    fof = hfof.fof if w.X.shape[1] == 3 else hfof.fof2d
    return lambda: fof(w.X, w.linking_length, boxsize=w.boxsize)


def kdcount(w: Workload) -> Task:
    from kdcount import KDTree

    return lambda: KDTree(w.X, boxsize=w.boxsize).root.fof(w.linking_length)


def components(pairs: np.ndarray, n: int) -> np.ndarray:
    graph = coo_matrix((np.ones(len(pairs), bool), pairs.T), (n, n))
    return connected_components(graph, directed=False)[1]


def scipy(w: Workload) -> Task:
    def task() -> np.ndarray:
        tree = cKDTree(w.X, boxsize=w.boxsize)
        return components(tree.query_pairs(w.linking_length, output_type="ndarray"), len(w.X))

    return task


def quitefastmst(w: Workload) -> Task:
    from quitefastmst import mst_euclid

    def task() -> np.ndarray:
        lengths, pairs = mst_euclid(w.X)
        return components(pairs[lengths <= w.linking_length], len(w.X))

    return task


def dbscan(w: Workload, metric: str = "euclidean", n_jobs: int | None = 2) -> Task:
    return lambda: DBSCAN(
        w.linking_length, min_samples=1, metric=metric, n_jobs=n_jobs
    ).fit_predict(w.X)


PEERS = {
    "hfof": hfof,
    "kdcount": kdcount,
    "SciPy": scipy,
    "quitefastmst": quitefastmst,
    "DBSCAN": dbscan,
}


def peers_for(w: Workload) -> dict[str, Contestant]:
    """Those that are installed, and can take its box and its number of features."""
    able = {
        "hfof": find_spec("hfof") and w.X.shape[1] in (2, 3),
        "kdcount": find_spec("kdcount"),
        "SciPy": len(w.X) < 10**7,  # Beyond that, its pairs alone would fill the memory.
        "quitefastmst": find_spec("quitefastmst") and not w.boxsize,
        "DBSCAN": not w.boxsize,
    }
    return {name: PEERS[name] for name in PEERS if able[name]}
