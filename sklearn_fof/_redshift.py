"""Galaxy groups in redshift space."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, ClusterMixin

from ._base import StoredMixin, commit, describe_features
from ._centers import box_centers
from ._engine.index import TreeIndex
from ._engine.labels import number_groups
from ._engine.periodic import fold
from ._engine.sphere import Cylinders, angles
from ._kernels.layout import DEPTH, STRETCH
from ._parameters import check_count, check_number, check_threads, check_verbose
from ._progress import CallbackSupportMixin, progress_of
from ._validation import InvalidInput, check_galaxies, check_points, check_weights, is_frame

# Products of two or three magnitudes must stay well inside the range of float64.
MAGNITUDES = 1e-100, 1e100


class RedshiftFriendsOfFriends(StoredMixin, CallbackSupportMixin, ClusterMixin, BaseEstimator):
    """Friends-of-friends for galaxies, with a longer link along the line of sight.

    Two galaxies at distances Di and Dj, an angle θ apart, are friends if
    ``(Di + Dj) * sin(θ / 2) <= transverse_length`` and ``abs(Di - Dj) <= radial_length``.

    Parameters
    ----------
    transverse_length : float
        The linking length across the line of sight, in the unit of the distances.
    radial_length : float
        The linking length along the line of sight.
    min_cluster_size : int, default=1
        Groups with fewer galaxies than this are noise.
    n_jobs : int, default=None
        The number of threads, as in `FriendsOfFriends`.
    verbose : bool, default=False
        Whether to print progress.

    Attributes
    ----------
    labels_ : ndarray of shape (n_samples,)
        Each galaxy's group, or -1 for noise, numbered as in `FriendsOfFriends`.
    n_clusters_ : int
        The number of groups.
    cluster_sizes_ : ndarray of shape (n_clusters,)
        The galaxies in each group.
    cluster_centers_ : ndarray of shape (n_clusters, 3)
        Each group's mean direction, with right ascension in [0, 360), and its mean distance.
    n_features_in_ : int
        Always 3.
    feature_names_in_ : ndarray of shape (3,)
        The names of the columns, if they are all strings.

    Examples
    --------
    >>> from sklearn_fof import RedshiftFriendsOfFriends
    >>> X = [[359.9, 0, 100], [0.1, 0, 104], [1.0, 0, 100]]
    >>> RedshiftFriendsOfFriends(transverse_length=0.5, radial_length=5).fit_predict(X)
    array([0, 0, 1])
    """

    labels_: np.ndarray
    n_clusters_: int
    cluster_sizes_: np.ndarray
    cluster_centers_: np.ndarray

    def __init__(
        self,
        transverse_length: float,
        radial_length: float,
        *,
        min_cluster_size: int = 1,
        n_jobs: int | None = None,
        verbose: bool = False,
    ) -> None:
        self.transverse_length = transverse_length
        self.radial_length = radial_length
        self.min_cluster_size = min_cluster_size
        self.n_jobs = n_jobs
        self.verbose = verbose

    def fit(self, X: Any, y: Any = None, *, length_scale: ArrayLike | None = None) -> Self:
        """Find the groups.

        Parameters
        ----------
        X : array-like of shape (n_samples, 3)
            Right ascension and declination in degrees, then distance.
        y : None
            Ignored.
        length_scale : array-like of shape (n_samples,), default=None
            Both lengths of a pair are multiplied by the mean of its two scales. A flux-limited
            survey needs this, since its galaxies thin out with distance.

        Returns
        -------
        self : RedshiftFriendsOfFriends
            The fitted estimator.
        """
        self._fit(X, length_scale)
        return self

    def fit_predict(
        self, X: Any, y: Any = None, *, length_scale: ArrayLike | None = None
    ) -> np.ndarray:
        """Find the groups as `fit` does, and return ``labels_``."""
        return self._fit(X, length_scale)

    def _fit(self, X: Any, length_scale: Any) -> np.ndarray:
        transverse = check_number(self.transverse_length, "transverse_length")
        radial = check_number(self.radial_length, "radial_length")
        min_size = check_count(self.min_cluster_size, "min_cluster_size")
        n_threads, verbose = check_threads(self.n_jobs), check_verbose(self.verbose)
        points = check_points(X)
        check_galaxies(points)
        features = describe_features(X if is_frame(X) else points)
        scales = check_weights(
            1 if length_scale is None else length_scale, "length_scale", len(points)
        )
        refuse_extremes(transverse, "transverse_length")
        refuse_extremes(radial, "radial_length")
        refuse_extremes(scales, "length_scale")
        refuse_extremes(points[:, 2], "The distance (column 2 of X)")
        galaxies = np.column_stack([points, scales])

        with progress_of(self, X, 3, n_threads, verbose) as progress:
            with progress.stage(f"Indexing {len(galaxies):,} galaxies") as workers:
                index = TreeIndex(Cylinders.around(galaxies, transverse, radial), galaxies, workers)
            with progress.stage("Linking") as workers:
                [forest] = index.link([1.0], 0.0, workers)
            with progress.stage("Labelling") as workers:
                groups = number_groups(forest, min_size, workers)
                labels, sizes = groups.labels, groups.sizes
                centers = galaxy_centers(index, labels, len(sizes))
            progress.say(f"Found {len(sizes):,} groups")
            fitted = {"cluster_sizes_": sizes, "cluster_centers_": centers, **features}
            commit(self, labels_=labels, n_clusters_=len(sizes), **fitted)
        return labels


def refuse_extremes(values: Any, name: str) -> None:
    least, most = MAGNITUDES
    values = np.asarray(values, np.float64)
    if np.any((values > most) | ((values > 0) & (values < least))):
        raise InvalidInput(f"{name} must be 0 or between {least:g} and {most:g}; change its unit.")


def galaxy_centers(index: TreeIndex, labels: np.ndarray, n_groups: int) -> np.ndarray:
    points = index.tree.points[:STRETCH, : len(labels)].T
    means = box_centers(points, labels[index.tree.order], n_groups, np.full(STRETCH, np.inf))
    declination, right_ascension = map(np.degrees, angles(means[:, :DEPTH]))
    fold(right_ascension, 0.0, 360.0)
    return np.column_stack([right_ascension, declination, means[:, DEPTH]])
