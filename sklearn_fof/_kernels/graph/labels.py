"""Turn a union-find into labels, which number the groups in decreasing order of size.

A point has a *position*, its index in the union-find's arrays, and a *row*, its index in X. A
group's *leader* is its lowest row, and ties in size go to the lower leader. Most functions take one
range of positions or one batch of rows, so that threads can share the work. There are three stages:

1. `count_members`, `sum_across_ranges` and `write_leaders` find each group's size and leader.
2. `count_sizes`, `rank_groups` and `label_leaders` number the groups by a counting sort on size. It
   goes through the rows in order, which breaks the ties. The few *large* groups, which have at
   least LARGE_GROUP_SIZE points, are ranked by an ordinary sort instead.
3. `write_labels` and `write_sizes` write the results. *Singletons*, the groups of one point, are
   labelled only here.

`number_in_one_batch` runs all three on few points.
`label_in_row_order` can replace the last two stages, to number the groups by their leaders instead.

Groups below the caller's minimum size are not *kept*: their points get the label -1, for noise.

These arrays recur:

- ``parent``, (n_points,): the union-find, by position. A root is its own parent, and
  ``parent[i] <= i``. A point's *local root* is its ancestor with the lowest position inside the
  point's own range of positions. That may be the point itself.
- ``order``, (n_points,): the row at each position.
- ``tally``, (n_points, 2): for each local root, a number of points and their lowest row.
- ``leaders``, (n_points,): by row. A row that is not a leader holds its leader. After stage 1, a
  leader holds minus its group's size. After stage 2, the leader of two or more points holds
  ``NOISE - 1 - label`` instead, which is NOISE for the label -1.

``get(a, i)`` and ``put(a, i, value)`` read and write ``a[i]``. Like the assertions, they let
Pythran leave out its test for a negative index. ``advance_cursor(a, i)`` adds 1 to ``a[i]``, and
returns the value that it had before.
"""

import numpy as np

from ..common.arrays import get, put, smaller
from ..common.counting_sort import advance_cursor, get_four

# What `leaders` holds for a point that is alone in its group, and, after stage 2, for the leader of
# a larger group that is too small to be kept.
SINGLETON = -1
NOISE = -2

# The least number of points in a large group.
LARGE_GROUP_SIZE = 1024

# `list_leaders` is called on this many rows at a time.
ROWS_PER_LIST = 1024

# The columns of `tally`.
SIZE = 0
LEADER = 1


# pythran export count_members(int32[:], int32[:], int, int, int32[:, 2] order(C), int32[:])
def count_members(
    parent: np.ndarray,
    order: np.ndarray,
    start: int,
    stop: int,
    tally: np.ndarray,
    crossing: np.ndarray,
) -> int:
    """Tally the points of one range of positions at their local roots.

    Parameters
    ----------
    parent : ndarray of shape (n_points,)
        The union-find. In place, the range's points are put directly under their local roots.
    order : ndarray of shape (n_points,)
        The row at each position.
    start, stop : int
        The range of positions.
    tally : ndarray of shape (n_points, 2)
        Output: for each local root, the number of the range's points under it, itself included,
        and their lowest row. The range's other points get a size of 0.
    crossing : ndarray of shape (stop - start,)
        Output: the local roots whose parents lie in an earlier range, in increasing order.

    Returns
    -------
    n_crossing : int
        The number of positions written to ``crossing``.
    """
    n_crossing = 0
    for i in range(start, stop):
        assert i >= 0
        old_parent = int(parent[i])
        tally[i, SIZE], tally[i, LEADER] = 0, order[i]
        if old_parent < start:
            crossing[n_crossing] = i
            n_crossing += 1
        elif get(parent, old_parent) >= start:
            parent[i] = get(parent, old_parent)
    # Each point's local root is now its parent, or the point itself if its parent lies before the
    # range. Four points are read before any is tallied, since many processors delay a read that
    # follows a write.
    for i in range(start, stop - 3, 4):
        a, b, c, d = get_four(parent, i)
        row_a, row_b, row_c, row_d = get_four(order, i)
        add_row(tally, i if a < start else a, row_a)
        add_row(tally, i + 1 if b < start else b, row_b)
        add_row(tally, i + 2 if c < start else c, row_c)
        add_row(tally, i + 3 if d < start else d, row_d)
    for i in range(stop - (stop - start) % 4, stop):
        add_row(tally, i if get(parent, i) < start else get(parent, i), get(order, i))
    return n_crossing


def add_row(tally: np.ndarray, local_root: int, row: int) -> None:
    """Count one more row in the tally of a local root, and keep the lowest row."""
    assert local_root >= 0
    size, leader = int(tally[local_root, SIZE]), int(tally[local_root, LEADER])
    tally[local_root, SIZE], tally[local_root, LEADER] = size + 1, smaller(leader, row)


# pythran export sum_across_ranges(int32[:], int32[:], int32[:, 2] order(C))
def sum_across_ranges(parent: np.ndarray, crossing: np.ndarray, tally: np.ndarray) -> None:
    """Give every root the size and the leader of its entire group.

    Parameters
    ----------
    parent : ndarray of shape (n_points,)
        The union-find, after `count_members` has run on every range. In place, each point in
        ``crossing`` becomes a child of its root.
    crossing : ndarray of shape (n_crossing,)
        All the local roots whose parents lie in an earlier range, in increasing order.
    tally : ndarray of shape (n_points, 2)
        The tallies that `count_members` wrote. Updated in place.
    """
    for i in crossing:
        # Three steps up the tree are enough: into an earlier range, to a local root there, and from
        # that to the root, since this loop has already handled the earlier ranges.
        root = parent[parent[parent[i]]]
        parent[i] = root
        tally[root, SIZE] += tally[i, SIZE]
        tally[root, LEADER] = min(tally[root, LEADER], tally[i, LEADER])


# pythran export write_leaders(
#     int32[:], int32[:], int, int, int32[:], int32[:, 2] order(C), int32[:])
def write_leaders(
    parent: np.ndarray,
    order: np.ndarray,
    start: int,
    stop: int,
    crossing: np.ndarray,
    tally: np.ndarray,
    leaders: np.ndarray,
) -> None:
    """Fill in ``leaders`` for the points of one range of positions.

    Parameters
    ----------
    parent : ndarray of shape (n_points,)
        The union-find, after `sum_across_ranges`.
    order : ndarray of shape (n_points,)
        The row at each position.
    start, stop : int
        One of the ranges that `count_members` was given.
    crossing : 1-D ndarray
        The local roots that `count_members` listed for that range.
    tally : ndarray of shape (n_points, 2)
        The size and the leader of each root's group. They are copied in place to the local roots.
    leaders : ndarray of shape (n_points,)
        Output, by row: minus the group's size for a leader, and the leader for any other row.
    """
    for j in crossing:
        tally[j, SIZE], tally[j, LEADER] = tally[parent[j], SIZE], tally[parent[j], LEADER]
    for i in range(start, stop):
        assert i >= 0
        row, local_root = order[i], i if parent[i] < start else int(parent[i])
        assert row >= 0 and local_root >= 0
        leader = tally[local_root, LEADER]
        # This is `-size if leader == row else leader`, without a branch.
        leaders[row] = leader - int(leader == row) * (leader + tally[local_root, SIZE])


def list_leaders(leaders: np.ndarray, first: int, stop: int, rows: np.ndarray) -> int:
    """Write to ``rows`` the leaders of two or more points, and return their number.

    They are sought among ``len(rows)`` rows from ``first`` on, or only among those before ``stop``.
    """
    count, end = 0, min(first + len(rows), stop)
    # No branch could predict which rows lead. So each is written, and only a leader is kept. Four
    # are read at a time, since many processors delay a read that follows such a write.
    for row in range(first, end - 3, 4):
        a, b, c, d = get_four(leaders, row)
        count = keep_leader(rows, keep_leader(rows, count, row, a), row + 1, b)
        count = keep_leader(rows, keep_leader(rows, count, row + 2, c), row + 3, d)
    for row in range(end - (end - first) % 4, end):
        count = keep_leader(rows, count, row, get(leaders, row))
    return count


def keep_leader(rows: np.ndarray, count: int, row: int, stored: int) -> int:
    """Append a row to ``rows[:count]`` if it leads two or more points. Return the new count."""
    put(rows, count, row)
    return count + int(stored < SINGLETON)


# pythran export count_sizes(int32[:], int, int, int32[:], int32[:])
def count_sizes(
    leaders: np.ndarray, start: int, stop: int, counts: np.ndarray, large: np.ndarray
) -> int:
    """Count, by size, the groups whose leaders lie in one batch of rows.

    Parameters
    ----------
    leaders : ndarray of shape (n_points,)
        The array that `write_leaders` wrote.
    start, stop : int
        The batch of rows.
    counts : ndarray of shape (n_sizes,)
        Zeros on entry. Output: ``counts[size]`` is the number of groups of that size.
    large : 1-D ndarray
        Output: the leaders of the groups of ``n_sizes`` or more points, which are not counted. It
        must be long enough to hold them all.

    Returns
    -------
    n_large : int
        The number of rows written to ``large``.
    """
    n_singletons, n_large = np.int32(0), 0
    for row in range(start, stop):
        n_singletons += np.int32(get(leaders, row) == SINGLETON)
    counts[1] = n_singletons
    rows = np.empty(ROWS_PER_LIST, np.int32)
    for first in range(start, stop, ROWS_PER_LIST):
        for k in range(list_leaders(leaders, first, stop, rows)):
            row = get(rows, k)
            if -get(leaders, row) < len(counts):
                advance_cursor(counts, -get(leaders, row))
            else:
                large[n_large] = row
                n_large += 1
    return n_large


# pythran export rank_groups(int32[:], int32[:, :] order(C), int32[:], int)
def rank_groups(
    leaders: np.ndarray, counts: np.ndarray, large: np.ndarray, min_size: int
) -> tuple[np.ndarray, np.ndarray]:
    """Find each batch's first label for each size, and the order of the large groups.

    Parameters
    ----------
    leaders : ndarray of shape (n_points,)
        The array that `write_leaders` wrote.
    counts : ndarray of shape (n_batches, n_sizes)
        On entry, each batch's result of `count_sizes`. Output: the label of the batch's first group
        of each size.
    large : 1-D ndarray
        The leaders of all the large groups. They are sorted in place, into the order of the labels.
    min_size : int
        The least size of a group that is kept.

    Returns
    -------
    run_sizes, run_ends : ndarray of shape (n_runs,)
        The sizes of the groups that are kept, as `write_sizes` takes them. The last end is the
        number of those groups.
    """
    # A leader holds minus its group's size, so these keys put the largest group first.
    keys = np.empty(len(large), np.int64)
    for k in range(len(large)):
        keys[k] = np.int64(get(leaders, get(large, k))) * np.int64(1 << 30) * 2 + large[k]
    keys = np.sort(keys)
    # Each large group is a run of its own, and each small size is one run.
    n_runs = len(large) + counts.shape[1]
    run_sizes, run_ends = np.empty(n_runs, np.int32), np.empty(n_runs, np.int32)
    # Within a size, earlier batches come first. So a count becomes the sum of those above it.
    totals = np.zeros(counts.shape[1], np.int32)
    for batch in range(len(counts)):
        for size in range(len(totals)):
            count = int(counts[batch, size])
            counts[batch, size] = totals[size]
            totals[size] += count
    label, n_kept = 0, 0
    for run in range(n_runs):
        size, first_label = n_runs - 1 - run, label
        if run < len(large):
            large[run] = keys[run] & 0x7FFFFFFF
            size, label = -get(leaders, get(large, run)), label + 1
        else:
            label += get(totals, size)
            put(totals, size, first_label)
        n_kept = label if size >= min_size else n_kept
        run_sizes[run], run_ends[run] = size, n_kept
    for batch in range(len(counts)):
        for size in range(len(totals)):
            counts[batch, size] += totals[size]
    return run_sizes, run_ends


# pythran export label_large_groups(int32[:], int32[:], int)
def label_large_groups(leaders: np.ndarray, large: np.ndarray, n_kept: int) -> None:
    """Give the first labels to the leaders in ``large``, as `label_leaders` does for the others."""
    for label in range(len(large)):
        put(leaders, get(large, label), NOISE - 1 - label if label < n_kept else NOISE)


# pythran export label_leaders(int32[:], int, int, int32[:], int)
def label_leaders(
    leaders: np.ndarray, start: int, stop: int, cursors: np.ndarray, n_kept: int
) -> None:
    """Give each leader in one batch of rows the next label for its group's size.

    Singletons, and groups of ``n_sizes`` or more points, are left as they are.

    Parameters
    ----------
    leaders : ndarray of shape (n_points,)
        In place, each leader's negated size is replaced by ``NOISE - 1 - label``, or by NOISE.
    start, stop : int
        The batch of rows.
    cursors : ndarray of shape (n_sizes,)
        For each size, the label of this batch's next group of that size. Advanced in place.
    n_kept : int
        The number of groups that are kept. Groups with labels from this one on become noise.
    """
    rows = np.empty(ROWS_PER_LIST, np.int32)
    for first in range(start, stop, ROWS_PER_LIST):
        for k in range(list_leaders(leaders, first, stop, rows)):
            row = get(rows, k)
            if -get(leaders, row) < len(cursors):
                label = advance_cursor(cursors, -get(leaders, row))
                put(leaders, row, NOISE - 1 - label if label < n_kept else NOISE)


# pythran export write_labels(int32[:], int, int, int, int32[:] or int64[:])
def write_labels(
    leaders: np.ndarray, start: int, stop: int, singleton_label: int, labels: np.ndarray
) -> None:
    """Write the labels of one batch of rows.

    Parameters
    ----------
    leaders : ndarray of shape (n_points,)
        The array after stage 2, when every leader of two or more points holds its encoded label.
    start, stop : int
        The batch of rows.
    singleton_label : int
        The first of the consecutive labels for this batch's singletons, or -1 to make them
        all noise.
    labels : ndarray of shape (n_points,)
        Output: the label of each row, which is -1 for noise.
    """
    increment = int(singleton_label >= 0)
    for row in range(start, stop):
        # To avoid branches, `a + (mask & (b - a))` picks b if the mask is -1 and a if it is 0.
        # It first picks the row's leader, and then the label that a singleton gets.
        stored = get(leaders, row)
        label = NOISE - 1 - get(leaders, stored + (-int(stored < 0) & (row - stored)))
        singleton_mask = -int(stored == SINGLETON)
        put(labels, row, label + (singleton_mask & (singleton_label - label)))
        singleton_label += singleton_mask & increment


# pythran export write_sizes(int32[:], int32[:], int, int, int32[:] or int64[:])
def write_sizes(
    run_sizes: np.ndarray, run_ends: np.ndarray, start: int, stop: int, sizes: np.ndarray
) -> None:
    """Write the sizes of one batch of groups, by expanding runs of labels that share a size.

    Parameters
    ----------
    run_sizes : ndarray of shape (n_runs,)
        The size of the groups in each run.
    run_ends : ndarray of shape (n_runs,)
        One past the last label of each run. A run starts where the one before it ends.
    start, stop : int
        The batch of labels.
    sizes : ndarray of shape (n_groups,)
        Output: the size of each group, by label.
    """
    for k in range(len(run_sizes)):
        size, end = get(run_sizes, k), min(get(run_ends, k), stop)
        for label in range(start, end):
            put(sizes, label, size)
        start = max(start, end)


# pythran export number_in_one_batch(int32[:], int32[:], int, int32[:] or int64[:])
def number_in_one_batch(
    parent: np.ndarray, order: np.ndarray, min_size: int, labels: np.ndarray
) -> np.ndarray:
    """Run all three stages on all the points. Write ``labels``, and return the groups' sizes."""
    n = len(parent)
    tally, leaders = np.empty((n, 2), np.int32), np.empty(n, np.int32)
    count_members(parent, order, 0, n, tally, leaders)  # No point's parent is in an earlier range.
    write_leaders(parent, order, 0, n, np.empty(0, np.int32), tally, leaders)
    counts = np.zeros((1, min(LARGE_GROUP_SIZE, n + 2)), np.int32)
    room = np.empty(n // LARGE_GROUP_SIZE, np.int32)
    large = room[: count_sizes(leaders, 0, n, counts[0], room)].copy()
    run_sizes, run_ends = rank_groups(leaders, counts, large, min_size)
    sizes = np.empty(int(run_ends[-1]), labels.dtype)
    label_leaders(leaders, 0, n, counts[0], len(sizes))
    label_large_groups(leaders, large, len(sizes))
    write_labels(leaders, 0, n, int(counts[0, 1]) if min_size <= 1 else -1, labels)
    write_sizes(run_sizes, run_ends, 0, len(sizes), sizes)
    return sizes


# pythran export label_in_row_order(int32[:], int, int, int, int32[:] or int64[:])
def label_in_row_order(
    leaders: np.ndarray, start: int, stop: int, n_groups: int, labels: np.ndarray
) -> int:
    """Label one batch of rows, so that a lower leader gives a lower label.

    ``leaders`` is the array after stage 1. The rows before ``start`` must have their ``labels``
    already, and lead ``n_groups`` groups. Return that number for the rows before ``stop``.
    """
    for row in range(start, stop):
        # Every row first takes the next label. Only a leader, which then copies its own, keeps it.
        stored = get(leaders, row)
        put(labels, row, n_groups)
        put(labels, row, get(labels, stored + (-int(stored < 0) & (row - stored))))
        n_groups += int(stored < 0)
    return n_groups
