"""Pythran kernels that need no coordinates: union-find, Kruskal's algorithm and group labels."""
