"""The minimum spanning tree of a tree's points, in rounds. See `_kernels.boruvka`."""

import math
from collections.abc import Iterator

import numpy as np

from .._kernels.layout import CHILD, START
from .._kernels.strangers import NONE
from .compiled import boruvka
from .edges import Edges
from .forest import Forest
from .memory import Scratch
from .space import Metric, Space
from .threads import Workers, spans
from .tree import Tree

# One unit serves the distances within this factor of it, whose squares are well in range.
RANGE = 2.0**440

# The same for the sieve, which may work in float32. Beyond it, a search is only slow.
SIEVE_RANGE = 2.0**40

SAMPLE = 1024


def span(tree: Tree, space: Space, workers: Workers, below: float = math.inf) -> Edges:
    """Between the points' rows. Only distances that are not ``below`` a length are left out."""
    n, parts = len(tree.order), list[Edges]()
    forest = Forest(np.arange(n, dtype=np.int32), tree.order, tree.chunks)
    for metric in rising_metrics(tree, space, below):
        rounds = Rounds(tree, metric, forest, n - 1 - sum(len(part.pairs) for part in parts))
        while rounds.count < rounds.wanted and rounds.merge(workers):
            pass
        pairs, separations = rounds.edges.first(rounds.count)
        parts.append(Edges(pairs, space.distances(separations, metric)).renumbered(tree.order))
    return parts[0] if len(parts) == 1 else Edges.chain(*parts)


def rising_metrics(tree: Tree, space: Space, below: float) -> Iterator[Metric]:
    """One, unless the distances span many powers of ten. Each limit reaches the next unit."""
    n_axes, units = len(tree.points), rising_units(tree, space)
    with np.errstate(over="ignore"):
        overflows = np.isinf(tree.boxes[n_axes:, 0] - tree.boxes[:n_axes, 0])
    for unit, following in zip(units, [*units[1:], math.inf], strict=True):
        metric = space.metric_between(unit, unit, tree.points.dtype)
        if overflows.any():  # The sieve must then pass all differences on those axes.
            metric = metric._replace(weights=metric.weights * ~overflows, dyadic=False, plain=False)
        yield metric._replace(limit=space.separation(min(min(following, below) / unit, RANGE)))


def rising_units(tree: Tree, space: Space) -> list[float]:
    least = max(1e-300 / float(space.scales.min()), 1e-300)
    most = min(1e300 / float(space.scales.max()), 1e300)
    widths = tree.widths[(tree.nodes[:, CHILD] == 0) & (tree.widths > 0) & (tree.widths < np.inf)]
    usual = float(np.median(widths[:: len(widths) // SAMPLE + 1])) if len(widths) else 1.0
    units = [min(max(min(usual, float(widths.min(initial=usual)) * SIEVE_RANGE), least), most)]
    finest = max(finest_step(tree.points, space), least)
    while units[0] > finest * RANGE:
        units.insert(0, max(units[0] / RANGE, least))
    while units[-1] < most and float(tree.widths[0]) * len(tree.points) > units[-1] * SIEVE_RANGE:
        units.append(min(units[-1] * SIEVE_RANGE, most))
    return units


def finest_step(values: np.ndarray, space: Space | None = None) -> float:
    """No two of the values differ by less, in units of the largest scale, unless they are equal."""
    smallest = 1e-45 if values.dtype == np.float32 else 1.0
    for start, stop in spans(values.size if values.dtype == np.float64 else 0):
        sizes = np.abs(values.reshape(-1)[start:stop])
        smallest = min(smallest, float(np.where(sizes > 0, sizes, math.inf).min()))
    if space:
        smallest = min(smallest, float(space.periods.min())) / float(space.scales.max())
    return max(smallest * 1e-17, 1e-300)


class Rounds:
    """The rounds within the limit of one metric. The heights of their edges are separations."""

    def __init__(self, tree: Tree, metric: Metric, forest: Forest, wanted: int) -> None:
        n = len(tree.order)
        self.tree, self.metric, self.forest, self.scratch = tree, metric, forest, Scratch()
        self.floors, self.nearest = np.zeros(n), np.full(n, NONE, np.int32)
        self.choices = np.empty(n, np.int32)
        self.edges = Edges(np.empty((wanted + 1, 2), np.int32), np.empty(wanted + 1))
        self.count, self.wanted = 0, wanted
        cuts = np.searchsorted(tree.nodes[tree.leaves, START], [stop for _, stop in tree.chunks])
        self.leaves = np.split(tree.leaves, cuts[:-1])

    def merge(self, workers: Workers) -> bool:
        """Do one round, and tell whether any groups merged."""
        tree, metric, before = self.tree, self.metric, self.count
        roots, owners = tree.owners(self.forest.flatten())
        # The largest group would be the slowest to search, and the others will find it.
        common, counts = np.unique(
            self.forest.parent[:: len(roots) // SAMPLE + 1], return_counts=True
        )
        resting = int(common[counts.argmax()])

        def search(k: int) -> np.ndarray:
            (start, stop), leaves = self.forest.chunks[k], self.leaves[k]
            kinds = {"pieces": np.int32, "best": np.float64, "holders": np.int32}
            own = [self.scratch.take(name, (stop - start,), kind) for name, kind in kinds.items()]
            known = roots, owners, self.floors, self.nearest, *own, start
            boruvka.begin_round(*known, resting, metric.limit)
            arrays = tree.places, tree.nodes, tuple(metric), *known
            while len(leaves):
                workers.check()
                done, work = boruvka.search(*arrays, leaves, *tree.descent(self.scratch))
                leaves, workers.work = leaves[done:], workers.work + work
            return own[-1][own[-1] != NONE]

        holders = np.concatenate(workers.map(search, range(len(self.leaves))))
        found = self.floors, self.nearest, holders, self.choices
        self.count = boruvka.join_lightest(self.forest.parent, *found, *self.edges, self.count)
        return self.count > before
