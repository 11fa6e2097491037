"""Test the warnings and advice for matrices that do not hold what the metric takes them for."""

import numpy as np
import pytest
from mistakes import ENTRY_POINTS, warnings_of
from scipy import sparse
from scipy.spatial.distance import cdist, pdist
from sklearn.metrics.pairwise import cosine_similarity, euclidean_distances

from sklearn_fof import friends_of_friends, friends_of_friends_linkage

X = np.random.default_rng(0).random((12, 3))
DISTANCES = cdist(X, X)
NAMES = list("abcdefghijkl")


def linkage(X, _length, **params):
    return friends_of_friends_linkage(X, **params)


@pytest.mark.parametrize("call", [*ENTRY_POINTS.values(), linkage])
@pytest.mark.parametrize("convert", [np.asarray, np.float32, sparse.csr_matrix])
def test_similarities_given_as_distances(call, convert):
    with_empty_row = np.vstack([X, [0, 0, 0]])
    for S in cosine_similarity(convert(X)), cosine_similarity(with_empty_row), np.exp(-DISTANCES):
        [message] = warnings_of(call, convert(S), 0.1, metric="precomputed")
        assert "1 - S" in message
    for meant in DISTANCES, DISTANCES / DISTANCES.max(), DISTANCES + 1, np.eye(5), np.ones((1, 1)):
        assert not warnings_of(call, convert(meant), 0.1, metric="precomputed")


@pytest.mark.parametrize("call", [*ENTRY_POINTS.values(), linkage])
@pytest.mark.parametrize("convert", [np.asarray, np.ndarray.tolist, sparse.csr_matrix])
def test_distances_given_as_points(call, convert):
    rounded = euclidean_distances(np.float32(X), np.float32(X))
    for distances in DISTANCES, DISTANCES[:5, :5], rounded:
        [message] = warnings_of(call, convert(distances), 0.1)
        assert 'metric="precomputed"' in message
    asymmetric = DISTANCES + np.triu(DISTANCES)
    for points in (
        DISTANCES[:4, :4],
        DISTANCES[1:],
        asymmetric,
        -DISTANCES,
        np.eye(6),
        0 * np.eye(6),
    ):
        assert not warnings_of(call, convert(points), 0.1)
    assert not warnings_of(call, convert(DISTANCES), 0.1, metric="cosine")


@pytest.mark.parametrize("call", ENTRY_POINTS.values())
def test_rows_in_another_order_than_the_columns(call):
    frame = pytest.importorskip("pandas").DataFrame(DISTANCES, NAMES, NAMES)
    shuffled = frame.iloc[::-1]
    [message] = warnings_of(call, shuffled, 0.3, metric="precomputed")
    assert ".loc[names, names]" in message
    [message] = warnings_of(call, shuffled, 0.3)
    assert ".loc[names, names]" in message and "precomputed" in message
    names = shuffled.index
    for meant in (
        frame,
        shuffled.loc[names, names],
        frame.set_axis(names),
        frame.reset_index(drop=True),
    ):
        assert not warnings_of(call, meant, 0.3, metric="precomputed")


@pytest.mark.parametrize("call", [*ENTRY_POINTS.values(), linkage])
def test_a_condensed_matrix_given_as_points(call):
    with pytest.raises(ValueError, match=r'(?s)Reshape.*squareform.*metric="precomputed"'):
        call(pdist(X), 0.1)
    with pytest.raises(ValueError, match="Reshape") as error:
        call(X[:, 0], 0.1)  # No number of points has 12 pairs.
    assert "squareform" not in str(error.value)


def test_errors_about_nan_name_a_cure_that_works():
    distances, points = DISTANCES.copy(), X.copy()
    distances[0, 1] = distances[1, 0] = points[0, 1] = np.nan
    with pytest.raises(ValueError, match=r"NaN.*np.where\(np.isnan\(X\), np.inf, X\)"):
        friends_of_friends(distances, 9, metric="precomputed")
    with pytest.raises(ValueError, match=r"NaN.*linkable=np.isfinite\(X\).all\(axis=1\)"):
        friends_of_friends(points, 9)
    with pytest.raises(ValueError, match=r"X.data\[np.isnan\(X.data\)\] = np.inf"):
        friends_of_friends(sparse.csr_matrix(distances), 9, metric="precomputed")
    cured = np.where(np.isnan(distances), np.inf, distances)
    assert not friends_of_friends(cured, 9, metric="precomputed").any()
    labels = friends_of_friends(points, 9, linkable=np.isfinite(points).all(axis=1))
    assert labels.tolist() == [-1] + [0] * 11
