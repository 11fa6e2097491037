"""Names for what is passed around, before and after it is checked."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

# Whatever the user gave, which may be anything until it is checked.
UserInput: TypeAlias = Any

# Checked points: a 2-D array of float32 or float64 in any layout, or a CSR matrix of float64.
# Under a metric on bits, the array may hold booleans.
Rows: TypeAlias = np.ndarray | sparse.csr_matrix

# The name of a metric, or a function of two rows; and its keyword arguments.
MetricLike: TypeAlias = str | Callable[..., float]
MetricParams: TypeAlias = dict[str, Any]

# An object's attributes, as they are pickled.
State: TypeAlias = dict[str, Any]

# Any library's fitted clusterer, or something that wraps one.
FittedClusterer: TypeAlias = Any
