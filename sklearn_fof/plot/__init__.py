"""Pictures of groups, in the style of scikit-learn's displays. They need the ``plot`` extra."""

from ._groups import GroupsDisplay
from ._mass_function import MassFunctionDisplay
from ._percolation import PercolationDisplay

__all__ = ["GroupsDisplay", "MassFunctionDisplay", "PercolationDisplay"]
