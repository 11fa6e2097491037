import os
from pathlib import Path

import numpy as np
import pytest
from clusters import start_cluster

from sklearn_fof._kdtree import build as tree

os.environ.setdefault("MPLBACKEND", "Agg")

DATA = Path(os.environ.get("FOF_DATA", Path(__file__).resolve().parents[2] / "shared" / "data"))


def pytest_configure(config):
    config.addinivalue_line("markers", "quick: part of the subset that runs in under a minute")


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def public_data():
    def load(name):
        if not (DATA / f"{name}.npz").exists():
            pytest.skip("The public data is not here; FOF_DATA names its folder.")
        with np.load(DATA / f"{name}.npz") as stored:
            return dict(stored)

    return load


@pytest.fixture
def small_subtrees(monkeypatch):
    """Make a few hundred points take the path of millions: a sorted top and many subtrees."""
    monkeypatch.setattr(tree, "SUBTREE_COORDINATES", 1)


@pytest.fixture(scope="module")
def cluster():
    with start_cluster() as cluster:
        yield cluster


@pytest.fixture
def workers(cluster):
    with pytest.importorskip("distributed").Client(cluster) as client:
        yield client
