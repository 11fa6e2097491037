"""Step 2, index: one table of metrics, and a file for each kind of index.

Code outside this package asks a `MetricRecord`, and never compares names.
"""

from .centers import box_centers
from .distance import Distance, MetricRecord
from .pieces import locate
from .table import (
    GALAXIES,
    NORM_NAMES,
    record_of,
    resolve_distance,
    resolve_measure,
    resolve_metric,
    restore_distance,
)

__all__ = [
    "GALAXIES",
    "NORM_NAMES",
    "Distance",
    "MetricRecord",
    "box_centers",
    "locate",
    "record_of",
    "resolve_distance",
    "resolve_measure",
    "resolve_metric",
    "restore_distance",
]
