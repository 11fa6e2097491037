"""TODO"""

import numpy as np

from ..common.bitmask import LANES
from ..tree.params import WEIGHTS

# The rows of the sieve's simd_scratch, after LOW and HIGH, which hold the point or box to sift against:
# each axis' weight, each lane's sum, and each lane's limit where it has one of its own.
WEIGHT = 2
SUM = 3
LIMITS = 4
SIMD_SCRATCH_ROWS = 5


def new_simd_scratch(points: np.ndarray, params: tuple) -> np.ndarray:
    """Scratch space for the sieve, in the points' precision."""
    simd_scratch = np.zeros((SIMD_SCRATCH_ROWS, max(len(points), LANES)), points.dtype)
    reset_weights(points, params, simd_scratch)
    return simd_scratch


def reset_weights(points: np.ndarray, params: tuple, simd_scratch: np.ndarray) -> None:
    for k in range(len(points)):
        simd_scratch[WEIGHT, k] = params[WEIGHTS][k]
