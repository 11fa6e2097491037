"""
Two halos in phase space
========================

A small halo is falling through a large one. In position they are one
group. With velocities they are two.
"""

import matplotlib.pyplot as plt
import numpy as np

from sklearn_fof import FriendsOfFriends
from sklearn_fof.plot import GroupsDisplay

rng = np.random.default_rng(0)
host = rng.normal(0, [0.3] * 3 + [150] * 3, (4000, 6))
satellite = rng.normal([0.2, 0, 0, 1100, 0, 0], [0.1] * 3 + [50] * 3, (800, 6))
X = np.vstack([host, satellite])

in_space = FriendsOfFriends(0.25, boxsize=10, min_cluster_size=20).fit(X[:, :3])
in_phase_space = FriendsOfFriends(
    1,
    feature_scale=[0.35] * 3 + [175] * 3,
    boxsize=[10] * 3 + [None] * 3,
    min_cluster_size=20,
).fit(X)

_, axes = plt.subplots(1, 2, figsize=(9, 4), sharey=True, layout="constrained")
for ax, fof in zip(axes, [in_space, in_phase_space], strict=True):
    GroupsDisplay.from_predictions(X, fof.labels_, features=(0, 3), ax=ax)
    title = f"{fof.n_features_in_}-D: sizes {fof.cluster_sizes_.tolist()}"
    ax.set(title=title, xlabel="x", ylabel="Velocity along x")
plt.show()
