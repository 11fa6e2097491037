"""Build the kd-tree, and run its kernels on threads to link points or find a spanning tree."""
