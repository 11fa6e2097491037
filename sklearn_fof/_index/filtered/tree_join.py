"""Link points, or count their friends, on a kd-tree of their embedding under another metric.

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
from functools import partial

import numpy as np

from ..._geometry.kernel_params import KernelParams
from ..._graph.union_find import UnionFind
from ..._kdtree import search
from ..._kdtree.cross_pairs import CrossPairSearch
from ..._kdtree.link import link_tree
from ..._kernels.common.pair_buffer import FIRST, SECOND
from ..._runtime.parallel import Workers, batches
from .. import cost_model
from ..filters.base import Pairs
from ..filters.radius_query import RadiusQueryFilter
from ..rows import contiguous_rows
from .exact_distance import ExactDistance


def link_on_tree(
    tree_filter: RadiusQueryFilter, exact: ExactDistance, workers: Workers
) -> tuple[UnionFind, int]:
    """Return a union-find that joins all friends, and how many cross pairs ``exact`` was given."""
    tree, length = tree_filter.tree, tree_filter.length
    if (inner_radius := tree_filter.inner_radius) is not None:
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


def count_on_tree(
    tree_filter: RadiusQueryFilter,
    exact: ExactDistance,
    counts: np.ndarray,
    multiplicities: np.ndarray,
    max_count: int,
    workers: Workers,
) -> None:
    """Add to each point's count the multiplicities of its other friends, up to ``max_count``.

    The tree counts the points within the inner radius, and those within the outer one, and stops
    early in both. Only a point that those two bounds leave in doubt has its candidates verified.
    """
    is_open = counts < max_count
    # Negative multiplicities would spoil the bounds, as would a point that is counted twice.
    if multiplicities.min() >= 0 and not tree_filter.may_repeat:
        shifts = counts - multiplicities  # The tree's counts include the point itself.
        # The tree may stop only once the count, after its shift, is at least ``max_count``.
        limit = max_count - int(shifts[is_open].min(initial=0))
        bounds = partial(count_within, tree_filter, multiplicities, limit, workers)
        lower = multiplicities
        if (inner_radius := tree_filter.inner_radius) is not None:
            lower = bounds(tree_filter.kernel_params(inner_radius), is_open)
        is_open &= lower + shifts < max_count
        is_open &= bounds(outer_params(tree_filter), is_open) > lower
        counts += np.where(is_open | (counts >= max_count), 0, lower - multiplicities)

    def count_candidates(numbers: np.ndarray) -> None:
        points, length = tree_filter.points, tree_filter.length
        queries, own_counts = contiguous_rows(points, numbers), counts[numbers]

        def add_friends(pairs: Pairs) -> None:
            rows = np.column_stack([numbers[pairs[:, FIRST]], pairs[:, SECOND]])
            friends = pairs[exact.are_friends(points, length, rows, workers)]
            friends = friends[numbers[friends[:, FIRST]] != friends[:, SECOND]]
            np.add.at(own_counts, friends[:, FIRST], multiplicities[friends[:, SECOND]])

        for pairs in tree_filter.all_candidates(queries, np.full(len(numbers), length)):
            # If the queries have far more candidates than they need friends, a share of them is
            # verified first, and the others only for the queries that still fall short.
            n_queries = int(np.ptp(pairs[:, FIRST])) + 1 if len(pairs) else 0
            remaining = pairs
            for step in cost_model.COUNT_SAMPLE_STEPS:
                if len(pairs) > step * int(max_count) * n_queries:
                    add_friends(remaining[::step])
                    is_left = (own_counts < max_count)[remaining[:, FIRST]]
                    is_left[::step] = False
                    remaining = remaining[is_left]
            add_friends(remaining)
        counts[numbers] = own_counts

    # In the order of the tree, consecutive queries read the same nodes.
    order = tree_filter.image_tree.order
    order = order[order < len(counts)]
    in_doubt = order[is_open[order]]
    parts = batches(len(in_doubt), tree_filter.queries_per_call)
    workers.map(count_candidates, (in_doubt[start:stop] for start, stop in parts))


def count_within(
    tree_filter: RadiusQueryFilter,
    multiplicities: np.ndarray,
    max_count: int,
    workers: Workers,
    params: KernelParams,
    is_wanted: np.ndarray,
) -> np.ndarray:
    """Add up the multiplicities within a radius of each wanted point, until they reach a maximum.

    The periodic images of the points, which follow them in the numbering, are counted too.
    """
    is_skipped = np.ones(len(tree_filter.point_of_image), bool)
    is_skipped[: len(is_wanted)] = ~is_wanted
    are_all_one = np.all(multiplicities == 1)
    by_image = None if are_all_one else multiplicities[tree_filter.point_of_image]
    limit = min(max_count, len(is_skipped) + 1) if are_all_one else max_count
    counts = search.count_friends(
        tree_filter.image_tree, params, limit, by_image, is_skipped, workers
    )
    return counts[: len(is_wanted)]


def cross_pairs_on_tree(
    tree_filter: RadiusQueryFilter, union_find: UnionFind, workers: Workers
) -> Iterator[Pairs]:
    """Yield the cross pairs that may be friends, in (n_pairs, 2) arrays of limited size.

    The caller may merge components between two yields, so that fewer cross pairs remain.
    """
    cross_search = CrossPairSearch(tree_filter.tree, outer_params(tree_filter), union_find)
    # The search pauses once it has listed about this many more pairs per point, to limit memory.
    while not cross_search.finished:
        yield from cross_search.next_pairs(cost_model.MAX_CROSS_PAIRS_PER_POINT, workers)


def outer_params(tree_filter: RadiusQueryFilter) -> KernelParams:
    """Return the parameters under which the tree finds every pair of friends, despite rounding."""
    outer_radius = float(tree_filter.embedding.outer_radius(np.array(tree_filter.length)))
    return tree_filter.kernel_params(outer_radius + 2 * tree_filter.error)
