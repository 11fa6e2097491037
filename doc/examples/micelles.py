"""
Micelles in a triclinic cell
============================

Chains gather with their tails inwards, in a hexagonal cell. Their beads
are further apart than the linking length, so only ``must_link`` makes whole
micelles of them. Unwrapped, each lies in one piece, and its gyration
tensor gives its shape.
"""

import matplotlib.pyplot as plt
import numpy as np

from sklearn_fof import friends_of_friends, group_catalog, unwrap_groups
from sklearn_fof.plot import GroupsDisplay

rng = np.random.default_rng(0)
cell = np.array([[20, 0], [10, 300**0.5]])
n_chains, n_beads = 40, 4

micelles = []
for place, stretch in ([0, 0], 1), ([0.5, 0.02], 1.7), ([0.25, 0.5], 1), ([0.8, 0.55], 1.4):
    angles = np.linspace(0, 2 * np.pi, n_chains, endpoint=False)
    spokes = np.column_stack([np.cos(angles), np.sin(angles)])
    chains = spokes[:, None] * (0.6 + 0.6 * np.arange(n_beads))[:, None] * [stretch, 1]
    micelles.append(chains.reshape(-1, 2) + place @ cell)
X = np.vstack(micelles)
X = (X + rng.normal(0, 0.03, X.shape)) @ np.linalg.inv(cell) % 1 @ cell
molecule = np.arange(len(X)) // n_beads

beads = friends_of_friends(X, 0.3, boxsize=cell)
labels = friends_of_friends(X, 0.3, boxsize=cell, must_link=molecule)
catalog = group_catalog(X, labels, boxsize=cell, shapes=True)
whole = unwrap_groups(X, labels, boxsize=cell)

_, (left, right) = plt.subplots(1, 2, figsize=(10, 3.6), layout="constrained")
GroupsDisplay.from_predictions(X, beads, boxsize=cell, n_centers=0, s=6, ax=left)
GroupsDisplay.from_predictions(whole, labels, s=6, ax=right)  # A boxsize would wrap them again.
right.plot(*([[0, 0], [1, 0], [1, 1], [0, 1], [0, 0]] @ cell).T, color="dimgrey", linewidth=0.8)
for center, tensor in zip(catalog.center, catalog.gyration_tensor, strict=True):
    short, long = np.sqrt(np.linalg.eigvalsh(tensor))
    right.text(center[0], center[1] + 2.8, f"{long / short:.1f} : 1", ha="center")
titles = f"Beads alone: {beads.max() + 1} groups", f"Whole chains, unwrapped: {len(catalog)}"
for ax, title in zip([left, right], titles, strict=True):
    ax.set(title=title, xlabel="x", ylabel="y")
plt.show()
