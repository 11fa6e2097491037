"""Link points under a metric that a kd-tree cannot evaluate, on a tree of their embedding.

Friends are points within the linking length under the metric. The embedding maps the points into a
normed space, and turns the linking length into two radii in that space. Pairs within the inner
radius are surely friends, so the tree links them by itself. No friends are beyond the outer radius.
A *cross pair* is two points that are still in different components. Only the cross pairs within the
outer radius need to be verified by ``exact``, which computes the metric on the original points.

``tree_filter`` holds the original ``points``, the linking ``length``, the ``embedding``, and a
``tree`` of the embedded points. Its ``kernel_params(radius)`` sets the tree's kernels to a radius.

The union-finds and pairs here number the points by their position in the tree, and
``tree.order[i]`` is the row of ``tree_filter.points`` at position i.
"""

from collections.abc import Iterator

import numpy as np

from ..._geometry.kernel_params import KernelParams
from ..._graph.union_find import UnionFind
from ..._kdtree.cross_pairs import CrossPairSearch
from ..._kdtree.link import link_tree
from ..._runtime.parallel import Workers
from .. import cost_model
from ..filters.base import Pairs
from ..filters.radius_query import MIN_RADIUS, RadiusQueryFilter
from ..rows import contiguous_rows
from .exact_distance import ExactDistance


def link_on_tree(
    tree_filter: RadiusQueryFilter, exact: ExactDistance, workers: Workers
) -> tuple[UnionFind, int]:
    """Return a union-find that joins all friends, and how many cross pairs ``exact`` was given."""
    tree, length = tree_filter.tree, tree_filter.length
    # Rounding may have moved each of the two embedded points of a pair by up to ``error``.
    inner_radius = tree_filter.embedding.inner_radius(length) - 2 * tree_filter.error
    # The tree cannot work at a radius below MIN_RADIUS. ``clipped`` means that the embedding has
    # moved some points closer together, so that a pair within the inner radius need not be friends.
    if inner_radius > MIN_RADIUS and not tree_filter.clipped:
        union_find = link_tree(tree, tree_filter.kernel_params(inner_radius), workers)
    else:
        singletons = np.arange(len(tree.order), dtype=np.int32)
        # The tree is divided into disjoint subtrees, each with one range of positions. The search
        # for cross pairs runs one task for each range.
        union_find = UnionFind(parent=singletons, order=tree.order, ranges=tree.subtree_ranges)
    points, n_cross_pairs = contiguous_rows(tree_filter.points, tree.order), 0
    for pairs in cross_pairs_on_tree(tree_filter, union_find, workers):
        exact.link_pairs(points, length, union_find.parent, pairs, workers)
        n_cross_pairs += len(pairs)
    return union_find, n_cross_pairs


def cross_pairs_on_tree(
    tree_filter: RadiusQueryFilter, union_find: UnionFind, workers: Workers
) -> Iterator[Pairs]:
    """Yield the cross pairs that may be friends, in (n_pairs, 2) arrays of limited size.

    The caller may merge components between two yields, so that fewer cross pairs remain.
    """
    search = CrossPairSearch(tree_filter.tree, outer_params(tree_filter), union_find)
    # The search pauses once it has listed about this many more pairs per point, to limit memory.
    while not search.finished:
        yield from search.next_pairs(cost_model.MAX_CROSS_PAIRS_PER_POINT, workers)


def outer_params(tree_filter: RadiusQueryFilter) -> KernelParams:
    """Return the parameters under which the tree finds every pair of friends, despite rounding."""
    outer_radius = float(tree_filter.embedding.outer_radius(np.array(tree_filter.length)))
    return tree_filter.kernel_params(outer_radius + 2 * tree_filter.error)
