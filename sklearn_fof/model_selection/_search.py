"""A clusterer that picks its own length."""

from collections.abc import Callable
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, ClusterMixin, MetaEstimatorMixin
from sklearn.metrics import get_scorer
from sklearn.utils import Tags, get_tags
from sklearn.utils.validation import check_is_fitted

from .._estimator import FriendsOfFriends
from .._fitting import FittedMixin, Problem, Roles, set_fitted_attributes
from .._validation.errors import InvalidInput
from .._validation.parameters import check_choice, check_count, check_lengths
from .._validation.types import UserInput
from ._path import Path, SeparateFits
from ._scorer import LOWEST, cluster_scorer


class LinkingLengthSearch(FittedMixin, MetaEstimatorMixin, ClusterMixin, BaseEstimator):
    """Friends-of-friends at the best of many lengths.

    By default the best length is the one around which the grouping changes least, which assumes
    nothing about the groups' shapes. It needs at least two groups with clear gaps between them.

    Parameters
    ----------
    estimator : FriendsOfFriends, default=None
        Gives every parameter but the length. None is ``FriendsOfFriends()``.
    linking_lengths : "auto" or array-like, default="auto"
        The candidates, which are relative if the estimator is. "auto" takes 8 to each doubling,
        from where most points are alone to where they form one group.
    scoring : str or callable, default=None
        None judges stability. Otherwise a name that `cluster_scorer` takes, a scikit-learn
        scorer's name such as "adjusted_rand_score", or a callable ``(estimator, X, y)``.
    n_clusters : int, default=None
        Only the lengths that give this many groups compete, noise not counted. With "auto"
        lengths, exact mode and ``min_samples=1``, every range of such lengths gets a candidate.
        Give the estimator a ``min_cluster_size``, or each outlier will count as a group.

    Attributes
    ----------
    labels_ : ndarray of shape (n_samples,)
        The labels at the best length.
    best_linking_length_ : float
        That length, in the units of the estimator's parameter. Of equals, the shortest wins.
    best_score_ : float
        Its score. Stability runs from 0 to 1, and below about 0.5 there is no clear gap.
    best_estimator_ : FriendsOfFriends
        Fitted at that length.
    results_ : dict of ndarray
        The ``linking_length``, ``score``, ``n_clusters`` and ``largest_share`` of each candidate,
        in rising order of length. A candidate that misses `n_clusters` scores NaN. Under the
        default scoring, the share is of the linkable points, and counts only core ones.
    n_features_in_ : int
        The number of features seen in `fit`.
    feature_names_in_ : ndarray of shape (n_features,)
        The names of those features, if they are all strings.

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

    n_clusters: int | None = None  # See `_validation.pickle_format.migrate_state`.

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
    ) -> Self:
        """Try the lengths, and keep the best.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            The points.
        y : array-like of shape (n_samples,), default=None
            True labels, for a `scoring` that needs them.
        linkable, attachable : array-like of bool of shape (n_samples,), default=None
            The roles, as in :meth:`sklearn_fof.FriendsOfFriends.fit`.
        must_link : array-like of shape (n_samples,), default=None
            Ids whose rows stay together, as there.

        Returns
        -------
        self : LinkingLengthSearch
            The fitted search.
        """
        template, scorer = check_template(self.estimator), check_scoring(self.scoring, y)
        given = check_candidates(self.linking_lengths)
        wanted = None if self.n_clusters is None else check_count(self.n_clusters, "n_clusters")
        problem = Problem.from_estimator(template, X, Roles(linkable, attachable, must_link))
        if given is not None:
            problem.warn_if_all_are_friends(given)
        progress = problem.progress(type(self).__name__)
        path = Path(template, problem, problem.build_index(progress), progress)
        if type(template).fit is not FriendsOfFriends.fit:
            path = SeparateFits(template, problem, path.index, progress, X, must_link)

        score = (lambda fitted: scorer(fitted, X, y)) if scorer is not None else None
        results = path.search(given, score, wanted)
        if np.isnan(results.score).all():
            raise InvalidInput("scoring gave NaN for every length.")
        best = int(np.nanargmax(results.score))
        fitted = path.fit_at(length := float(results.linking_length[best]))
        set_fitted_attributes(
            self,
            labels_=fitted.labels_,
            best_linking_length_=length,
            best_score_=float(results.score[best]),
            best_estimator_=fitted,
            results_=results._asdict(),
            **problem.features,
        )
        return self

    def fit_predict(self, X: UserInput, y: UserInput = None, **roles: Any) -> np.ndarray:
        """Search as `fit` does, and return ``labels_``."""
        return self.fit(X, y, **roles).labels_

    def predict(self, X: UserInput) -> np.ndarray:
        """Label new points with ``best_estimator_``."""
        check_is_fitted(self)
        return self.best_estimator_.predict(X)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        inner = (
            self.estimator if isinstance(self.estimator, FriendsOfFriends) else FriendsOfFriends()
        )
        tags.input_tags = get_tags(inner).input_tags
        return tags


def check_template(estimator: UserInput) -> FriendsOfFriends:
    if estimator is not None and not isinstance(estimator, FriendsOfFriends):
        raise InvalidInput(
            f"estimator must be a FriendsOfFriends or None; got {type(estimator).__name__}. "
            "In a pipeline, make the search the last step."
        )
    return FriendsOfFriends() if estimator is None else estimator


def check_candidates(lengths: UserInput) -> np.ndarray | None:
    if isinstance(lengths, str):
        check_choice(lengths, "linking_lengths", ["auto"], ", or a list of lengths")
        return None
    return np.unique(check_lengths(lengths))


def check_scoring(scoring: UserInput, y: UserInput) -> Callable[..., float] | None:
    if scoring is None or callable(scoring):
        return scoring
    if not isinstance(scoring, str):
        raise InvalidInput(f"scoring must be None, a name or a callable; got {scoring!r}.")
    if scoring in LOWEST:
        return cluster_scorer(scoring)
    scorer = get_scorer(scoring)
    if y is None:
        raise InvalidInput(f"scoring={scoring!r} needs the true labels as y.")
    return lambda fitted, X, y: scorer(Verdict(fitted.labels_), X, y)


class Verdict(ClusterMixin, BaseEstimator):
    """Hands ``labels_`` to a scorer that asks for predictions, which would not know the roles."""

    def __init__(self, labels: np.ndarray) -> None:
        self.labels = labels

    def predict(self, X: UserInput) -> np.ndarray:
        return self.labels
