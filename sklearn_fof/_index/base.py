"""A set of points that is ready to be linked at any length, or searched."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence

import numpy as np

from .._graph.mst import Edges
from .._graph.union_find import UnionFind
from .._runtime.parallel import Workers


class Index(ABC):
    """The questions that every kind of index answers."""

    # Whether it shares no memory with the input, and so may outlive the fit.
    owns_data = False

    # Whether `input_rows` can give its points back as they were given.
    stores_input = False

    @abstractmethod
    def link(
        self, lengths: Sequence[float], epsilon: float, workers: Workers
    ) -> Iterator[UnionFind]:
        """Yield the forest at each of rising lengths, valid until the next is asked for."""

    @abstractmethod
    def nearest(self, X: np.ndarray, length: float, workers: Workers) -> np.ndarray:
        """For each row, the nearest point within the length, the lowest of equals, or else -1."""

    @abstractmethod
    def count_friends(self, length: float, enough: int, workers: Workers) -> np.ndarray:
        """Each point's friends, itself included. A count may stop once it reaches ``enough``."""

    @abstractmethod
    def minimum_spanning_tree(self, workers: Workers) -> Edges:
        """A minimum spanning forest, which is the same on any number of threads."""

    def input_rows(self) -> np.ndarray:
        raise NotImplementedError

    def may_equal_input(self, X: np.ndarray) -> bool:
        """A quick test that ``X``, which has their shape, might equal `input_rows`."""
        return True
