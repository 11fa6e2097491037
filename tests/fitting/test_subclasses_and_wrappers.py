import copy

import numpy as np
import oracle
import pytest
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

X = np.random.default_rng(0).random((150, 3))
KINDS = [
    (FriendsOfFriends, [0.1]),
    (RedshiftFriendsOfFriends, [0.001, 0.1]),
    (LinkingLengthSearch, [None, [0.1]]),
]


@pytest.mark.parametrize(("kind", "args"), KINDS)
def test_a_subclass_behaves_as_one_of_dbscan(kind, args):
    class Halving(kind):
        def fit(self, X, y=None):
            self.extra_ = "kept"
            super().fit(X / 2)
            self.cluster_centers_ = "its own"
            return self

        def __eq__(self, other):
            return True

    fof = Halving(*args)
    assert_array_equal(fof.fit_predict(X), kind(*args).fit_predict(X / 2))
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
    assert_array_equal(search.labels_, expected)
    assert_array_equal(search.best_estimator_.labels_, expected)


def test_looking_is_no_work(monkeypatch):
    fof = FriendsOfFriends(0.1).fit(X)
    with monkeypatch.context() as patch:
        patch.setattr(
            ResolvedMetric, "centers", lambda *_: pytest.fail("The centres were computed.")
        )
        assert {"cluster_centers_", "labels_", "fit"} <= set(dir(fof))
        assert "FriendsOfFriends" in estimator_html_repr(make_pipeline(fof))
        twin = copy.copy(fof)
    assert twin.labels_ is fof.labels_
    assert len(twin.cluster_centers_) == fof.n_clusters_
    assert "cluster_centers_" not in dir(FriendsOfFriends())
    assert "cluster_centers_" not in dir(FriendsOfFriends(metric="precomputed").fit(1 - np.eye(2)))


class Wrapper(BaseEstimator):
    def __init__(self, estimator, zoom=1, keeps=True):
        self.estimator, self.zoom, self.keeps = estimator, zoom, keeps

    def fit(self, X):
        fitted = clone(self.estimator).fit(X * self.zoom)
        self.labels_, self.models_ = fitted.labels_, [fitted] if self.keeps else []
        return self


class Proxy:
    def __init__(self, inner):
        self.inner = inner

    def __getattr__(self, name):
        return getattr(self.inner, name)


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


@pytest.mark.parametrize("hiding", [{"zoom": 2}, {"keeps": False}])
def test_a_space_that_cannot_be_known(hiding):
    with pytest.raises(ValueError, match=r"Wrapper.*cannot be known"):
        cluster_scorer()(Wrapper(FriendsOfFriends(0.2, boxsize=2), **hiding).fit(X), X)
    assert -1 < cluster_scorer()(Wrapper(FriendsOfFriends(0.12), **hiding).fit(X), X) < 1


def test_a_callable_measure_needs_no_space_and_gets_floats():
    score = cluster_scorer(lambda X, labels: X.itemsize)
    assert (
        score(Wrapper(FriendsOfFriends(0.2, boxsize=2), zoom=2).fit(X.repeat(2, 0)), X.repeat(2, 0))
        == 8
    )
    assert score(FriendsOfFriends(0.1, metric="jaccard").fit(X < 0.5), X < 0.5) == 8
