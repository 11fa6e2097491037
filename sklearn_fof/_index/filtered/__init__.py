"""The filter-and-verify index, for the metrics and data that a kd-tree cannot serve by itself.

An index is a search structure that finds friends: points within the linking length of each other.
Here, a cheap bound from `..filters` lists candidate pairs, and never misses a pair of friends. The
metric's one float64 formula, in `exact_distance`, then decides which candidates are friends.

The module `index` links, counts and searches, with the help of the other modules here. A
`strategy.Strategy` tells it which formula, filters and embedding a metric has. An embedding maps
the points into a normed space in which friends stay near, so that a kd-tree can list candidates.
"""
