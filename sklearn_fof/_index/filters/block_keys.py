"""Choose the keys of hash tables in which friends under the Hamming distance are sure to meet.

*Friends* are rows within the linking length, and differ in at most ``radius`` columns. So if the
columns are divided into ``radius + n_equal`` *blocks*, friends agree in at least ``n_equal`` of
them (Norouzi, Punjani and Fleet 2012). There is one table for each choice of that many blocks, and
a row's *key* in it is a hash of its values in their columns.

A table is quick if few rows share a key. So constant columns are left out, and the others are dealt
out to give each block about the same *information*, as `CodeColumns` defines it.

A missing value agrees with any other. The values of a column that may be missing are therefore
divided into a few *classes*, and the key is made from the class. A row that lacks the value gets
one key for each class. More classes keep more information, but give such rows more keys.
"""

import heapq
import itertools
import math
from typing import NamedTuple, Self

import numpy as np

from ..._kernels.filters.block_hash import N_BINS
from .. import cost_model
from .code_columns import CodeColumns


class KeyLayout(NamedTuple):
    """The keys of all the tables, in the fields that `_kernels.filters.block_hash` reads."""

    starts: np.ndarray  # Table t has the columns ``columns[starts[t] : starts[t + 1]]``.
    columns: np.ndarray
    multipliers: np.ndarray  # a random odd number for each column of the points, for the hash
    n_classes: np.ndarray  # for each column of the points; 0 if the value itself enters the key
    classes: np.ndarray  # for each column of the points, the class of each bin of its values
    bin_multiplier: np.int64  # that of the hash which gives a code its bin

    @classmethod
    def of(cls, columns: CodeColumns, radius: int, n_equal: int, max_classes: int) -> Self:
        """Return the layout with ``n_equal`` blocks in a key, and up to that many classes."""
        n_classes, classes = assign_classes(columns, max_classes)
        # A column multiplies the mean number of a row's keys by this much.
        growth = 1 + columns.missing_shares * np.maximum(n_classes - 1, 0)
        information = np.minimum(
            columns.information, np.log(np.where(n_classes, n_classes, N_BINS))
        )
        max_log_growth = math.log(cost_model.MEAN_KEYS_PER_ROW) / n_equal
        blocks = deal_columns(
            columns.informative, information, np.log(growth), radius + n_equal, max_log_growth
        )
        keys = [sorted(itertools.chain(*some)) for some in itertools.combinations(blocks, n_equal)]
        multipliers = np.random.default_rng(0).integers(2**64, size=len(classes), dtype=np.uint64)
        return cls(
            starts=np.cumsum([0, *map(len, keys)], dtype=np.int32),
            columns=np.array(list(itertools.chain(*keys)), np.int32),
            multipliers=multipliers | np.uint64(1),
            n_classes=n_classes,
            classes=classes,
            bin_multiplier=columns.bin_multiplier,
        )

    @property
    def n_tables(self) -> int:
        return len(self.starts) - 1


def assign_classes(columns: CodeColumns, max_classes: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the number of classes of each column, and the class of each of its bins.

    A column has classes if it has missing values, or if queries may have and classes lose nothing.
    """
    frequencies = columns.frequencies
    classes = np.zeros((len(frequencies), N_BINS), np.uint8)
    if not columns.may_be_missing:
        return np.zeros(len(frequencies), np.int32), classes
    n_values = np.count_nonzero(frequencies, axis=1)
    n_classes = n_values.clip(2, max_classes)[:, None]
    # The commonest bins get a class each. The others are dealt out in turn, but not to the first
    # class if that is large enough already.
    ranks = np.argsort(np.argsort(-frequencies, axis=1, kind="stable"), axis=1, kind="stable")
    n_full = frequencies.max(axis=1, keepdims=True) * n_classes >= 1.5
    dealt = n_classes - 1 - (ranks - n_classes) % (n_classes - n_full)
    classes[:, 1:] = np.where(ranks < n_classes, ranks, dealt)  # The first bin is for MISSING.
    has_classes = (columns.missing_shares > 0) | (n_values <= max_classes)
    return (n_classes.ravel() * has_classes).astype(np.int32), classes


def deal_columns(
    candidates: np.ndarray,
    information: np.ndarray,
    costs: np.ndarray,
    n_blocks: int,
    max_cost: float,
) -> list[list[int]]:
    """Give each candidate column, best first, to the block with the least information so far.

    A column is left out if it would take the sum of that block's ``costs`` above ``max_cost``.
    """
    # The best columns give much information at little cost. Adding 1e-3 ranks those with no cost.
    order = candidates[np.argsort(-(information / (costs + 1e-3))[candidates], kind="stable")]
    blocks: list[list[int]] = [[] for _ in range(n_blocks)]
    heap = [(0.0, 0.0, block) for block in range(n_blocks)]
    rows = zip(order.tolist(), information[order].tolist(), costs[order].tolist(), strict=True)
    for column, gain, cost in rows:
        block_information, block_cost, block = heap[0]
        if block_cost + cost <= max_cost:
            blocks[block].append(column)
            heapq.heapreplace(heap, (block_information + gain, block_cost + cost, block))
    return blocks
