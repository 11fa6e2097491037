"""Build the kd-tree, and run its compiled kernels on threads.

They link the points that are within a given length of each other, or find a minimum spanning tree.
"""
