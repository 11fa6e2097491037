"""``min_samples`` and the hierarchy, each against the fastest other program, in an open box."""

from functools import partial
from importlib.util import find_spec

import numpy as np
from scipy.spatial import KDTree

from sklearn_fof import FriendsOfFriends, friends_of_friends, friends_of_friends_linkage

from .contestants import Task
from .race import Track
from .report import Report, number, ratio, seconds
from .workloads import Workload

MIN_SAMPLES = 10


def our_cores(w: Workload, n_jobs: int) -> Task:
    fof = FriendsOfFriends(w.linking_length, min_samples=MIN_SAMPLES, n_jobs=n_jobs)
    return lambda: Density(fof.fit_predict(w.X), fof.core_sample_indices_)


def their_cores(w: Workload) -> Task:
    from dbscan import DBSCAN

    X = w.X.astype(float)
    return lambda: Density(*DBSCAN(X, w.linking_length, MIN_SAMPLES))


def by_definition(w: Workload) -> Task:
    """SciPy says who is core and who is near one, and a plain fit links the core points."""

    def run() -> Density:
        X, length = w.X.astype(float), w.linking_length
        core = KDTree(X).query(X, [MIN_SAMPLES], workers=2)[0][:, 0] <= length
        near = KDTree(X[core]).query(X, distance_upper_bound=2 * length, workers=2)[0] <= length
        labels = near - 1
        labels[core] = friends_of_friends(X[core], length, n_jobs=2)
        return Density(labels, core)

    return run


class Density:
    """Programs agree on the core points' groups, on the border and on the noise."""

    def __init__(self, labels: np.ndarray, core: np.ndarray) -> None:
        self.labels, self.core = labels, core

    def comparable(self) -> np.ndarray:
        kinds = np.where(self.labels < 0, 0, 1)
        kinds[self.core] = 2 + self.labels[self.core]
        return kinds


class Heights:
    """Programs agree on the merges below each of many lengths."""

    def __init__(self, heights: np.ndarray) -> None:
        self.weights = heights

    def comparable(self) -> np.ndarray:
        return np.searchsorted(1.01 ** np.arange(-3000.5, 3000), np.sort(self.weights))


def our_tree(w: Workload, n_jobs: int) -> Task:
    return lambda: Heights(friends_of_friends_linkage(w.X, n_jobs=n_jobs)[:, 2])


def their_tree(w: Workload) -> Task:
    from quitefastmst import mst_euclid

    X = w.X.astype(float)
    return lambda: Heights(mst_euclid(X)[0])


def density(track: Track, report: Report) -> None:
    jobs = [
        (f"min_samples={MIN_SAMPLES}", our_cores, "dbscan", their_cores, {"check": by_definition}),
        ("hierarchy", our_tree, "quitefastmst", their_tree, {}),
    ]
    rows = []
    for title, ours, rival, theirs, checks in jobs:
        for workload in "cosmo-128", "cusps-128", "blobs-2d", "blobs-6d":
            field = {n_jobs: partial(ours, n_jobs=n_jobs) for n_jobs in (1, 2)}
            others = checks | ({rival: theirs} if find_spec(rival) else {})
            # The dbscan package takes a few core points for others.
            race = track.race(workload, field | others, inexact=["dbscan"])
            figures = seconds(race[2]), number(race[2].bytes_per_point), rival
            rows.append(
                [title, workload, *figures, *(ratio(race.get(rival), race[n]) for n in field)]
            )
    header = "seconds, 2 threads", "bytes a point", "against", "1 thread", "2 threads"
    report.table("density", ["task", "workload", *header], rows)
