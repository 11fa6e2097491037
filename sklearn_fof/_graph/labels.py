"""Number the groups of a forest, in falling order of size and then by their lowest rows."""

from typing import NamedTuple

import numpy as np

from .._kernels.graph.labels import NOISE
from .._runtime import kernels
from .._runtime.memory import Scratch, temporary_array
from .._runtime.parallel import Workers, batches
from .union_find import UnionFind

# Groups with fewer points than this are ranked by counting; the few larger ones by sorting.
COUNTED_SIZES = 1024


class Groups(NamedTuple):
    labels: np.ndarray  # -1 for noise
    sizes: np.ndarray


def number_groups(
    forest: UnionFind, min_size: int, workers: Workers, out: np.ndarray | None = None
) -> Groups:
    labels = np.empty(len(forest.parent), np.intp) if out is None else out
    values, ends = label_rows(find_leaders(forest, workers, labels), min_size, workers, labels)
    # The leaders are gone by now, so the sizes do not add to the peak of memory.
    sizes = np.empty(ends[-1], np.intp)
    workers.map(
        lambda span: kernels.labels.write_sizes(values, ends, *span, sizes), batches(len(sizes))
    )
    return Groups(labels, sizes)


def label_rows(
    leaders: np.ndarray, min_size: int, workers: Workers, labels: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the runs of labels whose groups have one size: those sizes, and where each ends."""
    n, chunks = len(leaders), batches(len(leaders))

    def count(span: tuple[int, int]) -> tuple[np.ndarray, np.ndarray]:
        counts = np.zeros(min(COUNTED_SIZES, n + 1), np.int32)
        large = np.empty(min(span[1] - span[0], n // COUNTED_SIZES), np.int32)
        return counts, large[: kernels.labels.count_sizes(leaders, *span, counts, large)]

    counted, listed = zip(*workers.map(count, chunks), strict=True)
    counts, large = np.array(counted), np.concatenate(listed)
    large = large[np.argsort(leaders[large], kind="stable")]
    totals = counts.sum(axis=0)
    first_of_size = len(large) + totals.sum() - np.cumsum(totals)
    cursors = (first_of_size + np.cumsum(counts, axis=0) - counts).astype(np.int32)

    values = np.concatenate([-leaders[large], np.arange(len(totals))[::-1]], dtype=np.int32)
    repeats = np.concatenate([np.ones(len(large), np.intp), totals[::-1]])
    ends = np.cumsum(repeats * (values >= min(min_size, n + 1)), dtype=np.int32)
    n_kept = int(ends[-1])

    def label_leaders(k: int) -> None:
        kernels.labels.label_leaders(leaders, *chunks[k], cursors[k], n_kept)

    def write_labels(k: int) -> None:
        next_alone = int(cursors[k, 1]) if min_size <= 1 else -1
        kernels.labels.write_labels(leaders, *chunks[k], next_alone, labels)

    workers.map(label_leaders, range(len(chunks)))
    leaders[large] = NOISE
    leaders[large[:n_kept]] = NOISE - 1 - np.arange(min(len(large), n_kept))
    workers.map(write_labels, range(len(chunks)))
    return values, ends


def find_leaders(forest: UnionFind, workers: Workers, spare: np.ndarray) -> np.ndarray:
    """See `_kernels.graph.labels`. The tally borrows the memory of ``spare`` where it fits."""
    parent, order, n = forest.parent, forest.order, len(forest.parent)
    memory = spare if spare.itemsize == 8 else temporary_array((n,), np.int64)
    tally, scratch = memory.view(np.int32).reshape(n, 2), Scratch()

    def tally_chunk(span: tuple[int, int]) -> np.ndarray:
        strays = scratch.take("strays", (span[1] - span[0],), np.int32)
        return strays[: kernels.labels.count_members(parent, order, *span, tally, strays)].copy()

    kernels.labels.sum_across_ranges(
        parent, np.concatenate(workers.map(tally_chunk, forest.ranges)), tally
    )
    leaders = temporary_array((n,), np.int32)
    workers.map(
        lambda span: kernels.labels.write_leaders(parent, order, *span, tally, leaders),
        forest.ranges,
    )
    return leaders
