"""Pythran source for the kd-tree: its layout, how it is built, and the parts of its traversals.

Start with `layout`, which draws the tree's arrays. The traversals themselves are in the folders
``link`` (friends-of-friends) and ``query`` (neighbour searches).

- `build`, `grid_sort` and `wide_nodes` build the tree, and `boxes` reads its bounding boxes.
- `rdist`, `rdist_norm` and `rdist_redshift` compute exact reduced distances, which rank like
  distances but are cheaper, and their bounds between boxes. `params` names the fields of the
  tuple that describes the metric and the linking length to them.
- `length_scales` divides those distances, if each point has its own factor on the linking length.
- `simd_prefilter`, `simd_scratch` and `query_box` test all the points or children of a node at
  once. That test may pass a pair that is too far apart, but never drops one that is near enough.
- `dual_tree` manages the stack of a traversal over pairs of nodes, and `single_tree` that of a
  search from one query.
- `node_pair_tests` and `node_components` let a traversal prune more than box distances alone do.
"""
