"""Define type aliases for users' input, before and after it is checked."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

# An argument as the user gave it, which may be anything until it is checked.
UserInput: TypeAlias = Any

# Checked points, one to a row: a 2-D array of float32 or float64 in any memory layout, or a CSR
# matrix of float64. Under a metric on bits, such as Jaccard, the array may hold booleans. Under
# "hamming" it may also hold integers of any type, or letters as `letters` describes them.
Rows: TypeAlias = np.ndarray | sparse.csr_matrix

# The ``metric`` argument: the name of a metric, or a function that gives the distance of two rows.
MetricLike: TypeAlias = str | Callable[..., float]

# The ``metric_params`` argument: the metric's keyword arguments.
MetricParams: TypeAlias = dict[str, Any]

# An object's attributes by name, as they are pickled.
State: TypeAlias = dict[str, Any]

# A fitted clusterer from any library, or a meta-estimator that wraps one.
FittedClusterer: TypeAlias = Any
