"""Score a fitted clusterer without true labels."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import sparse
from sklearn.utils import check_random_state

from .._catalog.columns import compress_labels
from .._fitting import (
    clusterer_metric_info,
    find_clusterer,
    labelled_points,
    resolve_estimator_metric,
    training_data_of,
)
from .._metrics import ResolvedMetric, metric_info, resolve_metric
from .._validation.conversion import is_dask
from .._validation.errors import InvalidInput
from .._validation.parameters import check_choice, check_count
from .._validation.types import FittedClusterer, Rows, UserInput
from . import _scores as measures

# What each measure gives to fewer than two groups.
LOWEST = {"silhouette": -1.0, "calinski_harabasz": 0.0, "davies_bouldin": measures.WORST}


def cluster_scorer(
    metric: str | Callable[[Rows, np.ndarray], float] = "silhouette",
    *,
    sample_size: int | None = 4000,
    random_state: int | np.random.RandomState | None = 0,
) -> Callable[..., float]:
    """Make a ``scoring`` that needs no true labels. Greater is better.

    It scores any clusterer that has a distance on X, or a pipeline that ends in one, in the space
    that the clusterer saw. Use it with ``cv=FullDataSplit()``. On Dask it gives the silhouette of
    a sample.

    Noise and groups of one point are no clusters. They are left out of the measure, which is then
    lowered by their share. Fewer than two clusters get the lowest score.

    Parameters
    ----------
    metric : {"silhouette", "calinski_harabasz", "davies_bouldin"} or callable
        The silhouette uses the clusterer's own metric, box and scales. The other two are defined
        in open Euclidean space alone, and refuse any other. Davies-Bouldin is negated. A callable
        takes the clustered rows of X and their labels, and greater must be better.
    sample_size : int or None, default=4000
        The silhouette averages over at most this many points, measured against as many plus a few
        from every group. Davies-Bouldin averages over at most this many groups. None takes all.
    random_state : int, RandomState or None, default=0
        Gives the one seed that samples for every candidate.

    Returns
    -------
    scorer : callable
        Called as ``scorer(estimator, X, y=None)``.

    Examples
    --------
    >>> from sklearn.datasets import make_blobs
    >>> from sklearn.model_selection import GridSearchCV
    >>> from sklearn_fof import FriendsOfFriends
    >>> from sklearn_fof.model_selection import FullDataSplit, cluster_scorer
    >>> X, _ = make_blobs(300, centers=[[0, 0], [20, 0]], random_state=0)
    >>> grid = {"linking_length": [0.001, 0.2, 2, 200]}
    >>> scorer = cluster_scorer("silhouette")
    >>> search = GridSearchCV(FriendsOfFriends(), grid, scoring=scorer, cv=FullDataSplit())
    >>> search.fit(X).best_params_
    {'linking_length': 2}
    """
    if not callable(metric):
        check_choice(metric, "metric", LOWEST, ", or a callable")
    size = None if sample_size is None else check_count(sample_size, "sample_size", least=3)
    return ClusterScorer(metric, size, int(check_random_state(random_state).randint(2**31 - 1)))


@dataclass(frozen=True)
class ClusterScorer:
    """Its name and fields are stored in the pickles of searches."""

    metric: str | Callable[[Rows, np.ndarray], float]
    sample_size: int | None
    seed: int

    def __call__(self, estimator: FittedClusterer, X: UserInput, y: UserInput = None) -> float:
        clusterer, X = find_clusterer(estimator, X, needs_space=not callable(self.metric))
        if is_dask(getattr(clusterer, "labels_", None)):
            return self.on_dask(clusterer, X)
        points, labels = labelled_points(clusterer, X)
        distance = None if callable(self.metric) else self.distance(clusterer, points)
        groups = clusters(labels)
        rows = np.flatnonzero(groups >= 0)
        groups, coverage = groups[rows], len(rows) / len(groups)
        if groups.max(initial=0) < 1:
            return measures.WORST if callable(self.metric) else LOWEST[self.metric]
        if callable(self.metric):
            clustered = points[rows].astype(np.float64) if points.dtype == bool else points[rows]
            return measures.discount(float(self.metric(clustered, groups)), coverage)
        assert distance is not None
        if self.metric == "silhouette":
            references = self.thin(groups)
            # Many groups need many references, so fewer points are scored against them.
            scored = self.sample(
                len(rows), min(4 * (self.sample_size or len(rows)) / len(references), 1)
            )

            def distances(ones: np.ndarray, others: np.ndarray) -> np.ndarray:
                return distance.pairwise_distances(points, rows[ones], rows[others])

            return float(measures.silhouette(distances, groups, coverage, scored, references))
        scaled = points[rows] / distance.scales
        scaled /= (
            np.abs(scaled).max() or 1
        )  # This changes neither measure, and squares stay finite.
        if self.metric == "calinski_harabasz":
            return float(measures.calinski_harabasz(scaled, groups, coverage))
        return float(
            measures.davies_bouldin(scaled, groups, coverage, self.sample(groups.max() + 1))
        )

    def on_dask(self, clusterer: FittedClusterer, X: UserInput) -> float:
        """The silhouette of a sample, measured against itself and a few more of each group."""
        from ..distributed._sample import sample_groups  # Dask is optional.

        if self.metric != "silhouette":
            raise InvalidInput(
                f"metric={self.metric!r} is not supported on Dask; use the silhouette."
            )
        points, labels, n_sampled = sample_groups(clusterer, X, self.sample, self.seed)
        distance, groups = resolve_estimator_metric(clusterer, points), clusters(labels)
        rows = np.flatnonzero(groups >= 0)
        scored = np.flatnonzero(rows < n_sampled)
        if groups.max(initial=0) < 1:
            return LOWEST["silhouette"]
        distances, references = (
            partial(distance.pairwise_distances, points[rows]),
            np.arange(len(rows)),
        )
        coverage = len(scored) / n_sampled
        return float(measures.silhouette(distances, groups[rows], coverage, scored, references))

    def sample(self, count: int, share: float = 1) -> np.ndarray:
        if self.sample_size is None or count <= self.sample_size:
            return np.arange(count)
        size = int(self.sample_size * max(share, 1 / 32)) or 1
        return np.random.default_rng(self.seed).choice(count, size, replace=False)

    def thin(self, groups: np.ndarray) -> np.ndarray:
        """A sample of the points in which every group, however small, keeps a few."""
        shuffled = np.random.default_rng(self.seed).permutation(len(groups))
        order, sizes = shuffled[np.argsort(groups[shuffled], kind="stable")], np.bincount(groups)
        quotas = np.maximum(sizes * ((self.sample_size or len(groups)) / len(groups)), 4)
        ranks = np.arange(len(groups)) - np.repeat(np.cumsum(sizes) - sizes, sizes)
        return order[ranks < np.repeat(quotas, sizes)]

    def distance(self, clusterer: FittedClusterer, X: Rows) -> ResolvedMetric:
        """The clusterer's distance, if this measure can respect it."""
        name = type(clusterer).__name__
        affinity = str(getattr(clusterer, "affinity", ""))
        if clusterer_metric_info(clusterer).pairwise_distances is None or affinity.startswith(
            "precomputed"
        ):
            raise InvalidInput(f"{self.metric} cannot be computed: {name} has no distance on X.")
        if training := training_data_of(clusterer):
            distance = training.metric
        else:
            metric = getattr(clusterer, "metric", None) or "euclidean"
            params = dict(getattr(clusterer, "metric_params", None) or {})
            if metric_info(metric).has_p_parameter and getattr(clusterer, "p", None):
                params.setdefault("p", clusterer.p)
            distance = resolve_metric(X, metric, params, None, None)
        if sparse.issparse(X) and (self.metric != "silhouette" or distance.info.precomputed):
            raise InvalidInput(f"{self.metric} cannot be computed on this sparse X.")
        if self.metric != "silhouette" and not distance.is_open_euclidean:
            raise InvalidInput(
                f"{self.metric} cannot respect the boxsize or the metric ({distance.name_or_callable!r}) of "
                f"{name}: it is defined in open Euclidean space. Use the silhouette."
            )
        return distance


def clusters(labels: np.ndarray) -> np.ndarray:
    """Number the groups of at least two points from 0, and mark the other rows with -1."""
    groups = compress_labels(labels)[1]
    sizes = np.bincount(groups + 1)
    return compress_labels(np.where(sizes[groups + 1] > 1, groups, -1))[1]
