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

from .._kernels.graph.labels import NOISE
from .._runtime import kernels
from .._runtime.memory import Scratch, temporary_array
from .._runtime.parallel import Workers, batches
from .union_find import UnionFind

# A group with at least this many points is large. The counting sort leaves out the few large
# groups, which are ranked by an ordinary sort.
LARGE_GROUP_SIZE = 1024


class Groups(NamedTuple):
    """The result of numbering the groups."""

    labels: np.ndarray  # The label of each row, or -1 for noise.
    sizes: np.ndarray  # The number of points that have each label.


def number_groups(
    union_find: UnionFind, min_size: int, workers: Workers, out: np.ndarray | None = None
) -> Groups:
    """Return the label of each row and the size of each group. Groups below ``min_size`` are noise.

    The labels are written to ``out`` if it is given. Paths in the union-find are shortened in
    place, but its sets stay the same.
    """
    labels = np.empty(len(union_find.parent), np.intp) if out is None else out
    run_sizes, run_ends = label_rows(
        find_leaders(union_find, workers, labels), min_size, workers, labels
    )
    # The array of leaders has been freed at this point, so the sizes do not add to peak memory.
    sizes = np.empty(run_ends[-1], np.intp)
    workers.map(
        lambda batch: kernels.labels.write_sizes(run_sizes, run_ends, *batch, sizes),
        batches(len(sizes)),
    )
    return Groups(labels, sizes)


def label_in_row_order(union_find: UnionFind, workers: Workers) -> np.ndarray:
    """Return the label of each row, with the groups numbered in the order of their lowest rows."""
    labels, n_groups = np.empty(len(union_find.parent), np.intp), 0
    leaders = find_leaders(union_find, workers, labels)
    for batch in batches(len(labels)):
        n_groups = kernels.labels.label_in_row_order(leaders, *batch, n_groups, labels)
    return labels


def label_rows(
    leaders: np.ndarray, min_size: int, workers: Workers, labels: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Write the label of each row to ``labels``, and overwrite ``leaders`` on the way.

    Return the sizes of the groups, run-length encoded as ``(run_sizes, run_ends)``. The groups with
    labels from ``run_ends[k - 1]`` (or 0) up to ``run_ends[k]`` have ``run_sizes[k]`` points each.
    """
    n, row_batches = len(leaders), batches(len(leaders))

    def count_sizes(batch: tuple[int, int]) -> tuple[np.ndarray, np.ndarray]:
        """Return how many groups of each small size have their leader in the batch.

        Also return the batch's leaders of large groups.
        """
        # ``counts`` is indexed by size, and no group has more than n points.
        counts = np.zeros(min(LARGE_GROUP_SIZE, n + 1), np.int32)
        large = np.empty(min(batch[1] - batch[0], n // LARGE_GROUP_SIZE), np.int32)
        n_large = kernels.labels.count_sizes(leaders, *batch, counts, large)
        return counts, large[:n_large]

    counts_by_batch, large_by_batch = zip(*workers.map(count_sizes, row_batches), strict=True)
    counts, large = np.array(counts_by_batch), np.concatenate(large_by_batch)
    # A leader holds minus its group's size, so this puts the largest group first.
    large = large[np.argsort(leaders[large], kind="stable")]
    groups_of_size = counts.sum(axis=0)
    # The labels for a size start after all larger groups. Within a size, earlier batches come
    # first, so next_labels[k, size] is the first label that batch k gives to a group of that size.
    first_label_of_size = len(large) + groups_of_size.sum() - np.cumsum(groups_of_size)
    next_labels = (first_label_of_size + np.cumsum(counts, axis=0) - counts).astype(np.int32)

    # Each large group is a run of its own, and each small size is one run. The runs of sizes below
    # min_size are left empty.
    small_sizes = np.arange(len(groups_of_size))[::-1]
    run_sizes = np.concatenate([-leaders[large], small_sizes], dtype=np.int32)
    run_lengths = np.concatenate([np.ones(len(large), np.intp), groups_of_size[::-1]])
    run_ends = np.cumsum(run_lengths * (run_sizes >= min(min_size, n + 1)), dtype=np.int32)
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

    workers.map(label_leaders, range(len(row_batches)))
    # The large groups get the first labels, apart from any that are below min_size.
    leaders[large] = NOISE
    leaders[large[:n_groups]] = NOISE - 1 - np.arange(min(len(large), n_groups))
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
    # lowest row. Those points are at first i and its descendants in the batch, and after
    # `sum_across_ranges` its whole group. ``scratch`` holds arrays that a thread reuses.
    totals, scratch = memory.view(np.int32).reshape(n, 2), Scratch()

    def count_members(batch: tuple[int, int]) -> np.ndarray:
        """Fill in a batch's totals, and return its local roots with parents in earlier batches."""
        crossing = scratch.take("crossing", (batch[1] - batch[0],), np.int32)
        n_crossing = kernels.labels.count_members(parent, order, *batch, totals, crossing)
        return crossing[:n_crossing].copy()

    kernels.labels.sum_across_ranges(
        parent, np.concatenate(workers.map(count_members, union_find.ranges)), totals
    )
    leaders = temporary_array((n,), np.int32)
    workers.map(
        lambda batch: kernels.labels.write_leaders(parent, order, *batch, totals, leaders),
        union_find.ranges,
    )
    return leaders
