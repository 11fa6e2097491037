"""Make and reduce arrays that usually hold only a few numbers, such as one for each axis.

NumPy's ``min``, ``max``, ``all`` and ``any`` take some microseconds on any array, and a fit of a
few hundred points would spend more time in those calls than in finding its groups. The functions
here give the same results by methods that take a fraction of that. No array may be empty.
"""

import numpy as np

# From this many values on, NumPy's own reductions are quicker.
MANY_VALUES = 1 << 13


def least(values: np.ndarray) -> float:
    """Return the least value, or NaN if there is one."""
    return values.item(values.argmin()) if values.size < MANY_VALUES else float(values.min())


def largest(values: np.ndarray) -> float:
    """Return the largest value, or NaN if there is one."""
    return values.item(values.argmax()) if values.size < MANY_VALUES else float(values.max())


def all_true(mask: np.ndarray) -> bool:
    """Return whether every item of a boolean array is true."""
    return mask.item(mask.argmin())


def filled(size: int, values: float | np.ndarray) -> np.ndarray:
    """Return a new float64 array that holds a value, or some values, as `numpy.full` does."""
    array = np.empty(size)
    array[:] = values
    return array


def make_read_only(*arrays: np.ndarray | None) -> None:
    """Protect some arrays that later fits will share. None is ignored."""
    for array in arrays:
        if array is not None:
            array.flags.writeable = False
