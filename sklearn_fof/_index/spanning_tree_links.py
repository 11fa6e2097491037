"""Read the components at many linking lengths off a minimum spanning tree.

The components at any length are those of the tree's edges up to that weight. A candidate filter
takes one pass over all pairs for each few lengths, and only a few passes for the whole tree. So the
tree is the quicker way to the many lengths of an automatic search.
"""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from .._graph.mst import Edges
from .._graph.union_find import UnionFind
from .filtered.exact_distance import MARGIN

# A cosine distance below this has few correct digits.
TINY_LENGTH = 1e-20


def link_by_spanning_tree(
    edges: Edges, n_points: int, lengths: Sequence[float], link: Callable[[float], UnionFind]
) -> Iterator[UnionFind]:
    """Yield the components at each increasing length, given the edges sorted by weight.

    A weight is a rounded distance, and so cannot decide a pair that is almost exactly the length
    apart. At such a length, ``link(length)`` finds the components instead.
    """
    union_find, n_merged = UnionFind.singletons(n_points), 0
    for length in lengths:
        bounds = length * (1 - MARGIN) - TINY_LENGTH, length * (1 + MARGIN) + TINY_LENGTH
        n_below, n_within = np.searchsorted(edges.weights, bounds).tolist()
        if n_below < n_within:
            yield link(length)
        else:
            union_find.merge(*edges.pairs[n_merged:n_below].T)
            n_merged = n_below
            yield union_find
