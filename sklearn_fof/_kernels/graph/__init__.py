"""Pythran kernels that need no coordinates: union-finds, Kruskal's algorithm, labels and lists."""
