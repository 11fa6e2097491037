"""Add up the member count, mass, mean and spread of each group of points, in float64.

Each group has an *anchor*, a reference point from which its members are measured. A member's
*offset* is its difference from the anchor, taken to the nearer image on a periodic axis. That keeps
a group in one piece across a periodic edge, and keeps the digits of a small group that is far from
the origin. The difference is corrected by at most one period, so on a periodic axis each member
must lie within 1.5 periods of its anchor.

The passes are `count_members`, `add_offsets` and `add_squares`. Each adds one batch of rows to its
outputs, and needs the results of the earlier passes over all the rows. These arrays recur, where
``i`` is a row, ``g`` a group and ``k`` an axis:

- ``X``, (n_rows, n_axes): the coordinates of the batch.
- ``groups``, (n_rows,): the group of each row. A row whose group is negative is skipped.
- ``masses``, (n_rows,): the mass of each row. An empty array stands for a mass of 1 each.
- ``totals``, (n_groups, 2): the number of members and the total mass of each group.
- ``centering``: the tuple ``(anchors, periods, mean_offsets)``, three arrays that are described
  under `add_offsets`. A group's mean is its anchor plus its mean offset.

Asserting that an index is not negative lets Pythran omit its own test for that.
"""

import numpy as np

# The columns of `totals`.
SIZE = 0
MASS = 1

# The fields of `centering`.
ANCHORS = 0
PERIODS = 1
MEAN_OFFSETS = 2


# pythran export count_members(
#     float32[:, :] order(C) or float64[:, :] order(C), int32[:], float64[:],
#     float64[:, 2] order(C), float64[:, :] order(C))
def count_members(
    X: np.ndarray,
    groups: np.ndarray,
    masses: np.ndarray,
    totals: np.ndarray,
    anchors: np.ndarray,
) -> None:
    """Add a batch of rows to their groups' totals, and make one member of each group its anchor.

    Parameters
    ----------
    X, groups, masses : ndarray
        The batch of rows, as the module describes.
    totals : ndarray of shape (n_groups, 2)
        The size and the mass of each group. Added to in place.
    anchors : ndarray of shape (n_groups, n_axes)
        Output: the coordinates of each group's last member in the batch. The anchor of a group
        with no member in the batch is left as it is.
    """
    for i in range(len(groups)):
        g = int(groups[i])
        if g >= 0:
            assert g >= 0
            totals[g, SIZE] += 1.0
            totals[g, MASS] += masses[i] if len(masses) else 1.0
            for k in range(X.shape[1]):
                anchors[g, k] = X[i, k]


def mass_fraction(masses: np.ndarray, i: int, totals: np.ndarray, g: int) -> float:
    """Return row ``i``'s fraction of group ``g``'s mass, or 1 / size if the group has no mass."""
    assert i >= 0 and g >= 0
    if len(masses) and totals[g, MASS] > 0:
        return masses[i] / totals[g, MASS]
    return 1.0 / totals[g, SIZE]


def offset_from_anchor(x: float, anchor: float, period: float) -> float:
    """Return ``x - anchor``, moved by one period if that brings it nearer to 0."""
    offset = x - anchor
    return offset - np.copysign(period, offset) if abs(offset) > 0.5 * period else offset


# pythran export add_offsets(
#     float32[:, :] order(C) or float64[:, :] order(C), int32[:], float64[:],
#     float64[:, 2] order(C), float64[:, :] order(C), float64[:],
#     float64[:, :] order(C), float64[:])
def add_offsets(
    X: np.ndarray,
    groups: np.ndarray,
    masses: np.ndarray,
    totals: np.ndarray,
    anchors: np.ndarray,
    periods: np.ndarray,
    mean_offsets: np.ndarray,
    max_offsets: np.ndarray,
) -> None:
    """Add a batch of rows to their groups' mean and largest offsets.

    Parameters
    ----------
    X, groups, masses : ndarray
        The batch of rows, as the module describes.
    totals : ndarray of shape (n_groups, 2)
        The size and the mass of each entire group.
    anchors : ndarray of shape (n_groups, n_axes)
        The anchor of each group.
    periods : ndarray of shape (n_axes,)
        The period of each axis, which is inf on an axis that is not periodic.
    mean_offsets : ndarray of shape (n_groups, n_axes)
        The mass-weighted mean of each group's offsets. Added to in place.
    max_offsets : ndarray of shape (n_groups,)
        The largest absolute offset in each group, along any axis. Updated in place.
    """
    for i in range(len(groups)):
        g = int(groups[i])
        if g >= 0:
            assert g >= 0
            weight = mass_fraction(masses, i, totals, g)
            for k in range(X.shape[1]):
                offset = offset_from_anchor(float(X[i, k]), anchors[g, k], periods[k])
                mean_offsets[g, k] += weight * offset
                max_offsets[g] = max(max_offsets[g], abs(offset))


def offset_from_mean(X: np.ndarray, i: int, k: int, g: int, centering: tuple) -> float:
    """Return the difference of row ``i`` from the mean of group ``g``, along axis ``k``."""
    assert i >= 0 and k >= 0 and g >= 0
    return (
        offset_from_anchor(float(X[i, k]), centering[ANCHORS][g, k], centering[PERIODS][k])
        - centering[MEAN_OFFSETS][g, k]
    )


# pythran export write_offsets(
#     float32[:, :] order(C) or float64[:, :] order(C), int32[:],
#     (float64[:, :] order(C), float64[:], float64[:, :] order(C)), float64[:, :] order(C))
def write_offsets(X: np.ndarray, groups: np.ndarray, centering: tuple, offsets: np.ndarray) -> None:
    """Write each row's offset from the mean of its group, rather than from the anchor.

    Parameters
    ----------
    X, groups : ndarray
        The batch of rows, as the module describes.
    centering : tuple
        The anchors, the periods and the mean offsets.
    offsets : ndarray of shape (n_rows, n_axes)
        Output. The rows that have no group are left as they are.
    """
    for i in range(len(groups)):
        for k in range(X.shape[1] if groups[i] >= 0 else 0):
            offsets[i, k] = offset_from_mean(X, i, k, int(groups[i]), centering)


# pythran export add_squares(
#     float32[:, :] order(C) or float64[:, :] order(C), int32[:], float64[:],
#     float64[:, 2] order(C), float64[:],
#     (float64[:, :] order(C), float64[:], float64[:, :] order(C)),
#     float64[:], float64[:], float64[:, :] order(C))
def add_squares(
    X: np.ndarray,
    groups: np.ndarray,
    masses: np.ndarray,
    totals: np.ndarray,
    max_offsets: np.ndarray,
    centering: tuple,
    mean_squares: np.ndarray,
    max_squares: np.ndarray,
    products: np.ndarray,
) -> None:
    """Add a batch of rows to their groups' second moments about the mean.

    Parameters
    ----------
    X, groups, masses : ndarray
        The batch of rows, as the module describes.
    totals : ndarray of shape (n_groups, 2)
        The size and the mass of each entire group.
    max_offsets : ndarray of shape (n_groups,)
        Each group's largest absolute offset from its anchor, along any axis. ``mean_squares`` and
        ``max_squares`` measure distances in this unit, so that the squares cannot overflow. A
        group whose unit is 0 is skipped.
    centering : tuple
        The anchors, the periods and the mean offsets.
    mean_squares : ndarray of shape (n_groups,)
        The mass-weighted mean of the squared distances from the mean. Added to in place.
    max_squares : ndarray of shape (n_groups,)
        The largest squared distance from the mean. Updated in place.
    products : ndarray of shape (n_groups, n_axes * n_axes) or (n_groups, 0)
        The mass-weighted mean outer product of the offsets from the mean, flattened, and in the
        units of ``X``. Added to in place, unless it has no columns.
    """
    n_axes = X.shape[1]
    for i in range(len(groups)):
        g = int(groups[i])
        if g >= 0 and max_offsets[g] > 0:
            assert g >= 0
            square, weight = 0.0, mass_fraction(masses, i, totals, g)
            for k in range(n_axes):
                square += (offset_from_mean(X, i, k, g, centering) / max_offsets[g]) ** 2
            mean_squares[g] += weight * square
            max_squares[g] = max(max_squares[g], square)
            for k in range(n_axes if products.shape[1] else 0):
                offset = offset_from_mean(X, i, k, g, centering)
                for m in range(n_axes):
                    products[g, k * n_axes + m] += weight * (
                        offset * offset_from_mean(X, i, m, g, centering)
                    )


# pythran export list_members(int32[:], int64[:], int64[:])
def list_members(groups: np.ndarray, cursors: np.ndarray, members: np.ndarray) -> None:
    """Sort the rows by group, as the last pass of a counting sort.

    Parameters
    ----------
    groups : ndarray of shape (n_rows,)
        The group of each row of the whole input, or a negative number for none.
    cursors : ndarray of shape (n_groups,)
        The index in ``members`` at which each group starts. Advanced in place.
    members : ndarray of shape (n_members,)
        Output: the row indices of the members, group by group, increasing within each group.
    """
    for i in range(len(groups)):
        g = int(groups[i])
        if g >= 0:
            assert g >= 0
            members[cursors[g]] = i
            cursors[g] += 1
