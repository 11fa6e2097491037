"""
Beside DBSCAN and KMeans
========================

Each panel gives the adjusted Rand index and the time. The first three rows share one length.

Friends-of-friends follows any shape, but one thin bridge joins two groups, as in the last column.
With ``min_samples``, only points with enough neighbours may link, which gives DBSCAN's groups.
"""

import time

import matplotlib.pyplot as plt
import numpy as np
from sklearn.cluster import DBSCAN, KMeans
from sklearn.datasets import make_blobs, make_circles, make_moons
from sklearn.metrics import adjusted_rand_score
from sklearn.preprocessing import scale

from sklearn_fof import FriendsOfFriends
from sklearn_fof.plot import GroupsDisplay

n = 3000
blobs, blob = make_blobs(n, random_state=170, cluster_std=0.7)
pair, side = make_blobs(n, centers=[[-4, -4], [4, 4]], random_state=0)
bridge = np.linspace([-3, -3], [3, 3], 25)
shapes = {
    "Rings": make_circles(n, factor=0.5, noise=0.04, random_state=0),
    "Moons": make_moons(n, noise=0.05, random_state=0),
    "Sheared blobs": (blobs @ [[0.6, -0.6], [-0.4, 0.8]], blob),
    "Bridged blobs": (np.vstack([pair, bridge]), np.append(side, bridge[:, 0] > 0)),
}

_, axes = plt.subplots(4, 4, figsize=(10, 10), layout="constrained")
for column, (title, (X, y)) in zip(axes.T, shapes.items(), strict=True):
    X = scale(X)
    clusterers = {
        "FriendsOfFriends": FriendsOfFriends(0.15, min_cluster_size=10),
        "with min_samples=10": FriendsOfFriends(0.15, min_samples=10),
        "DBSCAN": DBSCAN(0.15, min_samples=10),
        "KMeans": KMeans(y.max() + 1, random_state=0),
    }
    for ax, (name, clusterer) in zip(column, clusterers.items(), strict=True):
        start = time.perf_counter()
        labels = clusterer.fit_predict(X)
        milliseconds = 1e3 * (time.perf_counter() - start)
        GroupsDisplay.from_predictions(X, labels, n_centers=0, ax=ax)
        caption = f"{adjusted_rand_score(y, labels):.2f} in {milliseconds:.1f} ms"
        ax.set(xticks=[], yticks=[], xlabel=caption, ylabel=name)
    column[0].set_title(title)
plt.show()
