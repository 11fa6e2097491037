"""Test gyration tensors, `unwrap_groups`, and catalogues in triclinic cells and on the sphere.

A triclinic cell is a matrix with a lattice vector in each row, where a row of zeros stands for a
direction that is not periodic. A group is *intact* if its points lie together, and are not spread
over several periodic images. It *spans the box* if it goes all the way round the cell.
"""

import numpy as np
import oracle
import pytest
from instruments import spy_on
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_fof import FriendsOfFriends, group_catalog, unwrap_groups
from sklearn_fof._catalog import unwrap_mst

pytestmark = pytest.mark.quick

CELL = np.array([[10.0, 0, 0], [4, 9, 0], [-3, 4, 8]])

# Each entry is a boxsize, and short vectors that generate its lattice. "skewed" is the lattice of
# CELL in a basis of long, nearly parallel vectors, and "slab" is periodic in two directions only.
BOXES = {
    "open": (None, np.zeros((3, 3))),
    "orthorhombic": ([10, 9, None], np.diag([10.0, 9, 0])),
    "triclinic": (CELL, CELL),
    "skewed": ([[1, 0, 0], [30, 1, 0], [-9, 7, -1]] @ CELL, CELL),
    "slab": (CELL * [[0], [1], [1]],) * 2,
}


def scattered_groups(rng, vectors):
    """Draw 13 groups, of which one is a rod that is longer than half the box.

    Return the intact points, their labels, and the same points with each moved to a random periodic
    image in the lattice of ``vectors``.
    """
    labels = np.repeat(np.arange(12), rng.integers(1, 30, 12))
    intact = rng.normal(0, 9, (12, 3))[labels] + rng.normal(0, [0.2, 0.4, 0.6], (len(labels), 3))
    intact = np.vstack([intact, np.outer(np.linspace(-0.3, 0.4, 40), [10, 1, 0])])
    labels = np.append(labels, [20] * 40)
    return intact, labels, intact + rng.integers(-3, 4, intact.shape) @ vectors


def assert_lattice_translations(moves, vectors):
    """Assert that each of the ``moves`` is an integer combination of the lattice's ``vectors``."""
    assert_allclose(np.round(moves @ np.linalg.pinv(vectors)) @ vectors, moves, atol=1e-10)


@pytest.mark.parametrize("name", BOXES)
def test_groups_are_measured_in_one_piece(name, rng):
    boxsize, vectors = BOXES[name]
    intact, labels, X = scattered_groups(rng, vectors)
    mass = rng.random(len(X))
    catalog = group_catalog(X, labels, mass=mass, boxsize=boxsize, shapes=True)
    assert catalog.label.tolist() == [*range(12), 20]
    for row, label in enumerate(catalog.label):
        x, weights = intact[labels == label], mass[labels == label]
        x = x - (center := np.average(x, 0, weights))
        assert_lattice_translations(catalog.center[row] - center, vectors)
        assert_allclose(catalog.radius[row], np.linalg.norm(x, axis=1).max(), atol=1e-12)
        assert_allclose(catalog.gyration_tensor[row], x.T * weights @ x / weights.sum(), atol=1e-12)
    tensors = catalog.gyration_tensor
    assert_allclose(np.trace(tensors, axis1=1, axis2=2), catalog.gyration_radius**2)
    assert_array_equal(tensors, tensors.transpose(0, 2, 1))
    assert not catalog.spans_box.any()


@pytest.mark.parametrize("name", BOXES)
def test_unwrapped_groups_lie_around_their_centres(name, rng):
    """The last two rows are noise, which must stay as it is, even if it is NaN."""
    boxsize, vectors = BOXES[name]
    intact, labels, X = scattered_groups(rng, vectors)
    X, labels = np.vstack([X, [[np.nan, 1, 2], [99, 99, 99]]]), np.append(labels, [-1, -2])
    X.flags.writeable = False
    unwrapped = unwrap_groups(X, labels, boxsize=boxsize)
    assert_array_equal(unwrapped[-2:], X[-2:])
    assert_lattice_translations((unwrapped - X)[:-2], vectors)
    catalog = group_catalog(X, labels, boxsize=boxsize)
    assert catalog.label.tolist() == [*range(12), 20]
    for label, center in zip(catalog.label, catalog.center, strict=True):
        x = intact[(rows := np.flatnonzero(labels == label))]
        assert_allclose(unwrapped[rows], center + x - x.mean(axis=0), atol=1e-10)
    assert_array_equal(unwrap_groups(unwrapped, labels, boxsize=boxsize), unwrapped)


@pytest.mark.parametrize("name", ["triclinic", "skewed", "slab"])
@pytest.mark.parametrize("origin", [0, -0.5])
def test_centres_lie_in_the_cell_where_the_points_do(name, origin, rng):
    cell = BOXES[name][0]
    X = ((rng.random((400, 3)) + origin) @ cell).astype(np.float32)
    fof = FriendsOfFriends(0.4, boxsize=cell).fit(X)
    fractional = (fof.cluster_centers_ @ np.linalg.pinv(cell))[:, cell.any(axis=1)]
    assert origin - 1e-9 <= fractional.min() and fractional.max() < origin + 1
    assert_allclose(group_catalog(X, fof.labels_, boxsize=cell).center, fof.cluster_centers_)


# In each of these cells, the shortest lattice vector has length 10. So a ball of diameter below 10
# touches none of its images, although it may be wider than the distance between opposite faces.
ROUND_CELLS = {
    "dodecahedron": np.array([[10, 0, 0], [0, 10, 0], [5, 5, 50**0.5]]),
    "octahedron": 10 / 3**0.5 * (1 - 2 * np.eye(3)),
    "hexagonal slab": np.array([[10, 0, 0], [5, 75**0.5, 0], [0, 0, 0]]),
}


@pytest.mark.parametrize("name", ROUND_CELLS)
def test_a_group_that_touches_no_image_is_unwrapped(name, rng, monkeypatch):
    """The shells cross every plane of the lattice, and the pairs and chains lie in any direction.

    No cut along a face of the cell would leave such a shell intact. Small batches make sure that
    the groups are shared out among several.
    """
    radii = spy_on(
        monkeypatch,
        unwrap_mst,
        "unwrap_within",
        lambda points, groups, lattice, radius: radius,
    )
    monkeypatch.setattr(unwrap_mst, "POINTS_PER_BATCH", 500)
    cell, shell = ROUND_CELLS[name], rng.standard_normal((6000, 3))
    shell /= np.linalg.norm(shell, axis=1, keepdims=True)
    ends = shell[:120] * rng.uniform(0.1, 4.9, (120, 1))
    parts = [shell * 4.4, shell * 3.8, *(np.outer([0, 1], end) for end in ends)]
    parts += [np.outer(np.linspace(0, 8, 17), direction) for direction in shell[:30]]
    labels = np.repeat(np.arange(len(parts)), list(map(len, parts)))
    intact = np.vstack(parts) + rng.normal(0, 20, (len(parts), 3))[labels]
    order = rng.permutation(len(intact))
    intact, labels = intact[order], labels[order]
    X = intact + rng.integers(-2, 3, intact.shape) @ cell
    catalog = group_catalog(X, labels, boxsize=cell)
    # Each batch begins with one search at the initial radius.
    assert radii.count(radii[0]) > 1
    centers = np.array([intact[labels == k].mean(axis=0) for k in range(len(parts))])
    offsets = unwrap_groups(X, labels, boxsize=cell) - catalog.center[labels]
    assert_allclose(offsets, intact - centers[labels], atol=1e-9)
    assert_allclose(catalog.gyration_radius, [part.var(axis=0).sum() ** 0.5 for part in parts])
    assert not catalog.spans_box.any()
    fof = FriendsOfFriends(0.8, boxsize=cell).fit(X[labels == 0])
    assert_allclose(fof.cluster_centers_, catalog.center[:1])


@pytest.mark.parametrize("name", ROUND_CELLS)
def test_a_membrane_spans_its_cell_and_keeps_its_thickness(name, rng):
    """The least eigenvalue of the tensor is the variance across the membrane, which is 0.1**2."""
    cell = ROUND_CELLS[name]
    X = rng.random((3000, 2)) @ cell[:2] + rng.normal(0, 0.1, (3000, 3))
    catalog = group_catalog(X, np.zeros(3000, int), boxsize=cell, shapes=True)
    assert catalog.spans_box.tolist() == [True]
    assert_allclose(np.linalg.eigvalsh(catalog.gyration_tensor[0])[0], 0.01, rtol=0.1)


def test_a_line_along_a_lattice_vector_spans_the_cell_but_its_parts_do_not():
    X = np.outer(np.arange(50) / 50, CELL[1]) + 1
    assert group_catalog(X, np.arange(50) // 30, boxsize=CELL).spans_box.tolist() == [False] * 2
    assert group_catalog(X, [0] * 50, boxsize=CELL).spans_box.tolist() == [True]


def test_tensors_are_columns_only_on_request(rng):
    pytest.importorskip("pandas")
    X, labels = rng.random((9, 2)), np.arange(9) // 3
    without, with_tensors = (group_catalog(X, labels, shapes=shapes) for shapes in (False, True))
    assert without.gyration_tensor is None
    added = with_tensors.to_frame().drop(columns=without.to_frame().columns)
    assert list(added) == [f"gyration_tensor_{i}_{j}" for i in (0, 1) for j in (0, 1)]
    assert_array_equal(added, with_tensors.gyration_tensor.reshape(3, 4))


@pytest.mark.parametrize("options", [{}, {"boxsize": [[2, 0], [1, 2]]}, {"metric": "haversine"}])
@pytest.mark.parametrize("n_rows", [0, 3])
def test_there_may_be_no_groups(options, n_rows):
    X, labels = np.ones((n_rows, 2)), np.full(n_rows, -1)
    assert group_catalog(X, labels, shapes=True, **options).gyration_tensor.shape == (0, 2, 2)
    assert_array_equal(unwrap_groups(X, labels, boxsize=options.get("boxsize")), X)


@pytest.mark.parametrize("west", [0, -np.pi])
@pytest.mark.parametrize("width", [1e-9, 0.05, 2])
def test_the_catalogue_on_the_sphere(west, width, rng):
    """Groups lie at longitudes 0 and pi, where either convention wraps, and on the north pole.

    Longitudes run from ``west`` to ``west + 2 * pi``. The last group is a single point.
    """
    labels = np.repeat(np.arange(5), [30, 20, 20, 9, 1])
    vectors = np.array([[1, 0, 0], [-1, 0, 0], [0, 0, 1], [0.6, 0, -0.8], [0, 1, 0]])[labels]
    x, y, z = (vectors + rng.normal(0, width, vectors.shape)).T
    longitude = (np.arctan2(y, x) - west) % (2 * np.pi) + west
    X, mass = np.column_stack([np.arctan2(z, np.hypot(x, y)), longitude]), rng.random(len(x))
    catalog = group_catalog(X, labels, mass=mass, velocity=X, metric="haversine", shapes=True)
    assert np.all((catalog.center[:, 1] >= west) & (catalog.center[:, 1] < west + 2 * np.pi))
    for k in range(5):
        weights, units = mass[labels == k], np.column_stack([x, y, z])[labels == k]
        a, b, c = weights @ (units / np.linalg.norm(units, axis=1, keepdims=True))
        center = [[np.arctan2(c, np.hypot(a, b)), np.arctan2(b, a)]]
        assert oracle.distances(center, catalog.center[[k]], "haversine") < 1e-13
        angles = oracle.distances(center, X[labels == k], "haversine")[0]
        rms = np.average(angles**2, weights=weights) ** 0.5
        assert_allclose(catalog.radius[k], angles.max(), atol=1e-13)
        assert_allclose(catalog.gyration_radius[k], rms, atol=1e-13)
        assert_allclose(np.trace(catalog.gyration_tensor[k]) ** 0.5, rms, atol=1e-13)
        assert_allclose(catalog.velocity[k], np.average(X[labels == k], 0, weights))
    assert catalog.radius[4] == 0 and not catalog.spans_box.any()


def test_a_tensor_on_the_sphere_is_north_then_east():
    X = [[0.5, 3], [0.7, 3], [0, -0.2], [0, 0.2]]
    tensors = group_catalog(X, [0, 0, 1, 1], metric="haversine", shapes=True).gyration_tensor
    assert_allclose(tensors, [np.diag([0.01, 0]), np.diag([0, 0.04])], atol=1e-15)


@pytest.mark.parametrize(
    ("X", "options", "message"),
    [
        ([[0, 0]], {"metric": "cosine"}, "metric must be one of 'euclidean', 'haversine'"),
        ([[0, 0]], {"metric": "haversine", "boxsize": 1}, "boxsize cannot be combined with metric"),
        ([[0, 0, 0]], {"metric": "haversine"}, "needs X to have 2 columns"),
        ([[50, 0]], {"metric": "haversine"}, "np.radians"),
        ([[0, 0]], {"shapes": "yes"}, "shapes must be True or False"),
        ([[1e200], [-1e200]], {"shapes": True}, "X is so large"),
    ],
)
def test_bad_requests_are_refused(X, options, message):
    with pytest.raises(ValueError, match=message):
        group_catalog(X, [0] * len(X), **options)


def test_unwrapping_checks_its_input():
    with pytest.raises(ValueError, match="labels must have one value for each"):
        unwrap_groups([[0.0]], [0, 0], boxsize=1)
    with pytest.raises(ValueError, match="X contains NaN"):
        unwrap_groups([[np.nan]], [0], boxsize=1)
