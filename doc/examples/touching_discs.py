"""
Discs of many sizes, and their contacts
=======================================

Two discs touch if their distance is at most the mean of their diameters. So
the diameters are the ``length_scale``, and the linking length is 1.
``friends_graph`` lists the contacts, and ``nearest_friend`` finds the disc
that lies under a probe.
"""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.collections import LineCollection, PatchCollection
from matplotlib.patches import Circle

from sklearn_fof import FriendsOfFriends, friends_graph

rng = np.random.default_rng(0)
X, diameters = rng.uniform(0, 40, (300, 2)), rng.lognormal(0.3, 0.5, 300)

fof = FriendsOfFriends(1.0).fit(X, length_scale=diameters)
graph = friends_graph(X, 1.0, length_scale=diameters)
n_contacts = np.diff(graph.indptr)
print(f"There are {fof.n_clusters_} groups, and a disc has {n_contacts.mean():.1f} contacts.")

# %%
# New points need length scales too. These probes are very small discs.

probes = rng.uniform(0, 40, (100_000, 2))
_, rows = fof.nearest_friend(probes, length_scale=1e-9)
print(f"The discs cover {np.mean(rows >= 0):.0%} of the square.")

_, (left, right) = plt.subplots(1, 2, figsize=(9, 4.2), layout="constrained")
colors = [f"C{label}" if label < 7 else "lightgrey" for label in fof.labels_]
left.add_collection(PatchCollection(map(Circle, X, diameters / 2), facecolors=colors, alpha=0.7))
left.add_collection(LineCollection(X[np.column_stack(graph.nonzero())], color="k", linewidth=0.5))
left.set(title="The largest groups, and all contacts", xlim=(-2, 42), ylim=(-2, 42), aspect="equal")
right.scatter(diameters, n_contacts, s=10, alpha=0.5)
right.set(title="Larger discs have more contacts", xlabel="Diameter", ylabel="Contacts")
plt.show()
