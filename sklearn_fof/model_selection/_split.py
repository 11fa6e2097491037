"""The cross-validator that does not split."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from sklearn.model_selection import BaseCrossValidator

from .._validation.types import UserInput


class FullDataSplit(BaseCrossValidator):
    """A ``cv`` whose one split trains and scores on all rows.

    A fold has a lower density than the whole, and so other groups at the same length.

    Examples
    --------
    >>> from sklearn_fof.model_selection import FullDataSplit
    >>> list(FullDataSplit().split([[0], [1], [2]]))
    [(array([0, 1, 2]), array([0, 1, 2]))]
    """

    def split(
        self, X: UserInput, y: UserInput = None, groups: Any = None
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield all the rows of X as both the training and the test rows."""
        n_rows = X.shape[0] if hasattr(X, "shape") else len(X)
        yield np.arange(n_rows), np.arange(n_rows)

    def get_n_splits(self, X: UserInput = None, y: UserInput = None, groups: Any = None) -> int:
        """Return 1."""
        return 1
