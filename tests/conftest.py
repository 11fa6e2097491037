"""Define the fixtures and the marker that all test files share."""

import os
from pathlib import Path

import numpy as np
import pytest
from clusters import start_cluster

from sklearn_fof._kdtree import build

# Plots are drawn without a window.
os.environ.setdefault("MPLBACKEND", "Agg")

# The folder of public data sets, which are not part of the repository.
DATA = Path(os.environ.get("FOF_DATA", Path(__file__).resolve().parents[2] / "shared" / "data"))


def pytest_configure(config):
    """Register the marker here, since the tests may be run without ``pyproject.toml``."""
    config.addinivalue_line("markers", "quick: part of the subset that runs in under a minute")


@pytest.fixture
def rng():
    """Return a random generator that starts from the same seed in every test."""
    return np.random.default_rng(0)


@pytest.fixture
def public_data():
    """Return a function that loads a public data set by name, as a dict of arrays.

    That function skips the test if there is no data folder. A name that is missing from the folder
    is an error, so that a misspelt one cannot skip a test for ever.
    """

    def load(name):
        if not DATA.is_dir():
            pytest.skip("The public data is not here; FOF_DATA names its folder.")
        with np.load(DATA / f"{name}.npz") as stored:
            return dict(stored)

    return load


@pytest.fixture
def small_subtrees(monkeypatch):
    """Build the kd-tree of a few hundred points as if they were millions.

    A large input is sorted into many subtrees, which are built and linked as separate tasks and
    then linked to each other. With this fixture, a subtree has about 64 points. The test ends in an
    error unless that split a tree which would otherwise have been a single subtree.
    """
    usual_limit, build_subtrees, counts = build.SUBTREE_COORDINATES, build.build_subtrees, []

    def count_subtrees(points, order, scales, roots, workers):
        if len(points) * len(order) <= usual_limit:
            counts.append(len(roots))
        return build_subtrees(points, order, scales, roots, workers)

    monkeypatch.setattr(build, "SUBTREE_COORDINATES", 1)
    monkeypatch.setattr(build, "build_subtrees", count_subtrees)
    yield
    assert max(counts, default=0) > 1, "small_subtrees did not split any tree."


@pytest.fixture(scope="module")
def cluster():
    """Yield a local Dask cluster, which the tests of one file share."""
    with start_cluster() as cluster:
        yield cluster


@pytest.fixture
def workers(cluster):
    """Yield a Dask client, and send all of the test's Dask computations to its worker processes."""
    with pytest.importorskip("distributed").Client(cluster) as client:
        assert pytest.importorskip("dask.base").get_scheduler() == client.get
        yield client
