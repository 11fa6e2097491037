"""
Two blobs on a background
=========================

Two Gaussian blobs hold a third of the points, and the rest are spread evenly around them. Where
do friends-of-friends and k-means put their centres?
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.spatial.distance import cdist
from sklearn.cluster import KMeans

from sklearn_fof import FriendsOfFriends
from sklearn_fof.model_selection import LinkingLengthSearch
from sklearn_fof.plot import GroupsDisplay, PercolationDisplay

TRUE_CENTERS = np.array([[4.0, 5.0], [1.0, 2.0]])


def draw(seed: int) -> np.ndarray:
    rng = np.random.default_rng(seed)
    blobs = rng.normal(np.repeat(TRUE_CENTERS, 250, axis=0), 0.5)
    return np.vstack([blobs, rng.uniform(blobs.min(axis=0), blobs.max(axis=0), (1000, 2))])


clusterers = {
    "Length 0.125": FriendsOfFriends(0.125, min_cluster_size=50),
    "Length 0.2": FriendsOfFriends(0.2, min_cluster_size=50),
    "KMeans": KMeans(2, random_state=0),
}

# %%
# The short length keeps the blobs' cores. The long one lets arms grow into the background.
# K-means must give every point to one of the two.
X = draw(0)
_, axes = plt.subplots(1, 3, figsize=(10, 3.6), sharey=True, layout="constrained")
for ax, (name, clusterer) in zip(axes, clusterers.items(), strict=True):
    GroupsDisplay.from_estimator(clusterer.fit(X), X, ax=ax)
    ax.scatter(*TRUE_CENTERS.T, marker="x", color="red", label="True centres")
    ax.set_title(name)
ax.legend(loc="lower right")
plt.show()

# %%
# Over many draws, the background pulls the centres of k-means towards the middle every time.
# The errors at the short length mostly cancel. The long one often joins the blobs, and is worst.
for name, clusterer in clusterers.items():
    errors = []
    for seed in range(50):
        found = clusterer.fit(draw(seed)).cluster_centers_
        errors.append(found[cdist(TRUE_CENTERS, found).argmin(axis=1)] - TRUE_CENTERS)
    bias = np.linalg.norm(np.mean(errors, axis=0), axis=1).mean()
    print(f"{name:>12}: bias {bias:.3f}, mean error {np.linalg.norm(errors, axis=2).mean():.3f}")

# %%
# With no length given, the search stops well before the background percolates.
search = LinkingLengthSearch().fit(X)
print(f"Length {search.best_linking_length_:.3f}, with the largest groups at")
print(search.best_estimator_.cluster_centers_[:2].round(2))
PercolationDisplay.from_estimator(search)
plt.show()
