"""`LinkingLengthSearch`, the meta-estimator that chooses a linking length.

This module holds the public class and the checks of its parameters. `_path` clusters and scores at
each candidate length, and `_grid` lays out the automatic candidates. `_stability`, `_plateau` and
`_balance` define the search's own scores.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, ClusterMixin, MetaEstimatorMixin
from sklearn.metrics import get_scorer, get_scorer_names
from sklearn.utils import Tags, get_tags
from sklearn.utils.validation import check_is_fitted

from .._estimator import FriendsOfFriends
from .._fitting import (
    SHORTEST_LENGTH,
    FittedMixin,
    Problem,
    RowArguments,
    given,
    restore_largest_groups,
    set_fitted_attributes,
)
from .._validation.errors import InvalidInput, warn_likely_mistake
from .._validation.parameters import check_choice, check_count, check_lengths
from .._validation.types import State, UserInput
from ._path import Goal, LengthPath, Rule, ScoreFunction, SeparateFitsPath, index_for_all_lengths
from ._scorer import LOWEST_SCORES, SCORE_NAMES, cluster_scorer
from ._stability import LOW_SCORE

# The values of ``scoring`` that name the search's own scores.
RULES = {"stability": Rule.STABILITY, "plateau": Rule.PLATEAU}


class LinkingLengthSearch(FittedMixin, MetaEstimatorMixin, ClusterMixin, BaseEstimator):
    """Friends-of-friends clustering that chooses its own linking length.

    The linking length is the largest distance at which two points are linked into one group.
    The search clusters the points at many linking lengths, scores each result, and keeps the best.
    By default the best length is the most stable one, near which the groups change least.
    This needs no true labels and assumes nothing about the shapes of the groups, but it does need
    at least two groups with clear gaps between them. In place of ``KMeans(k)``, pass
    ``n_clusters=k, outliers="nearest"``. For near-duplicates, pass ``scoring="plateau"``.

    Read more in :doc:`/choosing`, which also lists the cases in which the search fails. The lengths
    that the search picks by its own rules, and the values of its own scores, are heuristics that
    may improve in a later release. A stored search keeps its result.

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

        - None uses "stability", which is described in the Notes. But if `outliers` is not "keep",
          it uses the geometric mean of the sizes of the `n_clusters` largest groups, with a bonus
          if a clear gap separates them.
        - "plateau" prefers the middle of the widest range of lengths over which the number of
          groups changes by under 1%. It is for near-duplicates and other tiny groups.
        - "silhouette", "calinski_harabasz", "davies_bouldin" or "adjusted_rand" uses
          `cluster_scorer`. Only the last needs true labels.
        - The name of a scikit-learn scorer, such as "adjusted_rand_score", compares the fitted
          labels with the true labels, which must be passed to `fit` as ``y``.
        - A callable is called as ``scoring(estimator, X, y)``, with the estimator fitted at the
          candidate length. Its ``labels_`` and ``predict`` treat `outliers` as the search's do.
    n_clusters : int, default=None
        If given, only lengths that give this many groups can be chosen: exactly this many with
        ``outliers="keep"``, and otherwise at least this many. Noise is not counted. If there is no
        such candidate, `fit` raises a ``ValueError`` that names the nearest numbers found.

        With "auto" lengths, the search adds candidates that give this number to those of the grid.
        If the estimator has ``mode="exact"`` and ``min_samples=1`` (its defaults), every range of
        lengths that gives the number has a candidate, however narrow it is. Otherwise a range may
        be missed.
    outliers : {"keep", "noise", "nearest"}, default="keep"
        What becomes of the points outside the `n_clusters` largest groups.

        - "keep" makes every group a cluster, so that even a lone point counts towards `n_clusters`,
          unless the estimator's ``min_cluster_size`` makes it noise.
        - "noise" gives those points the label -1.
        - "nearest" gives them the label of the nearest core point in a cluster, at any distance, as
          it does to new points in `predict`. A row stays -1 only if the masks leave it out, or no
          cluster is at a finite distance.

        The last two need `n_clusters`. "nearest" labels each point by itself, so it may divide a
        small group, even one that ``must_link`` holds together.

    Attributes
    ----------
    labels_ : ndarray of shape (n_samples,)
        The label of each point at the best length, with -1 for noise.
    n_clusters_ : int
        The number of clusters in ``labels_``.
    cluster_sizes_ : ndarray of shape (n_clusters,)
        The number of points with each label in ``labels_``.
    best_linking_length_ : float
        The length with the highest score, in the same unit as the estimator's ``linking_length``.
        If several lengths tie, it is the shortest.
    best_score_ : float
        The score of the best length. The search's own scores run from 0 to 1. The default search
        warns if its score is below 0.25, as it usually is for a thousand points or more that
        have no groups. With few points or one feature, gaps by chance can score higher.
    best_estimator_ : FriendsOfFriends
        A clone of the estimator, fitted at the best length. It has all its groups, whatever
        `outliers` is.
    results_ : dict of str to ndarray
        One entry in each array for each candidate, in increasing order of length. The keys are:

        - "linking_length": the length.
        - "score": its score, or NaN if `n_clusters` rules the length out.
        - "n_clusters": the number of groups.
        - "largest_share": the fraction of the points that are in the largest group. With the
          search's own scores, this is the number of core points in that group divided by the number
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
    where most points are in one group, in groups of only a few points, or in groups much smaller
    than the largest. A single group scores 0. With ``within``, only the pairs of points that
    share an id are compared, and a single group for each id scores 0.

    Only core points take part in the search's own scores. They are the linkable points with at
    least ``min_samples`` linkable points, themselves included, within the length. All points
    are linkable unless `fit` is given a mask that says otherwise.

    Examples
    --------
    >>> from sklearn.datasets import make_moons
    >>> from sklearn_fof.model_selection import LinkingLengthSearch
    >>> X, _ = make_moons(400, noise=0.05, random_state=0)
    >>> LinkingLengthSearch().fit(X).cluster_sizes_
    array([200, 200])

    A lone outlier counts towards `n_clusters`, unless `outliers` says otherwise.

    >>> X[0] = 30, 0
    >>> LinkingLengthSearch(n_clusters=2).fit(X).cluster_sizes_
    array([399,   1])
    >>> LinkingLengthSearch(n_clusters=2, outliers="noise").fit(X).cluster_sizes_
    array([200, 199])
    """

    labels_: np.ndarray
    n_clusters_: int
    cluster_sizes_: np.ndarray
    best_linking_length_: float
    best_score_: float
    best_estimator_: FriendsOfFriends
    results_: dict[str, np.ndarray]

    # These are the `outliers` of the fit, and, unless that is "keep", a copy of ``best_estimator_``
    # that has the final labels.
    _outliers = "keep"
    _clusterer: FriendsOfFriends | None = None

    # These defaults serve subclasses whose __init__ does not set the parameters, and pickles that
    # lack them. See `_validation.pickle_format.migrate_state`.
    n_clusters: int | None = None
    outliers = "keep"

    def __init__(
        self,
        estimator: FriendsOfFriends | None = None,
        linking_lengths: ArrayLike | str = "auto",
        scoring: str | Callable[..., float] | None = None,
        *,
        n_clusters: int | None = None,
        outliers: str = "keep",
    ) -> None:
        self.estimator = estimator
        self.linking_lengths = linking_lengths
        self.scoring = scoring
        self.n_clusters = n_clusters
        self.outliers = outliers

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
        template, goal = check_template(self.estimator), check_goal(self.n_clusters, self.outliers)
        score = check_scoring(self.scoring, goal, X, y)
        user_lengths = check_candidate_lengths(self.linking_lengths)
        # The problem is the validated points and parameters. The path clusters them at any length
        # from one shared index, such as a kd-tree.
        arguments = RowArguments(linkable, attachable, must_link, within, length_scale)
        problem = Problem.from_estimator(template, X, arguments)
        if user_lengths is not None:
            # Warn if even the shortest length must link every pair, wherever the points are.
            problem.warn_if_all_are_friends(float(user_lengths[0]), SHORTEST_LENGTH)
        else:
            problem.warn_of_rows()  # A row with no known value links all the others.
        progress = problem.make_progress(type(self).__name__)
        index = problem.build_index(progress)
        index = index_for_all_lengths(problem, index) if user_lengths is None else index
        path = LengthPath(template, problem, index, progress)
        # The shared index bypasses `fit`, so a subclass that overrides it needs separate fits.
        if type(template).fit is not FriendsOfFriends.fit:
            path = SeparateFitsPath(template, problem, path.index, progress, X, arguments)

        # This is a named tuple of the arrays in ``results_``.
        results = path.search(user_lengths, score, goal)
        if user_lengths is not None and results.largest_share[0] == 1:
            [shortest] = problem.absolute_lengths(user_lengths[:1])
            problem.warn_of_one_group(shortest, SHORTEST_LENGTH)
        if np.isnan(results.score).all():
            raise InvalidInput("scoring gave NaN for every length.")
        best = int(np.nanargmax(results.score))
        best_length = float(results.linking_length[best])
        if score is Rule.STABILITY and user_lengths is None and goal.n_clusters is None:
            warn_of_low_score(results.score[best])
        best_estimator = path.fit_at(best_length)
        final = path.final_clusterer(best_estimator, goal)
        set_fitted_attributes(
            self,
            labels_=final.labels_,
            n_clusters_=final.n_clusters_,
            cluster_sizes_=final.cluster_sizes_,
            best_linking_length_=best_length,
            best_score_=float(results.score[best]),
            best_estimator_=best_estimator,
            results_=results._asdict(),
            _outliers=goal.outliers,
            _clusterer=None if final is best_estimator else final,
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
        """Give each new point the label of its nearest core point within the best length.

        With ``outliers="nearest"``, it is the nearest core point in a cluster, at any distance.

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
        clusterer = self._clusterer or self.best_estimator_
        return clusterer.predict(X, **given(within=within, length_scale=length_scale))

    def __getstate__(self) -> State:
        """Return the state to pickle, without the copy of ``best_estimator_``."""
        state = super().__getstate__()
        state.pop("_clusterer", None)
        return state

    def __setstate__(self, state: State) -> None:
        """Restore a pickled state, and the copy of ``best_estimator_`` with the final labels."""
        super().__setstate__(state)
        if self._outliers != "keep":
            self._clusterer = restore_largest_groups(
                self.best_estimator_, self.labels_, self.n_clusters_, self._outliers
            )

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


def check_goal(n_clusters: UserInput, outliers: UserInput) -> Goal:
    """Validate ``n_clusters`` and ``outliers``, each by itself and against each other."""
    check_choice(outliers, "outliers", ["keep", "noise", "nearest"])
    if n_clusters is None and outliers != "keep":
        raise InvalidInput(f"outliers={outliers!r} needs n_clusters, the number of groups to keep.")
    return Goal(None if n_clusters is None else check_count(n_clusters, "n_clusters"), outliers)


def check_scoring(
    scoring: UserInput, goal: Goal, X: UserInput, y: UserInput
) -> ScoreFunction | Rule:
    """Validate ``scoring``, and return one of the search's own rules or a function of a fit."""
    if scoring is None:
        return Rule.STABILITY if goal.outliers == "keep" else Rule.BALANCE
    if callable(scoring):
        return lambda fitted: scoring(fitted, X, y)
    if not isinstance(scoring, str):
        raise InvalidInput(f"scoring must be None, a name or a callable; got {scoring!r}.")
    if scoring in RULES:
        return RULES[scoring]
    if scoring not in SCORE_NAMES and scoring not in get_scorer_names():
        other_forms = ", one of sklearn.metrics.get_scorer_names(), None or a callable"
        check_choice(scoring, "scoring", sorted({*RULES, *SCORE_NAMES}), other_forms)
    if y is None and scoring not in LOWEST_SCORES:  # Those are the scores that measure distances.
        raise InvalidInput(f"scoring={scoring!r} needs the true labels as y.")
    if scoring in SCORE_NAMES:
        return partial(cluster_scorer(scoring), X=X, y=y)
    scorer = get_scorer(scoring)
    return lambda fitted: scorer(FixedLabels(fitted.labels_), X, y)


def warn_of_low_score(score: float) -> None:
    """Warn if the best stability is no higher than that of points without any groups."""
    if score < LOW_SCORE:
        warn_likely_mistake(
            f"The best stability score is only {score:.2f}, so the search has probably found no "
            'real groups. For near-duplicates and other tiny groups, pass scoring="plateau". If '
            'you know the number of clusters, pass it as n_clusters, with outliers="nearest".'
        )


class FixedLabels(ClusterMixin, BaseEstimator):
    """A stand-in clusterer whose ``predict`` returns the given labels, whatever X is.

    scikit-learn's scorers call ``predict``. The real estimator's method does not know which rows
    were linkable or attachable in the fit, so its result could differ from ``labels_``.
    """

    def __init__(self, labels: np.ndarray) -> None:
        self.labels = labels

    def predict(self, X: UserInput) -> np.ndarray:
        return self.labels
