"""Hold a union-find that also knows which periodic image of each element its component holds.

An *image* of an element is that element moved by whole periods, and its *shift* holds the number of
periods in each direction. A *link* says that a given image of one element lies beside another
element. A component *wraps* in a direction if its links lead from an element to an image of the
same element that is shifted in that direction. `_kernels.graph.periodic_union_find` does the
merging.
"""

from typing import NamedTuple

import numpy as np

from .._runtime import kernels
from .._runtime.kernels import as_contiguous
from .._runtime.parallel import batches


class Percolation(NamedTuple):
    """How groups of points lie in a periodic box."""

    images: np.ndarray  # For each point, this is the shift that puts its group in one piece.
    wraps: np.ndarray  # For each group, this says whether it wraps in each direction.


class PeriodicUnionFind:
    """Some elements, each of which is alone until links are added.

    Attributes
    ----------
    parent : int32 array of shape (n_elements,)
        The element above each one. A root is its own parent.
    offsets : int64 array of shape (n_elements, n_directions)
        The shift of the image of each element that lies in one piece with its parent.
    wraps : bool array of shape (n_elements, n_directions)
        For each root, whether its component wraps in each direction.
    """

    def __init__(self, n_elements: int, n_directions: int) -> None:
        self.parent = np.arange(n_elements, dtype=np.int32)
        self.offsets = np.zeros((n_elements, n_directions), np.int64)
        self.wraps = np.zeros((n_elements, n_directions), bool)

    def add_links(self, pairs: np.ndarray, shifts: np.ndarray) -> None:
        """Record that the image ``shifts[k]`` of the second element of pair k is beside the first.

        The offsets of a component that wraps depend on the order of its links.
        """
        for start, stop in batches(len(pairs)):
            links = as_contiguous(pairs[start:stop]), as_contiguous(shifts[start:stop])
            kernels.periodic_union_find.add_links(self.parent, self.offsets, self.wraps, *links)

    def flatten(self) -> None:
        """Make each element's root its parent, so that its offset is relative to that root."""
        kernels.periodic_union_find.flatten_offsets(self.parent, self.offsets)
