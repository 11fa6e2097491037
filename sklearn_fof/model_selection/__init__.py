"""Tools for choosing the linking length, the largest distance at which two points are linked.

`LinkingLengthSearch` chooses it without a grid or true labels. `FullDataSplit` and
`cluster_scorer` let scikit-learn's own searches, such as ``GridSearchCV``, tune a clusterer.
"""

from ._scorer import cluster_scorer
from ._search import LinkingLengthSearch
from ._split import FullDataSplit

__all__ = ["FullDataSplit", "LinkingLengthSearch", "cluster_scorer"]
