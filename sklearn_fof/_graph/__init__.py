"""Turn linked pairs of points into a union-find, spanning trees, labels or a sparse matrix."""
