"""
The whole hierarchy
===================

The groups at every length form one tree, which SciPy can draw and cut. A long branch is a group
that lasts over many lengths. The box is periodic, so the blob on its edge stays whole.
"""

import matplotlib.pyplot as plt
from scipy.cluster.hierarchy import dendrogram, fcluster
from sklearn.datasets import make_blobs

from sklearn_fof import friends_of_friends_linkage
from sklearn_fof.plot import GroupsDisplay

centers = [[0, 2], [4, 5], [6.5, 5], [4, 8.5]]
X = make_blobs(2000, centers=centers, cluster_std=0.25, random_state=0)[0] % 10
linkage = friends_of_friends_linkage(X, boxsize=10)
length = 0.6

_, (left, right) = plt.subplots(1, 2, figsize=(10, 4.5), layout="constrained")
dendrogram(linkage, 30, "lastp", color_threshold=length, no_labels=True, ax=left)
left.axhline(length, color="black", linestyle=":")
left.set(ylabel="Linking length", title="The last 30 groups")

labels = fcluster(linkage, length, "distance") - 1
GroupsDisplay.from_predictions(X, labels, n_centers=0, ax=right)
right.set_title(f"Cut at {length}")
plt.show()
