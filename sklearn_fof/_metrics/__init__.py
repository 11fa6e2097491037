"""Step 2, index: one table of metrics, and a file for each kind of index.

Code outside this package asks a `MetricInfo`, and never compares names.
"""

from .metric import MetricInfo, ResolvedMetric
from .registry import (
    NORM_NAMES,
    REDSHIFT_METRIC,
    check_metric,
    metric_info,
    resolve_catalog_metric,
    resolve_metric,
    restore_metric,
)

__all__ = [
    "NORM_NAMES",
    "REDSHIFT_METRIC",
    "MetricInfo",
    "ResolvedMetric",
    "check_metric",
    "metric_info",
    "resolve_catalog_metric",
    "resolve_metric",
    "restore_metric",
]
