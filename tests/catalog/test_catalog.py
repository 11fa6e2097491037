"""Test the columns of `group_catalog`, in open space and in orthorhombic periodic boxes.

A group *spans the box* if it goes all the way round a periodic axis.
"""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_fof import group_catalog

pytestmark = pytest.mark.quick


def catalog_of_one_group(x, **options):
    """Return the catalogue of a single group, whose points have the 1-D coordinates ``x``."""
    return group_catalog(np.c_[x], np.zeros(len(x), int), **options)


def test_columns_equal_their_definitions(rng):
    """Points are moved by whole periods, and the mean velocity is a million times its spread."""
    labels = rng.integers(-2, 40, 3000)
    unwrapped = rng.uniform(0, 10, (42, 3))[labels] + rng.uniform(-2, 2, (3000, 3))
    mass, velocity = rng.random(3000), rng.normal(1e6, 1, (3000, 3))
    X = unwrapped + [10, 10, 0] * rng.integers(-2, 3, (3000, 3))
    catalog = group_catalog(X, labels, mass=mass, velocity=velocity, boxsize=[10, 10, None])
    assert len(catalog) == 40 and not catalog.spans_box.any()
    for label in range(40):
        rows = np.flatnonzero(labels == label)
        center, bulk = (np.average(a[rows], 0, mass[rows]) for a in (unwrapped, velocity))
        r2, v2 = (np.square(a).sum(1) for a in (unwrapped[rows] - center, velocity[rows] - bulk))
        assert_array_equal(catalog.members(label), rows)
        assert catalog.size[label] == len(rows)
        assert_allclose(catalog.mass[label], mass[rows].sum())
        assert_allclose(catalog.center[label], [*center[:2] % 10, center[2]])
        assert_allclose(catalog.radius[label] ** 2, r2.max())
        assert_allclose(catalog.gyration_radius[label] ** 2, np.average(r2, 0, mass[rows]))
        assert_allclose(catalog.velocity[label], bulk)
        assert_allclose(catalog.velocity_dispersion[label] ** 2, np.average(v2, 0, mass[rows]))


@pytest.mark.parametrize("x", [[0.01, 0.99], [0.99, 0.01], [0.03, 0.97], [0.9, 0.1]])
def test_a_pair_across_the_boundary_is_centred_on_it(x):
    catalog = catalog_of_one_group(x, boxsize=1)
    assert_allclose([catalog.center[0, 0], catalog.radius[0]], [0, min(x)], atol=1e-15)


@pytest.mark.parametrize("n", [7, 61, 5000])
@pytest.mark.parametrize(("start", "stop"), [(0.1, 0.7), (0.65, 1.25), (0.3, 0.92)])
def test_a_group_longer_than_half_the_box(n, start, stop, rng):
    """Taking each point to its minimum image from one member could tear such a group apart."""
    catalog = catalog_of_one_group(rng.permutation(np.linspace(start, stop, n)) % 1, boxsize=1)
    assert_allclose(
        [catalog.center[0, 0], catalog.radius[0]], [(start + stop) / 2, (stop - start) / 2]
    )
    assert not catalog.spans_box[0]


def test_a_group_spans_the_box_unless_it_has_a_clear_gap(rng):
    for x in np.arange(10) / 10, np.arange(1000) / 1000, rng.random(300):
        assert catalog_of_one_group(x, boxsize=1).spans_box[0]
        assert not catalog_of_one_group(x).spans_box[0]
    assert not catalog_of_one_group(np.linspace(0, 0.95, 500), boxsize=1).spans_box[0]
    assert not catalog_of_one_group([0.2, 0.6], boxsize=1).spans_box[0]


def test_centres_are_weighted_by_mass_unless_it_is_zero():
    X = [[0, 2], [-0.1, 1.9]]
    assert_allclose(group_catalog(X, [0, 0], mass=[3, 4]).center, [[-0.0571, 1.9429]], atol=5e-5)
    massless = group_catalog(X, [0, 0], mass=0)
    assert_allclose([*massless.center[0], massless.mass[0]], [-0.05, 1.95, 0])


@pytest.mark.parametrize("unit", [1e-300, 1e300])
def test_extreme_magnitudes(unit):
    """The square of a coordinate, or its product with a mass, would underflow or overflow."""
    catalog = catalog_of_one_group(np.array([1, 3]) * unit, mass=unit)
    assert_allclose([catalog.center[0, 0], catalog.gyration_radius[0]], [2 * unit, unit])


def test_float32_is_summed_in_float64():
    """A float32 sum of a million values near 1e6 would lose the offset of their mean."""
    x = np.tile(np.float32([1e6, 1e6 + 0.125]), 500_000)
    catalog = catalog_of_one_group(x, mass=np.full(len(x), 0.1, np.float32))
    assert_allclose(catalog.center[0] - 1e6, 0.0625)
    assert_allclose(catalog.mass, 1e6 * float(np.float32(0.1)), rtol=1e-9)


@pytest.mark.parametrize("big", [3, 10**15])
def test_labels_with_gaps(big):
    """The label 10**15 is too large to index a table of all labels."""
    catalog = group_catalog(np.c_[[0, 1, 2, 3]], [big, -1, 1, big])
    assert (catalog.label.tolist(), catalog.size.tolist()) == ([1, big], [1, 2])
    assert catalog.members(big).tolist() == [0, 3]
    for missing in -1, 0, 2, 10**30, 1.0:
        with pytest.raises(ValueError, match=r"^label (.* is not a group|must be an integer)"):
            catalog.members(missing)


def test_noise_alone_gives_an_empty_catalogue():
    assert group_catalog(np.eye(2), [-1, -1], boxsize=3).center.shape == (0, 2)


def test_to_frame_has_a_column_for_each_axis():
    pytest.importorskip("pandas")
    frame = group_catalog([[0, 1], [2, 1]], [5, 5], velocity=[[1], [5]]).to_frame()
    assert frame.loc[5].to_dict() == {
        **{"size": 2, "mass": 2, "center_0": 1, "center_1": 1, "radius": 1, "gyration_radius": 1},
        **{"velocity_0": 3, "velocity_dispersion": 2, "spans_box": False},
    }


@pytest.mark.parametrize(
    ("name", "values"),
    {
        "labels": [[0], [0.5, 1], [True, False], [[0, 0]]],
        "mass": [[1, -1], [1, np.nan], [1], 1.7e308],
        "velocity": [[1, 2], [[1]], [[1], [np.inf]]],
        "boxsize": [0, [1]],
        "X": [[[-1.7e308], [1.7e308]]],
    }.items(),
)
def test_errors_name_the_argument(name, values):
    for value in values:
        with pytest.raises(ValueError, match=f"^(Input )?{name} "):
            group_catalog(**{"X": np.eye(2), "labels": [0, 0], name: value})
