"""
A million points
================

Find the halos among a million made-up particles in a periodic box.
"""

import time

from sklearn_fof import FriendsOfFriends
from sklearn_fof.datasets import make_halos

X, _ = make_halos(1_000_000, random_state=0)
fof = FriendsOfFriends(0.2, relative=True, boxsize=1.0, min_cluster_size=20, n_jobs=-1)

start = time.perf_counter()
fof.fit(X)
print(f"{fof.n_clusters_} groups among {len(X):,} points in {time.perf_counter() - start:.2f} s")
print("The largest:", *fof.cluster_sizes_[:5])
