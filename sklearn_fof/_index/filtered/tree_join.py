"""TODO"""

from collections.abc import Iterator

import numpy as np

from ..._graph.union_find import UnionFind
from ..._kdtree.cross_pairs import CrossPairSearch
from ..._kdtree.link import link_tree
from ..._runtime.parallel import Workers
from ..cost_model import MAX_CROSS_PAIRS_PER_POINT
from ..filters.base import Pairs
from ..filters.radius_query import RadiusQueryFilter
from ..rows import contiguous_rows
from .exact_distance import ExactDistance


def link_on_tree(
    sieve: RadiusQueryFilter, formula: ExactDistance, workers: Workers
) -> tuple[UnionFind, int]:
    """Link the sure friends on the tree, and confirm the bridges that are left; count those too."""
    tree, mapping, length, n_listed = sieve.tree, sieve.mapping, sieve.length, 0
    inner = mapping.inner(length) - 2 * sieve.error
    if inner > 1e-200 and not sieve.squeezed:
        forest = link_tree(tree, sieve.kernel_params(inner), workers)
    else:
        forest = UnionFind(
            np.arange(len(tree.order), dtype=np.int32), tree.order, tree.subtree_ranges
        )
    data = contiguous_rows(sieve.data, tree.order)
    for pairs in cross_pairs_on_tree(sieve, forest, workers):
        formula.link(data, length, forest.parent, pairs, workers)
        n_listed += len(pairs)
    return forest, n_listed


def cross_pairs_on_tree(
    sieve: RadiusQueryFilter, forest: UnionFind, workers: Workers
) -> Iterator[Pairs]:
    """The forest and the pairs are in the order of the tree. The forest may merge meanwhile."""
    outer = float(sieve.mapping.outer(np.array(sieve.length))) + 2 * sieve.error
    walk = CrossPairSearch(sieve.tree, sieve.kernel_params(outer), forest)
    while not walk.finished:
        yield from walk.take(MAX_CROSS_PAIRS_PER_POINT, workers)
