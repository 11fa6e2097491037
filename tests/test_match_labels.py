"""Test `match_labels` against its definition, written out with Python's dicts."""

from collections import Counter

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from seeds import seeds

from sklearn_fof import friends_of_friends, match_labels

pytestmark = pytest.mark.quick


def by_definition(previous, labels, first_new):
    shared = Counter(pair for pair in zip(previous, labels, strict=False) if min(pair) >= 0)
    id_of = {}
    for old, new in sorted(shared, key=lambda pair: (-shared[pair], pair)):
        if new not in id_of and old not in id_of.values():
            id_of[new] = old
    unmatched = sorted({label for label in labels if label >= 0} - id_of.keys())
    first_new = max([-1, *previous]) + 1 if first_new is None else first_new
    id_of |= {label: first_new + k for k, label in enumerate(unmatched)}
    return [id_of.get(label, -1) for label in labels]


def test_matching_equals_brute_force():
    for seed in seeds(cost=5):
        rng = np.random.default_rng(seed)
        n = rng.integers(60)
        previous, labels = (
            rng.integers(-rng.integers(3), rng.choice([1, 4, 30]), size) * rng.choice([1, 7, 2**57])
            for size in (rng.integers(n + 1), n)
        )
        first_new = [None, int(previous.max(initial=0) + rng.integers(1, 9))][rng.integers(2)]
        previous.flags.writeable = labels.flags.writeable = False
        found = match_labels(previous, labels, first_new=first_new)
        assert found.dtype == np.int64
        assert found.tolist() == by_definition(previous.tolist(), labels.tolist(), first_new)


def test_groups_that_only_grow_keep_their_ids(rng):
    X = 10 * rng.integers(30, size=(3000, 2)) + rng.random((3000, 2))
    previous, labels = friends_of_friends(X[:2000], 2), friends_of_friends(X, 2)
    assert np.any(labels[:2000] != previous)
    assert_array_equal(match_labels(previous, labels)[:2000], previous)


def test_labels_of_any_integer_type():
    previous, labels = np.array([255, 255], np.uint8), np.array([127, -128, 3], np.int8)
    assert match_labels(previous, labels).tolist() == [255, -1, 256]
    assert match_labels([], []).tolist() == [] and match_labels([], [4, -7]).tolist() == [0, -1]
    assert match_labels([2**63 - 1], [0]).tolist() == [2**63 - 1]


@pytest.mark.parametrize(
    ("previous", "labels", "first_new", "message"),
    [
        ([0, 1], [0], None, "previous has 2 rows, which is more than the 1 of labels"),
        ([0, 5], [0, 0], 5, "first_new must be above every id in previous.* 5"),
        ([-1], [0], -1, "first_new must be an integer of at least 0"),
        ([0], [0], 1.0, "first_new must be an integer"),
        ([2**63 - 1], [0, 1], None, "would not fit in int64"),
        ([0.0], [0], None, "previous must be integers"),
        ([0], ["a"], None, "labels must be integers"),
        ([[0]], [0], None, "previous must be 1-D"),
    ],
)
def test_bad_input_is_refused(previous, labels, first_new, message):
    with pytest.raises(ValueError, match=message):
        match_labels(previous, labels, first_new=first_new)
