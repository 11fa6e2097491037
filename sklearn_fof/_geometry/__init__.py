"""Describe the spaces that points lie in: norms, periodic boxes, triclinic cells and the sphere.

A triclinic cell is a periodic box whose edges need not lie along the axes.
"""
