"""The filter-and-verify index, for the metrics and data that a kd-tree cannot serve by itself.

A cheap bound from `..filters` lists candidate pairs, and never misses a pair of friends. The
metric's one float64 formula, in `exact_distance`, then decides which candidates are friends.
`index` implements the operations, with the help of the other modules here. A `strategy.Strategy`
tells it which formula, filters and embedding a metric has.
"""
