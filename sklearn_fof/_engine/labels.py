"""Number the groups of a forest, in falling order of size and then by their lowest rows."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .compiled import numbering
from .forest import Forest
from .threads import Workers, spans

# Groups with fewer points than this are ranked by counting; the few larger ones by sorting.
COUNTED_SIZES = 1024


@dataclass
class Groups:
    labels: np.ndarray  # -1 for noise
    runs: tuple[np.ndarray, np.ndarray | int]  # sizes, and how many groups in a row have each

    @property
    def count(self) -> int:
        return (
            len(self.runs[0]) * repeats
            if isinstance(repeats := self.runs[1], int)
            else int(repeats.sum())
        )

    @cached_property
    def sizes(self) -> np.ndarray:
        """Asked for once the forest is gone, these do not add to the peak of memory."""
        return np.repeat(*self.runs)


def number_groups(
    forest: Forest, min_size: int, workers: Workers, out: np.ndarray | None = None
) -> Groups:
    n = len(forest.parent)
    labels = np.empty(n, np.intp) if out is None else out
    leaders = find_leaders(forest, workers, spare=labels)
    chunks = spans(n)

    def count(span: tuple[int, int]) -> tuple[np.ndarray, np.ndarray]:
        counts = np.zeros(min(COUNTED_SIZES, n + 1), np.int32)
        large = np.empty(min(span[1] - span[0], n // COUNTED_SIZES), np.int32)
        return counts, large[: numbering.count_sizes(leaders, *span, counts, large)]

    counted, listed = zip(*workers.map(count, chunks), strict=True)
    counts, large = np.array(counted), np.concatenate(listed)
    counts[:, 0] = 0
    large = large[np.argsort(leaders[large], kind="stable")]
    totals = counts.sum(axis=0)
    first_of_size = len(large) + totals.sum() - np.cumsum(totals)
    cursors = (first_of_size + np.cumsum(counts, axis=0) - counts).astype(np.int32)

    all_sizes = np.concatenate([-leaders[large], np.arange(len(totals))[::-1]], dtype=np.intp)
    repeats = np.concatenate([np.ones(len(large), np.intp), totals[::-1]])
    repeats *= all_sizes >= min(min_size, n + 1)
    n_kept = int(repeats.sum())

    def label_leaders(k: int) -> None:
        numbering.label_leaders(leaders, *chunks[k], cursors[k], n_kept)

    workers.map(label_leaders, range(len(chunks)))
    leaders[large] = -1
    leaders[large[:n_kept]] = -2 - np.arange(min(len(large), n_kept))
    workers.map(lambda span: numbering.write_labels(leaders, *span, labels), chunks)
    return Groups(labels, (all_sizes, repeats))


def find_leaders(forest: Forest, workers: Workers, spare: np.ndarray) -> np.ndarray:
    """See `_kernels.numbering`. The tally borrows the memory of ``spare`` where it fits."""
    parent, order, n = forest.parent, forest.order, len(forest.parent)
    memory = spare if spare.itemsize == 8 else np.empty(n, np.int64)
    tally = memory.view(np.int32).reshape(n, 2)

    def tally_chunk(span: tuple[int, int]) -> np.ndarray:
        strays = np.empty(span[1] - span[0], np.int32)
        return strays[: numbering.tally_chunk(parent, order, *span, tally, strays)].copy()

    numbering.tally_strays(parent, np.concatenate(workers.map(tally_chunk, forest.chunks)), tally)
    leaders = np.empty(n, np.int32)
    workers.map(
        lambda span: numbering.write_leaders(parent, order, *span, tally, leaders), forest.chunks
    )
    return leaders
