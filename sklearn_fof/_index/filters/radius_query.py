"""Sieve on a tree of mapped points."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..._geometry.kernel_params import KernelParams
from ..._kdtree.build import build_tree
from ..._kernels.common.pair_buffer import FIRST, SECOND
from ..._kernels.distance.kinds import EUCLIDEAN
from ..._runtime import kernels
from ..._runtime.kernels import as_contiguous
from ..._runtime.parallel import BATCH_SIZE, Workers
from ..filtered.embeddings import Embedding
from ..filtered.exact_distance import MARGIN
from ..rows import PreparedRows
from .base import ALL_POINTS, CandidateFilter, Pairs


class RadiusQueryFilter(CandidateFilter):
    batch = 4096

    def __init__(
        self, data: PreparedRows, length: float, mapping: Embedding, workers: Workers | None = None
    ) -> None:
        super().__init__(data, length)
        points, self.error, self.squeezed = mapping.place(data)
        self.mapping = mapping
        images = mapping.images(points, length)
        points = images.points if images else points.astype(np.float64, copy=False)
        tree = build_tree(points, mapping.space.scales, workers or Workers())
        self.tree = replace(tree, order=images.rows[tree.order]) if images else tree
        self.repeats = bool(images and images.repeats)

    def kernel_params(self, reach: float) -> KernelParams:
        return self.mapping.space.kernel_params(
            min(max(reach, 1e-200), 1e200), 0.0, np.dtype(float)
        )

    def candidates(
        self, queries: PreparedRows, lengths: np.ndarray, first_candidate: int = ALL_POINTS
    ) -> Iterator[Pairs]:
        (points, error, _), tree = self.mapping.place(queries), self.tree
        reaches = self.mapping.outer(lengths) + error + self.error
        metric, columns = (
            self.kernel_params(float(reaches.max())),
            as_contiguous(np.array(points.T, np.float64, order="C")),
        )
        with np.errstate(over="ignore"):
            limits = reaches / (metric.units[0] / self.mapping.space.scales[0])
            limits = (limits**2 if metric.norm == EUCLIDEAN else limits) * (1 + MARGIN) + 1e-300
        arrays = tree.points_and_boxes, tree.order, tree.nodes, tuple(metric), columns, limits
        stack = self.scratch.take("stack", (len(tree.nodes) + 1,), np.int32)
        pairs, q = self.room_for(len(tree.order) + BATCH_SIZE), 0
        while q < len(queries):
            q, count, work = kernels.radius.query_radius(*arrays, q, stack, pairs)
            self.visits += work
            found = distinct(pairs[:count]) if self.repeats else pairs[:count]
            yield (
                found
                if first_candidate == ALL_POINTS
                else found[found[:, SECOND] >= found[:, FIRST] + first_candidate]
            )


def distinct(pairs: Pairs) -> Pairs:
    keys = np.sort(pairs.view(np.int64).ravel())
    return keys[np.diff(keys, prepend=-1) != 0].view(np.int32).reshape(-1, 2)
