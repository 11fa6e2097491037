"""Time the Hamming distance on any values, `match_labels` and `group_representatives`.

Each *program* here takes a workload (points, linking length and periodic box), does the set-up that
is not timed, and returns the call to time. Ours use two threads.
"""

from functools import partial
from typing import Any

import numpy as np

from sklearn_fof import friends_of_friends, group_representatives, match_labels

from .job_workloads import minhashes
from .jobs import N_JOBS, Deferred, Job, write_jobs
from .pipelines import metric_arguments
from .programs import labels_from_pairs, ours
from .report import Report
from .runner import Runner, TimedCall
from .workloads import Workload

# NumPy compares blocks of this many rows with each other. Their values then stay in the cache.
NUMPY_BLOCK_ROWS = 16

# The share of the rows that the earlier fit had, when labels are matched.
PREVIOUS_SHARE = 0.95


def hamming_fit(workload: Workload, one_in: int = 1, **metric_params: Any) -> TimedCall:
    """Return a fit under "hamming" of the first ``1 / one_in`` of the rows."""
    X, length, _ = workload
    program = ours(N_JOBS, metric="hamming", metric_params=metric_params)
    return program(Workload(X[: len(X) // one_in], length, None))


def fewer_minhashes(workload: Workload) -> TimedCall:
    """Return a fit of a tenth as many signatures, drawn anew so that families keep their size."""
    return hamming_fit(Workload(*minhashes(len(workload.X) // 10), None))


def strings_fit(workload: Workload) -> TimedCall:
    """Return a fit of the barcodes as a vector of strings."""
    letters = np.frombuffer(b"ACGT", np.uint8)[workload.X]
    strings = letters.view(f"S{letters.shape[1]}").ravel().astype(str)
    return hamming_fit(workload._replace(X=strings))


def one_hot_fit(workload: Workload) -> TimedCall:
    """Return a fit of the barcodes as four bits for each letter, of which a mismatch flips two."""
    X, length, _ = workload
    bits = (X[:, :, None] == np.arange(4)).reshape(len(X), -1)
    return hamming_fit(Workload(bits, (2 * int(length * X.shape[1]) + 0.5) / bits.shape[1], None))


def blocked_numpy(workload: Workload, one_in: int) -> TimedCall:
    """Return a call that compares all pairs of the first ``1 / one_in`` of the rows with NumPy.

    A value of 0 is missing.
    """
    X = workload.X[: len(workload.X) // one_in]

    def call() -> np.ndarray:
        pairs, is_known = [], X != 0
        for first in range(0, len(X), NUMPY_BLOCK_ROWS):
            rows = slice(first, first + NUMPY_BLOCK_ROWS)
            for second in range(first, len(X), NUMPY_BLOCK_ROWS):
                others = slice(second, second + NUMPY_BLOCK_ROWS)
                differs = (X[rows, None] != X[others]) & is_known[rows, None] & is_known[others]
                counts = differs.view(np.uint8).sum(axis=2, dtype=np.uint16)
                is_friend = counts / X.shape[1] <= workload.linking_length
                pairs.append(np.argwhere(is_friend) + np.array([first, second]))
        return labels_from_pairs(np.concatenate(pairs), len(X))

    return call


def matched_labels(workload: Workload) -> TimedCall:
    """Return a call that matches a fit's labels to those of an earlier fit of most of the rows."""
    X, length, boxsize = workload
    previous, labels = (
        friends_of_friends(rows, length, boxsize=boxsize, n_jobs=N_JOBS)
        for rows in (X[: int(PREVIOUS_SHARE * len(X))], X)
    )
    return partial(match_labels, previous, labels)


def medoids(workload: Workload, **params: Any) -> TimedCall:
    """Return a call of `group_representatives`. Each row's representative names its group."""
    X, length, boxsize = workload
    params |= {"boxsize": boxsize, "n_jobs": N_JOBS}
    labels = friends_of_friends(X, length, **params)

    def call() -> Deferred:
        rows, _ = group_representatives(X, labels, **params)
        return Deferred(lambda: labels[rows][labels])

    return call


def records(runner: Runner, report: Report) -> None:
    """Write the table "records"."""
    one_hot, missing = {"one-hot bits": one_hot_fit}, partial(hamming_fit, missing=0)
    tenth = {"a tenth as many rows": fewer_minhashes}
    # NumPy would take minutes on all the rows, so it is compared on a quarter of them.
    numpy_on_quarter = partial(blocked_numpy, one_in=4)
    metrics = {name: metric_arguments(name) for name in ["titles", "embeddings"]} | {
        "cosmo-128": {}
    }
    jobs = [
        Job("hamming", "barcodes", hamming_fit, one_hot, {}),
        Job("hamming, as strings", "barcodes", strings_fit, one_hot, {}),
        Job("hamming", "minhashes", hamming_fit, {}, tenth),
        Job(
            "hamming, missing values",
            "profiles",
            missing,
            {},
            {"NumPy on a quarter": numpy_on_quarter},
        ),
        Job(
            "the same, on a quarter",
            "profiles",
            partial(missing, one_in=4),
            {"NumPy": numpy_on_quarter},
            {},
        ),
        *(
            Job("match\\_labels", name, matched_labels, {"a fit": ours(N_JOBS)}, {})
            for name in ["uniform-3d", "cosmo-128"]
        ),
        *(
            Job(
                "group\\_representatives",
                name,
                partial(medoids, **p),
                {"a fit": ours(N_JOBS, **p)},
                {},
            )
            for name, p in metrics.items()
        ),
    ]
    write_jobs("records", jobs, runner, report)
