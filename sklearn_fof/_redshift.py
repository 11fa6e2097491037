"""Define `RedshiftFriendsOfFriends`, which finds groups of galaxies in a redshift survey.

It validates its own parameters, and then runs the same steps as `FriendsOfFriends` under an
internal metric, `REDSHIFT_METRIC`. That metric reads four columns: right ascension and declination
in degrees, distance, and the galaxy's ``length_scale``, which is a factor on its linking lengths.
"""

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
from ._validation.angles import check_galaxies, warn_of_declination_first
from ._validation.arrays import check_points, check_weights
from ._validation.errors import InvalidInput
from ._validation.parameters import check_count, check_number, check_threads, check_verbose
from ._validation.tables import column_names
from ._validation.types import UserInput

# The smallest and largest value, other than 0, of a linking length, length scale or distance, in
# the user's unit. Products of two or three of them must stay well inside the range of float64.
MAGNITUDE_LIMITS = 1e-100, 1e100


class RedshiftFriendsOfFriends(FittedMixin, CallbackSupportMixin, ClusterMixin, BaseEstimator):
    """Find friends-of-friends groups of galaxies, with a longer link along the line of sight.

    When distances come from redshifts, the galaxies' own motions stretch each group along the line
    of sight. This estimator therefore has two linking lengths. Two galaxies at distances Di and Dj,
    an angle θ apart on the sky, are *friends* if both of these hold::

        (Di + Dj) * sin(θ / 2) <= transverse_length
        abs(Di - Dj) <= radial_length

    A *group* is a set of galaxies that chains of friends connect.

    Parameters
    ----------
    transverse_length : float
        The linking length across the line of sight, in the unit of the distances in X.
    radial_length : float
        The linking length along the line of sight, in the same unit.
    min_cluster_size : int, default=1
        The number of galaxies that a group needs. The galaxies of smaller groups are noise.
    n_jobs : int, default=None
        The number of threads. None means 1, unless in a :class:`joblib.parallel_config` context,
        and -1 means all processors. It never changes the result.
    verbose : bool, default=False
        Whether to print the progress of a fit.

    Attributes
    ----------
    labels_ : ndarray of shape (n_samples,)
        The group of each galaxy, or -1 for noise. Groups are numbered from 0 in decreasing order of
        size. In a tie, the group whose first galaxy comes earlier in X has the lower label.
    n_clusters_ : int
        The number of groups. Noise is not counted.
    cluster_sizes_ : ndarray of shape (n_clusters,)
        The number of galaxies in each group.
    cluster_centers_ : ndarray of shape (n_clusters, 3)
        The right ascension and declination of each group's mean direction, in degrees, and its mean
        distance. The right ascension lies in [0, 360).
    n_features_in_ : int
        The number of features seen in `fit`, which is always 3.
    feature_names_in_ : ndarray of shape (3,)
        The names of the features seen in `fit`. It is defined only if X has feature names that are
        all strings.

    See Also
    --------
    FriendsOfFriends : The general estimator, whose "cylinder" metric suits a fixed line of sight.

    Notes
    -----
    Each linking length, length scale and distance must be 0, or between 1e-100 and 1e100.

    Examples
    --------
    The first two galaxies are 0.36 apart across the line of sight, and 4 apart along it.

    >>> from sklearn_fof import RedshiftFriendsOfFriends
    >>> X = [[359.9, 0, 100], [0.1, 0, 104], [1.0, 0, 100]]
    >>> RedshiftFriendsOfFriends(transverse_length=0.5, radial_length=5).fit_predict(X)
    array([0, 0, 1])
    """

    labels_: np.ndarray
    n_clusters_: int
    cluster_sizes_: np.ndarray
    cluster_centers_: np.ndarray

    # There is no ``metric`` parameter, so scorers and plots learn the metric from this attribute.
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
        """Find the groups of the galaxies in X.

        Parameters
        ----------
        X : array-like of shape (n_samples, 3)
            The right ascension and declination of each galaxy, in degrees, and its distance.
        y : array-like of shape (n_samples,), default=None
            It has no effect on the groups, and is only passed on to any callbacks.
        length_scale : float or array-like of shape (n_samples,), default=None
            A factor for each galaxy, or one for all, which is 1 by default. For each pair, both
            linking lengths are multiplied by the mean of the two galaxies' factors. A flux-limited
            survey needs this, since its galaxies thin out with distance.

        Returns
        -------
        self : RedshiftFriendsOfFriends
            The fitted estimator.
        """
        transverse = check_number(self.transverse_length, "transverse_length")
        radial = check_number(self.radial_length, "radial_length")
        min_cluster_size = check_count(self.min_cluster_size, "min_cluster_size")
        n_threads, verbose = check_threads(self.n_jobs), check_verbose(self.verbose)
        points = check_points(X)
        warn_of_declination_first(column_names(X))
        check_galaxies(points)
        features = describe_features(X, points)  # n_features_in_ and any feature_names_in_
        # This gives one finite, non-negative float for each galaxy.
        length_scales = check_weights(
            1 if length_scale is None else length_scale, "length_scale", len(points)
        )
        check_magnitudes(transverse, "transverse_length")
        check_magnitudes(radial, "radial_length")
        check_magnitudes(length_scales, "length_scale")
        check_magnitudes(points[:, 2], "The distance (column 2 of X)")
        galaxies = np.column_stack([points, length_scales])

        # None of the four columns is periodic, and none has its differences rescaled.
        metric = ResolvedMetric(
            info=REDSHIFT_METRIC,
            name_or_callable=REDSHIFT_METRIC.name,
            params={"transverse": transverse, "radial": radial},
            periods=np.full(4, np.inf),
            scales=np.ones(4),
        )
        # The metric holds both lengths, and the fit's own linking length is a factor on them.
        settings = Settings(
            length=1.0,
            relative=False,
            min_cluster_size=min_cluster_size,
            epsilon=0.0,  # Linking is exact.
            n_jobs=n_threads,
            verbose=verbose,
        )
        problem = Problem(
            galaxies,
            features,
            linkable=None,  # Every galaxy may link to its friends.
            attachable=None,  # No galaxy merely takes the label of its nearest friend.
            metric=metric,
            settings=settings,
            length_unit=1.0,  # The length is absolute, not relative to the galaxies' spacing.
        )

        def solve_and_store(progress: Progress) -> None:
            groups = problem.run(settings.length, progress).groups
            set_fitted_attributes(
                self,
                labels_=groups.labels,
                n_clusters_=len(groups.sizes),
                cluster_sizes_=groups.sizes,
                cluster_centers_=metric.centers(galaxies, groups.labels, len(groups.sizes)),
                **features,
            )

        # This calls the function under the estimator's lock, and reports to any callbacks.
        run_fit(self, X, y, solve_and_store, n_threads, verbose)
        return self

    def fit_predict(
        self, X: UserInput, y: UserInput = None, *, length_scale: ArrayLike | None = None
    ) -> np.ndarray:
        """Find the groups of the galaxies in X, and return their labels.

        Parameters
        ----------
        X : array-like of shape (n_samples, 3)
            The right ascension and declination of each galaxy, in degrees, and its distance.
        y : array-like of shape (n_samples,), default=None
            It has no effect on the groups, and is only passed on to any callbacks.
        length_scale : float or array-like of shape (n_samples,), default=None
            A factor on both linking lengths for each galaxy. See `fit`.

        Returns
        -------
        labels : ndarray of shape (n_samples,)
            The group of each galaxy, or -1 for noise, as in ``labels_``.
        """
        # This calls `fit`, and reads ``labels_`` before another thread can replace them.
        return fit_labels(self, X, y, length_scale=length_scale)


def check_magnitudes(values: ArrayLike, name: str) -> None:
    """Raise an error, about ``name``, if a positive value is outside `MAGNITUDE_LIMITS`."""
    lower, upper = MAGNITUDE_LIMITS
    values = np.asarray(values, np.float64)
    if np.any((values > upper) | ((values > 0) & (values < lower))):
        raise InvalidInput(f"{name} must be 0 or between {lower:g} and {upper:g}; change its unit.")
