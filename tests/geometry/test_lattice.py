"""Test the reduction of a triclinic cell, and the images of points in it, against enumeration.

A cell has one vector to a row. An image of a point is that point moved by whole multiples of them.
The reduced cell is the cell of the same lattice that has the shortest vectors.
"""

import itertools

import numpy as np
import oracle
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist

from sklearn_fof._geometry.lattice import Lattice
from sklearn_fof._geometry.lattice_reduction import minkowski_reduction

pytestmark = pytest.mark.quick

CELLS = {
    "triangular": np.array([[10.0, 0, 0], [4, 9, 0], [-3, 4, 8]]),
    "sheared": np.array([[10.0, 0, 0], [17, 6, 0], [-14, 9, 7]]),
    # No vector gets shorter by adding one other, but each does by adding both.
    "obtuse": np.array([[10.0, 0, 1], [-5, 9, 1], [-4, -9, 1]]),
    "slab": np.array([[10.0, 0, 0], [0, 0, 0], [-13, 4, 8]]),
}

# A change of basis with determinant 1, which makes a cell's vectors nearly parallel.
SHEAR = np.array([[1, 0, 0], [10**5, 1, 0], [-777, 10**4, 1]], object)


def successive_minima(cell):
    """Return the squared lengths of the shortest three independent vectors of a lattice."""
    vectors = np.array(list(itertools.product(range(-5, 6), repeat=3))) @ cell
    chosen = []
    for vector in vectors[np.argsort((vectors**2).sum(axis=1))]:
        if len(chosen) < 3 and np.linalg.matrix_rank([*chosen, vector]) > len(chosen):
            chosen.append(vector)
    return [vector @ vector for vector in chosen]


def assert_are_lattice_vectors(offsets, cell):
    """Assert that each offset is a sum of whole multiples of the cell's vectors."""
    assert_allclose(np.round(offsets @ np.linalg.pinv(cell)) @ cell, offsets, atol=1e-9)


@pytest.mark.parametrize("name", ["triangular", "sheared", "obtuse"])
def test_reduction_finds_the_shortest_basis(name):
    """In three dimensions, the shortest independent vectors of a lattice are a basis of it."""
    sheared = SHEAR @ CELLS[name].astype(int).astype(object)
    reduced = np.array(minkowski_reduction(sheared.tolist()), object) @ sheared
    assert sorted((reduced**2).sum(axis=1)) == successive_minima(CELLS[name])
    assert_allclose(abs(np.linalg.det(reduced.astype(float))), abs(np.linalg.det(CELLS[name])))


@pytest.mark.parametrize("name", CELLS)
def test_wrapping_moves_points_into_the_reduced_cell_by_lattice_vectors(name, rng):
    lattice, X = Lattice(CELLS[name], np.ones(3)), rng.normal(0, 100, (200, 3))
    wrapped = lattice.wrap(X)
    assert_are_lattice_vectors(wrapped - X, CELLS[name])
    fractional = wrapped @ np.linalg.pinv(lattice.vectors)
    assert fractional.min() >= 0 and fractional.max() <= 1


@pytest.mark.parametrize("name", CELLS)
@pytest.mark.parametrize("length", [3, 1e9])
def test_images_include_every_minimum_image_within_the_length(name, length, rng):
    cell, scales = CELLS[name], np.array([1, 0.5, 2])
    lattice = Lattice(cell, scales)
    points, queries = lattice.wrap(rng.normal(0, 5, (100, 3))).reshape(2, 50, 3)
    images, rows = lattice.images(points, length)
    assert_array_equal(images[:50], points)
    assert_are_lattice_vectors(images - points[rows], cell)
    to_images = cdist(queries / scales, images / scales)
    found = np.column_stack([to_images[:, rows == row].min(axis=1) for row in range(50)])
    expected = oracle.distances(queries, points, boxsize=cell, feature_scale=scales)
    near = expected <= length
    assert np.any(near & (to_images[:, :50] > expected + 1e-9)), "No pair is near across a face."
    assert_allclose(found[near], expected[near])
