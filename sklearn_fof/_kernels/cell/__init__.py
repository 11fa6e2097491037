"""Kernels for the points of a triclinic cell, which is a periodic box with oblique edges."""
