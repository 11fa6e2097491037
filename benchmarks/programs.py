"""The programs that find friends-of-friends groups: ours, and the peers from other projects.

A *workload* holds the points, the linking length and the side of a periodic box, or None for open
space. A *program* takes a workload and returns the call to time, which goes all the way from the
array in memory to one label for each point. Optional peers are imported only when they are used.
"""

from functools import partial
from importlib.util import find_spec
from typing import Any

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components
from scipy.spatial import cKDTree
from sklearn.cluster import DBSCAN

from sklearn_fof import FriendsOfFriends

from .runner import Program, TimedCall
from .workloads import Workload


def our_fit(workload: Workload, **params: Any) -> TimedCall:
    """Return a call that fits `FriendsOfFriends` with these extra parameters."""
    X, length, boxsize = workload
    return lambda: FriendsOfFriends(length, boxsize=boxsize, **params).fit(X).labels_


def ours(n_jobs: int, **params: Any) -> Program:
    """Return the program that fits `FriendsOfFriends` on ``n_jobs`` threads."""
    return partial(our_fit, n_jobs=n_jobs, **params)


def hfof(workload: Workload) -> TimedCall:
    """Return a call of hfof (Creasey 2018), which takes only two or three features."""
    import hfof

    X, length, boxsize = workload
    fof = hfof.fof if X.shape[1] == 3 else hfof.fof2d
    return lambda: fof(X, length, boxsize=boxsize)


def kdcount(workload: Workload) -> TimedCall:
    """Return a call that builds kdcount's tree and links it (Feng and Modi 2017)."""
    from kdcount import KDTree

    X, length, boxsize = workload
    return lambda: KDTree(X, boxsize=boxsize).root.fof(length)


def labels_from_pairs(pairs: np.ndarray, n_points: int) -> np.ndarray:
    """Label the connected components of the graph whose edges are the rows of ``pairs``."""
    graph = coo_matrix((np.ones(len(pairs), bool), pairs.T), (n_points, n_points))
    return connected_components(graph, directed=False)[1]


def scipy(workload: Workload) -> TimedCall:
    """Return a call that lists all pairs of friends with SciPy's kd-tree, and labels them."""
    X, length, boxsize = workload

    def call() -> np.ndarray:
        tree = cKDTree(X, boxsize=boxsize)
        return labels_from_pairs(tree.query_pairs(length, output_type="ndarray"), len(X))

    return call


def quitefastmst(workload: Workload) -> TimedCall:
    """Return a call that cuts quitefastmst's minimum spanning tree. It has no periodic box."""
    from quitefastmst import mst_euclid

    X, length, _ = workload

    def call() -> np.ndarray:
        weights, edges = mst_euclid(X)
        return labels_from_pairs(edges[weights <= length], len(X))

    return call


def dbscan(workload: Workload, metric: str = "euclidean", n_jobs: int | None = 2) -> TimedCall:
    """Return a call of scikit-learn's DBSCAN with every point core. It has no periodic box."""
    X, length, _ = workload
    return lambda: DBSCAN(length, min_samples=1, metric=metric, n_jobs=n_jobs).fit_predict(X)


# The peers, under their names in the tables.
PEERS = {
    "hfof": hfof,
    "kdcount": kdcount,
    "SciPy": scipy,
    "quitefastmst": quitefastmst,
    "DBSCAN": dbscan,
}


def peers_for(workload: Workload) -> dict[str, Program]:
    """Return the peers that are installed, and can take the workload's box, features and size."""
    X, _, boxsize = workload
    can_run = {
        "hfof": find_spec("hfof") and X.shape[1] in (2, 3),
        "kdcount": find_spec("kdcount"),
        "SciPy": len(X) < 10**7,  # Beyond that, its pairs alone would fill the memory.
        "quitefastmst": find_spec("quitefastmst") and not boxsize,
        "DBSCAN": not boxsize,
    }
    return {name: PEERS[name] for name in PEERS if can_run[name]}
