import numpy as np
import pytest
from numpy.testing import assert_array_equal

from sklearn_fof import friends_of_friends, friends_of_friends_path
from sklearn_fof._index import cost_model
from sklearn_fof.datasets import make_halos


@pytest.mark.parametrize("max_cross_pairs", [0, cost_model.MAX_CROSS_PAIRS_PER_POINT])
@pytest.mark.parametrize("mode", ["exact", "approximate"])
def test_rows_equal_separate_fits(mode, max_cross_pairs, monkeypatch, rng):
    monkeypatch.setattr(cost_model, "MAX_CROSS_PAIRS_PER_POINT", max_cross_pairs)
    X = make_halos(120_000, random_state=0)[0].astype(np.float32)
    lengths = rng.permutation([0, 0, 0.2, 0.2, 30, *np.geomspace(0.05, 1.5, 25)])
    params = {"relative": True, "boxsize": 1, "min_cluster_size": 2, "mode": mode, "n_jobs": 2}
    for length, labels in zip(lengths, friends_of_friends_path(X, lengths, **params), strict=True):
        assert_array_equal(labels, friends_of_friends(X, length, **params))


def test_two_heaps_are_not_listed_pair_by_pair():
    X = np.repeat([[0.0], [1.0]], 200_000, axis=0)
    assert friends_of_friends_path(X, [0.9, 0.95, 1, 1.05]).max(axis=1).tolist() == [1, 1, 0, 0]


@pytest.mark.parametrize("lengths", [[], 1.0, [[1]], [1, -1], [np.nan], [np.inf], ["a"]])
def test_bad_lengths(lengths):
    with pytest.raises(ValueError, match="linking_lengths"):
        friends_of_friends_path(np.eye(2), lengths)
