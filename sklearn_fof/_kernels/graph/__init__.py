"""Kernels that need no coordinates: the union-find, Kruskal's algorithm and the labelling."""
