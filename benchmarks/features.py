"""Everything beside a plain fit, each against its own yardstick."""

import io
from functools import partial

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

from .contestants import Task, dbscan, ours
from .race import Track
from .report import Report, ratio, seconds
from .workloads import Workload


def halves(w: Workload) -> tuple[FriendsOfFriends, np.ndarray, np.ndarray]:
    """A fit on a random half of the points, that half, and the other in its own order."""
    kept = np.random.default_rng(0).random(len(w.X)) < 0.5
    return (
        FriendsOfFriends(w.linking_length, boxsize=w.boxsize).fit(w.X[kept]),
        w.X[kept],
        w.X[~kept],
    )


def predict(w: Workload, n_jobs: int) -> Task:
    fof, _, queries = halves(w)
    return partial(fof.set_params(n_jobs=n_jobs).predict, queries)


def query(w: Workload, n_jobs: int) -> Task:
    fof, points, queries = halves(w)
    tree, labels = cKDTree(points, boxsize=w.boxsize), np.append(fof.labels_, -1)
    bound = np.nextafter(w.linking_length, np.inf)
    return lambda: labels[tree.query(queries, distance_upper_bound=bound, workers=n_jobs)[1]]


def predict_as_many(w: Workload) -> Task:
    """Every point is moved by about a length, so that most have a friend to find."""
    steps = np.random.default_rng(0).normal(0, w.linking_length / 2, w.X.shape)
    fof = FriendsOfFriends(w.linking_length, boxsize=w.boxsize).fit(w.X)
    return partial(fof.predict, (w.X + steps).astype(w.X.dtype))


def attach_half(w: Workload) -> Task:
    kept = np.random.default_rng(0).random(len(w.X)) < 0.5
    fof = FriendsOfFriends(w.linking_length, boxsize=w.boxsize)
    return partial(fof.fit_predict, w.X, linkable=kept, attachable=~kept)


def catalogue(w: Workload) -> Task:
    labels, rng = (
        friends_of_friends(w.X, w.linking_length, boxsize=w.boxsize),
        np.random.default_rng(0),
    )
    given = {"mass": rng.random(len(w.X)), "velocity": rng.standard_normal(w.X.shape, np.float32)}
    return partial(group_catalog, w.X, labels, boxsize=w.boxsize, **given)


def in_threes(w: Workload) -> Task:
    fof = FriendsOfFriends(w.linking_length, boxsize=w.boxsize)
    return partial(fof.fit_predict, w.X, must_link=np.arange(len(w.X)) // 3)


def redshift(w: Workload, flux_limited: bool) -> Task:
    """The radial length is ten transverse ones, in a cylinder of the plain fit's volume."""
    distance = np.linalg.norm(w.X, axis=1)
    angles = np.degrees([np.arctan2(w.X[:, 1], w.X[:, 0]), np.arcsin(w.X[:, 2] / distance)])
    transverse = w.linking_length / 15 ** (1 / 3)
    scale = 0.5 + 0.5 * distance / distance.mean() if flux_limited else None
    fof = RedshiftFriendsOfFriends(transverse, 10 * transverse)
    return partial(fof.fit_predict, np.column_stack([*angles, distance]), length_scale=scale)


def twenty_lengths(w: Workload, n_jobs: int, together: bool) -> Task:
    lengths, params = (
        np.linspace(0.5, 2, 20) * w.linking_length,
        {"boxsize": w.boxsize, "n_jobs": n_jobs},
    )
    if together:
        return partial(friends_of_friends_path, w.X, lengths, **params)
    return lambda: [friends_of_friends(w.X, length, **params) for length in lengths]


def picture(w: Workload) -> Task:
    fof = FriendsOfFriends(w.linking_length, boxsize=w.boxsize, min_cluster_size=20).fit(w.X)
    return lambda: GroupsDisplay.from_estimator(fof, w.X).figure_.savefig(io.BytesIO())


def features(track: Track, report: Report) -> None:
    path = partial(twenty_lengths, together=True), partial(twenty_lengths, together=False)
    equal = [
        *(
            (
                f"predict, {n} thread(s)",
                name,
                partial(predict, n_jobs=n),
                "cKDTree.query",
                partial(query, n_jobs=n),
            )
            for name, n in [("cosmo-128", 1), ("cusps-128", 2), ("blobs-6d", 2)]
        ),
        *(
            (
                f"path, {n} thread(s)",
                "cosmo-128",
                partial(path[0], n_jobs=n),
                "20 fits",
                partial(path[1], n_jobs=n),
            )
            for n in (1, 2)
        ),
        (
            "haversine, 2 threads",
            "sky",
            ours(2, metric="haversine"),
            "DBSCAN",
            partial(dbscan, metric="haversine"),
        ),
    ]
    other = [
        ("half attachable", "cosmo-128", attach_half, "a fit", ours(1)),
        ("predict as many", "cosmo-128", predict_as_many, "a fit", ours(1)),
        ("catalogue", "cosmo-128", catalogue, "a fit", ours(1)),
        ("cylinder", "cosmo-128", ours(1, metric="cylinder"), "a fit", ours(1)),
        ("must_link in threes", "cosmo-128", in_threes, "a fit", ours(1)),
        ("redshift", "galaxies", partial(redshift, flux_limited=False), "a fit", ours(1)),
        ("redshift, scaled", "galaxies", partial(redshift, flux_limited=True), "a fit", ours(1)),
        ("GroupsDisplay", "cosmo-256", picture, "a fit", ours(1)),
    ]
    rows = []
    for case in equal + other:
        title, workload, contestant, rival, yardstick = case
        field = {title: contestant, rival: yardstick}
        race = track.race(workload, field, inexact=() if case in equal else field)
        times = seconds(race[title]), rival, seconds(race[rival])
        rows.append([title, workload, *times, ratio(race[rival], race[title])])
    report.table(
        "features", ["task", "workload", "seconds", "against", "its seconds", "speed"], rows
    )
