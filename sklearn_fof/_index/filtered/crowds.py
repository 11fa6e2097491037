"""Arrange points so that a candidate filter skips the pairs that need no comparing.

A filter compares each point with those after it. A *crowd* is a large set of points of which no two
need comparing, such as a component of a union-find. If a crowd fills one range of the points, each
of its members need be compared only with the points after that range. Without this, thousands of
near-copies of one row would take quadratic time, although a few pairs are enough to link them.
"""

from typing import NamedTuple, Self

import numpy as np

from ..._graph.segments import SortedRows

# The id of a point that is in no crowd.
NO_CROWD = -1


class Arrangement(NamedTuple):
    """An order of some points, and the place in it from which each must be compared."""

    rows: np.ndarray  # int32; the row of the point at each place
    first_points: np.ndarray  # int32, never decreasing; above its own place

    @classmethod
    def plain(cls, rows: np.ndarray) -> Self:
        """Return the arrangement in which each of the rows is compared with all the later ones."""
        return cls(rows, np.arange(1, len(rows) + 1, dtype=np.int32))

    @classmethod
    def by_crowd(cls, rows: np.ndarray, ids: np.ndarray, min_size: int) -> Self | None:
        """Put the crowds last, from the smallest up, or return None if there are none.

        Rows with equal ``ids`` need no comparing, unless that id is NO_CROWD. They are a crowd if
        there are ``min_size`` of them. Within a crowd, and outside all, the order is kept.
        """
        sizes = np.bincount(ids + 1)
        crowds = np.flatnonzero(sizes[1:] >= min_size) + 1
        if not len(crowds):
            return None
        # The rows in no crowd get the rank 0.
        ranks = np.zeros(len(sizes), np.int32)
        ranks[crowds[np.argsort(sizes[crowds], kind="stable")]] = np.arange(1, len(crowds) + 1)
        by_rank = SortedRows.of(ranks[ids + 1])
        first_points = by_rank.starts[1:].repeat(by_rank.sizes)
        first_points[: by_rank.starts[1]] = np.arange(1, by_rank.starts[1] + 1)
        return cls(rows[by_rank.order], first_points)

    def after(self, start: int) -> Self:
        """Return the arrangement of the points from a place on."""
        return type(self)(self.rows[start:], self.first_points[start:] - np.int32(start))

    @property
    def n_queries(self) -> int:
        """The number of leading points that have anything to be compared with."""
        return int(np.searchsorted(self.first_points, np.int32(len(self.rows))))

    def n_pairs(self, start: int = 0) -> int:
        """Return the number of pairs that the points from a place on are compared in."""
        first_points = self.first_points[start:]
        return len(first_points) * len(self.rows) - int(first_points.sum(dtype=np.int64))
