"""Time the tasks other than an ordinary fit, such as ``predict``, each against its own baseline.

Each *program* here takes a workload (points, linking length and periodic box), does the set-up that
is not timed, and returns the call to time. It uses one thread unless it takes ``n_jobs``.
"""

import io
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from sklearn_fof import (
    FriendsOfFriends,
    RedshiftFriendsOfFriends,
    friends_of_friends,
    friends_of_friends_path,
    group_catalog,
)
from sklearn_fof.plot import GroupsDisplay

from .programs import dbscan, ours
from .report import Report, format_ratio, format_seconds
from .runner import Program, Runner, TimedCall
from .workloads import Workload


class Comparison(NamedTuple):
    """One row of the table. By default the baseline is an ordinary fit on one thread."""

    title: str
    workload: str
    program: Program
    baseline_title: str = "a fit"
    baseline: Program = ours(1)
    same_groups: bool = False  # Whether the program and the baseline must find the same groups.


def fit_on_half(workload: Workload) -> tuple[FriendsOfFriends, np.ndarray, np.ndarray]:
    """Return a fit on a random half of the points, that half, and the other in its own order."""
    X, length, boxsize = workload
    in_fit = np.random.default_rng(0).random(len(X)) < 0.5
    return FriendsOfFriends(length, boxsize=boxsize).fit(X[in_fit]), X[in_fit], X[~in_fit]


def predict_half(workload: Workload, n_jobs: int) -> TimedCall:
    """Return a call that predicts the labels of half of the points from a fit on the others."""
    fof, _, queries = fit_on_half(workload)
    return partial(fof.set_params(n_jobs=n_jobs).predict, queries)


def scipy_predict_half(workload: Workload, n_jobs: int) -> TimedCall:
    """Return a call that finds the labels of `predict_half` by querying SciPy's kd-tree."""
    fof, points, queries = fit_on_half(workload)
    # For a query with no friend, SciPy returns the row after the last, which is given the label -1.
    tree, labels = cKDTree(points, boxsize=workload.boxsize), np.append(fof.labels_, -1)
    bound = np.nextafter(workload.linking_length, np.inf)  # SciPy's bound is exclusive.
    return lambda: labels[tree.query(queries, distance_upper_bound=bound, workers=n_jobs)[1]]


def predict_moved_copy(workload: Workload) -> TimedCall:
    """Return a call that predicts the labels of a copy of all the fitted points.

    Each copy is moved by about a linking length, so that most have a friend to find.
    """
    X, length, boxsize = workload
    offsets = np.random.default_rng(0).normal(0, length / 2, X.shape)
    fof = FriendsOfFriends(length, boxsize=boxsize).fit(X)
    return partial(fof.predict, (X + offsets).astype(X.dtype))


def attach_half(workload: Workload) -> TimedCall:
    """Return a fit in which a random half of the points are linkable and the rest attachable."""
    X, length, boxsize = workload
    linkable = np.random.default_rng(0).random(len(X)) < 0.5
    fof = FriendsOfFriends(length, boxsize=boxsize)
    return partial(fof.fit_predict, X, linkable=linkable, attachable=~linkable)


def catalog(workload: Workload) -> TimedCall:
    """Return a call that makes the catalogue of the groups, with random masses and velocities."""
    X, length, boxsize = workload
    labels, rng = friends_of_friends(X, length, boxsize=boxsize), np.random.default_rng(0)
    mass, velocity = rng.random(len(X)), rng.standard_normal(X.shape, np.float32)
    return partial(group_catalog, X, labels, boxsize=boxsize, mass=mass, velocity=velocity)


def must_link_threes(workload: Workload) -> TimedCall:
    """Return a fit in which every three consecutive rows must be linked, like a small molecule."""
    X, length, boxsize = workload
    fof = FriendsOfFriends(length, boxsize=boxsize)
    return partial(fof.fit_predict, X, must_link=np.arange(len(X)) // 3)


def redshift(workload: Workload, flux_limited: bool) -> TimedCall:
    """Return a fit of the points as galaxies that are seen from the origin.

    The radial length is ten transverse ones. With ``flux_limited``, both grow with the distance.
    """
    X, length, _ = workload
    distance = np.linalg.norm(X, axis=1)
    angles = np.degrees([np.arctan2(X[:, 1], X[:, 0]), np.arcsin(X[:, 2] / distance)])
    # This gives the cylinder, 20 pi transverse**3, the volume of an ordinary fit's sphere.
    transverse = length / 15 ** (1 / 3)
    scale = 0.5 + 0.5 * distance / distance.mean() if flux_limited else None
    fof = RedshiftFriendsOfFriends(transverse, 10 * transverse)
    return partial(fof.fit_predict, np.column_stack([*angles, distance]), length_scale=scale)


def twenty_lengths(workload: Workload, n_jobs: int, as_path: bool) -> TimedCall:
    """Return a call that labels the points at 20 lengths, as one path or else by 20 fits."""
    lengths = np.linspace(0.5, 2, 20) * workload.linking_length
    params = {"boxsize": workload.boxsize, "n_jobs": n_jobs}
    if as_path:
        return partial(friends_of_friends_path, workload.X, lengths, **params)
    return lambda: [friends_of_friends(workload.X, length, **params) for length in lengths]


def draw_groups(workload: Workload) -> TimedCall:
    """Return a call that plots a fit's groups, and saves the figure in memory."""
    X, length, boxsize = workload
    fof = FriendsOfFriends(length, boxsize=boxsize, min_cluster_size=20).fit(X)
    return lambda: GroupsDisplay.from_estimator(fof, X).figure_.savefig(io.BytesIO())


# The rows of the table, in order.
COMPARISONS = [
    *(
        Comparison(
            f"predict, {n_jobs} thread(s)",
            workload,
            partial(predict_half, n_jobs=n_jobs),
            "cKDTree.query",
            partial(scipy_predict_half, n_jobs=n_jobs),
            same_groups=True,
        )
        for workload, n_jobs in [("cosmo-128", 1), ("cusps-128", 2), ("blobs-6d", 2)]
    ),
    *(
        Comparison(
            f"path, {n_jobs} thread(s)",
            "cosmo-128",
            partial(twenty_lengths, n_jobs=n_jobs, as_path=True),
            "20 fits",
            partial(twenty_lengths, n_jobs=n_jobs, as_path=False),
            same_groups=True,
        )
        for n_jobs in (1, 2)
    ),
    Comparison(
        "haversine, 2 threads",
        "sky",
        ours(2, metric="haversine"),
        "DBSCAN",
        partial(dbscan, metric="haversine"),
        same_groups=True,
    ),
    Comparison("half attachable", "cosmo-128", attach_half),
    Comparison("predict as many", "cosmo-128", predict_moved_copy),
    Comparison("catalogue", "cosmo-128", catalog),
    Comparison("cylinder", "cosmo-128", ours(1, metric="cylinder")),
    Comparison("must_link in threes", "cosmo-128", must_link_threes),
    Comparison("redshift", "galaxies", partial(redshift, flux_limited=False)),
    Comparison("redshift, scaled", "galaxies", partial(redshift, flux_limited=True)),
    Comparison("GroupsDisplay", "cosmo-256", draw_groups),
]


def features(runner: Runner, report: Report) -> None:
    """Write the table "features", which has a row for each of the `COMPARISONS`."""
    rows = []
    for title, workload, program, baseline_title, baseline, same_groups in COMPARISONS:
        programs = {title: program, baseline_title: baseline}
        results = runner.compare(workload, programs, unchecked=() if same_groups else programs)
        result, baseline_result = results[title], results[baseline_title]
        times = format_seconds(result), baseline_title, format_seconds(baseline_result)
        rows.append([title, workload, *times, format_ratio(baseline_result, result)])
    header = ["task", "workload", "seconds", "against", "its seconds", "speed"]
    report.table("features", header, rows)
