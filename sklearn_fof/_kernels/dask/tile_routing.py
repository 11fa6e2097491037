"""Send points to the tiles that they lie in, and copies of linkable ones to nearby tiles.

A *tile* is a region of space that one task clusters. A point's *home* is the tile that it lies in.
A *linkable* point is one that the user allows to form groups. A *ghost* is a copy of such a point
that is sent to another tile, where it may have friends: points within the linking length.

Tiles are the leaves of a small kd-tree. Each of its other nodes is a *cut*, which splits a region
in two along one axis. Cut 0 is the root, and with no cuts there is only tile 0. These arrays recur,
where ``i`` is a row of ``X``, ``cut`` the index of a cut, and ``node`` a cut or ``-1 - tile``:

- ``X``, (n_rows, n_axes): the points of one chunk of the Dask array.
- ``roles``, (n_rows,): LINKABLE, ATTACHABLE or IGNORED for each row.
- ``cuts``, (n_cuts, 3): each cut's axis and its two children. A child is the index of another cut,
  or ``-1 - tile``.
- ``cut_bounds``, (n_cuts, 5): each cut's coordinates along its axis. See the columns below.

An assertion that an index is not negative lets Pythran omit its handling of negative indices.
"""

import numpy as np

from ..common.arrays import smaller

# The roles of a row. SHARED and GHOST do not occur in the input, but only in a tile.
LINKABLE = 0  # It links to its friends.
ATTACHABLE = 1  # It may join a group but links nothing, so only its home needs it.
SHARED = 2  # It is linkable and at home, and has a ghost in some other tile.
GHOST = 3  # It is a copy of a linkable point whose home is another tile.
IGNORED = 4  # It is sent to no tile, so this role need not fit in a tag.

# A tag identifies a point in a tile. It is `(row << ROLE_BITS) + role`, where the row counts from
# the start of the entire data set.
ROLE_BITS = 2

# The columns of `cuts`: the axis, and the children below and above the split. The code reads
# ABOVE as BELOW + 1.
AXIS = 0
BELOW = 1
ABOVE = 2

# The columns of `cut_bounds`. The cut divides the range from LOW to HIGH at SPLIT, and the code
# relies on those three being consecutive. A periodic axis runs from 0 to PERIOD. Any other runs
# from -inf to inf, and its PERIOD is inf. GHOST_DEPTH is how far outside its range a tile needs
# ghosts, which is at least the most that two friends can differ by along the axis. A point is
# *near* a child if it is within GHOST_DEPTH of the child's range, and near a tile if it is near
# every child on the path from the root to that tile.
LOW = 0
SPLIT = 1
HIGH = 2
PERIOD = 3
GHOST_DEPTH = 4


# pythran export count_per_tile(
#     float32[:, :] order(C) or float64[:, :] order(C), int8[:],
#     int64[:, 3] order(C), float64[:, 5] order(C), int32[:], int64[:])
def count_per_tile(
    X: np.ndarray,
    roles: np.ndarray,
    cuts: np.ndarray,
    cut_bounds: np.ndarray,
    homes: np.ndarray,
    counts: np.ndarray,
) -> None:
    """Find the home of each row, and count the points that each tile will receive.

    Parameters
    ----------
    X, roles, cuts, cut_bounds : ndarray
        The rows and the tree of tiles, as the module describes.
    homes : ndarray of shape (n_rows,)
        Output: each row's home, or ``-1 - home`` if the row also has ghosts.
    counts : ndarray of shape (n_tiles,)
        The number of points for each tile, ghosts included. Added to in place.
    """
    stack, tiles = np.empty(len(cuts) + 2, np.int64), np.empty(len(cuts) + 1, np.int64)
    for i in range(len(X)):
        home, clearance = find_home(X, i, cuts, cut_bounds)
        assert home >= 0
        homes[i] = home
        if roles[i] == LINKABLE and not clearance > 0:
            n_tiles = list_near_tiles(X, i, cuts, cut_bounds, stack, tiles)
            for t in range(n_tiles):
                counts[tiles[t]] += 1
            homes[i] = home if n_tiles == 1 else -1 - home
        else:
            counts[home] += int(roles[i] != IGNORED)


# pythran export scatter_to_tiles(
#     float32[:, :] order(C), int8[:], int64[:, 3] order(C), float64[:, 5] order(C), int32[:],
#     int64, int64[:], int64[:], float32[:, :] order(C))
# pythran export scatter_to_tiles(
#     float64[:, :] order(C), int8[:], int64[:, 3] order(C), float64[:, 5] order(C), int32[:],
#     int64, int64[:], int64[:], float64[:, :] order(C))
def scatter_to_tiles(
    X: np.ndarray,
    roles: np.ndarray,
    cuts: np.ndarray,
    cut_bounds: np.ndarray,
    homes: np.ndarray,
    first_row: np.int64,
    cursors: np.ndarray,
    tags: np.ndarray,
    points: np.ndarray,
) -> None:
    """Copy each row, with its tag, to every tile that needs it.

    The output arrays ``tags`` and ``points`` have one contiguous part for each tile.

    Parameters
    ----------
    X, roles, cuts, cut_bounds : ndarray
        The rows and the tree of tiles, as the module describes.
    homes : ndarray of shape (n_rows,)
        The array that `count_per_tile` wrote.
    first_row : int
        The row of ``X[0]`` in the entire data set.
    cursors : ndarray of shape (n_tiles,)
        The index at which each tile's part of the output starts. Advanced in place.
    tags : ndarray of shape (n_copies,)
        Output: the row and the role of each copy. See ROLE_BITS.
    points : ndarray of shape (n_copies, n_axes)
        Output: the coordinates of each copy, exactly as they are in ``X``.
    """
    stack, tiles = np.empty(len(cuts) + 2, np.int64), np.empty(len(cuts) + 1, np.int64)
    for i in range(len(X)):
        home, row_bits = int(homes[i]), (first_row + i) << ROLE_BITS
        if home < 0:
            for t in range(list_near_tiles(X, i, cuts, cut_bounds, stack, tiles)):
                role = SHARED if tiles[t] == -1 - home else GHOST
                append_to_tile(X, i, row_bits + role, int(tiles[t]), cursors, tags, points)
        elif roles[i] != IGNORED:
            append_to_tile(X, i, row_bits + roles[i], home, cursors, tags, points)


def append_to_tile(
    X: np.ndarray,
    i: int,
    tag: np.int64,
    tile: int,
    cursors: np.ndarray,
    tags: np.ndarray,
    points: np.ndarray,
) -> None:
    """Write ``X[i]`` to ``points`` and ``tag`` to ``tags`` at a tile's cursor, then advance it."""
    assert i >= 0 and tile >= 0
    slot = int(cursors[tile])
    assert slot >= 0
    cursors[tile], tags[slot] = slot + 1, tag
    for k in range(X.shape[1]):
        points[slot, k] = X[i, k]


def wrapped_coordinate(
    X: np.ndarray, i: int, cuts: np.ndarray, cut_bounds: np.ndarray, cut: int
) -> float:
    """Return the coordinate of row ``i`` on a cut's axis, wrapped into the periodic range.

    Wrapping can round the value, so it must never be used to decide a link.
    """
    axis = int(cuts[cut, AXIS])
    assert i >= 0 and cut >= 0 and axis >= 0
    x, period = float(X[i, axis]), cut_bounds[cut, PERIOD]
    if period < np.inf and (x < 0 or x > period):
        x = np.fmod(x, period)
        return x + period if x < 0 else x
    return x


def find_home(X: np.ndarray, i: int, cuts: np.ndarray, cut_bounds: np.ndarray) -> tuple[int, float]:
    """Return the home of row ``i``, and a clearance that is above 0 only if no other tile is near.

    Only the sign of the clearance has a meaning.
    """
    # Start at the root, or else at -1, which is tile 0. Any positive clearance would do.
    node, clearance = 0 if len(cuts) else -1, 1.0
    while node >= 0:
        assert node >= 0
        x, split = wrapped_coordinate(X, i, cuts, cut_bounds, node), cut_bounds[node, SPLIT]
        # This is the distance to the nearer end of the range of the child that holds the point.
        to_face = smaller(
            abs(x - split), smaller(x - cut_bounds[node, LOW], cut_bounds[node, HIGH] - x)
        )
        # The cap of 1e308 avoids inf - inf where both the distance and the depth have overflowed.
        clearance = smaller(clearance, smaller(to_face, 1e308) - cut_bounds[node, GHOST_DEPTH])
        column = BELOW + int(x >= split)
        assert column >= 0
        node = int(cuts[node, column])
    return -1 - node, clearance


def list_near_tiles(
    X: np.ndarray,
    i: int,
    cuts: np.ndarray,
    cut_bounds: np.ndarray,
    stack: np.ndarray,
    tiles: np.ndarray,
) -> int:
    """Write to ``tiles`` the tiles that row ``i`` lies in or near, and return their number.

    There must be at least one cut. ``stack`` is scratch space for the traversal.
    """
    stack[0], top, n_tiles = 0, 1, 0  # The stack holds ``top`` nodes, at first only the root.
    while top:
        top -= 1
        node = int(stack[top])
        if node < 0:
            tiles[n_tiles] = -1 - node
            n_tiles += 1
            continue
        x, depth, period = (
            wrapped_coordinate(X, i, cuts, cut_bounds, node),
            cut_bounds[node, GHOST_DEPTH],
            cut_bounds[node, PERIOD],
        )
        # Side 0 runs from LOW to SPLIT, and side 1 from SPLIT to HIGH.
        for side in range(2):
            low, high = cut_bounds[node, LOW + side] - depth, cut_bounds[node, SPLIT + side] + depth
            # The point's periodic images are at x - period and x + period.
            image_is_near = period < np.inf and (x >= low + period or x <= high - period)
            if image_is_near or not (x < low or x > high):
                stack[top] = cuts[node, BELOW + side]
                top += 1
    return n_tiles
