"""`LinkingLengthSearch`, the meta-estimator that chooses a linking length.

This module holds the public class and the checks of its parameters. `_path` clusters and scores at
each candidate length, and `_stability` defines the default score and the automatic candidates.
"""

from collections.abc import Callable
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, ClusterMixin, MetaEstimatorMixin
from sklearn.metrics import get_scorer
from sklearn.utils import Tags, get_tags
from sklearn.utils.validation import check_is_fitted

from .._estimator import FriendsOfFriends
from .._fitting import (
    SHORTEST_LENGTH,
    FittedMixin,
    Problem,
    RowArguments,
    given,
    set_fitted_attributes,
)
from .._validation.errors import InvalidInput
from .._validation.parameters import check_choice, check_count, check_lengths
from .._validation.types import UserInput
from ._path import LengthPath, SeparateFitsPath
from ._scorer import LOWEST_SCORES, cluster_scorer


class LinkingLengthSearch(FittedMixin, MetaEstimatorMixin, ClusterMixin, BaseEstimator):
    """Friends-of-friends clustering that chooses its own linking length.

    The linking length is the largest distance at which two points are linked into one group.
    The search clusters the points at many linking lengths, scores each result, and keeps the best.
    By default the best length is the most stable one, near which the groups change least.
    This needs no true labels and assumes nothing about the shapes of the groups, but it does need
    at least two groups with clear gaps between them.

    Read more in :doc:`/choosing`, which also lists the cases in which the search fails.

    Parameters
    ----------
    estimator : FriendsOfFriends, default=None
        The estimator that supplies every parameter except ``linking_length``. It is cloned, not
        modified. If None, ``FriendsOfFriends()`` is used.
    linking_lengths : "auto" or array-like of shape (n_lengths,), default="auto"
        The candidate lengths, in any order. If the estimator has ``relative=True``, they are in
        units of the mean separation ``(V / N) ** (1 / d)`` of the N linkable points (see the Notes)
        in d dimensions. The volume V uses the estimator's `boxsize` along periodic axes, and the
        extent of those points along the others.

        "auto" uses a geometric grid with 8 lengths to each doubling, from a length at which most
        points are alone to one at which they form one group.
    scoring : str or callable, default=None
        How to score each candidate. Greater is better.

        - None uses the stability score, which is described in the Notes.
        - "silhouette", "calinski_harabasz" or "davies_bouldin" uses `cluster_scorer`, which needs
          no true labels.
        - The name of a scikit-learn scorer, such as "adjusted_rand_score", compares the fitted
          labels with the true labels, which must be passed to `fit` as ``y``.
        - A callable is called as ``scoring(estimator, X, y)``, with the estimator fitted at the
          candidate length.
    n_clusters : int, default=None
        If given, only lengths that give exactly this many groups can be chosen. By default,
        even a lone outlier counts as a group. Raise the estimator's ``min_cluster_size`` to make
        small groups noise, which is not counted. If no candidate gives this number, `fit` raises a
        ``ValueError`` that names the nearest numbers found.

        With "auto" lengths, the search adds candidates that give this number to those of the grid.
        If the estimator has ``mode="exact"`` and ``min_samples=1`` (its defaults), every range of
        lengths that gives the number has a candidate, however narrow it is. Otherwise a range may
        be missed.

    Attributes
    ----------
    labels_ : ndarray of shape (n_samples,)
        The label of each point at the best length, with -1 for noise.
    best_linking_length_ : float
        The length with the highest score, in the same unit as the estimator's ``linking_length``.
        If several lengths tie, it is the shortest.
    best_score_ : float
        The score of the best length. The stability score runs from 0 to 1, and a value below about
        0.5 means that there is no clear gap between the groups.
    best_estimator_ : FriendsOfFriends
        A clone of the estimator, fitted at the best length.
    results_ : dict of str to ndarray
        One entry in each array for each candidate, in increasing order of length. The keys are:

        - "linking_length": the length.
        - "score": its score, or NaN if it does not give the requested ``n_clusters``.
        - "n_clusters": the number of groups.
        - "largest_share": the fraction of the points that are in the largest group. With the
          default scoring, this is the number of core points in that group divided by the number
          of linkable points. The Notes define both.
    n_features_in_ : int
        The number of features seen in `fit`.
    feature_names_in_ : ndarray of shape (n_features,)
        The names of the features seen in `fit`. It is defined only if they are all strings.

    See Also
    --------
    sklearn_fof.FriendsOfFriends : Cluster at a given linking length.
    sklearn_fof.plot.PercolationDisplay : Plot the results of a search against the length.

    Notes
    -----
    The stability score compares the groups at a candidate length with those at nearby lengths on
    the automatic grid. Each comparison gives an adjusted Rand index, which is raised to the power
    of 8. The score is the mean of these values, weighted towards closer lengths. It is then lowered
    where most points are in one group, in groups of only a few points, or in groups under a quarter
    of the size of the largest. A single group scores 0. With ``within``, only the pairs of points
    that share an id are compared, and a single group for each id scores 0.

    Only core points take part in that score. They are the linkable points that have at least the
    estimator's ``min_samples`` linkable points, themselves included, within the length. All points
    are linkable unless `fit` is given a mask that says otherwise.

    Examples
    --------
    >>> from sklearn.datasets import make_moons
    >>> from sklearn_fof.model_selection import LinkingLengthSearch
    >>> X, _ = make_moons(400, noise=0.05, random_state=0)
    >>> LinkingLengthSearch().fit(X).best_estimator_.cluster_sizes_
    array([200, 200])
    """

    labels_: np.ndarray
    best_linking_length_: float
    best_score_: float
    best_estimator_: FriendsOfFriends
    results_: dict[str, np.ndarray]

    # This default serves subclasses whose __init__ does not set n_clusters, and pickles that lack
    # it. See `_validation.pickle_format.migrate_state`.
    n_clusters: int | None = None

    def __init__(
        self,
        estimator: FriendsOfFriends | None = None,
        linking_lengths: ArrayLike | str = "auto",
        scoring: str | Callable[..., float] | None = None,
        *,
        n_clusters: int | None = None,
    ) -> None:
        self.estimator = estimator
        self.linking_lengths = linking_lengths
        self.scoring = scoring
        self.n_clusters = n_clusters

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
        """Score every candidate length, and cluster the points at the best one.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            The points to cluster, or their distances if the estimator's metric is "precomputed".
        y : array-like of shape (n_samples,), default=None
            The true labels. They are used only by a ``scoring`` that needs them.
        linkable : array-like of bool of shape (n_samples,), default=None
            The points that can link to each other and form groups. See
            :meth:`sklearn_fof.FriendsOfFriends.fit`, which also describes the next parameters.
        attachable : array-like of bool of shape (n_samples,), default=None
            The points that never connect others, but join the group of their nearest core point if
            it is within the linking length. The Notes of the class define core points.
        must_link : array-like of shape (n_samples,), default=None
            An id for each point. Linkable points with the same id stay together at every length.
            A negative, empty or missing id ties its point to no other.
        within : array-like of shape (n_samples,), default=None
            An id for each point. Points with different ids are never friends, and one length is
            chosen for all the ids. ``n_clusters`` counts the groups of all of them together.
        length_scale : float or array-like of shape (n_samples,), default=None
            A factor for each point. The linking length of a pair is multiplied by the mean of its
            two.

        Returns
        -------
        self : LinkingLengthSearch
            The fitted search.
        """
        template, scorer = check_template(self.estimator), check_scoring(self.scoring, y)
        user_lengths = check_candidate_lengths(self.linking_lengths)
        n_clusters = None if self.n_clusters is None else check_count(self.n_clusters, "n_clusters")
        # The problem is the validated points and parameters. The path clusters them at any length
        # from one shared index, such as a kd-tree.
        arguments = RowArguments(linkable, attachable, must_link, within, length_scale)
        problem = Problem.from_estimator(template, X, arguments)
        if user_lengths is not None:
            # Warn if even the shortest length must link every pair, wherever the points are.
            problem.warn_if_all_are_friends(float(user_lengths[0]), SHORTEST_LENGTH)
        progress = problem.make_progress(type(self).__name__)
        path = LengthPath(template, problem, problem.build_index(progress), progress)
        # The shared index bypasses `fit`, so a subclass that overrides it needs separate fits.
        if type(template).fit is not FriendsOfFriends.fit:
            path = SeparateFitsPath(template, problem, path.index, progress, X, arguments)

        score = (lambda fitted: scorer(fitted, X, y)) if scorer is not None else None
        # This is a named tuple of the arrays in ``results_``.
        results = path.search(user_lengths, score, n_clusters)
        if user_lengths is not None and results.largest_share[0] == 1:
            [shortest] = problem.absolute_lengths(user_lengths[:1])
            problem.warn_of_one_group(shortest, SHORTEST_LENGTH)
        if np.isnan(results.score).all():
            raise InvalidInput("scoring gave NaN for every length.")
        best = int(np.nanargmax(results.score))
        best_length = float(results.linking_length[best])
        best_estimator = path.fit_at(best_length)
        set_fitted_attributes(
            self,
            labels_=best_estimator.labels_,
            best_linking_length_=best_length,
            best_score_=float(results.score[best]),
            best_estimator_=best_estimator,
            results_=results._asdict(),
            **problem.feature_attributes,  # These are n_features_in_ and perhaps feature_names_in_.
        )
        return self

    def fit_predict(self, X: UserInput, y: UserInput = None, **roles: Any) -> np.ndarray:
        """Run the search, and return the labels at the best length.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            The points to cluster, or their distances if the estimator's metric is "precomputed".
        y : array-like of shape (n_samples,), default=None
            The true labels. They are used only by a ``scoring`` that needs them.
        **roles : dict
            The arguments of `fit` that have a value for each row, such as ``linkable``.

        Returns
        -------
        labels : ndarray of shape (n_samples,)
            The label of each point, with -1 for noise.
        """
        return self.fit(X, y, **roles).labels_

    def predict(
        self,
        X: UserInput,
        *,
        within: ArrayLike | None = None,
        length_scale: ArrayLike | None = None,
    ) -> np.ndarray:
        """Assign new points to the groups of ``best_estimator_``.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_queries, n_features)
            The new points, as for :meth:`sklearn_fof.FriendsOfFriends.predict`.
        within, length_scale : array-like of shape (n_queries,), default=None
            The id and the factor on the linking length of each new point. Each is needed if and
            only if it was given to `fit`.

        Returns
        -------
        labels : ndarray of shape (n_queries,)
            The label of each new point, or -1 if it joins no group.
        """
        check_is_fitted(self)
        return self.best_estimator_.predict(X, **given(within=within, length_scale=length_scale))

    def __sklearn_tags__(self) -> Tags:
        """Declare that the search accepts the same input as its estimator."""
        tags = super().__sklearn_tags__()
        # An invalid estimator is reported by `fit`, not here.
        template = (
            self.estimator if isinstance(self.estimator, FriendsOfFriends) else FriendsOfFriends()
        )
        tags.input_tags = get_tags(template).input_tags
        return tags


def check_template(estimator: UserInput) -> FriendsOfFriends:
    """Validate ``estimator``, and return it, or a default one for None, as a template to clone."""
    if estimator is not None and not isinstance(estimator, FriendsOfFriends):
        raise InvalidInput(
            f"estimator must be a FriendsOfFriends or None; got {type(estimator).__name__}. "
            "In a pipeline, make the search the last step."
        )
    return FriendsOfFriends() if estimator is None else estimator


def check_candidate_lengths(lengths: UserInput) -> np.ndarray | None:
    """Validate ``linking_lengths``, and return them sorted and distinct, or None for "auto"."""
    if isinstance(lengths, str):
        check_choice(lengths, "linking_lengths", ["auto"], other_forms=", or a list of lengths")
        return None
    return np.unique(check_lengths(lengths))


def check_scoring(scoring: UserInput, y: UserInput) -> Callable[..., float] | None:
    """Validate ``scoring``, and return a ``scorer(estimator, X, y)``, or None for stability."""
    if scoring is None or callable(scoring):
        return scoring
    if not isinstance(scoring, str):
        raise InvalidInput(f"scoring must be None, a name or a callable; got {scoring!r}.")
    if scoring in LOWEST_SCORES:  # Its keys are the names that `cluster_scorer` accepts.
        return cluster_scorer(scoring)
    scorer = get_scorer(scoring)
    if y is None:
        raise InvalidInput(f"scoring={scoring!r} needs the true labels as y.")
    return lambda fitted, X, y: scorer(FixedLabels(fitted.labels_), X, y)


class FixedLabels(ClusterMixin, BaseEstimator):
    """A stand-in clusterer whose ``predict`` returns the given labels, whatever X is.

    scikit-learn's scorers call ``predict``. The real estimator's method does not know which rows
    were linkable or attachable in the fit, so its result could differ from ``labels_``.
    """

    def __init__(self, labels: np.ndarray) -> None:
        self.labels = labels

    def predict(self, X: UserInput) -> np.ndarray:
        return self.labels
