"""Define `FriendsOfFriends`, the main estimator, whose docstring explains the method and its terms.

This module holds the public interface. The steps of a fit are in `_fitting`.
"""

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
    Queries,
    RowArguments,
    TrainingData,
    check_features,
    computed_on_access,
    fit_labels,
    percolation_of,
    run_fit,
    store_fit,
)
from ._metrics import metric_info
from ._runtime.parallel import Workers
from ._validation.parameters import check_threads
from ._validation.tables import column_names
from ._validation.types import State, UserInput


class FriendsOfFriends(FittedMixin, CallbackSupportMixin, ClusterMixin, BaseEstimator):
    """Perform friends-of-friends clustering.

    Two points are *friends* if their distance is at most the linking length. A *group*, or cluster,
    is a set of points that chains of friends connect. A point that is in no group is *noise*, and
    has the label -1.

    By default every point links to its friends, and there is no noise: a point with no friend is a
    group of one. There are two ways to limit which points link:

    - `fit` takes a mask of the *linkable* points, which may form groups, and a mask of *attachable*
      points, which may only join a group that others have formed. By default all are linkable.
    - Of the linkable points, only the *core points* link: those with at least `min_samples`
      linkable points within the linking length. By default all linkable points are core.

    Parameters
    ----------
    linking_length : float, default=0.5
        The largest distance at which two points are friends, like ``eps`` in ``DBSCAN``. It must be
        finite and at least 0. This is the most important parameter to choose for your data.
    relative : bool, default=False
        If True, `linking_length` is a multiple of the mean separation ``(V / N) ** (1 / d)`` of the
        N linkable points in d dimensions. The volume V uses `boxsize` along periodic axes, and the
        extent of those points along the others.
    min_samples : int, default=1
        The number of linkable points, itself included, that a linkable point needs within the
        linking length to be a core point. Any other linkable point takes the label of its nearest
        core point within the length, as a *border point*, or is noise if there is none. It never
        joins two groups, so a higher value stops thin chains of points from merging dense groups.
    min_cluster_size : int, default=1
        The number of core points that a group needs. The points of smaller groups are noise.
    mode : {"exact", "approximate"}, default="exact"
        How pairs near the linking length are treated.

        - "exact" gives the labels of float64 arithmetic on the values given, for float32 input too.
        - "approximate" finds every link that "exact" does, and may also link points that are up to
          ``1 + epsilon`` times the length apart. So its groups lie between the exact groups at
          those two lengths. It is faster on dense groups with about 5 features or more, and where
          dense groups nearly touch.
    epsilon : float, default=0.1
        The tolerance of approximate mode, as a fraction of the linking length. It has no effect in
        exact mode, and is not the ``eps`` of ``DBSCAN``.
    boxsize : float or array-like, default=None
        The periodic box, in the units of X. By default no axis is periodic.

        - One number is the period of every axis.
        - A sequence has one period for each feature, with None or inf for an *open* axis, which is
          one that is not periodic.
        - A matrix of shape (n_features, n_features) is a triclinic cell, with one lattice vector in
          each row. A row of zeros is an open direction.
        - With three features, six numbers ``(a, b, c, alpha, beta, gamma)`` are the side lengths
          of a triclinic cell and its angles in degrees.

        Points may lie outside the box: each distance is measured to the nearest periodic image. A
        tilted cell, whose vectors do not point along the axes, needs ``metric="euclidean"`` and may
        have at most three periodic directions.
    metric : str or callable, default="euclidean"
        The distance between points: any name that :class:`~sklearn.cluster.DBSCAN` takes,
        "great_circle", "cylinder", or a function of two rows of X that returns their distance.

        - "great_circle" takes latitude and longitude in degrees, in that order, and the linking
          length in metres on the Earth.
        - "haversine" is the same, except that the angles and the linking length are in radians.
        - "hamming" is the share of the columns that differ. Besides numbers of any type, it takes
          a matrix of single letters, or a vector of strings of equal length.
        - "cylinder" is the larger of two distances: that along the last feature, and the Euclidean
          distance over all the others.
        - "precomputed" means that X is a square matrix of distances. If it is sparse, only its
          stored entries can make friends.

        `boxsize`, `feature_scale` and ``relative=True`` need "euclidean", "manhattan", "chebyshev"
        or "cylinder", or else "minkowski" with a ``p`` of 1, 2 or inf.
    metric_params : dict, default=None
        Keyword arguments for the metric, such as ``{"p": 3}`` for "minkowski". Under
        "great_circle", ``{"radius": r}`` sets the sphere's radius, and so the unit of length. Under
        "hamming", ``{"missing": v}`` names a number, a letter or NaN that differs from no value.
    feature_scale : float or array-like of shape (n_features,), default=None
        A positive unit for each feature, or one for all. The difference between two points in a
        feature is divided by its scale before the distance is computed, which lets features such
        as position and velocity share one linking length. `boxsize` and `cluster_centers_` stay in
        the units of X.
    n_jobs : int, default=None
        The number of threads. None means 1, unless in a :class:`joblib.parallel_config` context,
        and -1 means all processors. It never changes the result.
    verbose : bool, default=False
        Whether to print the progress of a fit.

    Attributes
    ----------
    labels_ : ndarray of shape (n_samples,)
        The group of each point, or -1 for noise. Groups are numbered from 0 in decreasing order of
        their number of core points. In a tie, the group whose first core point comes earlier in X
        has the lower label.
    n_clusters_ : int
        The number of groups. Noise is not counted.
    cluster_sizes_ : ndarray of shape (n_clusters,)
        The number of points with each label, whether or not they are core points.
    cluster_centers_ : ndarray of shape (n_clusters, n_features)
        The mean position of each group, computed on first access.
    core_sample_indices_ : ndarray of shape (n_core_samples,)
        The row indices of the core points, in increasing order.
    images_ : ndarray of int of shape (n_samples, n_features)
        The periods to add to each point so that its group lies in one piece, computed on first
        access. It is defined only after an exact fit in a periodic box.
    wraps_ : ndarray of bool of shape (n_clusters, n_features)
        Whether each group percolates, that is, connects to its own periodic image, along each axis.
        It is computed together with `images_`.
    linking_length_ : float
        The linking length that was used. With ``relative=True`` it is `linking_length` times the
        mean separation.
    n_features_in_ : int
        The number of features seen in `fit`. For strings, it is their length.
    feature_names_in_ : ndarray of shape (n_features,)
        The names of the features seen in `fit`. It is defined only if X has feature names that are
        all strings.

    See Also
    --------
    friends_of_friends : The labels alone, from a function.
    friends_of_friends_path : The labels at each of many linking lengths.
    friends_of_friends_linkage : The groups at all linking lengths, as a hierarchy.
    friends_graph : The pairs of friends themselves, as a sparse matrix.
    group_representatives : One member of each group, such as its medoid.
    match_labels : Labels that keep their ids from one fit to the next.
    group_catalog : The masses, centres, radii and velocities of the groups.
    sklearn_fof.model_selection.LinkingLengthSearch : A clusterer that chooses the linking length.

    Notes
    -----
    With the default parameters, the groups are those of single-linkage clustering cut at the
    linking length. If the distance is symmetric, and is 0 from each point to itself, the core
    points and their exact groups are those of :class:`~sklearn.cluster.DBSCAN` with
    ``eps=linking_length`` and the same `min_samples`. Here, however, a border point joins its
    nearest core point, whereas in ``DBSCAN`` its group depends on the order of the rows.

    No lists of neighbours are stored, so memory is linear in the number of points, for any metric
    and linking length. With few features, time is close to linear in the number of points. With
    many, it is quadratic unless the groups are well apart. There is no ``algorithm`` parameter: the
    search structure is chosen from the metric and the data, and never changes a label in exact
    mode.

    The fitted estimator keeps a copy of X for `predict`, unless the metric is "precomputed". Its
    pickles include that copy.

    References
    ----------
    Davis, M., G. Efstathiou, C. S. Frenk and S. D. M. White (1985). "The evolution of large-scale
    structure in a universe dominated by cold dark matter". The Astrophysical Journal, 292, 371.

    Mumey, B. (1995). "Finding clusters quickly in parallel".

    Feng, Y. and C. Modi (2017). "A fast algorithm for identifying friends-of-friends halos".

    Examples
    --------
    In a periodic box of side 10, the first point is a friend of the third, which is a friend of the
    fourth. The second point is alone, and so is noise under ``min_cluster_size=2``.

    >>> from sklearn_fof import FriendsOfFriends
    >>> X = [[0.1, 5.0], [4.0, 4.0], [9.9, 5.0], [9.5, 5.0]]
    >>> fof = FriendsOfFriends(0.5, boxsize=10, min_cluster_size=2).fit(X)
    >>> fof.labels_
    array([ 0, -1,  0,  0])
    >>> fof.predict([[0.3, 5.2], [4.0, 4.1]])
    array([ 0, -1])

    A point that is only attachable joins its nearest group, and does not connect it to another.

    >>> X = [[0.0], [0.4], [0.9]]
    >>> FriendsOfFriends(0.6).fit_predict(X)
    array([0, 0, 0])
    >>> FriendsOfFriends(0.6).fit_predict(X, attachable=[False, True, False])
    array([0, 0, 1])
    """

    labels_: np.ndarray
    n_clusters_: int
    cluster_sizes_: np.ndarray
    linking_length_: float
    _training: TrainingData  # The fit's points, metric and labels, for `predict` and the centres.

    # This default serves a subclass whose ``__init__`` predates the parameter and does not set it.
    # See `_validation.pickle_format.migrate_state`.
    min_samples = 1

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
        within: ArrayLike | None = None,
        length_scale: ArrayLike | None = None,
    ) -> Self:
        """Find the groups of the points in X.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The points. If the metric is "precomputed", X is the matrix of their distances, of shape
            (n_samples, n_samples).
        y : array-like of shape (n_samples,), default=None
            It has no effect on the groups, and is only passed on to any callbacks.
        linkable : array-like of bool of shape (n_samples,), default=None
            A mask of the points that may form groups, such as the dark matter in a simulation. By
            default these are all the points that are not `attachable`. A point in neither mask is
            noise, and may hold NaN. No point may be in both.
        attachable : array-like of bool of shape (n_samples,), default=None
            A mask of points that may join a group but never connect two, such as the gas in a
            simulation. Each takes the label of its nearest core point within the linking length, or
            is noise if there is none. Of equally near core points, the first in X is taken. With
            the default ``min_samples=1``, the core points are all the linkable points.
        must_link : array-like of int or str of shape (n_samples,), default=None
            An id for each point. Linkable points with the same id are in one group however far
            apart they are, as the atoms of a molecule should be. A negative, empty or missing id
            ties its point to no other. This argument needs ``min_samples=1``.
        within : array-like of int or str of shape (n_samples,), default=None
            An id for each point, such as its event, frame or user. Points with different ids are
            never friends, so the groups are those of a separate fit for each id, numbered together.
            `must_link` binds only points that share this id too. A point whose id is negative,
            empty or missing is noise, and may hold NaN, so the labels of one fit can be the ids of
            the next. This argument cannot be combined with ``relative=True``.
        length_scale : float or array-like of shape (n_samples,), default=None
            A positive factor for each point, or one for all. Two points are friends if their
            distance is at most the linking length times the mean of their factors. So with the
            diameters of spheres and a linking length of 1, spheres link when they touch. The
            *nearest* point is then the one whose distance is least after it is divided by that
            mean. The metric must be "euclidean", "manhattan", "chebyshev", "haversine" or
            "great_circle".

        Returns
        -------
        self : FriendsOfFriends
            The fitted estimator.
        """
        arguments = RowArguments(linkable, attachable, must_link, within, length_scale)
        problem = Problem.from_estimator(self, X, arguments)  # This validates all the input.
        settings, length = problem.settings, problem.single_length(self)

        def solve_and_store(progress: Progress) -> None:
            store_fit(self, problem.run(length, progress, copies_labels=True))

        run_fit(self, X, y, solve_and_store, settings.n_threads, settings.verbose)
        return self

    def fit_predict(
        self,
        X: UserInput,
        y: UserInput = None,
        *,
        linkable: ArrayLike | None = None,
        attachable: ArrayLike | None = None,
        must_link: ArrayLike | None = None,
        within: ArrayLike | None = None,
        length_scale: ArrayLike | None = None,
    ) -> np.ndarray:
        """Find the groups of the points in X, and return their labels.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The points, or their square matrix of distances if the metric is "precomputed".
        y : array-like of shape (n_samples,), default=None
            It has no effect on the groups, and is only passed on to any callbacks.
        linkable, attachable : array-like of bool of shape (n_samples,), default=None
            Masks of the points that may form groups, and of those that may only join one. See
            `fit`.
        must_link : array-like of int or str of shape (n_samples,), default=None
            An id for each point, to keep points with the same id in one group. See `fit`.
        within : array-like of int or str of shape (n_samples,), default=None
            An id for each point, to cluster the points of each id separately. See `fit`.
        length_scale : float or array-like of shape (n_samples,), default=None
            A factor on the linking length for each point. See `fit`.

        Returns
        -------
        labels : ndarray of shape (n_samples,)
            The group of each point, or -1 for noise, as in ``labels_``.
        """
        arguments = RowArguments(linkable, attachable, must_link, within, length_scale)
        return fit_labels(self, X, y, **arguments._asdict())

    def predict(
        self,
        X: UserInput,
        *,
        within: ArrayLike | None = None,
        length_scale: ArrayLike | None = None,
    ) -> np.ndarray:
        """Give each new point the label of its nearest core point within the linking length.

        The core points are the training points in ``core_sample_indices_``, which by default are
        all of them. Of equally near ones, the first in the training data is taken. New points are
        treated like the `attachable` points of `fit`: they never form, extend or merge groups.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_queries, n_features)
            The new points. If the metric is "precomputed", X holds their distances to all the
            training points, and has shape (n_queries, n_samples).
        within : array-like of int or str of shape (n_queries,), default=None
            The id of each new point, which is needed if and only if `fit` was given ids. A point
            joins only a group with the same id, so one with an id that the fit did not see is
            noise. For the training data itself, the ids of the fit are the default.
        length_scale : float or array-like of shape (n_queries,), default=None
            The factor on the linking length of each new point, which is needed if and only if `fit`
            was given such factors. For the training data itself, those are the default.

        Returns
        -------
        labels : ndarray of shape (n_queries,)
            The label of each point. It is -1 if no core point is within the linking length, or if
            the nearest one is noise because its group is too small.
        """
        return self._read_queries(X, within, length_scale).predict()

    def nearest_friend(
        self,
        X: UserInput,
        *,
        within: ArrayLike | None = None,
        length_scale: ArrayLike | None = None,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Find each point's nearest core point of the training data, within the linking length.

        Every row of X is treated as a new point, so a training point that is core finds itself. A
        core point is found even if its group is too small to keep.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_queries, n_features)
            The points, as for `predict`.
        within : array-like of int or str of shape (n_queries,), default=None
            The id of each point, as for `predict`.
        length_scale : float or array-like of shape (n_queries,), default=None
            The factor on the linking length of each point, as for `predict`.

        Returns
        -------
        distances : ndarray of shape (n_queries,)
            The distance to that core point, in the unit of ``linking_length_``, or inf if there is
            none. With `length_scale`, it has been divided by the mean of the two points' factors.
        rows : ndarray of shape (n_queries,)
            The row of that core point in the training data, or -1 if there is none. Of equally near
            core points, it is the lowest row.

        See Also
        --------
        friends_graph : All the pairs within the linking length, and not only the nearest.

        Examples
        --------
        >>> from sklearn_fof import FriendsOfFriends
        >>> FriendsOfFriends(1).fit([[0.0], [4.0]]).nearest_friend([[3.75], [2.0]])
        (array([0.25,  inf]), array([ 1, -1]))
        """
        return self._read_queries(X, within, length_scale).nearest_friends()

    def _read_queries(self, X: UserInput, within: UserInput, length_scale: UserInput) -> Queries:
        """Validate the arguments of `predict` or `nearest_friend` against the fit."""
        check_is_fitted(self)
        info, names = self._training.metric.info, column_names(X)
        # Named columns are checked before X is read, so that a wrong column is reported as such,
        # and not by some error that its values cause.
        if names:
            check_features(self, X)
        # The metric decides which forms of input are accepted.
        points = info.read(X, keep_sparse=self._training.is_sparse)
        self._training.check_comparable(points)
        if not names:
            check_features(self, points)
        elif not hasattr(self, "feature_names_in_"):
            # On a sphere, this warns if the names put longitude before latitude. A fit that
            # saw names has already done so.
            info.check_names(names)
        workers = Workers(check_threads(self.n_jobs))
        return Queries.check(self._training, points, within, length_scale, workers)

    @computed_on_access
    def cluster_centers_(self) -> np.ndarray:
        """The mean position of each group, as an array of shape (n_clusters, n_features).

        The centres are computed on first access, and do not exist under "precomputed" or for
        letters. They allow for groups that cross the edge of a periodic box, and skip missing
        values. Under "haversine" and "great_circle" they are means on the sphere.

        They are dense even if X is sparse. If they would take over 1 GB and over ten times the
        memory of X, `dir` leaves them out, and the first access warns of their size.

        On an axis of period L, a centre lies in [0, L), or in [-L/2, L/2) if the points do. In a
        triclinic cell, the same holds for its coordinates along the lattice vectors.
        """
        check_is_fitted(self)
        if self._training.metric.info.precomputed:
            raise AttributeError("There is no cluster_centers_ with metric='precomputed'.")
        if self._training.holds_letters:
            raise AttributeError(
                "There is no cluster_centers_ for letters, which have no mean. For a typical "
                "member of each group, call group_representatives."
            )
        return self._training.centers

    @computed_on_access
    def core_sample_indices_(self) -> np.ndarray:
        """The row indices of the core points, in increasing order.

        A core point is a linkable point with at least `min_samples` linkable points within the
        linking length, itself included. With ``min_samples=1``, every linkable point is core.
        """
        check_is_fitted(self)
        rows = self._training.core_rows  # This is None if all points are core.
        return np.arange(len(self._training.labels)) if rows is None else rows.copy()

    @computed_on_access
    def images_(self) -> np.ndarray:
        """The periodic image that puts each group in one piece, of shape (n_samples, n_features).

        The points ``X + images_ * boxsize``, or ``X + images_ @ boxsize`` if that is a matrix, have
        every two friends of a group side by side. If the group wraps (see `wraps_`), that cannot
        be, and it holds for the links of a spanning tree. A point that is not core takes the image
        nearest to the core point that labelled it. The integers are 0 for the first core point of
        each group, for noise and on open axes.

        They are computed on first access, and exist only after an exact fit in a periodic box.
        """
        check_is_fitted(self)
        return percolation_of(self._training, "images_", self.n_jobs).images

    @computed_on_access
    def wraps_(self) -> np.ndarray:
        """Whether each group percolates along each axis, of shape (n_clusters, n_features).

        A group *wraps* if links lead from one of its points to another periodic image of that
        point. The columns in which the two images differ are then true. If `boxsize` is a matrix,
        column k stands for its row k. A core point is linked to every image of a core point within
        the linking length, its own included. A point with an id in ``must_link`` is also linked to
        the nearest image of the previous linkable point with that id.

        The booleans are computed on first access, and exist only after an exact fit in a periodic
        box.
        """
        check_is_fitted(self)
        return percolation_of(self._training, "wraps_", self.n_jobs).wraps

    def _is_listed(self, name: str) -> bool:
        """Return whether `dir` should list the `computed_on_access` attribute ``name``."""
        # Tools such as `inspect.getmembers` read every attribute that is listed.
        if (training := vars(self).get("_training")) is not None:
            if name == "cluster_centers_":
                has_none = training.metric.info.precomputed or training.holds_letters
                return not (has_none or training.has_huge_centers)
            if name in ("images_", "wraps_"):
                return training.metric.is_periodic and training.is_exact
        return super()._is_listed(name)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        info = metric_info(self.metric, self.metric_params)
        tags.input_tags.sparse = True
        tags.input_tags.pairwise = tags.input_tags.positive_only = info.precomputed
        tags.input_tags.allow_nan = info.allows_nan
        return tags

    def __getstate__(self) -> State:
        """Return the state to pickle, with the training data as a dict.

        The search structure that `predict` uses, such as a kd-tree, is left out.
        """
        state = super().__getstate__()
        if "_training" in state:
            state["_training"] = state["_training"].to_state()
        return state

    def __setstate__(self, state: State) -> None:
        """Restore a pickled state. `predict` rebuilds its search structure when it needs it."""
        super().__setstate__(state)
        if "_training" in state:
            self._training = TrainingData.from_state(vars(self)["_training"])
