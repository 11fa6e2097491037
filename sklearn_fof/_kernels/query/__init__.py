"""Pythran source for the searches of the kd-tree that start from a query point or a leaf.

- `radius` lists the points that may be within each query's own radius.
- `count_neighbors` counts each point's friends (the points within the linking length), to find the
  core points, which have at least ``min_samples``.
- `nearest` finds the nearest point within the linking length of each query, as ``predict`` needs.
- `boruvka` runs one round of Borůvka's algorithm for the minimum spanning tree, with the search in
  `nearest_other_component`.

Each exported search returns after a limited amount of work, so that Python can see Ctrl-C.
"""
