"""The Pythran source of the hot loops ("kernels"), which work on flat arrays.

``hatch_build.py`` compiles each file that exports a function into a module of the same name, and
`_runtime.kernels` loads those modules. Python imports constants from this source, but never calls
its functions.

- ``common/``: array access, bit masks, counting sort and other helpers.
- ``graph/``: union-finds, Kruskal's algorithm, the labelling of groups (clusters), the numbering of
  ids, the matching of groups, and the assembly of a sparse matrix.
- ``distance/``: the exact distance of each metric, and the verification of candidate pairs.
- ``filters/``: cheap tests that list the candidate pairs, which include all pairs of friends
  (points within the linking length of each other).
- ``tree/``: the kd-tree's layout, construction, distance bounds and traversals.
- ``link/``: finding the groups on the kd-tree.
- ``query/``: neighbour searches and Boruvka's algorithm on the kd-tree.
- ``cell/``: the images and the boundary layer of points in a periodic box with oblique edges.
- ``catalog/``: the sums from which the catalogue, a table of the groups' properties, is made.
- ``dask/``: sending points to the regions of space that Dask's tasks cluster.

Every kernel lies exactly one folder deep, and imports another only as
``from ..folder.module import name``, even within one folder. Pythran resolves a relative import
from the folder of the file being compiled, and not from that of the importing file, so no other
spelling means the same to Pythran as to Python. No two exporting files may share a name.

Kernels do not check their arguments. A statement such as ``assert i >= 0`` lets Pythran leave out
its test for a negative index. See "Pythran rules" in ``doc/contributing.rst`` for the other idioms.
"""
