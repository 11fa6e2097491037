"""Say what each metric is: its name, parameters and limits, and which indexes can serve it.

An *index* is a search structure over the points, such as a kd-tree.

`registry` has one `MetricInfo` for each metric. Code outside this package reads that entry, and
never compares metric names. A `ResolvedMetric` adds the ``metric_params``, the periodic box and the
features' scales of one fit.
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
