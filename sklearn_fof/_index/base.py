"""The interface that every kind of index implements.

Two points are friends if their distance is at most the linking length. An index numbers its points
from 0, in the order in which it was given them.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence

import numpy as np

from .._graph.mst import Edges
from .._graph.union_find import UnionFind
from .._runtime.parallel import Workers
from .._validation.types import Rows


class Index(ABC):
    """A set of points that is ready to be linked at any length, or to be searched.

    Each method spreads its work over the threads of the ``workers`` that it is given.
    """

    # Whether the index shares no memory with the user's array, so that an estimator may keep it.
    owns_data = False

    # Whether the index holds the points unchanged, so that `input_rows` can return them.
    stores_input = False

    @abstractmethod
    def link(
        self, lengths: Sequence[float], epsilon: float, workers: Workers
    ) -> Iterator[UnionFind]:
        """Yield the connected components of friends at each of the increasing ``lengths``.

        Each union-find is valid only until the next is requested. With ``epsilon`` above 0, an
        index may also link pairs that are up to ``1 + epsilon`` lengths apart.
        """

    @abstractmethod
    def nearest(self, X: Rows, length: float, workers: Workers) -> np.ndarray:
        """Return, for each row of ``X``, its nearest point within the length, or -1 if none is.

        Of equally near points, the one with the lowest number is returned.
        """

    @abstractmethod
    def count_friends(self, length: float, max_count: int, workers: Workers) -> np.ndarray:
        """Return the number of friends of each point, counting the point itself.

        Counting may stop at ``max_count``, so only the counts below it are exact.
        """

    @abstractmethod
    def minimum_spanning_tree(self, workers: Workers) -> Edges:
        """Return the edges of a minimum spanning tree, the same on any number of threads.

        Where some points are at no finite distance from the others, the result is a forest.
        """

    def input_rows(self) -> np.ndarray:
        """Return the points as they were given. Only an index that `stores_input` can."""
        raise NotImplementedError

    def may_equal_input(self, X: np.ndarray) -> bool:
        """Return False if a quick look shows that ``X`` differs from `input_rows`.

        ``X`` must have the shape of those rows.
        """
        return True
