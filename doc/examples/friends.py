"""
Friends and groups
==================

Each line joins two friends, and each colour is a group. A longer linking
length adds lines, and so merges groups. It never splits one.
"""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.collections import LineCollection

from sklearn_fof import friends_graph, friends_of_friends

X = np.random.default_rng(3).uniform(0, [10, 7], (45, 2))

_, axes = plt.subplots(1, 2, figsize=(8, 3.2), layout="constrained")
for ax, length in zip(axes, [1.0, 1.4], strict=True):
    labels = friends_of_friends(X, length, min_cluster_size=2)
    pairs = friends_graph(X, length).tocoo()
    lines = X[np.column_stack([pairs.row, pairs.col])]
    ax.add_collection(LineCollection(lines, color="grey", linewidth=0.8, zorder=0))
    ax.scatter(*X.T, c=[f"C{label}" if label >= 0 else "white" for label in labels], edgecolors="k")
    ax.set(title=f"A linking length of {length}: {labels.max() + 1} groups", aspect="equal")
plt.show()
