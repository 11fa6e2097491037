"""TODO"""

# The fields of a metric; `_geometry.space.Metric` says what they mean.
NORM = 0
RDIST_LIMIT = 1
APPROXIMATE_LIMIT = 2
PREFILTER_LIMIT = 3
SMALL_WIDTH = 4
UNITS = 5
PERIODS = 6
WEIGHTS = 7
EXACT_WEIGHTS = 8
WRAPS = 9
UNWEIGHTED = 10
LANE_BITS = 11
