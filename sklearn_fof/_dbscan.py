"""Define `DBSCAN` and `dbscan`, which replace scikit-learn's class and function of those names.

This module holds the public interface. The steps of a fit are in `_fitting.dbscan`.
"""

from collections.abc import Callable
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, ClusterMixin
from sklearn.utils import Tags

from ._fitting import FittedMixin, fit_dbscan, fit_labels, set_fitted_attributes
from ._metrics import metric_info
from ._validation.types import Rows, UserInput


class DBSCAN(FittedMixin, ClusterMixin, BaseEstimator):
    """Perform DBSCAN clustering with the results of scikit-learn's class, in less time and memory.

    It replaces :class:`sklearn.cluster.DBSCAN`: only the import needs to change. A point's
    *neighbours* are the points within `eps` of it, itself included. A *core point* has at least
    `min_samples` neighbours, and a cluster is a set of core points that chains of neighbours
    connect, together with their other neighbours. All remaining points are *noise*.

    Read more in :doc:`/dbscan`, which lists the few inputs on which the two classes differ.

    Parameters
    ----------
    eps : float, default=0.5
        The largest distance at which two points are neighbours. It must be above 0.
    min_samples : int, default=5
        The number of neighbours that a core point needs, or their total weight.
    metric : str or callable, default="euclidean"
        The distance between points: any name that scikit-learn's class takes, or a function of two
        rows of X, which is taken to be symmetric and is called for every pair. With "precomputed",
        X is a square matrix of distances, whose row i lists the neighbours of point i. If it is
        sparse, those are among its stored entries and its diagonal.
    metric_params : dict, default=None
        Keyword arguments for the metric.
    algorithm : {"auto", "ball_tree", "kd_tree", "brute"}, default="auto"
        It is checked, but the search structure is chosen from the data. As in scikit-learn, it
        decides whether a callable metric gets the rows in float64 or in their own type.
    leaf_size : int, default=30
        It is checked, and has no effect.
    p : float, default=None
        The power of the "minkowski" metric, for which None means 2. Other metrics ignore it.
    n_jobs : int, default=None
        The number of threads. None means 1, unless in a :class:`joblib.parallel_config` context,
        and -1 means all processors. It never changes the result.

    Attributes
    ----------
    core_sample_indices_ : ndarray of shape (n_core_samples,)
        The row indices of the core points, in increasing order.
    components_ : {ndarray, sparse matrix} of shape (n_core_samples, n_features)
        A copy of those rows of X.
    labels_ : ndarray of shape (n_samples,)
        The cluster of each point, or -1 for noise. Clusters are numbered from 0 in the order of
        their first core points. A point that is not core takes the lowest label among its core
        neighbours.
    n_features_in_ : int
        The number of features seen in `fit`.
    feature_names_in_ : ndarray of shape (n_features,)
        The names of the features seen in `fit`. It is defined only if X has feature names that are
        all strings.

    See Also
    --------
    dbscan : The core points and the labels, from a function.
    FriendsOfFriends : Finds the same core points and noise, and also has ``predict``, periodic
        boxes, and labels in order of size.

    Notes
    -----
    No lists of neighbours are stored, so memory is linear in the number of points for any `eps`.

    References
    ----------
    Ester, M., H.-P. Kriegel, J. Sander and X. Xu (1996). "A density-based algorithm for discovering
    clusters in large spatial databases with noise".

    Examples
    --------
    >>> from sklearn_fof import DBSCAN
    >>> X = [[9.0], [0.0], [0.4], [0.8], [5.0], [9.3]]
    >>> DBSCAN(eps=0.5, min_samples=2).fit_predict(X)
    array([ 0,  1,  1,  1, -1,  0])

    A point whose own weight is enough is a cluster by itself.

    >>> DBSCAN(eps=0.5, min_samples=3).fit_predict(X, sample_weight=[1, 1, 1, 1, 3, 1])
    array([-1,  0,  0,  0,  1, -1])
    """

    core_sample_indices_: np.ndarray
    components_: Rows
    labels_: np.ndarray

    def __init__(
        self,
        eps: float = 0.5,
        *,
        min_samples: int = 5,
        metric: str | Callable[..., float] = "euclidean",
        metric_params: dict[str, Any] | None = None,
        algorithm: str = "auto",
        leaf_size: int = 30,
        p: float | None = None,
        n_jobs: int | None = None,
    ) -> None:
        self.eps = eps
        self.min_samples = min_samples
        self.metric = metric
        self.metric_params = metric_params
        self.algorithm = algorithm
        self.leaf_size = leaf_size
        self.p = p
        self.n_jobs = n_jobs

    def fit(
        self, X: UserInput, y: UserInput = None, sample_weight: ArrayLike | None = None
    ) -> Self:
        """Find the clusters of the points in X.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The points, or their square matrix of distances if the metric is "precomputed".
        y : object, default=None
            Ignored. It exists for compatibility with scikit-learn.
        sample_weight : array-like of shape (n_samples,), default=None
            What each point counts for among the neighbours of any point, which by default is 1.
            Weights may be 0 or negative. They are added exactly, and each sum is rounded once.

        Returns
        -------
        self : DBSCAN
            The fitted estimator.
        """
        set_fitted_attributes(self, **fit_dbscan(self, X, sample_weight))
        return self

    def fit_predict(
        self, X: UserInput, y: UserInput = None, sample_weight: ArrayLike | None = None
    ) -> np.ndarray:
        """Find the clusters of the points in X, and return their labels.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The points, or their square matrix of distances if the metric is "precomputed".
        y : object, default=None
            Ignored. It exists for compatibility with scikit-learn.
        sample_weight : array-like of shape (n_samples,), default=None
            What each point counts for among the neighbours of any point. See `fit`.

        Returns
        -------
        labels : ndarray of shape (n_samples,)
            The cluster of each point, or -1 for noise, as in ``labels_``.
        """
        return fit_labels(self, X, None, sample_weight=sample_weight)

    def __sklearn_tags__(self) -> Tags:
        tags, info = super().__sklearn_tags__(), metric_info(self.metric, self.metric_params)
        tags.input_tags.sparse = True
        tags.input_tags.pairwise = tags.input_tags.positive_only = info.precomputed
        tags.input_tags.allow_nan = info.allows_nan
        return tags


def dbscan(
    X: UserInput,
    eps: float = 0.5,
    *,
    min_samples: int = 5,
    metric: str | Callable[..., float] = "minkowski",
    metric_params: dict[str, Any] | None = None,
    algorithm: str = "auto",
    leaf_size: int = 30,
    p: float | None = 2,
    sample_weight: ArrayLike | None = None,
    n_jobs: int | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the core points and the labels of `DBSCAN`, as :func:`sklearn.cluster.dbscan` does.

    Parameters
    ----------
    X : {array-like, sparse matrix} of shape (n_samples, n_features)
        The points, or their square matrix of distances if the metric is "precomputed".
    eps : float, default=0.5
        The largest distance at which two points are neighbours.
    min_samples : int, default=5
        The number of neighbours that a core point needs, itself included, or their total weight.
    metric : str or callable, default="minkowski"
        The distance between points, as in `DBSCAN`.
    metric_params : dict, default=None
        Keyword arguments for the metric.
    algorithm : {"auto", "ball_tree", "kd_tree", "brute"}, default="auto"
        It is checked, and has no effect.
    leaf_size : int, default=30
        It is checked, and has no effect.
    p : float, default=2
        The power of the "minkowski" metric, which is the Euclidean distance by default.
    sample_weight : array-like of shape (n_samples,), default=None
        What each point counts for among the neighbours of any point, which by default is 1.
    n_jobs : int, default=None
        The number of threads, as in `DBSCAN`.

    Returns
    -------
    core_samples : ndarray of shape (n_core_samples,)
        The row indices of the core points, in increasing order.
    labels : ndarray of shape (n_samples,)
        The cluster of each point, or -1 for noise.

    Examples
    --------
    >>> from sklearn_fof import dbscan
    >>> dbscan([[9.0], [0.0], [0.4], [0.8]], eps=0.5, min_samples=3)
    (array([2]), array([-1,  0,  0,  0]))
    """
    fitted = DBSCAN(
        eps,
        min_samples=min_samples,
        metric=metric,
        metric_params=metric_params,
        algorithm=algorithm,
        leaf_size=leaf_size,
        p=p,
        n_jobs=n_jobs,
    ).fit(X, sample_weight=sample_weight)
    return fitted.core_sample_indices_, fitted.labels_
