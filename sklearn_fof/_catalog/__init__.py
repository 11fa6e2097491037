"""Measure the groups of labelled points: their sizes, masses, centres, radii and velocities.

The result is a *catalogue*, which is a table with one row for each group.
"""

from .table import GroupCatalog

# Pickles name the class by this module's path.
GroupCatalog.__module__ = __name__

__all__ = ["GroupCatalog"]
