"""Time ``min_samples`` and the hierarchy, each against the fastest program from another project.

The points are in open space, since neither of those has a periodic box. Each *program* here takes
a workload (points and a linking length) and returns the call to time. The call's result has a
method ``comparable``, which gives labels that must form the same groups for all the programs.
"""

from functools import partial
from importlib.util import find_spec

import numpy as np
from scipy.spatial import KDTree

from sklearn_fof import FriendsOfFriends, friends_of_friends, friends_of_friends_linkage

from .report import Report, format_number, format_ratio, format_seconds
from .runner import Runner, TimedCall
from .workloads import Workload

# A core point has at least this many points within the linking length, counting itself.
MIN_SAMPLES = 10


class DensityLabels:
    """The labels of a fit with ``min_samples``, and its core points as rows or as a mask."""

    def __init__(self, labels: np.ndarray, core: np.ndarray) -> None:
        self.labels, self.core = labels, core

    def comparable(self) -> np.ndarray:
        """Return 0 for noise, 1 for a border point, and 2 plus the label for a core point.

        A border point's group is left out, since programs choose differently among several.
        """
        classes = np.where(self.labels < 0, 0, 1)
        classes[self.core] = 2 + self.labels[self.core]
        return classes


class EdgeWeights:
    """The edge weights of a minimum spanning tree, which are the lengths at which groups merge."""

    def __init__(self, weights: np.ndarray) -> None:
        self.weights = weights

    def comparable(self) -> np.ndarray:
        """Return the bin of each sorted weight, on a geometric grid with a ratio of 1.01.

        So programs must agree on the number of merges below many lengths, but not on rounding.
        """
        return np.searchsorted(1.01 ** np.arange(-3000.5, 3000), np.sort(self.weights))


def our_density_fit(workload: Workload, n_jobs: int) -> TimedCall:
    """Return a call that fits `FriendsOfFriends` with ``min_samples``."""
    fof = FriendsOfFriends(workload.linking_length, min_samples=MIN_SAMPLES, n_jobs=n_jobs)
    return lambda: DensityLabels(fof.fit_predict(workload.X), fof.core_sample_indices_)


def dbscan_package(workload: Workload) -> TimedCall:
    """Return a call of the dbscan package (Wang, Gu and Shun 2020), on points in float64."""
    from dbscan import DBSCAN

    X = workload.X.astype(float)
    return lambda: DensityLabels(*DBSCAN(X, workload.linking_length, MIN_SAMPLES))


def density_reference(workload: Workload) -> TimedCall:
    """Return a call that finds the core points, the border points and the noise with SciPy.

    The core points are then linked by a fit without ``min_samples``.
    """

    def call() -> DensityLabels:
        X, length = workload.X.astype(float), workload.linking_length
        core = KDTree(X).query(X, [MIN_SAMPLES], workers=2)[0][:, 0] <= length
        to_nearest_core = KDTree(X[core]).query(X, distance_upper_bound=2 * length, workers=2)[0]
        labels = (to_nearest_core <= length) - 1  # This is -1 for noise, and otherwise 0.
        labels[core] = friends_of_friends(X[core], length, n_jobs=2)
        return DensityLabels(labels, core)

    return call


def our_hierarchy(workload: Workload, n_jobs: int) -> TimedCall:
    """Return a call that computes the linkage matrix, and keeps its column of heights."""
    return lambda: EdgeWeights(friends_of_friends_linkage(workload.X, n_jobs=n_jobs)[:, 2])


def quitefastmst_hierarchy(workload: Workload) -> TimedCall:
    """Return a call that computes quitefastmst's minimum spanning tree, of points in float64."""
    from quitefastmst import mst_euclid

    X = workload.X.astype(float)
    return lambda: EdgeWeights(mst_euclid(X)[0])


def density(runner: Runner, report: Report) -> None:
    """Write the table "density", which has a row for each task and workload."""
    # Each task has a title, our program, the baseline's package and program, and any programs that
    # only serve to check the result.
    reference = {"reference": density_reference}
    tasks = [
        (f"min_samples={MIN_SAMPLES}", our_density_fit, "dbscan", dbscan_package, reference),
        ("hierarchy", our_hierarchy, "quitefastmst", quitefastmst_hierarchy, {}),
    ]
    rows = []
    for title, our_program, package, baseline, references in tasks:
        for workload in "cosmo-128", "cusps-128", "blobs-2d", "blobs-6d":
            # Our programs are named by their numbers of threads.
            our_programs = {n_jobs: partial(our_program, n_jobs=n_jobs) for n_jobs in (1, 2)}
            baselines = references | ({package: baseline} if find_spec(package) else {})
            # The dbscan package mistakes a few core points for border points.
            results = runner.compare(
                workload, our_programs | baselines, unchecked=["dbscan"], may_fail=baselines
            )
            measurements = format_seconds(results[2]), format_number(results[2].bytes_per_point)
            speed_ups = (format_ratio(results.get(package), results[n]) for n in our_programs)
            rows.append([title, workload, *measurements, package, *speed_ups])
    header = "seconds, 2 threads", "bytes a point", "against", "1 thread", "2 threads"
    report.table("density", ["task", "workload", *header], rows)
