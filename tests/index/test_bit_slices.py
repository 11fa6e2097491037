"""Test the bit-sliced scan of rows of bits, which must list just the pairs within the bit bound."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from sklearn_fof._index.filters import hamming

pytestmark = pytest.mark.quick

# Each gives a slope and a base for some lengths. The last one's slope falls as the length grows.
BOUNDS = {
    "base": lambda lengths, n_features: (0.0, n_features * lengths),
    "slope": lambda lengths, _: (lengths, 0.0),
    "negative base": lambda lengths, n_features: (1.0, n_features * (lengths - 0.5)),
    "falling slope": lambda lengths, n_features: (0.5 - lengths, n_features * lengths / 2),
}


@pytest.mark.parametrize("bound", BOUNDS)
@pytest.mark.parametrize(("n_features", "n_words"), [(5, 1), (64, 1), (128, 2), (300, 5), (300, 2)])
@pytest.mark.parametrize("n_points", [100, 1024, 2100])
def test_the_candidates_equal_brute_force(n_points, n_features, n_words, bound, monkeypatch, rng):
    """The rows range from empty to full, and the queries have lengths and first points to vary."""
    monkeypatch.setattr(hamming, "TILE_PAIRS", 1)
    X = rng.random((n_points + 40, n_features)) < rng.uniform(-0.1, 1.1, (n_points + 40, 1))
    points, queries = X[:n_points], X[n_points:]
    lengths = rng.choice([0, 1 / 16, 1 / 4], len(queries))  # Their bounds need no rounding.
    first_points = np.sort(rng.integers(n_points + 1, size=len(queries), dtype=np.int32))

    def fold(rows):
        padded = np.pad(rows, [(0, 0), (0, -n_features % (64 * n_words))])
        return padded.reshape(len(rows), -1, 64 * n_words).sum(axis=1) % 2 == 1

    slopes, bases = np.broadcast_arrays(*BOUNDS[bound](lengths[:, None], n_features))
    limits = slopes * (queries.sum(axis=1)[:, None] + points.sum(axis=1)) + bases
    n_unequal = (fold(queries)[:, None] != fold(points)).sum(axis=2)
    expected = (n_unequal <= limits) & (np.arange(n_points) >= first_points[:, None])

    packed = hamming.pack_bits(points)
    scan = hamming.PopcountFilter(packed, 1 / 4, BOUNDS[bound], n_features, n_words)
    assert len(scan.slices) == {100: 0, 1024: 1, 2100: 3}[n_points]
    counts = np.zeros(expected.shape, int)
    for pairs in scan.candidates(hamming.pack_bits(queries), lengths, first_points):
        np.add.at(counts, tuple(pairs.T), 1)
    assert_array_equal(counts, expected)
    assert 0 < expected.mean() < 1
