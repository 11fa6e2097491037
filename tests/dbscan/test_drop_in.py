"""Test that `DBSCAN` has scikit-learn's interface, and accepts the input that it accepts."""

import importlib.util
import inspect
import os
import pickle
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
from mistakes import warnings_of
from numpy.testing import assert_array_equal
from scipy import sparse
from sklearn import cluster, config_context
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

from sklearn_fof import DBSCAN, dbscan

# This plugin makes scikit-learn's tests import this package's class and function.
SWAP_IMPORT = """
import sklearn.cluster, sklearn_fof
from sklearn.conftest import *

sklearn.cluster.DBSCAN, sklearn.cluster.dbscan = sklearn_fof.DBSCAN, sklearn_fof.dbscan

def pytest_runtest_setup(item):
    assert (item.module.DBSCAN, item.module.dbscan) == (sklearn_fof.DBSCAN, sklearn_fof.dbscan)
"""


@parametrize_with_checks([DBSCAN()])
def test_estimator_checks(estimator, check):
    check(estimator)


def test_the_installed_tests_of_scikit_learn_pass(tmp_path):
    (tmp_path / "swap_import.py").write_text(SWAP_IMPORT)
    (tmp_path / "pytest.ini").write_text("[pytest]\n")
    tests = importlib.util.find_spec("sklearn.cluster.tests.test_dbscan").origin
    options = ["-c", "pytest.ini", "--noconftest", "-p", "swap_import", "-p", "no:cacheprovider"]
    result = subprocess.run(
        [sys.executable, "-m", "pytest", "-q", *options, tests],
        cwd=tmp_path,
        env=os.environ | {"PYTHONDONTWRITEBYTECODE": "1"},
        capture_output=True,
        text=True,
    )
    assert result.returncode == 0, result.stdout + result.stderr
    assert "skipped" not in result.stdout


@pytest.mark.parametrize("name", ["__init__", "fit", "fit_predict", None])
def test_the_signatures_are_those_of_scikit_learn(name):
    def describe(function):
        return [
            (p.name, p.kind, p.default) for p in inspect.signature(function).parameters.values()
        ]

    both = (
        (getattr(DBSCAN, name), getattr(cluster.DBSCAN, name)) if name else (dbscan, cluster.dbscan)
    )
    assert describe(both[0]) == describe(both[1])


def frame_with_timestamps(X):
    frame = pytest.importorskip("pandas").DataFrame(X, columns=["a", "b"])
    return frame.assign(time=2**60 + 1 + (np.arange(len(X)) % 2) * 2**20)


def with_units(X):
    return X * pytest.importorskip("astropy.units").m


def as_dask_array(X):
    return pytest.importorskip("dask.array").from_array(X)


@pytest.mark.parametrize(
    ("convert", "params", "message"),
    [
        (lambda X: (4 * X).astype(int) + 2**53, {}, "float64 would round"),
        (lambda X: (4 * X).astype(int) + 2**53, {"metric": "hamming"}, "float64 would round"),
        (lambda X: sparse.csr_matrix((4 * X).astype(int) * (2**53 + 1)), {}, "would round"),
        (frame_with_timestamps, {}, "float64 would round"),
        (lambda X: np.ma.masked_greater(X, 3), {}, "masked entries"),
        (with_units, {}, "carries units"),
        (as_dask_array, {}, "Dask collection"),
        (lambda X: X, {"metric_params": {"p": 1}, "algorithm": "brute"}, "is ignored"),
        (lambda X: X, {"metric": "cosine", "eps": 2}, "eps is 2, but no distance"),
        (
            lambda X: X,
            {"metric": lambda a, b: -(a @ b) / 4 + 1, "algorithm": "brute"},
            "returned -",
        ),
        (
            lambda X: X,
            {"metric": lambda a, b: np.nan if a[0] + b[0] > 6 else 0, "algorithm": "brute"},
            "returned nan",
        ),
        (lambda X: np.triu(X @ X.T), {"metric": "precomputed"}, "only one side"),
    ],
)
def test_a_likely_mistake_gets_a_warning_and_the_labels_of_scikit_learn(
    convert, params, message, rng
):
    X, model = convert(4 * rng.random((80, 2))), DBSCAN(**params)
    [warning] = warnings_of(model.fit, X)
    assert message in warning
    theirs = cluster.DBSCAN(**params)
    with pytest.warns() as _:  # noqa: PT031
        theirs.fit(X)
        model.fit(X)
    assert_array_equal(model.labels_, theirs.labels_)


@pytest.mark.parametrize(
    "convert",
    [
        np.ndarray.tolist,
        lambda X: X.astype(object),
        lambda X: X.astype(str).astype(object),
        lambda X: X.astype(np.float16),
        lambda X: X.astype(np.longdouble),
        lambda X: X.astype(">f8"),
        lambda X: X.astype(np.uint8),
        lambda X: X > 1,
        lambda X: X.astype(int).astype("M8[s]"),
        lambda X: X[::-1, ::-1],
        lambda X: X[:1],
        lambda X: sparse.dok_matrix(X),
        lambda X: pytest.importorskip("pandas").DataFrame(X, columns=["a", "b"]),
        lambda X: pytest.importorskip("polars").DataFrame(X, schema=["a", "b"]),
    ],
)
def test_other_forms_of_input_give_the_attributes_of_scikit_learn(convert, rng):
    X = convert(4 * rng.random((80, 2)))
    ours, theirs = DBSCAN().fit(X), cluster.DBSCAN().fit(X)
    assert vars(ours).keys() == vars(theirs).keys()
    assert_array_equal(ours.labels_, theirs.labels_)
    assert ours.components_.dtype == theirs.components_.dtype


@pytest.mark.parametrize(
    ("params", "weights", "message"),
    [
        ({"eps": 0}, None, "eps must be a finite number above 0"),
        ({"eps": np.inf}, None, "eps must be"),
        ({"min_samples": 2.5}, None, "min_samples must be an integer"),
        ({"algorithm": "fast"}, None, "algorithm must be one of"),
        ({"leaf_size": 0}, None, "leaf_size must be"),
        ({"p": -1}, None, "p must be"),
        ({"n_jobs": 0}, None, "n_jobs must be"),
        ({"metric": "nearness"}, None, "metric must be one of"),
        ({"metric_params": [1]}, None, "metric_params must be a dict"),
        ({"metric": "precomputed"}, None, "needs X to be square"),
        ({"metric": "haversine"}, None, "needs X to have 2 columns"),
        ({"metric": "mahalanobis"}, None, "cannot be estimated from X"),
        ({}, [1, 2], "sample_weight must have one value for each of the 4 rows"),
        ({}, np.ones((4, 1)), "sample_weight must have one value"),
        ({}, [1, 1, np.nan, 1], "sample_weight contains NaN"),
        ({}, [0, 0, 0, 0], "sample_weight must hold at least one weight that is not zero"),
    ],
)
def test_bad_input_is_named_and_leaves_the_estimator_unfitted(params, weights, message):
    model = DBSCAN(**params)
    with pytest.raises(ValueError, match=message):
        model.fit(np.ones((4, 3)), sample_weight=weights)
    assert vars(model) == model.get_params()


def test_a_graph_with_an_index_out_of_range_is_refused():
    graph = sparse.csr_matrix(np.ones((3, 3)))
    graph.indices[4] = 99
    with pytest.raises(ValueError, match="X is not a valid sparse matrix"):
        DBSCAN(metric="precomputed").fit(graph)


def test_weights_are_routed_unchanged_and_the_request_is_pickled(rng):
    X, weights = rng.random((200, 2)), rng.integers(0, 3, 200) / 3
    X.flags.writeable = weights.flags.writeable = False
    expected = DBSCAN(0.3, min_samples=2).fit(StandardScaler().fit_transform(X), None, weights)
    with config_context(enable_metadata_routing=True):
        scaler = StandardScaler().set_fit_request(sample_weight=False)
        model = DBSCAN(0.3, min_samples=2).set_fit_request(sample_weight=True)
        pipeline = pickle.loads(pickle.dumps(make_pipeline(scaler, model)))
        assert_array_equal(pipeline.fit_predict(X, sample_weight=weights), expected.labels_)
    assert not np.shares_memory(DBSCAN(min_samples=1).fit(X).components_, X)


@pytest.mark.parametrize(("metric", "n_features"), [("euclidean", 2), ("cosine", 40)])
@pytest.mark.parametrize("lowest_weight", [1, -1])
def test_memory_does_not_grow_with_the_pairs(metric, n_features, lowest_weight, rng):
    """Every point has thousands of neighbours, which as lists would take over 100 MB."""
    X, weights = rng.random((6000, n_features)), rng.integers(lowest_weight, 4, 6000)
    model = DBSCAN(0.6 if n_features == 2 else 0.27, min_samples=4000, metric=metric)
    tracemalloc.start()
    model.fit(X, sample_weight=weights)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert 0 < len(model.core_sample_indices_) < len(X)
    assert peak < 40e6
