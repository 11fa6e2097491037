"""
Beside KMeans and DBSCAN
========================

Each panel gives the adjusted Rand index and the time. ``KMeans`` and the first search are told the
number of clusters, the two DBSCANs are told a length, and the last search is told nothing.

The two DBSCANs give the same labels. Like them, the searches follow any shape, which ``KMeans``
cannot. Where the groups touch, the search that is told nothing leaves their edges as tiny groups.
"""

import time

import matplotlib.pyplot as plt
from sklearn import cluster
from sklearn.datasets import make_blobs, make_circles, make_moons
from sklearn.metrics import adjusted_rand_score
from sklearn.preprocessing import scale

from sklearn_fof import DBSCAN
from sklearn_fof.model_selection import LinkingLengthSearch
from sklearn_fof.plot import GroupsDisplay

n = 10_000
blobs, blob = make_blobs(n, random_state=170, cluster_std=0.7)
shapes = {
    "Rings": make_circles(n, factor=0.5, noise=0.04, random_state=0),
    "Moons": make_moons(n, noise=0.06, random_state=0),
    "Sheared blobs": (blobs @ [[0.6, -0.6], [-0.4, 0.8]], blob),
    "Touching blobs": make_blobs(n, centers=[[0, 0], [6, 0], [3, 5]], random_state=0),
}

_, axes = plt.subplots(5, 4, figsize=(10, 12.5), layout="constrained")
for column, (title, (X, y)) in zip(axes.T, shapes.items(), strict=True):
    X, k = scale(X), y.max() + 1
    clusterers = {
        "KMeans(k)": cluster.KMeans(k, random_state=0),
        "The search, told k": LinkingLengthSearch(n_clusters=k, outliers="nearest"),
        "scikit-learn's DBSCAN": cluster.DBSCAN(0.12, min_samples=20),
        "This package's DBSCAN": DBSCAN(0.12, min_samples=20),
        "The search, told nothing": LinkingLengthSearch(),
    }
    for ax, (name, clusterer) in zip(column, clusterers.items(), strict=True):
        start = time.perf_counter()
        labels = clusterer.fit_predict(X)
        milliseconds = 1e3 * (time.perf_counter() - start)
        GroupsDisplay.from_predictions(X, labels, n_centers=0, ax=ax)
        caption = f"{adjusted_rand_score(y, labels):.2f} in {milliseconds:.1f} ms"
        ax.set(xticks=[], yticks=[], xlabel=caption, ylabel=name if title == "Rings" else "")
    column[0].set_title(title)
plt.show()
