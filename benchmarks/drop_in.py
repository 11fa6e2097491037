"""Time this package's `DBSCAN` against scikit-learn's, and against our fit with ``min_samples``.

A *program* takes a workload (points and a linking length) and returns the call to time. The points
are in open space, since neither class has a periodic box. All programs have two threads.
"""

from functools import partial
from typing import Any

import numpy as np
from sklearn import cluster

from sklearn_fof import DBSCAN, FriendsOfFriends

from .metric_workloads import WORKLOADS
from .report import Report, format_number, format_ratio, format_seconds
from .runner import Runner, TimedCall
from .workloads import Workload

# The name of each workload, and its ``min_samples``.
CASES = [
    *(("uniform-10000", 5), ("uniform-slab", 5), ("cusps-128", 10), ("cusps-128", 200)),
    *(("blobs-2d", 10), ("blobs-6d", 10), ("blobs-16d", 10), ("sky", 3), ("embeddings", 5)),
    *(("faces", 5), ("titles", 5), ("fingerprints", 5), ("minkowski", 3)),
]


class NumberedLabels:
    """A fitted DBSCAN, whose core points and whose very label numbers must agree with another's."""

    def __init__(self, fitted: Any) -> None:
        self.fitted = fitted

    def comparable(self) -> list[np.ndarray]:
        """Return the labels and the core mask. Each starts with its values, which pins them."""
        labels, is_core = self.fitted.labels_, np.zeros(len(self.fitted.labels_), int)
        is_core[self.fitted.core_sample_indices_] = 1
        return [np.append(np.arange(-1, values.max() + 1), values) for values in (labels, is_core)]


def fit_dbscan(workload: Workload, kind: type, weighted: bool = False, **params: Any) -> TimedCall:
    """Return a call that fits one of the two classes, perhaps with random weights around 1."""
    X, length, _ = workload
    weights = np.random.default_rng(0).uniform(0, 2, X.shape[0]) if weighted else None
    return lambda: NumberedLabels(kind(length, n_jobs=2, **params).fit(X, sample_weight=weights))


def fit_friends(workload: Workload, **params: Any) -> TimedCall:
    """Return a call that fits `FriendsOfFriends`."""
    X, length, _ = workload
    return lambda: FriendsOfFriends(length, n_jobs=2, **params).fit(X).labels_


def drop_in(runner: Runner, report: Report) -> None:
    """Write the table "drop-in", which has a row for each workload and ``min_samples``."""
    rows = []
    for name, min_samples in CASES:
        params = {
            "min_samples": min_samples,
            "metric": "haversine" if name == "sky" else "euclidean",
        }
        params |= WORKLOADS[name](0, n=100)[2] if name in WORKLOADS else {}
        programs = {
            "ours": partial(fit_dbscan, kind=DBSCAN, **params),
            "weighted": partial(fit_dbscan, kind=DBSCAN, weighted=True, **params),
            "fit": partial(fit_friends, **params),
            "scikit-learn": partial(fit_dbscan, kind=cluster.DBSCAN, **params),
        }
        results = runner.compare(
            name, programs, unchecked=["weighted", "fit"], may_fail=["scikit-learn"]
        )
        ours, weighted, fit, peer = results.values()
        rows.append(
            [
                *(
                    name,
                    min_samples,
                    format_seconds(ours),
                    peer.failure or format_ratio(peer, ours),
                ),
                *(format_number(result.bytes_per_point) for result in (ours, peer)),
                *(format_ratio(result, fit) for result in (ours, weighted)),
            ]
        )
    header = [
        *("workload", "min_samples", "seconds", "speed-up over scikit-learn"),
        *("bytes a point", "scikit-learn's", "time over our fit's", "with weights"),
    ]
    report.table("drop-in", header, rows)
