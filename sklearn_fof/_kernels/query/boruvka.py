"""One round of Borůvka's algorithm on the tree (March, Ram and Gray 2010).

The lightest edge out of any group is in a minimum spanning tree. Where such edges close a ring
they are equally light, and the last is dropped. Each chunk of the points finds that edge for its
own pieces of the groups, and hears from no other, so ties fall alike on any number of threads.
"""

import numpy as np

from ..common.arrays import get, put
from ..common.bitmask import LANES
from ..common.pair_buffer import FIRST, SECOND
from ..common.work_limit import WORK_PER_CALL
from ..graph.union_find import set_parent, splay
from ..query.nearest_other_component import NO_POINT, offer, search_around
from ..tree.simd_scratch import new_simd_scratch

# A chunk remembers the pieces of this many groups whose roots lie before it. A power of two.
REMEMBERED = 1024


# pythran export begin_round(
#     int32[:], int32[:], float64[:], int32[:], int32[:], float64[:], int32[:],
#     int, int, float)
def begin_round(
    roots: np.ndarray,
    owners: np.ndarray,
    floors: np.ndarray,
    nearest: np.ndarray,
    pieces: np.ndarray,
    best: np.ndarray,
    holders: np.ndarray,
    first: int,
    resting: int,
    limit: float,
) -> None:
    """Cut the chunk that starts at ``first`` into pieces, and give each the best that is known.

    A piece is named by its first point. The group whose root is ``resting`` seeks nothing.
    """
    known = roots, owners, floors, nearest, pieces, best, holders
    recent = np.zeros(REMEMBERED, np.int32)
    for place in range(len(pieces)):
        i = first + place
        assert i >= 0
        root = get(roots, i)
        piece = root - first
        if piece < 0:
            piece = get(recent, root & (REMEMBERED - 1))
            piece = piece if get(roots, first + piece) == root else place
            put(recent, root & (REMEMBERED - 1), piece)
        pieces[place], holders[place], best[place] = piece, NO_POINT, limit * int(root != resting)
        j = get(nearest, i)
        lost = get(roots, i if j == NO_POINT else j) == root
        nearest[i] = j | -int(lost)
        offer(known, first, i, np.inf if lost else float(floors[i]))


# pythran export find_lightest_edges(
#     (float32[3, :] order(C), float32[6, :] order(C)) or
#     (float32[:, :] order(C), float32[:, :] order(C)) or
#     (float64[3, :] order(C), float64[6, :] order(C)) or
#     (float64[:, :] order(C), float64[:, :] order(C)),
#     int32[:, 5] order(C),
#     (int, float, float, float, float, float64[:], float64[:], float64[:], bool, bool,
#      bool, uint32[:]),
#     int32[:], int32[:], float64[:], int32[:], int32[:], float64[:], int32[:],
#     int, int32[:], int32[:], float64[:])
def find_lightest_edges(
    places: tuple,
    nodes: np.ndarray,
    params: tuple,
    roots: np.ndarray,
    owners: np.ndarray,
    floors: np.ndarray,
    nearest: np.ndarray,
    pieces: np.ndarray,
    best: np.ndarray,
    holders: np.ndarray,
    first: int,
    leaves: np.ndarray,
    stack: np.ndarray,
    bounds: np.ndarray,
) -> tuple[int, int]:
    """Search from the first few ``leaves``; return how many, and the work done."""
    (points, boxes), known = places, (roots, owners, floors, nearest, pieces, best, holders)
    spot, ceilings = np.empty((2 * len(points), 1)), np.empty(LANES)
    scratch = new_simd_scratch(points, params), spot, stack, bounds, ceilings
    done, n_sifts = 0, 0
    while done < len(leaves) and n_sifts * LANES * len(points) < WORK_PER_CALL:
        a = get(leaves, done)
        n_sifts += search_around(points, boxes, nodes, a, first, params, known, scratch)
        done += 1
    return done, n_sifts * LANES * len(points)


# pythran export merge_lightest_edges(
#     int32[:], float64[:], int32[:], int32[:], int32[:], int32[:, 2] order(C), float64[:], int)
def merge_lightest_edges(
    parent: np.ndarray,
    floors: np.ndarray,
    nearest: np.ndarray,
    holders: np.ndarray,
    choices: np.ndarray,
    pairs: np.ndarray,
    gaps: np.ndarray,
    count: int,
) -> int:
    """Merge each group of a flat forest along its pieces' best edge; return the edges so far."""
    for k in range(len(holders)):
        put(choices, get(parent, get(holders, k)), get(holders, k))
    for k in range(len(holders)):
        i = get(holders, k)
        chosen = get(choices, get(parent, i))
        assert i >= 0 and chosen >= 0
        put(choices, get(parent, i), i if floors[i] < floors[chosen] else chosen)
    for k in range(len(holders)):
        i = get(holders, k)
        holders[k] = i | -int(get(choices, get(parent, i)) != i)
    for k in range(len(holders)):
        i = get(holders, k)
        if i != NO_POINT:
            assert i >= 0 and count >= 0
            one, other = splay(parent, i), splay(parent, get(nearest, i))
            set_parent(parent, min(one, other), max(one, other))
            pairs[count, FIRST], pairs[count, SECOND], gaps[count] = i, nearest[i], floors[i]
            count += int(one != other)
    return count
