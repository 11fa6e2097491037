"""Test `friends_of_friends_linkage`, the single-linkage hierarchy, against SciPy and the oracle."""

import numpy as np
import oracle
import pytest
from instruments import spy_on, traced_memory
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.cluster import hierarchy
from scipy.spatial.distance import cdist, pdist
from sklearn.neighbors import radius_neighbors_graph

from sklearn_fof import friends_of_friends, friends_of_friends_linkage
from sklearn_fof._index import selection
from sklearn_fof._index.kdtree import KDTreeIndex
from sklearn_fof.datasets import make_halos


def with_edges(X, **params):
    """Return the linkage matrix, and the edges of the minimum spanning tree."""
    return friends_of_friends_linkage(X, return_edges=True, **params)


@pytest.mark.parametrize("metric", ["euclidean", "cityblock", "cosine", "canberra", "correlation"])
@pytest.mark.parametrize("d", [4, 50])
def test_the_linkage_equals_scipy(metric, d, rng):
    X = rng.standard_normal((1200, d))
    ours = friends_of_friends_linkage(X, metric=metric, n_jobs=2)
    assert_allclose(ours, hierarchy.linkage(X, "single", metric), rtol=1e-9, atol=1e-14)


def test_scipy_reads_the_linkage(rng):
    X = rng.random((200, 2))
    linkage = friends_of_friends_linkage(X)
    assert hierarchy.is_valid_linkage(linkage) and hierarchy.is_monotonic(linkage)
    assert sorted(hierarchy.dendrogram(linkage, no_plot=True)["leaves"]) == list(range(200))
    assert_allclose(hierarchy.cophenet(linkage), hierarchy.cophenet(hierarchy.single(pdist(X))))


def test_the_edges_equal_the_published_tree_of_arborx(public_data):
    data = public_data("arborx_mst_golden")
    linkage, edges = with_edges(data["X"])
    assert sorted(edges.tolist()) == sorted(np.sort(data["mst_edges"]).tolist())
    assert_allclose(linkage[:, 2], np.sort(data["mst_weights"]), rtol=1e-5)


@pytest.mark.parametrize("boxsize", [None, 1])
def test_cuts_of_a_large_hierarchy_equal_fits(boxsize):
    X = make_halos(200_000, random_state=0)[0]
    linkage = friends_of_friends_linkage(X, boxsize=boxsize, n_jobs=3)
    assert_array_equal(linkage, friends_of_friends_linkage(X, boxsize=boxsize))
    for length in linkage[[1000, 80_000], 2]:
        labels = oracle.numbered(hierarchy.fcluster(linkage, length, "distance"))
        assert_array_equal(labels, oracle.by_scipy(X, length * (1 + 1e-14), boxsize))
    for k in 150_000, 199_000, 199_997:
        assert friends_of_friends(X, linkage[k, 2], boxsize=boxsize).max() == len(X) - k - 2
        shorter = np.nextafter(linkage[k, 2], 0)
        assert friends_of_friends(X, shorter, boxsize=boxsize).max() == len(X) - k - 1


@pytest.mark.parametrize("metric", ["euclidean", "chebyshev", "sqeuclidean"])
def test_many_duplicates_of_a_lattice_merge_at_zero_and_one(metric, rng):
    X = rng.permutation(np.indices((3, 3, 20_000)).reshape(3, -1).T[:, :2]).astype(float)
    linkage = friends_of_friends_linkage(X, metric=metric, n_jobs=2)
    assert hierarchy.is_valid_linkage(linkage)
    assert_array_equal(linkage[:, 2], np.arange(len(X) - 1) >= len(X) - 9)
    assert_array_equal(linkage, friends_of_friends_linkage(X, metric=metric))


def test_real_data_with_duplicates_equals_the_oracle(public_data):
    X = public_data("mopsi_finland")["X"][:2500]
    oracle.assert_hierarchy(*with_edges(X), oracle.distances(X, X))


@pytest.mark.parametrize("d", [1, 3, 20])
@pytest.mark.usefixtures("small_subtrees")
def test_distances_over_hundreds_of_powers_of_ten(d, monkeypatch, rng):
    X = rng.standard_normal((300, d)) * 10.0 ** rng.choice([-280, -100, 0, 150, 290], (300, 1))
    matrix = np.hypot.reduce(abs(X[:, None] - X), axis=2)
    oracle.assert_hierarchy(*with_edges(X), matrix, 1e-14)
    # With 20 features the cost model does not choose the kd-tree, so force that too.
    monkeypatch.setattr(selection, "choose_index", lambda *_: "tree")
    trees = spy_on(monkeypatch, KDTreeIndex, "minimum_spanning_tree", lambda index, _: index.tree)
    oracle.assert_hierarchy(*with_edges(X), matrix, 1e-14)
    assert len(trees[0].subtrees) > 1


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.usefixtures("small_subtrees")
def test_distances_spread_beyond_the_range_of_the_prefilter(dtype, rng):
    X = (rng.standard_normal((1500, 3)) * 10 ** rng.uniform(-30, 30, (1500, 1))).astype(dtype)
    oracle.assert_hierarchy(*with_edges(X), oracle.distances(X, X))


def test_differences_that_overflow_float32(rng):
    X = (rng.choice([-3e38, 3e38], (200, 2)) * rng.uniform(0.8, 1, (200, 2))).astype(np.float32)
    oracle.assert_hierarchy(*with_edges(X), oracle.distances(X, X))


@pytest.mark.parametrize("form", [np.asarray, np.triu, sparse.csr_matrix])
def test_precomputed_distances_equal_the_oracle(form, rng):
    matrix = cdist(X := rng.random((900, 2)), X)
    oracle.assert_hierarchy(*with_edges(form(matrix), metric="precomputed", n_jobs=2), matrix)


def test_ties_in_a_matrix_give_the_same_edges_on_any_threads(rng):
    matrix = rng.integers(1, 400, (1500, 1500)).astype(float)
    linkage, edges = with_edges(matrix, metric="precomputed", n_jobs=3)
    oracle.assert_hierarchy(linkage, edges, matrix)
    assert_array_equal(edges, with_edges(matrix, metric="precomputed")[1])


def test_parts_of_a_graph_merge_at_infinity(rng):
    matrix = cdist(X := rng.random((300, 2)), X)
    graph = radius_neighbors_graph(X, 0.05, mode="distance")
    linkage, edges = with_edges(graph, metric="precomputed")
    oracle.assert_hierarchy(linkage, edges, np.where(matrix <= 0.05, matrix, np.inf), 1e-9)
    labels = hierarchy.fcluster(linkage, 1, "distance")
    assert_array_equal(oracle.numbered(labels), oracle.from_friends(matrix <= 0.05))


def test_a_callable_is_asked_both_ways(rng):
    def asymmetric(a, b):
        return abs(a - b).sum() * (1 + (a[0] < b[0]))

    X = rng.integers(12, size=(150, 2))
    oracle.assert_hierarchy(*with_edges(X, metric=asymmetric), cdist(X, X, asymmetric))


@pytest.mark.parametrize("metric", ["euclidean", "canberra", "jaccard", "precomputed"])
def test_one_and_two_points(metric):
    assert [part.shape for part in with_edges([[1.0]], metric=metric)] == [(0, 4), (0, 2)]
    linkage, edges = with_edges(1 - np.eye(2), metric=metric)
    assert (linkage[0, [0, 1, 3]].tolist(), edges.tolist()) == ([0, 1, 2], [[0, 1]])


@pytest.mark.parametrize("metric", ["euclidean", "canberra"])
def test_memory_is_linear_between_two_distant_clusters(metric, rng):
    X = 1 + rng.random((8000, 24)) * 1e-3 + (np.arange(8000) % 2)[:, None]
    with traced_memory() as traced:
        linkage = friends_of_friends_linkage(X, metric=metric)
    assert_allclose(linkage[-1, 2], cdist(X[::2], X[1::2], metric).min())
    assert traced.peak < 4000 * 4000 * 4  # That is four bytes for each pair between the clusters.


def test_verbose_names_the_stage(capsys):
    friends_of_friends_linkage(np.eye(3), verbose=True)
    assert "Building the minimum spanning tree" in capsys.readouterr().out


@pytest.mark.parametrize(
    "params",
    [
        *({"min_samples": 2}, {"linking_length": 1}, {"relative": True}, {"mode": "approximate"}),
        *({"min_cluster_size": 2}, {"attachable": [True] * 3}, {"return_edges": "yes"}),
        {"boxsize": -1},
    ],
)
def test_bad_parameters_are_refused(params):
    (name,) = params
    reason = "must be" if name in ("return_edges", "boxsize") else "does not apply"
    with pytest.raises(ValueError, match=f"{name} {reason}"):
        friends_of_friends_linkage(np.eye(3), **params)


def test_dask_is_refused():
    with pytest.raises(ValueError, match="X cannot be a Dask"):
        friends_of_friends_linkage(pytest.importorskip("dask.array").ones((3, 2)))
