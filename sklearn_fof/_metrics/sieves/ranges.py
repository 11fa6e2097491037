"""Sieve on a tree of mapped points."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..._engine.compiled import plain, ranges
from ..._engine.space import Metric
from ..._engine.threads import CHUNK, Workers
from ..._engine.tree import build_tree
from ..._kernels.layout import EUCLIDEAN, ONE, OTHER
from ..formulas import MARGIN, Data
from ..mappings import Map
from .base import NO_SKEW, Pairs, Sieve


class Ranges(Sieve):
    batch = 4096

    def __init__(
        self, data: Data, length: float, mapping: Map, workers: Workers | None = None
    ) -> None:
        super().__init__(data, length)
        points, self.error, self.squeezed = mapping.place(data)
        self.mapping = mapping
        images = mapping.images(points, length)
        points = images.points if images else points.astype(np.float64, copy=False)
        tree = build_tree(points, mapping.space.scales, workers or Workers())
        self.tree = replace(tree, order=images.rows[tree.order]) if images else tree
        self.repeats = bool(images and images.repeats)

    def metric(self, reach: float) -> Metric:
        return self.mapping.space.metric(min(max(reach, 1e-200), 1e200), 0.0, np.dtype(float))

    def sift(self, queries: Data, lengths: np.ndarray, skew: int = NO_SKEW) -> Iterator[Pairs]:
        (points, error, _), tree = self.mapping.place(queries), self.tree
        reaches = self.mapping.outer(lengths) + error + self.error
        metric, columns = (
            self.metric(float(reaches.max())),
            plain(np.array(points.T, np.float64, order="C")),
        )
        with np.errstate(over="ignore"):
            limits = reaches / (metric.units[0] / self.mapping.space.scales[0])
            limits = (limits**2 if metric.norm == EUCLIDEAN else limits) * (1 + MARGIN) + 1e-300
        arrays = tree.places, tree.order, tree.nodes, tuple(metric), columns, limits
        stack = self.buffer("stack", (len(tree.nodes) + 1,), np.int32)
        pairs, q = self.room_for(len(tree.order) + CHUNK), 0
        while q < len(queries):
            q, count, work = ranges.list_within(*arrays, q, stack, pairs)
            self.visits += work
            found = distinct(pairs[:count]) if self.repeats else pairs[:count]
            yield found if skew == NO_SKEW else found[found[:, OTHER] >= found[:, ONE] + skew]


def distinct(pairs: Pairs) -> Pairs:
    keys = np.sort(pairs.view(np.int64).ravel())
    return keys[np.diff(keys, prepend=-1) != 0].view(np.int32).reshape(-1, 2)
