"""Test counts with multiplicities, and the spreading of labels, directly on every kind of index.

`DBSCAN` uses both, but has no periodic boxes, ids or length scales with which to reach them all.
"""

import cases
import numpy as np
import oracle
import pytest
from forcing import ForcedChoices
from ids_and_scales import IdsAndScales
from numpy.testing import assert_array_equal
from seeds import seeds

from sklearn_fof import FriendsOfFriends
from sklearn_fof._fitting import Problem, RowArguments
from sklearn_fof._index.rows import NO_MAX_COUNT, CountOptions
from sklearn_fof._runtime.parallel import Workers

BOXES = {"box": [1, None, 0.7], "cell": np.array([[1, 0, 0], [0.4, 0.9, 0], [0.2, -0.3, 0.8]])}


@pytest.mark.parametrize("kind", [*BOXES, "precomputed", "cosine", "russellrao", "correlation"])
def test_counts_and_lowest_labels_equal_brute_force(kind, monkeypatch):
    choices = ForcedChoices(monkeypatch)
    for seed in seeds(cost=200):
        rng = np.random.default_rng([seed, *kind.encode()])
        if kind in cases.NAMES:
            X, dense, _ = cases.draw(rng, kind)
            matrix, params = cases.distances(dense, dense, kind, {}), {"metric": kind}
        else:
            X, params = rng.random((200, 3)), {"boxsize": BOXES.get(kind)}
            matrix = oracle.distances(X, X, **params)
            X, params = (matrix, {"metric": kind}) if kind == "precomputed" else (X, params)
        n = len(matrix)
        extras = IdsAndScales.draw(rng, n, kind in BOXES) if rng.random() < 0.6 else IdsAndScales()
        extras = extras if extras.codes is None else extras._replace(codes=extras.codes.clip(0))
        length = cases.draw_length(rng, matrix := extras.apply(matrix), kind)
        is_friend = (matrix <= length) | np.eye(n, dtype=bool)
        options = CountOptions(rng.integers(-(2**40), 2**41, n), rng.random(n) < 0.5)
        counted, is_query = ~options.is_skipped, rng.random(n) < 0.4
        given = np.where(is_query | (rng.random(n) < 0.3), -1, rng.integers(9, size=n))
        lowest = np.where(is_friend & (given >= 0), given, 99).min(axis=1)
        expected = np.where(is_query & (lowest < 99), lowest, given)
        problem = Problem.from_estimator(
            FriendsOfFriends(**params), X, RowArguments(**extras.arguments)
        )
        for _ in choices if kind in cases.NAMES else [None]:
            index = problem.index_linkable_points(workers := Workers(2))
            counts = index.count_friends(length, NO_MAX_COUNT, workers, options)
            assert_array_equal(
                counts[counted], (is_friend @ options.multiplicities)[counted], f"Case {seed}"
            )
            index.spread_lowest_labels(length, labels := given.astype(np.int32), is_query, workers)
            assert_array_equal(labels, expected, f"Case {seed}")
