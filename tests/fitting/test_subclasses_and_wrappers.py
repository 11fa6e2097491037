"""Test that the estimators can be subclassed, inspected, and scored from inside a wrapper.

A clusterer's *space* is what its distances depend on: its metric, ``boxsize`` and
``feature_scale``. A scorer must find that space inside any wrapper, or else refuse.
"""

import copy
from types import SimpleNamespace

import numpy as np
import oracle
import pytest
from instruments import spy_on
from numpy.testing import assert_array_equal
from sklearn.base import BaseEstimator, clone
from sklearn.cluster import DBSCAN
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.utils import estimator_html_repr

from sklearn_fof import FriendsOfFriends, RedshiftFriendsOfFriends
from sklearn_fof._metrics import ResolvedMetric
from sklearn_fof.model_selection import LinkingLengthSearch, cluster_scorer

pytestmark = pytest.mark.quick

X = np.random.default_rng(0).random((150, 3))

# Each estimator's class, and positional arguments that suit X.
ESTIMATORS = [
    (FriendsOfFriends, [0.1]),
    (RedshiftFriendsOfFriends, [0.001, 0.1]),
    (LinkingLengthSearch, [None, [0.1]]),
]


@pytest.mark.parametrize(("base", "args"), ESTIMATORS)
def test_a_subclass_may_override_fit_and_set_attributes(base, args):
    """A subclass of DBSCAN may do all of this. Defining ``__eq__`` also makes it unhashable."""

    class Halving(base):
        def fit(self, X, y=None):
            self.extra_ = "kept"
            super().fit(X / 2)
            self.cluster_centers_ = "its own"
            return self

        def __eq__(self, other):
            return True

    fof = Halving(*args)
    assert_array_equal(fof.fit_predict(X), base(*args).fit_predict(X / 2))
    assert (fof.extra_, fof.cluster_centers_) == ("kept", "its own")


def test_a_parameter_may_be_a_property():
    class Eps(FriendsOfFriends):
        @property
        def linking_length(self):
            return self._eps

        @linking_length.setter
        def linking_length(self, value):
            self._eps = value

    assert_array_equal(Eps(0.1).fit_predict(X), oracle.brute_force(X, 0.1))
    assert_array_equal(LinkingLengthSearch(Eps(), [0.1]).fit_predict(X), oracle.brute_force(X, 0.1))


@pytest.mark.parametrize("scoring", [None, "silhouette"])
def test_a_search_runs_the_fit_of_a_subclass(scoring):
    class Halving(FriendsOfFriends):
        def fit(self, X, y=None, **roles):
            return super().fit(X / 2, **roles)

    gas = X[:, 0] < 0.3
    search = LinkingLengthSearch(Halving(), [0.03, 0.06], scoring).fit(X, attachable=gas)
    expected = oracle.brute_force(X / 2, search.best_linking_length_, attachable=gas)
    unhalved = oracle.brute_force(X, search.best_linking_length_, attachable=gas)
    assert not np.array_equal(expected, unhalved)
    assert_array_equal(search.labels_, expected)
    assert_array_equal(search.best_estimator_.labels_, expected)


def test_dir_repr_and_copy_do_not_compute_the_centres(monkeypatch):
    calls = spy_on(monkeypatch, ResolvedMetric, "centers")
    fof = FriendsOfFriends(0.1).fit(X)
    assert {"cluster_centers_", "labels_", "fit"} <= set(dir(fof))
    assert "FriendsOfFriends" in estimator_html_repr(make_pipeline(fof))
    shallow_copy = copy.copy(fof)
    assert shallow_copy.labels_ is fof.labels_
    assert not calls
    assert len(shallow_copy.cluster_centers_) == fof.n_clusters_
    assert len(calls) == 1
    assert "cluster_centers_" not in dir(FriendsOfFriends())
    assert "cluster_centers_" not in dir(FriendsOfFriends(metric="precomputed").fit(1 - np.eye(2)))


class Wrapper(BaseEstimator):
    """A meta-estimator of a class that the package does not know.

    It fits a clone to X times ``zoom``, and stores that clone only if ``keeps`` is true. With
    another zoom than 1, or without the clone, nothing tells in which space it labels X.
    """

    def __init__(self, estimator, zoom=1, keeps=True):
        self.estimator, self.zoom, self.keeps = estimator, zoom, keeps

    def fit(self, X):
        fitted = clone(self.estimator).fit(X * self.zoom)
        self.labels_, self.models_ = fitted.labels_, [fitted] if self.keeps else []
        return self


class Proxy:
    """A wrapper that is no estimator, and forwards every attribute to ``inner``."""

    def __init__(self, inner):
        self.inner = inner

    def __getattr__(self, name):
        return getattr(self.inner, name)


# Each function takes a clusterer that is fitted to X, and returns a fitted wrapper around it.
WRAPPERS = {
    "frozen": FrozenEstimator,
    "frozen pipeline": lambda fof: FrozenEstimator(
        make_pipeline(FunctionTransformer(), fof).fit(X)
    ),
    "pipeline of frozen": lambda fof: make_pipeline(FrozenEstimator(fof)).fit(X),
    "meta": lambda fof: Wrapper(fof).fit(X),
    "proxy": Proxy,
}


@pytest.mark.parametrize("wrapper", WRAPPERS)
@pytest.mark.parametrize(
    "fof",
    [
        FriendsOfFriends(0.12, boxsize=1),
        FriendsOfFriends(0.1, feature_scale=[1, 9, 1]),
        DBSCAN(0.2, metric="l1"),
    ],
)
def test_a_wrapper_gets_the_score_of_what_is_inside(wrapper, fof):
    fof = clone(fof).fit(X)
    assert cluster_scorer()(WRAPPERS[wrapper](fof), X) == cluster_scorer()(fof, X)
    # The labels alone are scored in Euclidean space, which must give another score.
    assert cluster_scorer()(SimpleNamespace(labels_=fof.labels_), X) != cluster_scorer()(fof, X)


@pytest.mark.parametrize("hiding", [{"zoom": 2}, {"keeps": False}])
def test_a_wrapper_that_hides_a_periodic_box_is_refused(hiding):
    """The same wrapper is accepted around a clusterer with the default space."""
    with pytest.raises(ValueError, match=r"Wrapper.*cannot be known"):
        cluster_scorer()(Wrapper(FriendsOfFriends(0.2, boxsize=2), **hiding).fit(X), X)
    assert -1 < cluster_scorer()(Wrapper(FriendsOfFriends(0.12), **hiding).fit(X), X) < 1


def test_a_callable_score_needs_no_space_and_gets_float64():
    score = cluster_scorer(lambda X, labels: X.itemsize)
    doubled = X.repeat(2, 0)  # No group is a single point, which the scorer would leave out.
    wrapper = Wrapper(FriendsOfFriends(0.2, boxsize=2), zoom=2).fit(doubled)
    assert score(wrapper, doubled) == 8
    assert score(FriendsOfFriends(0.1, metric="jaccard").fit(X < 0.5), X < 0.5) == 8
