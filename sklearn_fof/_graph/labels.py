"""Turn a union-find into labels, which number the groups from 0 in decreasing order of size.

A point's *row* is its index in the input, and its *position* is its index in the union-find. The
point at position i has the row ``order[i]``, and its parent is at position ``parent[i] <= i``. A
group is a set of the union-find, and its *leader* is its lowest row. `find_leaders` converts the
union-find to ``leaders``, an int32 array with an entry for each row: a leader holds minus the size
of its group, and any other row holds its leader.

`label_rows` then ranks the groups by a counting sort on size, which goes through the rows in order
and so breaks ties in favour of the lower leader. The entry of a leader of two or more points
becomes ``NOISE - 1 - label``, or ``NOISE``, which is -2, if the group is below the minimum size.
Both are below -1, which remains the entry of a *singleton*, a group of one point. A last pass
labels the singletons, and gives every other row its leader's label.

The loops are compiled, in `_kernels.graph.labels`. ``workers.map`` runs them on several threads,
with one task for each batch, which is a range ``(start, stop)`` of rows, positions or labels.
"""

from typing import NamedTuple

import numpy as np

from .._kernels.graph.labels import LARGE_GROUP_SIZE
from .._runtime import kernels
from .._runtime.memory import Scratch, temporary_array
from .._runtime.parallel import BATCH_SIZE, Workers, batches
from .union_find import UnionFind


class Groups(NamedTuple):
    """The result of numbering the groups."""

    labels: np.ndarray  # The label of each row, or -1 for noise.
    sizes: np.ndarray  # The number of points that have each label.
    label_copy: np.ndarray | None = None  # A copy of the labels in int32, if one was asked for.


def number_groups(
    union_find: UnionFind,
    min_size: int,
    workers: Workers,
    out: np.ndarray | None = None,
    copies_labels: bool = False,
) -> Groups:
    """Return the label of each row and the size of each group. Groups below ``min_size`` are noise.

    The labels are written to ``out`` if it is given. Paths in the union-find are shortened in
    place, but its sets stay the same. With ``copies_labels`` the union-find is destroyed instead:
    its array of parents becomes ``label_copy``, which then needs no pass and no memory of its own.
    """
    labels = np.empty(len(union_find.parent), np.intp) if out is None else out
    min_size = min(min_size, len(labels) + 1)
    label_copy = union_find.parent if copies_labels else None
    if len(labels) <= BATCH_SIZE // 2:  # Threads would gain less than it takes to wake them.
        arrays = union_find.parent, union_find.order
        sizes = kernels.labels.number_in_one_batch(*arrays, min_size, labels)
        if label_copy is not None:
            label_copy[:] = labels
        return Groups(labels, sizes, label_copy)
    run_sizes, run_ends = label_rows(
        find_leaders(union_find, workers, labels), min_size, workers, labels, label_copy
    )
    # The array of leaders has been freed at this point, so the sizes do not add to peak memory.
    sizes = np.empty(run_ends[-1], np.intp)
    workers.map(
        lambda batch: kernels.labels.write_sizes(run_sizes, run_ends, *batch, sizes),
        batches(len(sizes), 4 * BATCH_SIZE),
    )
    return Groups(labels, sizes, label_copy)


def label_in_row_order(union_find: UnionFind, workers: Workers) -> np.ndarray:
    """Return the label of each row, with the groups numbered in the order of their lowest rows."""
    labels, n_groups = np.empty(len(union_find.parent), np.intp), 0
    leaders = find_leaders(union_find, workers, labels)
    for batch in batches(len(labels)):
        n_groups = kernels.labels.label_in_row_order(leaders, *batch, n_groups, labels)
    return labels


def label_rows(
    leaders: np.ndarray,
    min_size: int,
    workers: Workers,
    labels: np.ndarray,
    label_copy: np.ndarray | None,
) -> tuple[np.ndarray, np.ndarray]:
    """Write each row's label to ``labels`` and any ``label_copy``, and overwrite ``leaders``.

    Return the sizes of the groups, run-length encoded as ``(run_sizes, run_ends)``. The groups with
    labels from ``run_ends[k - 1]`` (or 0) up to ``run_ends[k]`` have ``run_sizes[k]`` points each.
    """
    n, row_batches = len(leaders), batches(len(leaders), BATCH_SIZE // 2)
    # These are indexed by size. They first count the groups, and then hold the next label.
    next_labels = np.zeros((len(row_batches), LARGE_GROUP_SIZE), np.int32)

    def count_sizes(k: int) -> np.ndarray:
        """Count the small groups that have their leader in batch k, and list the other leaders."""
        room = np.empty(min(n // LARGE_GROUP_SIZE, BATCH_SIZE), np.int32)
        n_large = kernels.labels.count_sizes(leaders, *row_batches[k], next_labels[k], room)
        return room[:n_large].copy()

    large = np.concatenate(workers.map(count_sizes, range(len(row_batches))))
    run_sizes, run_ends = kernels.labels.rank_groups(leaders, next_labels, large, min_size)
    n_groups = int(run_ends[-1])

    def label_leaders(k: int) -> None:
        """Store the labels of batch k's small groups of two or more in their leaders' entries."""
        # A group whose label would be ``n_groups`` or more is below min_size, and gets NOISE.
        kernels.labels.label_leaders(leaders, *row_batches[k], next_labels[k], n_groups)

    def write_labels(k: int) -> None:
        """Label the rows of batch k. Singletons are numbered here, or get -1 if they are noise."""
        # Column 1 is for groups of size 1.
        first_singleton_label = int(next_labels[k, 1]) if min_size <= 1 else -1
        kernels.labels.write_labels(leaders, *row_batches[k], first_singleton_label, labels)
        if label_copy is not None:
            label_copy[slice(*row_batches[k])] = labels[slice(*row_batches[k])]

    workers.map(label_leaders, range(len(row_batches)))
    kernels.labels.label_large_groups(leaders, large, n_groups)
    workers.map(write_labels, range(len(row_batches)))
    return run_sizes, run_ends


def find_leaders(union_find: UnionFind, workers: Workers, buffer: np.ndarray) -> np.ndarray:
    """Return the leader of each row, or minus the size of its group if the row is the leader.

    ``buffer`` has an item for each point. If an item has room for two int32, the buffer is
    overwritten as scratch space. Paths in the union-find are shortened in place.
    """
    parent, order, n = union_find.parent, union_find.order, len(union_find.parent)
    memory = buffer if buffer.itemsize == 8 else temporary_array((n,), np.int64)
    # ``union_find.ranges`` splits the positions into batches. A local root is a point that has no
    # ancestor in its own batch. For a local root i, ``totals[i]`` gets a number of points and their
    # lowest row. Those points are at first i and its descendants in the batch, and in the end its
    # whole group. ``scratch`` holds arrays that a thread reuses.
    totals, scratch = memory.view(np.int32).reshape(n, 2), Scratch()

    def count_members(batch: tuple[int, int]) -> np.ndarray:
        """Fill in a batch's totals, and return its local roots with parents in earlier batches."""
        crossing = scratch.take("crossing", (batch[1] - batch[0],), np.int32)
        n_crossing = kernels.labels.count_members(parent, order, *batch, totals, crossing)
        return crossing[:n_crossing].copy()

    def write_leaders(k: int) -> None:
        batch = union_find.ranges[k]
        kernels.labels.write_leaders(parent, order, *batch, crossing_roots[k], totals, leaders)

    crossing_roots = workers.map(count_members, union_find.ranges)
    kernels.labels.sum_across_ranges(parent, np.concatenate(crossing_roots), totals)
    leaders = temporary_array((n,), np.int32)
    workers.map(write_leaders, range(len(crossing_roots)))
    return leaders
