"""The silhouette, Calinski-Harabasz and Davies-Bouldin scores, with a penalty for noise.

The functions see only the points that are in clusters. ``labels`` gives the cluster of each such
point, numbered from 0 without gaps, and there are at least two clusters. ``coverage`` is the
fraction of all points that are in clusters; the others are *noise*.

At a coverage of 1, each score is scikit-learn's, with Davies-Bouldin negated. Otherwise the score
is mapped to a scale from 0 to 1, multiplied by the coverage, and mapped back. That way, a few tight
clusters cannot make up for calling all the other points noise.

If the fit had ``within``, then ``segments`` gives the *segment* of each cluster, which is the set
of rows with its id, numbered from 0. A cluster is compared only with those of its own segment, and
some segment has at least two. Without ``within``, all clusters are in segment 0.
"""

from collections.abc import Callable

import numpy as np
from scipy.spatial.distance import cdist

from .._functions import group_catalog
from .._runtime.parallel import batches

# The value for fewer than two clusters of a score with no lower bound, such as negated
# Davies-Bouldin. It is finite because hyperparameter searches need finite scores.
WORST_SCORE = -1e30

# The approximate number of entries in the part of a distance matrix that is held at one time.
DISTANCES_PER_BATCH = 1 << 20


def silhouette(
    distances: Callable[[np.ndarray, np.ndarray], np.ndarray],
    labels: np.ndarray,
    coverage: float,
    scored: np.ndarray,
    references: np.ndarray,
    segments: np.ndarray,
) -> float:
    """Return the mean silhouette coefficient, in which each point outside the clusters scores -1.

    ``scored`` and ``references`` are indices into ``labels``. The mean is over the ``scored``
    points. A point's mean distance to a cluster is estimated from the ``references`` in that
    cluster, and every cluster must have at least two. ``distances(first, second)`` returns a new
    matrix of the distances between two arrays of such indices. A point whose cluster is alone in
    its segment scores 0.
    """
    # Sorting by cluster lets `reduceat` sum each cluster's columns.
    references = references[np.argsort(labels[references], kind="stable")]
    sizes = np.bincount(labels[references])
    total, has_others = 0.0, np.bincount(segments)[segments] > 1
    for start, stop in batches(len(scored), DISTANCES_PER_BATCH // len(references) + 1):
        batch = scored[start:stop]
        matrix, is_self = distances(batch, references), batch[:, None] == references
        matrix[is_self] = 0
        sums = np.add.reduceat(matrix, np.cumsum(sizes) - sizes, axis=1)
        own_cluster = np.arange(len(batch)), labels[batch]
        # `intra` is the mean distance to the rest of a point's own cluster, and `inter` is the
        # mean distance to the nearest other cluster.
        intra = sums[own_cluster] / (sizes[labels[batch]] - is_self.any(axis=1))
        sums[own_cluster] = np.inf
        sums[segments[labels[batch], None] != segments] = np.inf
        inter = (sums / sizes).min(axis=1)
        larger = np.maximum(intra, inter)
        # Where a mean is infinite, take the limit: it counts as 1, and a finite mean as 0.
        infinite = np.isinf(larger)
        intra[infinite] = np.isinf(intra[infinite])
        inter[infinite] = np.isinf(inter[infinite])
        larger[infinite] = 1
        total += ((inter - intra) / np.where(larger == 0, 1, larger))[
            has_others[labels[batch]]
        ].sum()
    return (total / len(scored) + 1) * coverage - 1


def calinski_harabasz(
    X: np.ndarray, labels: np.ndarray, coverage: float, segments: np.ndarray
) -> float:
    """Return the Calinski-Harabasz index, with the explained variance multiplied by ``coverage``.

    The explained variance is the sum of squares between clusters. The part that it loses is added
    to the sum within clusters. The degrees of freedom are those of all the points, including noise.
    """
    catalog = group_catalog(X, labels)
    # These are the sums of squares within and between the clusters. The catalogue has an entry for
    # each cluster: its size, its mean, and the root mean square distance of its points from that.
    within = catalog.size @ catalog.gyration_radius**2
    means = group_catalog(catalog.center, segments, mass=catalog.size).center
    between = catalog.size @ np.square(catalog.center - means[segments]).sum(axis=1)
    unexplained = within + between * (1 - coverage)
    if not unexplained:
        return 1.0  # This is scikit-learn's convention.
    n_clusters, n_points = len(catalog), len(X) / coverage
    return between * coverage / (n_clusters - len(means)) / (unexplained / (n_points - n_clusters))


def davies_bouldin(
    X: np.ndarray,
    labels: np.ndarray,
    coverage: float,
    scored_clusters: np.ndarray,
    segments: np.ndarray,
) -> float:
    """Return ``1 - (1 + d) / coverage`` for the Davies-Bouldin index d, so -d at full coverage.

    The index is the mean, over the labels in ``scored_clusters``, of a cluster's similarity to the
    most similar of all the other clusters. A similarity is the sum of two clusters' spreads over
    the distance between their centres. No scored cluster may be alone in its segment.
    """
    catalog = group_catalog(X, labels)  # This has each cluster's size, and its mean as its centre.
    # A cluster's spread is the mean distance of its points from its centre.
    spreads = np.bincount(labels, np.linalg.norm(X - catalog.center[labels], axis=1)) / catalog.size
    total = 0.0
    for start, stop in batches(len(scored_clusters), DISTANCES_PER_BATCH // len(catalog) + 1):
        batch = scored_clusters[start:stop]
        center_distances = cdist(catalog.center[batch], catalog.center)
        # As in scikit-learn, skip the cluster itself and any other with the same centre.
        center_distances[(center_distances == 0) | (segments[batch, None] != segments)] = np.inf
        total += (np.add.outer(spreads[batch], spreads) / center_distances).max(axis=1).sum()
    return 1 - (1 + total / len(scored_clusters)) / coverage


def discount_by_coverage(score: float, coverage: float) -> float:
    """Lower a score whose bounds are unknown, according to the ``coverage``.

    The score s is mapped to ``b = s / (1 + |s|)`` in (-1, 1), lowered to ``(1 + b) * coverage - 1``
    and mapped back. A score that is not finite is returned unchanged.
    """
    if coverage == 1 or not np.isfinite(score):
        return score
    bounded = (1 + score / (1 + abs(score))) * coverage - 1
    # If `bounded` rounds to -1, the result is WORST_SCORE rather than a division by zero.
    return bounded / max(1 - abs(bounded), -1 / WORST_SCORE)
