"""Plots of clustering results, in the style of scikit-learn's displays.

`GroupsDisplay` draws the points, coloured by group. `MassFunctionDisplay` draws the distribution of
the groups' masses. `PercolationDisplay` shows how the groups merge as the linking length grows.

Drawing needs matplotlib, which the ``plot`` extra installs. Importing this package does not.
"""

from ._groups import GroupsDisplay
from ._mass_function import MassFunctionDisplay
from ._percolation import PercolationDisplay

__all__ = ["GroupsDisplay", "MassFunctionDisplay", "PercolationDisplay"]
