"""A cross-validator that lets scikit-learn's searches fit and score on the whole data set."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from sklearn.model_selection import BaseCrossValidator

from .._validation.types import UserInput


class FullDataSplit(BaseCrossValidator):
    """Cross-validator with a single split, which trains and tests on all the rows.

    Pass it as the ``cv`` of a search such as ``GridSearchCV`` to tune a density-based clusterer.
    Ordinary folds do not suit that task: a subset of the points has a lower density than the whole,
    so the same linking length gives different groups.

    See Also
    --------
    cluster_scorer : Make a scorer for a clusterer, with or without true labels.

    Examples
    --------
    >>> from sklearn_fof.model_selection import FullDataSplit
    >>> list(FullDataSplit().split([[0], [1], [2]]))
    [(array([0, 1, 2]), array([0, 1, 2]))]
    """

    def split(
        self, X: UserInput, y: UserInput = None, groups: Any = None
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield one split, with all the rows of X as both the training set and the test set.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            The data. Only its number of rows is used.
        y, groups : object, default=None
            Ignored. They exist for compatibility with scikit-learn.

        Yields
        ------
        train : ndarray of shape (n_samples,)
            The indices of all the rows.
        test : ndarray of shape (n_samples,)
            The same indices.
        """
        n_rows = X.shape[0] if hasattr(X, "shape") else len(X)
        yield np.arange(n_rows), np.arange(n_rows)

    def get_n_splits(self, X: UserInput = None, y: UserInput = None, groups: Any = None) -> int:
        """Return the number of splits.

        Parameters
        ----------
        X, y, groups : object, default=None
            Ignored. They exist for compatibility with scikit-learn.

        Returns
        -------
        n_splits : int
            Always 1.
        """
        return 1
