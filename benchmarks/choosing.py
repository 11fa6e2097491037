"""Measure how well `LinkingLengthSearch` chooses, by the adjusted Rand index with true labels.

The labelled sets, which Marek Gagolewski collected, are read from the public data folder. Each has
one or more reference labellings, in which 0 is noise. A set scores the best index over its
labellings, on the points that are not noise. The other inputs are texts with planted copies.
"""

import time
import warnings
from collections.abc import Callable, Iterator
from importlib.util import find_spec
from typing import Any

import numpy as np
from sklearn.cluster import HDBSCAN, KMeans
from sklearn.feature_extraction.text import TfidfVectorizer
from sklearn.metrics import adjusted_rand_score

from sklearn_fof import FriendsOfFriends, friends_of_friends
from sklearn_fof.model_selection import LinkingLengthSearch

from . import job_workloads, real_text
from .report import Report, format_number
from .runner import Runner
from .workloads import PUBLIC_DATA

# For each task and method, a function from the true number of clusters to a clusterer.
METHODS: dict[tuple[str, str], Callable[[int], Any]] = {
    ("told k", 'search, outliers="nearest"'): lambda k: LinkingLengthSearch(
        n_clusters=k, outliers="nearest"
    ),
    ("told k", "KMeans, best of 10"): lambda k: KMeans(k, n_init=10, random_state=0),
    ("told nothing", "search"): lambda k: LinkingLengthSearch(),
    ("told nothing", "HDBSCAN"): lambda k: HDBSCAN(copy=True),
}

# The number of original texts, to which 30% of edited copies are added.
N_TEXTS = 4000


def score_set(
    make: Callable[[int], Any], X: np.ndarray, labellings: np.ndarray
) -> tuple[float, float]:
    """Return the best index over a set's labellings, and the mean seconds of a fit."""
    start = time.perf_counter()
    fits = [make(int(y.max())).fit_predict(X) for y in labellings]
    seconds = (time.perf_counter() - start) / len(fits)
    scores = [
        adjusted_rand_score(y[y > 0], found[y > 0])
        for y, found in zip(labellings, fits, strict=True)
    ]
    return max(scores), seconds


def labelled_rows() -> Iterator[list[str]]:
    """Yield a row for each method, with its mean index and its total time over the sets."""
    with np.load(PUBLIC_DATA / "labelled_sets.npz") as stored:
        names = [key.removesuffix(".X") for key in stored if key.endswith(".X")]
        sets = [(stored[f"{name}.X"], stored[f"{name}.labels"]) for name in names]
    for (task, method), make in METHODS.items():
        scores, seconds = np.transpose([score_set(make, *data) for data in sets])
        yield [
            f"{len(sets)} sets, {task}",
            method,
            f"{scores.mean():.3f}",
            format_number(seconds.sum()),
        ]


def texts_with_copies(n: int) -> Iterator[tuple[str, Any, np.ndarray]]:
    """Yield the name, the vectors and the original of each row, for each kind of text."""
    yield "planted_copies", *job_workloads.planted_copies(0, n)
    lines, sources = real_text.lines_with_copies(0, n)
    yield "real TF-IDF", TfidfVectorizer().fit_transform(lines), sources
    if find_spec("sentence_transformers"):
        yield "real sentence vectors", real_text.embed(lines), sources


def plateau_rows(n: int) -> Iterator[list[str]]:
    """Yield rows for the default search, for "plateau", and for the best length that it tried."""
    for name, X, sources in texts_with_copies(n):
        for scoring in None, "plateau":
            search = LinkingLengthSearch(FriendsOfFriends(metric="cosine"), scoring=scoring)
            start = time.perf_counter()
            labels = search.fit_predict(X)
            seconds = format_number(time.perf_counter() - start)
            method = f'search, scoring="{scoring}"' if scoring else "search"
            yield [name, method, f"{adjusted_rand_score(sources, labels):.3f}", seconds]
        best = max(
            adjusted_rand_score(sources, friends_of_friends(X, length, metric="cosine"))
            for length in search.results_["linking_length"]
        )
        yield [name, "the best length", f"{best:.3f}", ""]


def choosing(runner: Runner, report: Report) -> None:
    """Write the table "choosing". The labelled sets are left out if there is no public data."""
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # Some scores are low.
        rows = [*labelled_rows()] if PUBLIC_DATA.is_dir() else []
        rows += plateau_rows(max(int(N_TEXTS * runner.size), 200))
    report.table("choosing", ["input", "method", "adjusted Rand index", "seconds"], rows)
