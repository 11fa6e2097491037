"""Test metrics that are functions of two rows, which the brute-force index serves."""

import pickle
from dataclasses import dataclass

import numpy as np
import oracle
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse
from scipy.spatial.distance import cdist
from sklearn.metrics import silhouette_score

from sklearn_fof import FriendsOfFriends, friends_of_friends, friends_of_friends_path
from sklearn_fof.model_selection import LinkingLengthSearch, cluster_scorer

pytestmark = pytest.mark.quick


def test_callable_with_parameters_roles_and_a_path(rng):
    X, attachable = rng.random((90, 2)), rng.random(90) < 0.3
    lengths = np.linspace(0.25, 0.02, 18)

    def metric(a, b, weight):
        return weight * np.abs(a - b).sum()

    params = {"metric": metric, "metric_params": {"weight": 2}, "attachable": attachable}
    expected = [
        oracle.from_matrix(2 * cdist(X, X, "cityblock"), at, attachable=attachable)
        for at in lengths
    ]
    assert_array_equal(friends_of_friends_path(X, lengths, **params), expected)


@dataclass
class Unhashable:
    """A callable metric that has no hash, because a dataclass defines equality."""

    weight: float

    def __call__(self, a, b):
        return self.weight * abs(a - b).sum()


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_matrix])
def test_callable_need_not_be_hashable(form):
    X = form(np.c_[[0, 0, 1, 5, 6]])
    fof = pickle.loads(pickle.dumps(FriendsOfFriends(2, metric=Unhashable(2)).fit(X)))
    assert fof.labels_.tolist() == [0, 0, 0, 1, 1]
    assert fof.predict(form(np.c_[[7, 3]])).tolist() == [1, -1]
    assert cluster_scorer()(fof, X) == pytest.approx(
        silhouette_score(X, fof.labels_, metric="manhattan")
    )
    assert LinkingLengthSearch(fof, n_clusters=2).fit_predict(X).tolist() == [0, 0, 0, 1, 1]


@pytest.mark.parametrize("answer", [np.nan, -1, [1, 2]])
def test_callable_must_give_a_distance(answer):
    with pytest.raises(ValueError, match="metric must return"):
        friends_of_friends(np.eye(2), metric=lambda a, b: answer)
