"""Add up the rows of each group, in float64. A row whose group is negative is skipped.

Rows are measured from their group's anchor, by the nearer image. That keeps a group whole across
a periodic edge, and keeps the digits of a small group that is far from the origin.
"""

import numpy as np

# The columns of a census. An empty array of masses stands for a mass of 1 each.
SIZE = 0
MASS = 1

# The fields of a frame. The means are measured from the anchors.
ANCHORS = 0
PERIODS = 1
MEANS = 2


# pythran export count_members(
#     float32[:, :] order(C) or float64[:, :] order(C), int32[:], float64[:],
#     float64[:, 2] order(C), float64[:, :] order(C))
def count_members(
    rows: np.ndarray,
    groups: np.ndarray,
    masses: np.ndarray,
    census: np.ndarray,
    anchors: np.ndarray,
) -> None:
    """Add the rows to the census, and make one of each group's rows its anchor."""
    for i in range(len(groups)):
        g = int(groups[i])
        if g >= 0:
            assert g >= 0
            census[g, SIZE] += 1.0
            census[g, MASS] += masses[i] if len(masses) else 1.0
            for k in range(rows.shape[1]):
                anchors[g, k] = rows[i, k]


def share(masses: np.ndarray, i: int, census: np.ndarray, g: int) -> float:
    """A row's share of its group's mass; equal shares in a group that has none."""
    assert i >= 0 and g >= 0
    if len(masses) and census[g, MASS] > 0:
        return masses[i] / census[g, MASS]
    return 1.0 / census[g, SIZE]


def offset(x: float, anchor: float, period: float) -> float:
    step = x - anchor
    return step - np.copysign(period, step) if abs(step) > 0.5 * period else step


# pythran export add_offsets(
#     float32[:, :] order(C) or float64[:, :] order(C), int32[:], float64[:],
#     float64[:, 2] order(C), float64[:, :] order(C), float64[:],
#     float64[:, :] order(C), float64[:])
def add_offsets(
    rows: np.ndarray,
    groups: np.ndarray,
    masses: np.ndarray,
    census: np.ndarray,
    anchors: np.ndarray,
    periods: np.ndarray,
    means: np.ndarray,
    reaches: np.ndarray,
) -> None:
    """Build up each group's mean offset, and its largest along any axis."""
    for i in range(len(groups)):
        g = int(groups[i])
        if g >= 0:
            assert g >= 0
            weight = share(masses, i, census, g)
            for k in range(rows.shape[1]):
                step = offset(float(rows[i, k]), anchors[g, k], periods[k])
                means[g, k] += weight * step
                reaches[g] = max(reaches[g], abs(step))


def from_mean(rows: np.ndarray, i: int, k: int, g: int, frame: tuple) -> float:
    assert i >= 0 and k >= 0 and g >= 0
    return offset(float(rows[i, k]), frame[ANCHORS][g, k], frame[PERIODS][k]) - frame[MEANS][g, k]


# pythran export write_offsets(
#     float32[:, :] order(C) or float64[:, :] order(C), int32[:],
#     (float64[:, :] order(C), float64[:], float64[:, :] order(C)), float64[:, :] order(C))
def write_offsets(rows: np.ndarray, groups: np.ndarray, frame: tuple, steps: np.ndarray) -> None:
    """Write the step from its group's mean to each row."""
    for i in range(len(groups)):
        for k in range(rows.shape[1] if groups[i] >= 0 else 0):
            steps[i, k] = from_mean(rows, i, k, int(groups[i]), frame)


# pythran export add_squares(
#     float32[:, :] order(C) or float64[:, :] order(C), int32[:], float64[:],
#     float64[:, 2] order(C), float64[:],
#     (float64[:, :] order(C), float64[:], float64[:, :] order(C)),
#     float64[:], float64[:], float64[:, :] order(C))
def add_squares(
    rows: np.ndarray,
    groups: np.ndarray,
    masses: np.ndarray,
    census: np.ndarray,
    reaches: np.ndarray,
    frame: tuple,
    mean_squares: np.ndarray,
    largest_squares: np.ndarray,
    products: np.ndarray,
) -> None:
    """Build up squared distances from the mean, in reaches, where they cannot overflow.

    Unless ``products`` has no columns, it gathers each group's outer products, flattened.
    """
    n = rows.shape[1]
    for i in range(len(groups)):
        g = int(groups[i])
        if g >= 0 and reaches[g] > 0:
            assert g >= 0
            square, weight = 0.0, share(masses, i, census, g)
            for k in range(n):
                square += (from_mean(rows, i, k, g, frame) / reaches[g]) ** 2
            mean_squares[g] += weight * square
            largest_squares[g] = max(largest_squares[g], square)
            for k in range(n if products.shape[1] else 0):
                step = from_mean(rows, i, k, g, frame)
                for m in range(n):
                    products[g, k * n + m] += weight * (step * from_mean(rows, i, m, g, frame))


# pythran export list_members(int32[:], int64[:], int64[:])
def list_members(groups: np.ndarray, cursors: np.ndarray, members: np.ndarray) -> None:
    """Write each row's number at its group's cursor."""
    for i in range(len(groups)):
        g = int(groups[i])
        if g >= 0:
            assert g >= 0
            members[cursors[g]] = i
            cursors[g] += 1
