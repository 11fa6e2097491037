"""Turn a union-find into labels, which number the groups in decreasing order of size.

A point has a *position*, its index in the union-find's arrays, and a *row*, its index in X. A
group's *leader* is its lowest row, and ties in size go to the lower leader. Most functions take one
range of positions or one batch of rows, so that threads can share the work. There are three stages:

1. `count_members`, `sum_across_ranges` and `write_leaders` find each group's size and leader.
2. `count_sizes` and `label_leaders` number the groups by a counting sort on size. It goes through
   the rows in order, which breaks the ties. The caller numbers the few groups that are too large
   for that sort.
3. `write_labels` and `write_sizes` write the results. *Singletons*, the groups of one point, are
   labelled only here.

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
from ..common.bitmask import LANES, lowest_lane, without_lowest_lane
from ..common.counting_sort import advance_cursor, get_four

# What `leaders` holds for a point that is alone in its group, and, after stage 2, for the leader of
# a larger group that is too small to be kept.
SINGLETON = -1
NOISE = -2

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
    """Give every local root the size and the leader of its entire group.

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
    for i in crossing:
        tally[i, SIZE], tally[i, LEADER] = tally[parent[i], SIZE], tally[parent[i], LEADER]


# pythran export write_leaders(int32[:], int32[:], int, int, int32[:, 2] order(C), int32[:])
def write_leaders(
    parent: np.ndarray,
    order: np.ndarray,
    start: int,
    stop: int,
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
    tally : ndarray of shape (n_points, 2)
        The size and the leader of each local root's group.
    leaders : ndarray of shape (n_points,)
        Output, by row: minus the group's size for a leader, and the leader for any other row.
    """
    for i in range(start, stop):
        assert i >= 0
        row, local_root = order[i], i if parent[i] < start else int(parent[i])
        assert row >= 0 and local_root >= 0
        leader = tally[local_root, LEADER]
        # This is `-size if leader == row else leader`, without a branch.
        leaders[row] = leader - int(leader == row) * (leader + tally[local_root, SIZE])


def leader_mask(leaders: np.ndarray, first: int, stop: int) -> int:
    """Return a mask in which bit k is set if row ``first + k`` leads two or more points.

    The mask covers LANES (32) rows, or only those before ``stop``.
    """
    mask, last = np.uint32(0), min(first + LANES, stop) - 1
    for k in range(last + 1 - first):
        # Going back from the last row, shift the mask left and append this row's bit.
        mask += mask + np.uint32(get(leaders, last - k) < SINGLETON)
    return int(mask)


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
    for first in range(start, stop, LANES):
        mask = leader_mask(leaders, first, stop)
        while mask:
            row = first + lowest_lane(mask)  # This is the index of the lowest set bit.
            mask = without_lowest_lane(mask)
            if -get(leaders, row) < len(counts):
                advance_cursor(counts, -get(leaders, row))
            else:
                large[n_large] = row
                n_large += 1
    return n_large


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
    for first in range(start, stop, LANES):
        mask = leader_mask(leaders, first, stop)
        while mask:
            row = first + lowest_lane(mask)
            mask = without_lowest_lane(mask)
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
