"""Describe each metric: its name, its parameters, the input it accepts, and how to index points.

An *index* is a search structure over the points, such as a kd-tree.

`registry` has one `MetricInfo` for each metric. Code outside this package reads that entry, and
never compares metric names. A `ResolvedMetric` adds the settings of one fit: the ``metric_params``,
the periodic box, and the scale by which each feature's differences are divided.
"""

from .metric import MetricInfo, ResolvedMetric
from .registry import (
    DASK_NAMES,
    REDSHIFT_METRIC,
    check_metric,
    metric_info,
    resolve_catalog_metric,
    resolve_metric,
    restore_metric,
)

__all__ = [
    "DASK_NAMES",
    "REDSHIFT_METRIC",
    "MetricInfo",
    "ResolvedMetric",
    "check_metric",
    "metric_info",
    "resolve_catalog_metric",
    "resolve_metric",
    "restore_metric",
]
