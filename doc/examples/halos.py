"""
Halos in a periodic box
=======================

Find the groups among the particles, and then make their catalogue and their mass function.
"""

import matplotlib.pyplot as plt

from sklearn_fof import FriendsOfFriends, group_catalog
from sklearn_fof.datasets import make_halos
from sklearn_fof.plot import GroupsDisplay, MassFunctionDisplay

box, particle_mass = 100.0, 2e11
X, _ = make_halos(400_000, n_halos=1500, boxsize=box, random_state=0)

# %%
# The usual length is 0.2 of the mean separation. Groups of under 20 particles are mostly chance.
fof = FriendsOfFriends(0.2, relative=True, boxsize=box, min_cluster_size=20).fit(X)
catalog = group_catalog(X, fof.labels_, mass=particle_mass, boxsize=box)
print(catalog.to_frame().head().to_string(float_format="{:.3g}".format))

# %%
# A halo that crosses an edge of the box is one group, with one centre.
_, (left, right) = plt.subplots(1, 2, figsize=(9, 4.2), layout="constrained")
GroupsDisplay.from_estimator(fof, X, ax=left)
left.set(xlabel="x", ylabel="y")
MassFunctionDisplay.from_estimator(fof, mass=particle_mass, ax=right)
plt.show()
