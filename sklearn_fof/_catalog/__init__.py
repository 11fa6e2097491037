"""Step 5, measure: from labelled points to a table of groups."""

from .table import GroupCatalog

# Pickles name the class by this path.
GroupCatalog.__module__ = __name__

__all__ = ["GroupCatalog"]
