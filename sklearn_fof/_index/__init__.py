"""Every kind of index, and the cost model that chooses among them.

An index holds a set of points and answers the five questions of `base.Index`: which points are
connected at a linking length, how many friends (points within that length) each has, which is
nearest to a query, what the minimum spanning tree is, and which pairs are friends. Unless the user
allows approximate links, all kinds give the same answers, so the choice affects only the time.
An index can also give points the lowest label among their friends, by default from those pairs.

- `kdtree` serves the metrics that a kd-tree evaluates itself, and `triclinic` adds a periodic box
  with oblique edges to it.
- `filtered` lists the pairs that may be friends with one of the cheap bounds in `filters`, and
  verifies them by their exact distance.
- `brute_force` computes all distances, and `precomputed` reads them from the user's matrix.
- `auto` switches between a kd-tree and a filter, as `selection` decides from the estimated times
  in `cost_model`.
- `segmented` keeps apart sets of points that may never be friends, for the kinds of index that
  cannot do so themselves.
- `degenerate_rows` wraps another index, and handles the rows for which the metric is undefined.
"""
