"""Pythran source that links friends on the kd-tree, by a dual-tree traversal into a union-find.

Two points are *friends* if they are within the linking length. A *component* is a set of the
union-find: a cluster, as far as it is known so far.

- `link_components` is the main loop, and the place to start reading.
- `within_leaf` and `between_leaves` are its base cases, for one leaf and for pairs of leaves.
- `component_state` holds what the traversal knows about the components so far.
- `pending_unions` holds a task's merges while several threads share the union-find.
- `cross_pairs` is a second traversal. It lists the nearby pairs of points that are in different
  components, so that several linking lengths can share one search, and so that all friends can be
  listed.
"""
