"""Choose the linking length."""

from ._scorer import cluster_scorer
from ._search import LinkingLengthSearch
from ._split import FullDataSplit

__all__ = ["FullDataSplit", "LinkingLengthSearch", "cluster_scorer"]
