"""Describe the spaces that points lie in: norms, periodic boxes, triclinic cells and the sphere."""
