"""What every sieve does."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import TypeAlias

import numpy as np

from ..._runtime.kernels import as_contiguous
from ..._runtime.memory import Scratch
from ..rows import PreparedRows, contiguous_rows

# Rows of a query's number and a point's, in int32. They are valid until the next are asked for.
Pairs: TypeAlias = np.ndarray

# See `_kernels.common.pair_buffer`.
ALL_POINTS = -(2**31) + 1


class CandidateFilter(ABC):
    """Some points, ready to be paired with queries at one length or a shorter one."""

    # What it costs in nanoseconds: for each pair, each of its `visits`, and each row.
    per_pair = 0.0
    per_visit = 0.0
    per_row = 0.0

    # The queries that it likes to take at a time.
    batch = 256

    def __init__(self, data: PreparedRows, length: float) -> None:
        self.data, self.length, self.n_points = data, length, data.shape[0]
        self.visits = 0  # exact on one thread
        self.scratch = Scratch(np.empty)

    @abstractmethod
    def candidates(
        self, queries: PreparedRows, lengths: np.ndarray, first_candidate: int = ALL_POINTS
    ) -> Iterator[Pairs]:
        """Pair query q with the points from ``q + first_candidate`` on, each pair once, at its own length."""

    def self_candidates(self, start: int, stop: int) -> Iterator[Pairs]:
        """Pair a range of the points with those after each. Queries count from ``start``."""
        queries = contiguous_rows(self.data, slice(start, stop))
        return self.candidates(queries, np.full(stop - start, self.length), start + 1)

    def room_for(self, n_pairs: int) -> Pairs:
        return self.scratch.take("pairs", (n_pairs, 2), np.int32)

    def tiles(self, first_candidate: int, width: int) -> Iterator[tuple[int, int]]:
        """Ranges of the points that cover those from ``first_candidate`` on, and start at multiples of 64."""
        first = max(first_candidate, 0) // 64 * 64
        return (
            (start, min(start + width, self.n_points))
            for start in range(first, self.n_points, width)
        )


# Makes a sieve of some points, at a length.
FilterFactory: TypeAlias = Callable[[PreparedRows, float], CandidateFilter]


class AllPairsFilter(CandidateFilter):
    """For so few points that the formula is quicker than making any bound."""

    def candidates(
        self, queries: PreparedRows, lengths: np.ndarray, first_candidate: int = ALL_POINTS
    ) -> Iterator[Pairs]:
        wanted = np.arange(self.n_points) >= np.arange(len(lengths))[:, None] + first_candidate
        yield as_contiguous(np.argwhere(wanted).astype(np.int32, order="C"))
