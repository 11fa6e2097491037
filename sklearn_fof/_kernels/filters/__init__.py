"""Kernels of the candidate filters, and the search for duplicate rows that precedes them.

A candidate filter is a cheap test that lists the pairs of points that may be friends (within the
linking length of each other). It may list too many pairs, but it never drops a pair of friends.
`_kernels.distance.verify_pairs` then checks the candidates with the exact distance.
"""
