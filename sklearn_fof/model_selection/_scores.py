"""Measures of a clustering, for points that are all in groups numbered from 0.

Each takes ``coverage``, the share of all points that these are, and is that of scikit-learn when
it is 1. Otherwise the score is put on a scale from 0 to 1 and multiplied by the coverage, so that
no few tight groups can make up for calling the rest noise.
"""

from collections.abc import Callable

import numpy as np
from scipy.spatial.distance import cdist

from .._functions import group_catalog
from .._runtime.parallel import batches

# The score of fewer than two groups, where a measure has no lower bound. A search needs it finite.
WORST = -1e30

BLOCK = 1 << 20


def silhouette(
    distances: Callable[[np.ndarray, np.ndarray], np.ndarray],
    groups: np.ndarray,
    coverage: float,
    scored: np.ndarray,
    references: np.ndarray,
) -> float:
    """The mean over the scored points, measured against two or more references in every group."""
    references = references[np.argsort(groups[references], kind="stable")]
    sizes = np.bincount(groups[references])
    total = 0.0
    for start, stop in batches(len(scored), BLOCK // len(references) + 1):
        points = scored[start:stop]
        matrix, itself = distances(points, references), points[:, None] == references
        matrix[itself] = 0
        sums = np.add.reduceat(matrix, np.cumsum(sizes) - sizes, axis=1)
        own = np.arange(len(points)), groups[points]
        inside = sums[own] / (sizes[groups[points]] - itself.any(axis=1))
        sums[own] = np.inf
        outside = (sums / sizes).min(axis=1)
        larger = np.maximum(inside, outside)
        # Beside a distance that is out of reach, any other is nothing.
        far = np.isinf(larger)
        inside[far], outside[far], larger[far] = np.isinf(inside[far]), np.isinf(outside[far]), 1
        total += ((outside - inside) / np.where(larger == 0, 1, larger)).sum()
    return (total / len(scored) + 1) * coverage - 1


def calinski_harabasz(X: np.ndarray, groups: np.ndarray, coverage: float) -> float:
    catalog = group_catalog(X, groups)
    within = catalog.size @ catalog.gyration_radius**2
    between = catalog.size @ np.square(catalog.center - X.mean(axis=0)).sum(axis=1)
    unexplained = within + between * (1 - coverage)
    if not unexplained:
        return 1.0
    k = len(catalog)
    return between * coverage / (k - 1) / (unexplained / (len(X) / coverage - k))


def davies_bouldin(X: np.ndarray, groups: np.ndarray, coverage: float, chosen: np.ndarray) -> float:
    """Minus the index, from the worst neighbour of each chosen group."""
    catalog = group_catalog(X, groups)
    spreads = np.bincount(groups, np.linalg.norm(X - catalog.center[groups], axis=1)) / catalog.size
    total = 0.0
    for start, stop in batches(len(chosen), BLOCK // len(catalog) + 1):
        apart = cdist(catalog.center[chosen[start:stop]], catalog.center)
        apart[apart == 0] = np.inf
        total += (np.add.outer(spreads[chosen[start:stop]], spreads) / apart).max(axis=1).sum()
    return 1 - (1 + total / len(chosen)) / coverage


def discount(score: float, coverage: float) -> float:
    """For a score whose bounds are unknown."""
    if coverage == 1 or not np.isfinite(score):
        return score
    squashed = (1 + score / (1 + abs(score))) * coverage - 1
    return squashed / max(1 - abs(squashed), -1 / WORST)
