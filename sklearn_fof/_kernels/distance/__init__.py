"""Kernels for the exact float64 distance of each metric.

A candidate filter lists the pairs of points that may be friends (within the linking length of each
other). These kernels then verify those pairs, so they alone decide which of them are friends.
"""
