"""Find DBSCAN's clusters in a given matrix of distances, which is read as scikit-learn reads it.

Row i alone lists the *neighbours* of point i: they are the columns whose entry is at most ``eps``.
So the matrix is a directed graph, which for a k-neighbours graph is not symmetric. An entry that a
sparse matrix lacks is no neighbour, except on the diagonal, where it counts as 0.

A *core point* has enough neighbours. A cluster grows from each core point that has no label yet, in
the order of the rows, and takes in the neighbours of its core points that have no label either.
"""

import warnings
from functools import partial

import numpy as np
from scipy import sparse

from ..._index.rows import CountOptions
from ..._metrics import metric_info
from ..._runtime import kernels
from ..._runtime.kernels import as_contiguous
from ..._runtime.parallel import Workers
from ..._runtime.thread_pool import shared_thread_pool
from ..._validation.errors import InvalidInput, warn_likely_mistake
from ..._validation.precomputed import (
    check_distances,
    lacks_upper_triangle,
    require_square,
    row_batches,
)
from ..._validation.types import Rows, UserInput
from .core_points import find_core_points
from .parameters import Parameters


def prepare_matrix(given: UserInput, X: Rows) -> Rows:
    """Check the matrix that was read from the user's ``given`` input, and complete its diagonal."""
    require_square(X)
    X = X.astype(np.float64) if X.dtype.kind == "O" else X
    values = as_distances(X)
    if not isinstance(X, np.ndarray):
        X = values = X.copy()
        try:
            X.check_format(full_check=True)  # The kernel trusts the indices.
        except ValueError as error:
            raise InvalidInput(f"X is not a valid sparse matrix: {error}") from None
        with warnings.catch_warnings(action="ignore", category=sparse.SparseEfficiencyWarning):
            X.setdiag(X.diagonal())
    elif len(X) > 2 and any(
        lacks_upper_triangle(matrix, np.arange(len(X)), fill=0) for matrix in (values, values.T)
    ):
        warn_likely_mistake(
            "X has distances on only one side of its diagonal. As in scikit-learn, the zeros on "
            "the other side are read as distances of 0. Pass X + X.T."
        )
    check_distances(values)
    metric_info("precomputed").warn_of_input(given, values, None)
    return X


def as_distances(X: Rows) -> Rows:
    """Return a dense matrix of an unusual type, such as float16 or a time, in float64."""
    is_usual = X.dtype.kind in "biu" or X.dtype in (np.float32, np.float64)
    return X if is_usual or not isinstance(X, np.ndarray) else X.astype(np.float64)


@shared_thread_pool()
def cluster_matrix(
    X: Rows, weights: np.ndarray | None, parameters: Parameters, eps: UserInput
) -> tuple[np.ndarray, np.ndarray]:
    """Return the rows of the core points, and the label of every row.

    ``eps`` is the user's own object. Its type decides whether NumPy, here as in scikit-learn,
    rounds it to float32 for a matrix of that type.
    """
    graph = (DenseGraph if isinstance(X, np.ndarray) else SparseGraph)(as_distances(X), eps)
    count = partial(graph.count, Workers(parameters.n_threads))
    masks = find_core_points(count, X.shape[0], parameters.min_samples, weights, counts_self=False)
    labels = np.full(X.shape[0], -1, np.intp)
    graph.grow_clusters(masks.is_core, labels)
    return np.flatnonzero(masks.is_core), labels


class DenseGraph:
    """The neighbours in a dense matrix, which are looked up a few rows at a time."""

    def __init__(self, X: np.ndarray, eps: float) -> None:
        self.X, self.eps = X, eps

    def count(self, workers: Workers, max_count: int, options: CountOptions) -> np.ndarray:
        """Return the complete sum of the multiplicities of each point's neighbours."""

        def count_rows(batch: tuple[int, int]) -> np.ndarray:
            is_neighbor = self.X[slice(*batch)] <= self.eps
            if options.multiplicities is None:
                return is_neighbor.sum(axis=1, dtype=np.int32).astype(np.int64)
            return np.einsum("ij,j", is_neighbor, options.multiplicities)

        return np.concatenate(workers.map(count_rows, row_batches(self.X)))

    def grow_clusters(self, is_core: np.ndarray, labels: np.ndarray) -> None:
        """Fill in the ``labels``, which start as -1, by a breadth-first search for each cluster."""
        is_free, n_clusters = np.ones(len(labels), bool), 0
        [(_, rows_per_batch), *_] = row_batches(self.X)
        for start in np.flatnonzero(is_core).tolist():
            if not is_free[start]:
                continue
            queue, labels[start], is_free[start] = [start], n_clusters, False
            while queue:
                rows, queue = queue[:rows_per_batch], queue[rows_per_batch:]
                [reached] = ((self.X[rows] <= self.eps).any(axis=0) & is_free).nonzero()
                labels[reached], is_free[reached] = n_clusters, False
                queue += reached[is_core[reached]].tolist()
            n_clusters += 1


class SparseGraph:
    """The neighbours in a CSR matrix, as a mask of its entries."""

    def __init__(self, X: sparse.csr_matrix, eps: float) -> None:
        self.X, self.is_edge = X, X.data <= eps

    def count(self, workers: Workers, max_count: int, options: CountOptions) -> np.ndarray:
        """Return the complete sum of the multiplicities of each point's neighbours."""
        edges = sparse.csr_matrix((self.is_edge, self.X.indices, self.X.indptr), self.X.shape)
        return np.asarray(edges @ options.own_counts(self.X.shape[0]))

    def grow_clusters(self, is_core: np.ndarray, labels: np.ndarray) -> None:
        """Fill in the ``labels``, which start as -1, by a depth-first search for each cluster."""
        graph = as_contiguous(self.X.indptr), as_contiguous(self.X.indices)
        state, stack = (0, 0, -1), np.empty(len(labels), np.int32)
        while state[:2] != (len(labels), 0):  # The kernel returns often, so that Ctrl-C is seen.
            state = kernels.depth_first.label_reachable(
                graph, self.is_edge, is_core, state, stack, labels
            )
