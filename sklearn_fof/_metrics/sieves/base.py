"""What every sieve does."""

import math
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import TypeAlias

import numpy as np
from numpy.typing import DTypeLike

from ..._engine.compiled import plain
from ..formulas import Data, subset

# Rows of a query's number and a point's, in int32. They are valid until the next are asked for.
Pairs: TypeAlias = np.ndarray

# See `_kernels.pairs`.
NO_SKEW = -(2**31) + 1


class Sieve(ABC):
    """Some points, ready to be paired with queries at one length or a shorter one."""

    # What it costs in nanoseconds: for each pair, each of its `visits`, and each row.
    per_pair = 0.0
    per_visit = 0.0
    per_row = 0.0

    # The queries that it likes to take at a time.
    batch = 256

    def __init__(self, data: Data, length: float) -> None:
        self.data, self.length, self.n_points = data, length, data.shape[0]
        self.visits = 0  # exact on one thread
        self.scratch = threading.local()

    @abstractmethod
    def sift(self, queries: Data, lengths: np.ndarray, skew: int = NO_SKEW) -> Iterator[Pairs]:
        """Pair query q with the points from ``q + skew`` on, each pair once, at its own length."""

    def sift_own(self, start: int, stop: int) -> Iterator[Pairs]:
        """Pair a range of the points with those after each. Queries count from ``start``."""
        queries = subset(self.data, slice(start, stop))
        return self.sift(queries, np.full(stop - start, self.length), start + 1)

    def buffer(
        self,
        name: str,
        shape: tuple[int, ...],
        dtype: DTypeLike,
        make: Callable[..., np.ndarray] = np.empty,
    ) -> np.ndarray:
        """An array of this thread's own, which is kept from one call to the next."""
        size, held = math.prod(shape), getattr(self.scratch, name, None)
        if held is None or len(held) < size:
            setattr(self.scratch, name, held := make(size, dtype))
        return held[:size].reshape(shape)

    def room_for(self, n_pairs: int) -> Pairs:
        return self.buffer("pairs", (n_pairs, 2), np.int32)

    def tiles(self, skew: int, width: int) -> Iterator[tuple[int, int]]:
        """Ranges of the points that cover those from ``skew`` on, and start at multiples of 64."""
        first = max(skew, 0) // 64 * 64
        return (
            (start, min(start + width, self.n_points))
            for start in range(first, self.n_points, width)
        )


# Makes a sieve of some points, at a length.
Design: TypeAlias = Callable[[Data, float], Sieve]


class EveryPair(Sieve):
    """For so few points that the formula is quicker than making any bound."""

    def sift(self, queries: Data, lengths: np.ndarray, skew: int = NO_SKEW) -> Iterator[Pairs]:
        wanted = np.arange(self.n_points) >= np.arange(len(lengths))[:, None] + skew
        yield plain(np.argwhere(wanted).astype(np.int32, order="C"))
