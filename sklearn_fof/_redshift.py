"""Galaxy groups in redshift space."""

from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, ClusterMixin

from ._fitting import (
    CallbackSupportMixin,
    FittedMixin,
    Problem,
    Progress,
    Settings,
    describe_features,
    fit_labels,
    run_fit,
    set_fitted_attributes,
)
from ._metrics import REDSHIFT_METRIC, ResolvedMetric
from ._validation.arrays import check_points, check_weights
from ._validation.conversion import column_names
from ._validation.errors import InvalidInput
from ._validation.metric_inputs import check_galaxies, warn_of_declination_first
from ._validation.parameters import check_count, check_number, check_threads, check_verbose
from ._validation.types import UserInput

# Products of two or three magnitudes must stay well inside the range of float64.
MAGNITUDES = 1e-100, 1e100


class RedshiftFriendsOfFriends(FittedMixin, CallbackSupportMixin, ClusterMixin, BaseEstimator):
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
    _built_in_metric = REDSHIFT_METRIC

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

    def fit(
        self, X: UserInput, y: UserInput = None, *, length_scale: ArrayLike | None = None
    ) -> Self:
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
        transverse = check_number(self.transverse_length, "transverse_length")
        radial = check_number(self.radial_length, "radial_length")
        min_size = check_count(self.min_cluster_size, "min_cluster_size")
        n_threads, verbose = check_threads(self.n_jobs), check_verbose(self.verbose)
        points = check_points(X)
        warn_of_declination_first(column_names(X))
        check_galaxies(points)
        features = describe_features(X, points)
        scales = check_weights(
            1 if length_scale is None else length_scale, "length_scale", len(points)
        )
        refuse_extremes(transverse, "transverse_length")
        refuse_extremes(radial, "radial_length")
        refuse_extremes(scales, "length_scale")
        refuse_extremes(points[:, 2], "The distance (column 2 of X)")
        galaxies = np.column_stack([points, scales])
        cylinder = {"transverse": transverse, "radial": radial}
        distance = ResolvedMetric(
            REDSHIFT_METRIC, REDSHIFT_METRIC.name, cylinder, np.full(4, np.inf), np.ones(4)
        )
        settings = Settings(1.0, False, min_size, 0.0, n_threads, verbose)
        problem = Problem(galaxies, features, None, None, distance, settings, unit=1.0)

        def fit(progress: Progress) -> None:
            groups = problem.run(settings.length, progress).groups
            set_fitted_attributes(
                self,
                labels_=groups.labels,
                n_clusters_=len(groups.sizes),
                cluster_sizes_=groups.sizes,
                cluster_centers_=distance.centers(galaxies, groups.labels, len(groups.sizes)),
                **features,
            )

        run_fit(self, X, fit, n_threads, verbose)
        return self

    def fit_predict(
        self, X: UserInput, y: UserInput = None, *, length_scale: ArrayLike | None = None
    ) -> np.ndarray:
        """Find the groups as `fit` does, and return ``labels_``."""
        return fit_labels(self, X, length_scale=length_scale)


def refuse_extremes(values: ArrayLike, name: str) -> None:
    least, most = MAGNITUDES
    values = np.asarray(values, np.float64)
    if np.any((values > most) | ((values > 0) & (values < least))):
        raise InvalidInput(f"{name} must be 0 or between {least:g} and {most:g}; change its unit.")
