"""A scikit-learn scorer that rates a fitted clusterer, and needs no ``predict`` to do so.

Two scores are in `_fit_scores`. The rest of this module is about those that measure distances.

A "group" is the set of points that share a label other than -1 (noise). A "cluster" is a group of
at least two points, and "coverage" is the fraction of all points that are in clusters. A score is
computed on the points in clusters alone, and then lowered if the coverage is below 1. This module
selects the points and the distance; the arithmetic is in `_scores`.

To bound its cost, the silhouette uses two samples: it averages over the "scored" points, and
measures their distances only to the "reference" points.

Here ``self.metric`` names the score. The distance is always ``resolved``, a `ResolvedMetric`: the
clusterer's metric with its parameters, periodic box and feature scales (a divisor per feature).
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import sparse
from sklearn.utils import check_random_state

from .._catalog.columns import compress_labels
from .._fitting import (
    clusterer_metric_info,
    find_clusterer,
    points_and_labels,
    resolve_estimator_metric,
    training_data_of,
)
from .._index.rows import NO_METADATA
from .._metrics import ResolvedMetric, metric_info, resolve_metric
from .._validation.conversion import WouldRound, as_floats, is_dask
from .._validation.errors import InvalidInput
from .._validation.parameters import check_choice, check_count
from .._validation.types import FittedClusterer, Rows, UserInput
from ._fit_scores import adjusted_rand_of_fit, stability_of_fit
from ._scores import (
    WORST_SCORE,
    calinski_harabasz,
    davies_bouldin,
    discount_by_coverage,
    silhouette,
)

# The scores that measure distances, and the value that each gives to fewer than two clusters.
# WORST_SCORE is a very low but finite number, for scores that have no lower bound.
LOWEST_SCORES = {"silhouette": -1.0, "calinski_harabasz": 0.0, "davies_bouldin": WORST_SCORE}

# The other built-in scores, as functions of the estimator, X and y.
SCORES_OF_FITS = {"stability": stability_of_fit, "adjusted_rand": adjusted_rand_of_fit}
SCORE_NAMES = [*LOWEST_SCORES, *SCORES_OF_FITS]


def cluster_scorer(
    metric: str | Callable[[Rows, np.ndarray], float] = "silhouette",
    *,
    sample_size: int | None = 4000,
    random_state: int | np.random.RandomState | None = 0,
) -> Callable[..., float]:
    """Make a scorer that rates a clustering, with or without true labels.

    Pass the result as the ``scoring`` of a search such as ``GridSearchCV``, together with
    ``cv=FullDataSplit()``. Greater scores are better.

    The scorer accepts any fitted clusterer that defines a distance between the rows of X, or a
    pipeline that ends in one. After a pipeline, it scores the points as the clusterer saw them.
    For a clusterer fitted on Dask, only the silhouette is available, and it is computed on a
    sample.

    Parameters
    ----------
    metric : str or callable, default="silhouette"
        The measure of quality. Only "adjusted_rand" needs true labels.

        - "stability" is the default score of `LinkingLengthSearch`: how little the groups change at
          nearby linking lengths. Unlike the next three, it does not prefer round groups. The
          clusterer must be a :class:`~sklearn_fof.FriendsOfFriends`.
        - "silhouette" is the mean silhouette coefficient. It uses the clusterer's own metric,
          periodic box and feature scales.
        - "calinski_harabasz" is the Calinski-Harabasz index.
        - "davies_bouldin" is the Davies-Bouldin index, negated so that greater is better.
        - "adjusted_rand" is the adjusted Rand index of ``labels_`` and the true labels ``y``. In
          both, each point with a negative label is noise, and counts as a group of its own.
        - A callable is called as ``metric(X, labels)``, with only the rows that are in clusters
          and their labels, renumbered from 0. Greater must be better.

        Calinski-Harabasz and Davies-Bouldin need a dense X, in Euclidean space without a periodic
        box. In any other case, the scorer raises a ``ValueError``. A sparse matrix of precomputed
        distances can be scored only by "stability", "adjusted_rand" or a callable.
    sample_size : int or None, default=4000
        The size of the samples that limit the cost; at least 3. The silhouette is averaged
        over at most this many points, and their distances are measured to about as many, plus a
        few from every cluster. The Davies-Bouldin index is averaged over at most this many
        clusters. If None, nothing is sampled.
    random_state : int, RandomState instance or None, default=0
        Controls the sampling. One seed is drawn when the scorer is made, and every call uses it,
        so that all the candidates of a search are sampled in the same way.

    Returns
    -------
    scorer : callable
        A function ``scorer(estimator, X, y=None)`` that returns a float.

    See Also
    --------
    FullDataSplit : The cross-validator to use with this scorer.
    LinkingLengthSearch : Choose the linking length without a grid.

    Notes
    -----
    "stability" and "adjusted_rand" rate the fit itself, so X must be the training data. After a
    pipeline, only its number of rows is checked. "stability" rates the length of a search, whatever
    its ``outliers``. For a fit that an earlier release pickled, it lacks any ``must_link``, and
    with ``min_samples`` the masks too.

    For the other measures, noise and groups of one point do not count as clusters. Their points are
    left out of the measure, which is then lowered according to their share of all points;
    :doc:`/choosing` gives the formulas. Fewer than two clusters get the lowest score: -1 for the
    silhouette, 0 for Calinski-Harabasz, and -1e30 otherwise.

    If a `FriendsOfFriends` was fitted with ``within``, the built-in scores compare a cluster only
    with those of its own id. With ``length_scale``, the silhouette divides each distance as the fit
    did, and the other scores use the positions alone. Either way, X must be the training data.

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
        check_choice(metric, "metric", SCORE_NAMES, ", or a callable")
    size = None if sample_size is None else check_count(sample_size, "sample_size", minimum=3)
    return ClusterScorer(metric, size, int(check_random_state(random_state).randint(2**31 - 1)))


@dataclass(frozen=True)
class ClusterScorer:
    """The scorer that `cluster_scorer` returns.

    Pickles of searches store its module, name and fields, so none of them may change. Users hold
    its instances, so the names of its methods and their arguments are kept too.
    """

    metric: str | Callable[[Rows, np.ndarray], float]  # This is the score, not a distance.
    sample_size: int | None  # None turns sampling off.
    seed: int

    def __call__(self, estimator: FittedClusterer, X: UserInput, y: UserInput = None) -> float:
        """Return the score of the fitted ``estimator`` on ``X``, whose true labels are ``y``."""
        if isinstance(self.metric, str) and self.metric in SCORES_OF_FITS:
            return SCORES_OF_FITS[self.metric](estimator, X, y)
        # Unwrap any pipeline or search, and transform X as it would. A built-in score needs the
        # clusterer's distance, which a wrapper of an unknown class may hide. ``needs_space`` asks
        # for an error if such a wrapper holds a clusterer with a non-default metric, box or scales,
        # and the clusterer that labels X cannot be identified.
        clusterer, X = find_clusterer(estimator, X, needs_space=not callable(self.metric))
        if is_dask(getattr(clusterer, "labels_", None)):
            return self.on_dask(clusterer, X)
        # The labels are ``labels_`` if X is the training data of a FriendsOfFriends, or if the
        # clusterer has no ``predict``. Otherwise they come from ``predict``.
        points, labels = points_and_labels(clusterer, X, keep_sparse=self.metric == "silhouette")
        resolved = None if callable(self.metric) else self.distance(clusterer, points)
        clusters = number_clusters(labels)
        rows = np.flatnonzero(clusters >= 0)
        clusters, coverage = clusters[rows], len(rows) / len(clusters)
        if clusters.max(initial=0) < 1:  # There are fewer than two clusters.
            return WORST_SCORE if callable(self.metric) else LOWEST_SCORES[self.metric]

        if callable(self.metric):
            clustered = points[rows]
            if clustered.dtype.kind in "biu":
                with suppress(WouldRound):  # Integers beyond 2**53 are passed as they are.
                    clustered = as_floats(clustered, "X")
            return discount_by_coverage(float(self.metric(clustered, clusters)), coverage)

        assert resolved is not None
        # A fit that had ids or length scales cannot label new points here, so these are its own.
        training = training_data_of(clusterer)
        row_segments, length_scales = training.metadata if training else NO_METADATA
        segments = np.zeros(clusters.max() + 1, np.intp)
        if row_segments is not None:
            segments[clusters] = compress_labels(row_segments[rows].astype(np.int64))[1]
        # These clusters can be compared with another, which has the same id in ``within``.
        compared = np.flatnonzero(np.bincount(segments)[segments] > 1)
        if not len(compared):
            return LOWEST_SCORES[self.metric]

        if self.metric == "silhouette":
            # Both samples are indices into `rows`.
            references = self.thin(clusters)
            # Many clusters need many references. Fewer points are then scored, down to about
            # sample_size / 32, to keep the number of distances within about 4 * sample_size**2.
            share = min(4 * (self.sample_size or len(rows)) / len(references), 1)
            scored = self.sample(len(rows), share)

            def distances(first: np.ndarray, second: np.ndarray) -> np.ndarray:
                return resolved.pairwise_distances(points, rows[first], rows[second], length_scales)

            return float(silhouette(distances, clusters, coverage, scored, references, segments))

        scaled = points[rows] / resolved.scales
        # Dividing all coordinates by one number changes neither score below, and keeps the squared
        # coordinates finite.
        scaled /= np.abs(scaled).max() or 1
        if self.metric == "calinski_harabasz":
            return float(calinski_harabasz(scaled, clusters, coverage, segments))
        scored_clusters = compared[self.sample(len(compared))]
        return float(davies_bouldin(scaled, clusters, coverage, scored_clusters, segments))

    def on_dask(self, clusterer: FittedClusterer, X: UserInput) -> float:
        """Return the silhouette of a sample of the Dask collection ``X``.

        The references are the sampled points that are in clusters, and a few more points from each
        of those clusters.
        """
        from ..distributed._sample import sample_groups  # Dask is optional.

        if self.metric != "silhouette":
            raise InvalidInput(
                f"metric={self.metric!r} is not supported on Dask; use the silhouette."
            )
        # The first n_sampled points are the rows ``self.sample(len(X))``, loaded into memory. The
        # rest are the extra references.
        points, labels, n_sampled = sample_groups(clusterer, X, self.sample, self.seed)
        resolved = resolve_estimator_metric(clusterer, points, on_dask=True)
        clusters = number_clusters(labels)
        rows = np.flatnonzero(clusters >= 0)
        scored = np.flatnonzero(rows < n_sampled)
        if clusters.max(initial=0) < 1:
            return LOWEST_SCORES["silhouette"]
        distances = partial(resolved.pairwise_distances, points[rows])
        references = np.arange(len(rows))
        coverage, segments = len(scored) / n_sampled, np.zeros(clusters.max() + 1, np.intp)
        return float(silhouette(distances, clusters[rows], coverage, scored, references, segments))

    def sample(self, count: int, share: float = 1) -> np.ndarray:
        """Return a sample of the indices below ``count``.

        All are returned if ``sample_size`` is None or at least ``count``. Otherwise the sample
        has ``sample_size * max(share, 1 / 32)`` random indices, rounded down but at least one.
        """
        if self.sample_size is None or count <= self.sample_size:
            return np.arange(count)
        size = int(self.sample_size * max(share, 1 / 32)) or 1
        return np.random.default_rng(self.seed).choice(count, size, replace=False)

    def thin(self, groups: np.ndarray) -> np.ndarray:
        """Return the indices of a stratified sample. ``groups`` holds the cluster of each point.

        Clusters share ``sample_size`` in proportion to their sizes. But each keeps at least four
        points, or all its points if it has fewer.
        """
        shuffled = np.random.default_rng(self.seed).permutation(len(groups))
        order = shuffled[np.argsort(groups[shuffled], kind="stable")]
        sizes = np.bincount(groups)
        quotas = np.maximum(sizes * ((self.sample_size or len(groups)) / len(groups)), 4)
        rank_in_cluster = np.arange(len(groups)) - np.repeat(np.cumsum(sizes) - sizes, sizes)
        return order[rank_in_cluster < np.repeat(quotas, sizes)]

    def distance(self, clusterer: FittedClusterer, X: Rows) -> ResolvedMetric:
        """Return the clusterer's distance metric, or raise if this score cannot use it on ``X``."""
        name = type(clusterer).__name__
        # ``pairwise_distances`` is None for a metric that has no distance that a score could use.
        has_no_distances = clusterer_metric_info(clusterer).pairwise_distances is None
        # With a precomputed affinity, as in SpectralClustering, X does not hold points.
        affinity = str(getattr(clusterer, "affinity", ""))
        if has_no_distances or affinity.startswith("precomputed"):
            raise InvalidInput(f"{self.metric} cannot be computed: {name} has no distance on X.")
        if training := training_data_of(clusterer):  # Only a fitted FriendsOfFriends has this.
            resolved = training.metric
        else:
            # The clusterer has no stored metric, so read scikit-learn's usual parameters.
            metric = getattr(clusterer, "metric", None) or "euclidean"
            metric_params = dict(getattr(clusterer, "metric_params", None) or {})
            if metric_info(metric).has_p_parameter and getattr(clusterer, "p", None):
                metric_params.setdefault("p", clusterer.p)
            resolved = resolve_metric(X, metric, metric_params, boxsize=None, feature_scale=None)
        if sparse.issparse(X) and (self.metric != "silhouette" or resolved.info.precomputed):
            raise InvalidInput(
                f"{self.metric} cannot be computed on this sparse X. Use "
                'cluster_scorer("stability"), or cluster_scorer("adjusted_rand") with true labels.'
            )
        if self.metric != "silhouette" and not resolved.is_open_euclidean:
            raise InvalidInput(
                f"{self.metric} cannot respect the boxsize or the metric "
                f"({resolved.name_or_callable!r}) of {name}: it is defined only in Euclidean space "
                "without a periodic box. Use the silhouette."
            )
        return resolved


def number_clusters(labels: np.ndarray) -> np.ndarray:
    """Return new labels that number the groups of at least two points from 0, with -1 elsewhere."""
    # `compress_labels` returns the labels that occur, and each point's index among those, or -1.
    _, groups = compress_labels(labels)
    sizes = np.bincount(groups + 1)  # Noise, which is -1, goes into bin 0.
    _, clusters = compress_labels(np.where(sizes[groups + 1] > 1, groups, -1))
    return clusters
