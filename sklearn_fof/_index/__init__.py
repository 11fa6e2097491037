"""Every kind of index, and the cost model that chooses among them.

An index holds a set of points and answers the four questions of `base.Index`: which points are
connected at a length, how many friends each has, which is nearest to a query, and what the minimum
spanning tree is. All kinds give the same exact answers, so the choice affects only the time.

- `kdtree` serves the metrics that a kd-tree evaluates itself, and `triclinic` adds a triclinic
  cell to it.
- `filtered` lists candidate pairs with one of the cheap bounds in `filters`, and verifies them.
- `brute_force` computes all distances, and `precomputed` reads them from the user's matrix.
- `auto` switches between a kd-tree and a filter, as `selection` decides from the prices in
  `cost_model`.
- `degenerate_rows` wraps another index, and handles the rows for which the metric is undefined.
"""
