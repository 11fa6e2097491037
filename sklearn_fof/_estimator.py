"""The estimator."""

from collections.abc import Callable, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, ClusterMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from ._fitting import (
    CallbackSupportMixin,
    FittedMixin,
    Problem,
    Progress,
    Roles,
    TrainingData,
    absolute_length,
    check_features,
    computed_on_access,
    fit_labels,
    run_fit,
    store_fit,
    warn_of_mistakes,
)
from ._metrics import metric_info
from ._runtime.parallel import Workers
from ._validation.conversion import column_names
from ._validation.parameters import check_threads
from ._validation.types import State, UserInput


class FriendsOfFriends(FittedMixin, CallbackSupportMixin, ClusterMixin, BaseEstimator):
    """Friends-of-friends clustering.

    Points within the linking length are friends, and groups are the connected components. Under a
    true metric, the core points' groups are those of ``DBSCAN`` with the same `min_samples`. They
    are found without storing any neighbours.

    Parameters
    ----------
    linking_length : float, default=0.5
        Points at a distance of at most this are friends.
    relative : bool, default=False
        Whether the length is in units of the mean separation ``(V / N) ** (1 / d)`` of the
        linkable points. V uses `boxsize` on periodic axes, and the points' extent on open ones.
    min_samples : int, default=1
        A linkable point is core if it has this many linkable points within the length, itself
        included. The other linkable points become attachable, so they cannot bridge two groups.
    min_cluster_size : int, default=1
        Groups with fewer core points than this are noise.
    mode : {"exact", "approximate"}, default="exact"
        Exact labels are those of float64 arithmetic on the values given. Approximate groups lie
        between the exact groups at the length and at ``1 + epsilon`` times the length.
    epsilon : float, default=0.1
        The tolerance of approximate mode.
    boxsize : float or array-like, default=None
        The period of every axis, or of each, with None or inf for an open axis. A square matrix
        is a cell with one lattice vector to a row, and zeros for an open direction. With three
        features, six numbers are a cell's lengths and its angles in degrees. A tilted cell needs
        "euclidean". Points may lie anywhere: distance is to the nearest image.
    metric : str or callable, default="euclidean"
        Any name that ``DBSCAN`` takes, "cylinder", "precomputed", or a function of two rows. The
        index follows from the metric and the data, and memory is linear. "haversine" takes
        latitude, longitude and the length in radians. "cylinder" is the larger of the distances
        along the last feature and across the others. `boxsize`, `feature_scale` and `relative`
        need "euclidean", "manhattan", "chebyshev" or "cylinder", or a "minkowski" equal to one.
    metric_params : dict, default=None
        Keyword arguments of the metric, such as ``{"p": 3}`` for "minkowski".
    feature_scale : float or sequence of shape (n_features,), default=None
        Each difference is divided by its feature's scale. `boxsize` and the centres stay in the
        units of X.
    n_jobs : int, default=None
        The number of threads: None is 1 outside a ``joblib.parallel_config``, and -1 is all
        processors. It never changes the result.
    verbose : bool, default=False
        Whether to print progress.

    Attributes
    ----------
    labels_ : ndarray of shape (n_samples,)
        Each point's group, or -1 for noise. Groups count from 0 in falling order of their
        core points' number, and ties go by the lowest core row.
    n_clusters_ : int
        The number of groups.
    cluster_sizes_ : ndarray of shape (n_clusters,)
        The points in each group, attached ones included.
    linking_length_ : float
        The absolute length used.
    n_features_in_ : int
        The number of features seen in `fit`.
    feature_names_in_ : ndarray of shape (n_features,)
        The names of those features, if they are all strings.

    See Also
    --------
    friends_of_friends_path : Labels at many lengths.
    friends_of_friends_linkage : The groups at all lengths, as a hierarchy.
    group_catalog : Masses, centres, radii and velocities of the groups.

    Examples
    --------
    >>> from sklearn_fof import FriendsOfFriends
    >>> X = [[0.1, 5.0], [4.0, 4.0], [9.9, 5.0], [9.5, 5.0]]
    >>> fof = FriendsOfFriends(0.5, boxsize=10, min_cluster_size=2).fit(X)
    >>> fof.labels_
    array([ 0, -1,  0,  0])
    >>> fof.predict([[0.3, 5.2], [4.0, 4.1]])
    array([ 0, -1])
    """

    labels_: np.ndarray
    n_clusters_: int
    cluster_sizes_: np.ndarray
    linking_length_: float
    _training: TrainingData

    min_samples = 1  # See `_validation.pickle_format.migrate_state`.

    def __init__(
        self,
        linking_length: float = 0.5,
        *,
        relative: bool = False,
        min_samples: int = 1,
        min_cluster_size: int = 1,
        mode: str = "exact",
        epsilon: float = 0.1,
        boxsize: ArrayLike | Sequence[float | None] | None = None,
        metric: str | Callable[..., float] = "euclidean",
        metric_params: dict[str, Any] | None = None,
        feature_scale: ArrayLike | None = None,
        n_jobs: int | None = None,
        verbose: bool = False,
    ) -> None:
        self.linking_length = linking_length
        self.relative = relative
        self.min_samples = min_samples
        self.min_cluster_size = min_cluster_size
        self.mode = mode
        self.epsilon = epsilon
        self.boxsize = boxsize
        self.metric = metric
        self.metric_params = metric_params
        self.feature_scale = feature_scale
        self.n_jobs = n_jobs
        self.verbose = verbose

    def fit(
        self,
        X: UserInput,
        y: UserInput = None,
        *,
        linkable: ArrayLike | None = None,
        attachable: ArrayLike | None = None,
        must_link: ArrayLike | None = None,
    ) -> Self:
        """Find the groups.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            The points, or their square matrix of distances if the metric is "precomputed".
        y : None
            Ignored.
        linkable : array-like of bool of shape (n_samples,), default=None
            The points that form groups: by default, all that are not attachable. A point in
            neither mask is noise, and may hold NaN.
        attachable : array-like of bool of shape (n_samples,), default=None
            Points that take the label of their nearest core point within the length, and
            never join two groups. Of equally near points, the lowest row wins.
        must_link : array-like of int or str of shape (n_samples,), default=None
            Linkable points with the same id are in one group at any length, as the atoms of a
            molecule are. A negative, empty or missing id is free. It needs ``min_samples=1``.

        Returns
        -------
        self : FriendsOfFriends
            The fitted estimator.
        """
        problem = Problem.from_estimator(self, X, Roles(linkable, attachable, must_link))
        settings = problem.settings
        length = absolute_length(settings.length, problem.unit)
        warn_of_mistakes(self, problem.metric, problem.X, length)

        def fit(progress: Progress) -> None:
            store_fit(self, problem.run(length, progress))

        run_fit(self, X, fit, settings.n_threads, settings.verbose)
        return self

    def fit_predict(
        self,
        X: UserInput,
        y: UserInput = None,
        *,
        linkable: ArrayLike | None = None,
        attachable: ArrayLike | None = None,
        must_link: ArrayLike | None = None,
    ) -> np.ndarray:
        """Find the groups as `fit` does, and return ``labels_``."""
        return fit_labels(self, X, linkable=linkable, attachable=attachable, must_link=must_link)

    def predict(self, X: UserInput) -> np.ndarray:
        """Label new points by the rule for attachable points.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_queries, n_features)
            The points, or their distances to all training points if the metric is "precomputed".

        Returns
        -------
        labels : ndarray of shape (n_queries,)
            The label of the nearest core point within the length, or else -1.
        """
        check_is_fitted(self)
        record, names = self._training.metric.info, column_names(X)
        if names:  # Wrong columns are named before any fault that follows from them.
            check_features(self, X)
        points = record.read(X)
        if not names:
            check_features(self, points)
        elif not hasattr(self, "feature_names_in_"):
            record.check_names(names)
        return self._training.predict(points, Workers(check_threads(self.n_jobs)))

    @computed_on_access
    def cluster_centers_(self) -> np.ndarray:
        """Mean positions, of shape (n_clusters, n_features), computed on first access.

        They are right across periodic edges and, under "haversine", on the sphere. A periodic
        coordinate lies in [0, L), or in [-L/2, L/2) where the points do. In a tilted cell, the
        same holds for the coefficients of its vectors.
        """
        check_is_fitted(self)
        if self._training.metric.info.precomputed:
            raise AttributeError("There is no cluster_centers_ with metric='precomputed'.")
        return self._training.centers

    @computed_on_access
    def core_sample_indices_(self) -> np.ndarray:
        """The rows of the core points, rising. With ``min_samples=1`` all linkable ones are."""
        check_is_fitted(self)
        rows = self._training.linkable
        return np.arange(len(self._training.labels)) if rows is None else rows.copy()

    def _is_listed(self, name: str) -> bool:
        return super()._is_listed(name) and not (
            name == "cluster_centers_" and self._training.metric.info.precomputed
        )

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        record = metric_info(self.metric)
        tags.input_tags.sparse = True
        tags.input_tags.pairwise = tags.input_tags.positive_only = record.precomputed
        tags.input_tags.allow_nan = record.allows_nan
        return tags

    def __getstate__(self) -> State:
        state = super().__getstate__()
        if "_training" in state:
            state["_training"] = state["_training"].to_state()
        return state

    def __setstate__(self, state: State) -> None:
        super().__setstate__(state)
        if "_training" in state:
            self._training = TrainingData.from_state(state["_training"])
