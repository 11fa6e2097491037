"""TODO"""

from typing import NamedTuple

import numpy as np

from .._kernels.common.bitmask import LANES
from .._kernels.distance.kinds import EUCLIDEAN

LANE_BITS = np.uint32(1) << np.arange(LANES, dtype=np.uint32)


class KernelParams(NamedTuple):
    """All that the kernels know about distance, at one length. See `_kernels.tree.rdist`."""

    norm: int
    rdist_limit: float  # the greatest separation of two friends
    approximate_limit: float  # the greatest separation that may be linked: the limit, in exact mode
    prefilter_limit: float  # the limit, with room for rounding in the points' own precision
    small_width: float  # a node any wider cannot lie within the reach of another
    units: np.ndarray  # what each difference is divided by
    periods: np.ndarray  # inf on an open axis
    weights: np.ndarray  # at most 1 / units, within the range of the points' precision
    exact_weights: bool = False  # the weights are 1 / units exactly, which spares a division
    wraps: bool = False  # a link may cross a periodic edge
    unweighted: bool = False  # Euclidean, in one dyadic unit, unwrapped: the sieve needs no weights
    lane_bits: np.ndarray = LANE_BITS

    def wraps_in(self, boxes: np.ndarray) -> np.ndarray:
        """Whether a link between two points of each box may cross a periodic edge."""
        low, high = np.split(boxes.T.astype(float), 2, axis=1)
        with np.errstate(over="ignore", invalid="ignore"):
            return self.wraps & ~np.all(self.periods - (high - low) > self.units, axis=1)

    def unwrapped(self) -> "KernelParams":
        """The same where no link can wrap, and cheaper."""
        return self._replace(wraps=False).simplified() if self.wraps else self

    def unwrapped_and_wrapped(self) -> list[tuple]:
        """Unwrapped and as it is, for a kernel that chooses."""
        return [tuple(self.unwrapped()), tuple(self)]

    def simplified(self) -> "KernelParams":
        """The same, and plain if it can be. Squares near the limit must be in float32's range."""
        unit = float(self.units[0])
        isotropic = self.exact_weights and 1e-12 < unit < 1e12 and bool(np.all(self.units == unit))
        if self.norm == EUCLIDEAN and isotropic and not self.wraps:
            return self._replace(unweighted=True, prefilter_limit=self.prefilter_limit * unit**2)
        return self
