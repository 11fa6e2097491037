"""Test the Hamming distance on 64-bit integers that float64 cannot tell apart."""

import pickle

import numpy as np
import pytest
from scipy import sparse
from sklearn.metrics import silhouette_score

from sklearn_fof import FriendsOfFriends, friends_of_friends_linkage
from sklearn_fof.model_selection import cluster_scorer


def signatures(rng, dtype, n_rows=150):
    """Return noisy copies of a few rows of small integers, and the same rows as huge integers."""
    small = rng.integers(6, size=(8, 32))[rng.integers(8, size=n_rows)]
    small = np.where(rng.random(small.shape) < 0.15, rng.integers(6, size=small.shape), small)
    return small, np.iinfo(dtype).max - small.astype(dtype)


@pytest.mark.parametrize("dtype", [np.int64, np.uint64])
@pytest.mark.parametrize("min_samples", [1, 3])
def test_hashes_are_compared_as_values(dtype, min_samples, rng):
    small, huge = signatures(rng, dtype)
    params = {"linking_length": 0.2, "metric": "hamming", "min_samples": min_samples}
    expected = FriendsOfFriends(**params).fit(small[:100])
    assert 1 < expected.n_clusters_ < 100
    fitted = FriendsOfFriends(**params).fit(huge[:100])
    for fof in fitted, pickle.loads(pickle.dumps(fitted)):
        assert np.array_equal(fof.labels_, expected.labels_)
        assert np.array_equal(fof.predict(huge), expected.predict(small))
        assert np.array_equal(fof.predict(huge[:100]), expected.labels_)
        assert np.all(fof.predict(huge.astype(float)) == -1)  # Rounding has changed every value.
        assert fof.cluster_centers_.shape == expected.cluster_centers_.shape
    heights = [friends_of_friends_linkage(X, metric="hamming")[:, 2] for X in (small, huge)]
    assert np.array_equal(*heights)


@pytest.mark.parametrize("container", ["list", "pandas", "polars"])
def test_hashes_in_other_containers(container, rng):
    small, huge = signatures(rng, np.uint64)
    X = huge.tolist() if container == "list" else pytest.importorskip(container).DataFrame(huge)
    fof = FriendsOfFriends(0.2, metric="hamming")
    assert np.array_equal(fof.fit_predict(X), fof.fit_predict(small))


def test_the_silhouette_of_hashes(rng):
    small, huge = signatures(rng, np.uint64)
    fof = FriendsOfFriends(0.4, metric="hamming").fit(huge)
    assert fof.cluster_sizes_.min() > 1
    expected = silhouette_score(small, fof.labels_, metric="hamming")
    assert cluster_scorer("silhouette")(fof, huge) == pytest.approx(expected)


@pytest.mark.parametrize("convert", [np.asarray, sparse.csr_matrix, np.bool_])
@pytest.mark.parametrize("n_features", [10, 300])
def test_huge_queries_against_other_training_types(convert, n_features):
    """2**60 is a float64, and 2**60 + 1 would be rounded to it."""
    queries = np.zeros((3, n_features), np.int64)
    queries[:2, 0] = 2**60, 2**60 + 1
    training = convert(queries[[0, 2]].astype(float))
    found = FriendsOfFriends(0, metric="hamming").fit(training).predict(queries)
    assert found.tolist() == [-1 if convert is np.bool_ else 0, -1, 1]


def test_a_signed_query_never_equals_an_unsigned_value_with_its_bits():
    unsigned = np.full((2, 10), 2**64 - 2**60 - 1, np.uint64)
    fof = FriendsOfFriends(0, metric="hamming").fit(unsigned)
    assert fof.predict(unsigned[:1]) == 0
    assert fof.predict(unsigned.view(np.int64)).tolist() == [-1, -1]


@pytest.mark.filterwarnings("error::sklearn_fof.LikelyMistakeWarning")
def test_long_fingerprints_in_words_get_a_warning_and_minhash_none(rng):
    fof = FriendsOfFriends(0.1, metric="hamming")
    with pytest.warns(UserWarning, match="unpackbits"):
        fof.fit(np.packbits(rng.random((50, 2048)) < 0.03, axis=1).view(np.uint64))
    minhash = rng.integers(2**64, size=(50, 32, 100), dtype=np.uint64).min(axis=2)
    assert fof.fit(minhash).n_clusters_ == 50
