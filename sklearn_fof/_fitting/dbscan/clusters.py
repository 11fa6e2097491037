"""Find DBSCAN's clusters with an index, which is a search structure such as a kd-tree.

A point's *neighbours* are the points within ``eps`` of it. A *core point* has enough of them, and
the clusters are the connected components of neighbouring core points. They are numbered in the
order of their lowest rows. Any other point is a *border point* if it has a core neighbour, and is
otherwise noise.

scikit-learn grows one cluster after another, and a border point stays in the first that reaches it.
That is the lowest label among its core neighbours, which needs no lists of neighbours to find.
"""

import numpy as np

from ..._graph.labels import label_in_row_order
from ..._index.base import Index
from ..._index.rows import CountOptions
from ..._runtime.parallel import Workers
from ..._runtime.thread_pool import shared_thread_pool
from .core_points import find_core_points
from .parameters import Parameters
from .points import Points


@shared_thread_pool()
def cluster_points(
    points: Points, weights: np.ndarray | None, parameters: Parameters
) -> tuple[np.ndarray, np.ndarray]:
    """Return the rows of the core points, and the label of every row."""
    (X, metric, _), eps, workers = points, parameters.eps, Workers(parameters.n_threads)
    index, n_rows = metric.build_index(X, None, workers), X.shape[0]
    not_own = rows_that_are_not_own_neighbors(points, eps)

    def count(max_count: int, options: CountOptions) -> np.ndarray:
        """Count neighbours. The index always counts a point itself, which may have to be undone."""
        if not len(not_own):
            return index.count_friends(eps, max_count, workers, options)
        # The limit must rise by as much as is then taken away. A row that is its own neighbour, and
        # reaches the old limit by itself, is skipped so that it does not count on to the new one.
        own = options.own_counts(n_rows)
        is_settled = own >= max_count
        is_settled[not_own] = False
        if options.is_skipped is None:
            options = options._replace(is_skipped=is_settled)
        max_count += max(int(own[not_own].max()), 0)
        counts = np.where(is_settled, own, index.count_friends(eps, max_count, workers, options))
        counts[not_own] -= own[not_own]
        return counts

    is_core, may_be_border = find_core_points(
        count, n_rows, parameters.min_samples, weights, counts_self=not len(not_own)
    )
    core = np.flatnonzero(is_core)
    if len(core) == n_rows:
        labels = label_components(index, eps, workers)
    else:
        labels_int32 = np.full(n_rows, -1, np.int32)
        if len(core):
            core_index = metric.build_index(X, core, workers)
            labels_int32[core] = label_components(core_index, eps, workers)
            del core_index
            if may_be_border.any():
                index.spread_lowest_labels(eps, labels_int32, may_be_border, workers)
        labels = labels_int32.astype(np.intp)

    if not labels.any():
        metric.info.warn_of_one_group(X, None, eps, "eps")
    return core, labels


def label_components(index: Index, eps: float, workers: Workers) -> np.ndarray:
    """Link all the neighbours in an index, and number the components by their lowest rows."""
    [union_find] = index.link([eps], epsilon=0.0, workers=workers)
    return label_in_row_order(union_find, workers)


def rows_that_are_not_own_neighbors(points: Points, eps: float) -> np.ndarray:
    """Return the rows that are further than ``eps`` from themselves, as few metrics allow."""
    X, metric, was_sparse = points
    if (self_distances := metric.info.dbscan.self_distances) is None:
        return np.empty(0, np.intp)
    distances = self_distances(metric.name_or_callable, metric.params, X, was_sparse)
    return np.flatnonzero(distances > eps)
