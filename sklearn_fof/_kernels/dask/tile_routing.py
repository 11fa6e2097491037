"""Send each point to the tile that it lies in, and ghosts of it to the tiles that it is near.

Tiles are the leaves of a small tree of cuts. A part of a cut is another cut, or ``-1 - tile``.
"""

import numpy as np

from ..common.arrays import smaller

# A row's role in the input, and in a tile. A shared point is a ghost in some other tile.
LINKABLE = 0
ATTACHABLE = 1
SHARED = 2
GHOST = 3
IGNORED = 4

# A tag is a row, followed by this many bits for its role.
ROLE_BITS = 2

# The columns of `cuts`.
AXIS = 0
BELOW = 1
ABOVE = 2

# The columns of `edges`. The cut splits the range from FROM to TO of its axis. On a periodic
# axis the whole range is from 0 to the PERIOD. Ghosts lie within DEPTH of a part.
FROM = 0
AT = 1
TO = 2
PERIOD = 3
DEPTH = 4


# pythran export count_per_tile(
#     float32[:, :] order(C) or float64[:, :] order(C), int8[:],
#     int64[:, 3] order(C), float64[:, 5] order(C), int32[:], int64[:])
def count_per_tile(
    rows: np.ndarray,
    roles: np.ndarray,
    cuts: np.ndarray,
    edges: np.ndarray,
    homes: np.ndarray,
    counts: np.ndarray,
) -> None:
    """Count what each tile needs. Write each row's tile, or -1 - tile if others need it too."""
    stack, tiles = np.empty(len(cuts) + 2, np.int64), np.empty(len(cuts) + 1, np.int64)
    for i in range(len(rows)):
        home, room = own_tile(rows, i, cuts, edges)
        assert home >= 0
        homes[i] = home
        if roles[i] == LINKABLE and not room > 0:
            n_tiles = near_tiles(rows, i, cuts, edges, stack, tiles)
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
    rows: np.ndarray,
    roles: np.ndarray,
    cuts: np.ndarray,
    edges: np.ndarray,
    homes: np.ndarray,
    first_row: np.int64,
    cursors: np.ndarray,
    tags: np.ndarray,
    points: np.ndarray,
) -> None:
    """Copy each row, and its tag, to the cursors of the tiles that need it."""
    stack, tiles = np.empty(len(cuts) + 2, np.int64), np.empty(len(cuts) + 1, np.int64)
    for i in range(len(rows)):
        home, tag = int(homes[i]), (first_row + i) << ROLE_BITS
        if home < 0:
            for t in range(near_tiles(rows, i, cuts, edges, stack, tiles)):
                role = SHARED if tiles[t] == -1 - home else GHOST
                put(rows, i, tag + role, int(tiles[t]), cursors, tags, points)
        elif roles[i] != IGNORED:
            put(rows, i, tag + roles[i], home, cursors, tags, points)


def put(
    rows: np.ndarray,
    i: int,
    tag: np.int64,
    tile: int,
    cursors: np.ndarray,
    tags: np.ndarray,
    points: np.ndarray,
) -> None:
    assert i >= 0 and tile >= 0
    place = int(cursors[tile])
    assert place >= 0
    cursors[tile], tags[place] = place + 1, tag
    for k in range(rows.shape[1]):
        points[place, k] = rows[i, k]


def position(rows: np.ndarray, i: int, cuts: np.ndarray, edges: np.ndarray, c: int) -> float:
    """A point's place on the axis of a cut. It is rounded, so it may not decide a link."""
    axis = int(cuts[c, AXIS])
    assert i >= 0 and c >= 0 and axis >= 0
    x, period = float(rows[i, axis]), edges[c, PERIOD]
    if period < np.inf and (x < 0 or x > period):
        x = np.fmod(x, period)
        return x + period if x < 0 else x
    return x


def own_tile(rows: np.ndarray, i: int, cuts: np.ndarray, edges: np.ndarray) -> tuple[int, float]:
    """The tile of a point, and a number that is above 0 only if it is near no other."""
    c, room = 0 if len(cuts) else -1, 1.0
    while c >= 0:
        assert c >= 0
        x, at = position(rows, i, cuts, edges, c), edges[c, AT]
        nearest = smaller(abs(x - at), smaller(x - edges[c, FROM], edges[c, TO] - x))
        room = smaller(room, smaller(nearest, 1e308) - edges[c, DEPTH])
        part = BELOW + int(x >= at)
        assert part >= 0
        c = int(cuts[c, part])
    return -1 - c, room


def near_tiles(
    rows: np.ndarray,
    i: int,
    cuts: np.ndarray,
    edges: np.ndarray,
    stack: np.ndarray,
    tiles: np.ndarray,
) -> int:
    """List the tiles that a point lies in or near, and return their number."""
    stack[0], top, n_tiles = 0, 1, 0
    while top:
        top -= 1
        c = int(stack[top])
        if c < 0:
            tiles[n_tiles] = -1 - c
            n_tiles += 1
            continue
        x, depth, period = position(rows, i, cuts, edges, c), edges[c, DEPTH], edges[c, PERIOD]
        for side in range(2):
            low, high = edges[c, FROM + side] - depth, edges[c, AT + side] + depth
            wraps = period < np.inf and (x >= low + period or x <= high - period)
            if wraps or not (x < low or x > high):
                stack[top] = cuts[c, BELOW + side]
                top += 1
    return n_tiles
