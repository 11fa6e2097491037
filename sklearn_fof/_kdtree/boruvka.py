"""The minimum spanning tree of a tree's points, in rounds. See `_kernels.query.boruvka`."""

import math
from collections.abc import Iterator

import numpy as np

from .._geometry.kernel_params import KernelParams
from .._geometry.space import Space
from .._graph.mst import Edges
from .._graph.union_find import UnionFind
from .._kernels.query.nearest_other_component import NO_POINT
from .._kernels.tree.layout import CHILD, START
from .._runtime import kernels
from .._runtime.memory import Scratch
from .._runtime.parallel import Workers, batches
from .build import KDTree

# One unit serves the distances within this factor of it, whose squares are well in range.
UNIT_RANGE = 2.0**440

# The same for the sieve, which may work in float32. Beyond it, a search is only slow.
SIEVE_RANGE = 2.0**40

SAMPLE = 1024


def boruvka_mst(tree: KDTree, space: Space, workers: Workers, below: float = math.inf) -> Edges:
    """Between the points' rows. Only distances that are not ``below`` a length are left out."""
    n, parts = len(tree.order), list[Edges]()
    forest = UnionFind(np.arange(n, dtype=np.int32), tree.order, tree.subtree_ranges)
    for metric in rising_metrics(tree, space, below):
        rounds = Rounds(tree, metric, forest, n - 1 - sum(len(part.pairs) for part in parts))
        while rounds.count < rounds.wanted and rounds.merge(workers):
            pass
        pairs, separations = rounds.edges.first(rounds.count)
        parts.append(Edges(pairs, space.distances(separations, metric)).renumbered(tree.order))
    return parts[0] if len(parts) == 1 else Edges.concatenate(*parts)


def rising_metrics(tree: KDTree, space: Space, below: float) -> Iterator[KernelParams]:
    """One, unless the distances span many powers of ten. Each limit reaches the next unit."""
    n_axes, units = len(tree.points), rising_units(tree, space)
    with np.errstate(over="ignore"):
        overflows = np.isinf(tree.boxes[n_axes:, 0] - tree.boxes[:n_axes, 0])
    for unit, following in zip(units, [*units[1:], math.inf], strict=True):
        metric = space.kernel_params_between(unit, unit, tree.points.dtype)
        if overflows.any():  # The sieve must then pass all differences on those axes.
            metric = metric._replace(
                weights=metric.weights * ~overflows, exact_weights=False, unweighted=False
            )
        yield metric._replace(
            rdist_limit=space.rdist_at(min(min(following, below) / unit, UNIT_RANGE))
        )


def rising_units(tree: KDTree, space: Space) -> list[float]:
    least = max(1e-300 / float(space.scales.min()), 1e-300)
    most = min(1e300 / float(space.scales.max()), 1e300)
    widths = tree.widths[(tree.nodes[:, CHILD] == 0) & (tree.widths > 0) & (tree.widths < np.inf)]
    usual = float(np.median(widths[:: len(widths) // SAMPLE + 1])) if len(widths) else 1.0
    units = [min(max(min(usual, float(widths.min(initial=usual)) * SIEVE_RANGE), least), most)]
    finest = max(smallest_difference(tree.points, space), least)
    while units[0] > finest * UNIT_RANGE:
        units.insert(0, max(units[0] / UNIT_RANGE, least))
    while units[-1] < most and float(tree.widths[0]) * len(tree.points) > units[-1] * SIEVE_RANGE:
        units.append(min(units[-1] * SIEVE_RANGE, most))
    return units


def smallest_difference(values: np.ndarray, space: Space | None = None) -> float:
    """No two of the values differ by less, in units of the largest scale, unless they are equal."""
    smallest = 1e-45 if values.dtype == np.float32 else 1.0
    for start, stop in batches(values.size if values.dtype == np.float64 else 0):
        sizes = np.abs(values.reshape(-1)[start:stop])
        smallest = min(smallest, float(np.where(sizes > 0, sizes, math.inf).min()))
    if space:
        smallest = min(smallest, float(space.periods.min())) / float(space.scales.max())
    return max(smallest * 1e-17, 1e-300)


class Rounds:
    """The rounds within the limit of one metric. The heights of their edges are separations."""

    def __init__(self, tree: KDTree, metric: KernelParams, forest: UnionFind, wanted: int) -> None:
        n = len(tree.order)
        self.tree, self.metric, self.forest, self.scratch = tree, metric, forest, Scratch()
        self.floors, self.nearest = np.zeros(n), np.full(n, NO_POINT, np.int32)
        self.choices = np.empty(n, np.int32)
        self.edges = Edges(np.empty((wanted + 1, 2), np.int32), np.empty(wanted + 1))
        self.count, self.wanted = 0, wanted
        cuts = np.searchsorted(
            tree.nodes[tree.leaves, START], [stop for _, stop in tree.subtree_ranges]
        )
        self.leaves = np.split(tree.leaves, cuts[:-1])

    def merge(self, workers: Workers) -> bool:
        """Do one round, and tell whether any groups merged."""
        tree, metric, before = self.tree, self.metric, self.count
        roots, owners = tree.node_components(self.forest.flatten())
        # The largest group would be the slowest to search, and the others will find it.
        common, counts = np.unique(
            self.forest.parent[:: len(roots) // SAMPLE + 1], return_counts=True
        )
        resting = int(common[counts.argmax()])

        def search(k: int) -> np.ndarray:
            (start, stop), leaves = self.forest.ranges[k], self.leaves[k]
            kinds = {"pieces": np.int32, "best": np.float64, "holders": np.int32}
            own = [self.scratch.take(name, (stop - start,), kind) for name, kind in kinds.items()]
            known = roots, owners, self.floors, self.nearest, *own, start
            kernels.boruvka.begin_round(*known, resting, metric.rdist_limit)
            arrays = tree.points_and_boxes, tree.nodes, tuple(metric), *known
            while len(leaves):
                workers.raise_if_stopped()
                done, work = kernels.boruvka.find_lightest_edges(
                    *arrays, leaves, *tree.search_stack(self.scratch)
                )
                leaves, workers.work = leaves[done:], workers.work + work
            return own[-1][own[-1] != NO_POINT]

        holders = np.concatenate(workers.map(search, range(len(self.leaves))))
        found = self.floors, self.nearest, holders, self.choices
        self.count = kernels.boruvka.merge_lightest_edges(
            self.forest.parent, *found, *self.edges, self.count
        )
        return self.count > before
