"""Compute the attributes ``images_`` and ``wraps_`` from the training data of a periodic fit.

An *image* of a point is that point moved by a *shift*, a whole number of each period. A *link*
joins a core point to any image of a core point within the linking length. A group *wraps* if links
lead from a point to another image of that point. This is the test of Newman and Ziff (2001).

The fit's kd-tree is linked again as if space were open, which divides each group into *pieces*. The
few links that cross a face then join the pieces in a `PeriodicUnionFind`, which finds each piece's
shift. A core point's *position* is its place in the tree, and ``tree.order`` gives its number among
the core points. The tree of a rectangular box holds its points wrapped into that box, so until the
last step, shifts count from there.
"""

import numpy as np

from .._geometry.lattice import FAR
from .._geometry.periodic_basis import BoxBasis, CellBasis, PeriodicBasis, TooFar
from .._graph.periodic_union_find import Percolation, PeriodicUnionFind
from .._graph.segments import factorize
from .._index.kdtree import KDTreeIndex
from .._index.periodic_links import LinkSearch, find_boundary_layer
from .._kdtree.link import link_tree
from .._kernels.common.pair_buffer import FIRST, SECOND
from .._runtime.blas import one_blas_thread
from .._runtime.parallel import Workers, batches
from .._runtime.thread_pool import shared_thread_pool
from .._validation.parameters import check_threads
from .._validation.types import UserInput
from .training_data import TrainingData


class NotConnected(Exception):
    """The links do not connect each group, so the fit had others that it did not keep."""


def percolation_of(training: TrainingData, name: str, n_jobs: UserInput) -> Percolation:
    """Return both attributes, computing them once. Any `AttributeError` is about ``name``."""
    if not training.metric.is_periodic:
        raise AttributeError(f"There is no {name}, because the fit had no periodic boxsize.")
    if not training.is_exact:
        raise AttributeError(
            f"There is no {name}, because the fit had mode='approximate', which does not say which "
            "pairs it linked. Fit with mode='exact'."
        )
    if training.percolation is None:
        try:
            with shared_thread_pool(), one_blas_thread():
                training.percolation = measure_percolation(training, Workers(check_threads(n_jobs)))
        except TooFar:
            raise AttributeError(
                f"There is no {name}, because a point lies {FAR:.0e} periods or more from the box. "
                "Move the points nearer to it, and fit again."
            ) from None
        except NotConnected:
            raise AttributeError(
                f"There is no {name}, because friends alone do not connect the groups. The fit was "
                "probably stored by an older release, which did not keep must_link. Fit again."
            ) from None
    return training.percolation


def measure_percolation(training: TrainingData, workers: Workers) -> Percolation:
    """Return the shift of every row, and whether each group wraps, in the user's columns."""
    metric, labels = training.metric, training.labels
    n_groups, n_features = training.centers_shape
    result = Percolation(
        np.zeros((len(labels), n_features), np.int64), np.zeros((n_groups, n_features), bool)
    )
    if not n_groups:
        return result
    index = training.core_index(workers)
    assert isinstance(index, KDTreeIndex)  # No other kind of index is periodic.
    basis = (
        BoxBasis(metric.periods, metric.scales)
        if metric.cell is None
        else CellBasis(metric.lattice, metric.cell)
    )
    join_pieces(training, index, basis, result, workers)
    if training.core_rows is not None:
        place_attached_rows(training, index, basis, result.images, workers)
    if training.points is not None:  # Otherwise the tree holds all the points as they were given.
        for start, stop in batches(len(labels)):
            rows = start + np.flatnonzero(labels[start:stop] >= 0)
            X = training.points[rows]
            if (wrapped := index.row_space.embed(X, Workers())) is not X:
                moves = np.subtract(wrapped, X, dtype=np.float64)
                result.images[rows] += basis.to_columns(basis.nearest_shifts(moves))
    keep_first_rows_in_place(training, result.images)
    if metric.row_axes is None or np.array_equal(metric.row_axes, np.arange(n_features)):
        return result
    return Percolation(*(array[:, metric.row_axes] for array in result))


def join_pieces(
    training: TrainingData,
    index: KDTreeIndex,
    basis: PeriodicBasis,
    result: Percolation,
    workers: Workers,
) -> None:
    """Write the shifts of the core points, and the groups that wrap, to ``result``."""
    order, length, core_labels = index.tree.order, training.length, training.core_labels
    # The root of a piece is its lowest position.
    roots = link_tree(index.tree, index.kernel_params(length, 0.0).unwrapped(), workers).flatten()

    def labels_at(positions: np.ndarray) -> np.ndarray:
        return core_labels[order[positions]]

    layer, link_basis = find_boundary_layer(index, basis, length, workers)
    layer, bound = layer[labels_at(layer) >= 0], np.empty((0, 2), np.int32)
    if training.must_link_pairs is not None:
        bound = index.position_of_row[training.must_link_pairs]
        bound = bound[labels_at(bound[:, FIRST]) >= 0]
    # The elements of the union-find are the pieces that may have a link to another.
    elements = np.zeros(len(roots), np.int32)
    elements[roots[layer]] = elements[roots[bound]] = 1
    element_roots = np.flatnonzero(elements)
    elements[element_roots] = np.arange(len(element_roots))
    union_find = PeriodicUnionFind(len(element_roots), result.images.shape[1])

    def add_links(pairs: np.ndarray, shifts: np.ndarray) -> None:
        union_find.add_links(elements[roots[pairs]], link_basis.to_columns(shifts))

    if len(layer):
        LinkSearch(index, link_basis, length, layer, add_links, workers).run(roots[layer])
    for start, stop in batches(len(bound)):
        pairs = bound[start:stop]
        ends = index.points_at(pairs[:, FIRST]), index.points_at(pairs[:, SECOND])
        union_find.add_links(elements[roots[pairs]], nearest_images(basis, *ends))
    union_find.flatten()

    is_root = union_find.parent == np.arange(len(element_roots))
    n_pieces = np.count_nonzero(labels_at(np.flatnonzero(roots == np.arange(len(roots)))) >= 0)
    if n_pieces - np.count_nonzero(~is_root) > len(result.wraps):
        raise NotConnected
    result.wraps[labels_at(element_roots[is_root])] = union_find.wraps[is_root]
    is_moved = np.zeros(len(roots), bool)
    is_moved[element_roots] = union_find.offsets.any(axis=1)
    moved = np.flatnonzero(is_moved[roots])
    rows = order[moved] if training.core_rows is None else training.core_rows[order[moved]]
    result.images[rows] = union_find.offsets[elements[roots[moved]]]


def nearest_images(basis: PeriodicBasis, fixed: np.ndarray, moved: np.ndarray) -> np.ndarray:
    """Return the shift that brings each point in ``moved`` nearest to its point in ``fixed``.

    The result has the user's columns. The points may end in a length scale, which is ignored.
    """
    coordinates = np.s_[:, : basis.n_features]
    with np.errstate(over="ignore"):
        differences = np.subtract(fixed[coordinates], moved[coordinates], dtype=np.float64)
    return basis.to_columns(basis.nearest_shifts(differences))


def place_attached_rows(
    training: TrainingData,
    index: KDTreeIndex,
    basis: PeriodicBasis,
    images: np.ndarray,
    workers: Workers,
) -> None:
    """Give each labelled row that is not core the image nearest to its nearest core point."""
    assert training.core_rows is not None and training.points is not None
    is_attached = training.labels >= 0
    is_attached[training.core_rows] = False
    if not len(rows := np.flatnonzero(is_attached)):
        return
    X = training.points[rows]
    nearest = training.nearest(X, training.metadata.take(rows), workers).points
    if nearest.min() < 0:
        raise NotConnected
    for batch in batches(len(rows)):
        cores = nearest[part := slice(*batch)]
        ends = (
            index.points_at(index.position_of_row[cores]),
            index.row_space.embed(X[part], workers),
        )
        images[rows[part]] = images[training.core_rows[cores]] + nearest_images(basis, *ends)


def keep_first_rows_in_place(training: TrainingData, images: np.ndarray) -> None:
    """Move each group as a whole, in ``images``, so that its first core point has a shift of 0."""
    labels, core_labels = training.labels, training.core_labels
    # Adding 1 gives noise the number 0. Its shifts are all 0, and stay so.
    _, first = factorize(core_labels + 1)
    first = first if training.core_rows is None else training.core_rows[first]
    first = first[images.take(first, axis=0).any(axis=1)]
    source = np.full(training.centers_shape[0] + 1, -1, np.int32)  # The last entry is for noise.
    source[labels[first]] = first
    rows = np.flatnonzero(source[labels] >= 0)
    images[rows] -= images[source[labels[rows]]]
