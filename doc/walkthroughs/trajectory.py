"""
Follow aggregates through a trajectory
======================================

Molecules in a periodic box are compressed, until they form a gel. We want the
aggregates of each frame, their sizes over time, an id that follows each one,
and the frame in which the gel forms.
"""

# %%
# The input
# ---------
# Each frame has a box, and the positions of 500 rods of three atoms each. They lie in a plane,
# so that they can be drawn. With MDAnalysis, the positions would be ``atoms.positions``, the box
# ``u.dimensions``, and the molecules ``atoms.fragindices``.

import matplotlib.pyplot as plt
import numpy as np

from sklearn_fof import FriendsOfFriends, match_labels

rng = np.random.default_rng(0)
n_molecules, contact = 500, 0.8
molecule = np.arange(n_molecules).repeat(3)
angles = rng.uniform(0, np.pi, (n_molecules, 1))
rods = np.stack([np.cos(angles) * [-1, 0, 1], np.sin(angles) * [-1, 0, 1]], axis=2)
centers, frames = rng.random((n_molecules, 1, 2)), []
for box in np.linspace(60, 32, 60):
    centers += rng.normal(0, 0.0002, centers.shape)
    frames.append(((box * centers + rods).reshape(-1, 2) % box, box))

# %%
# Find the aggregates of each frame
# ---------------------------------
# Atoms within the contact distance are linked. A bond here is longer than that, so ``must_link``
# takes each atom's molecule, and keeps the molecules whole.
#
# A fit numbers the aggregates by size, so a label does not follow an aggregate.
# `~sklearn_fof.match_labels` gives each the id of the earlier one with which it shares most atoms.
# The running count ``first_new`` keeps the id of a vanished aggregate from being used again.
#
# An aggregate *percolates* if its links lead from an atom to a periodic image of the same atom.
# ``wraps_`` says for each aggregate, and each direction, whether they do.

fof = FriendsOfFriends(contact)
ids, first_new = np.empty(0, int), 0
ids_by_frame, mean_sizes, percolates = [], [], []
for X, box in frames:
    fof.set_params(boxsize=box).fit(X, must_link=molecule)
    ids = match_labels(ids, fof.labels_, first_new=first_new)
    first_new = max(first_new, ids.max() + 1)
    ids_by_frame.append(ids)
    # ``cluster_sizes_`` counts atoms. To count molecules, count the first atom of each.
    sizes = np.bincount(fof.labels_[::3])
    mean_sizes.append(np.sum(sizes**2) / np.sum(sizes))
    percolates.append(fof.wraps_.any())

gel_frame = percolates.index(True)
print(f"The gel forms in frame {gel_frame}.")

# %%
# Sizes over time
# ---------------
# When two aggregates merge, the id of the larger lives on, and the other's line ends.

_, (left, right) = plt.subplots(1, 2, figsize=(9, 3.5), sharey=True, layout="constrained")
left.plot(mean_sizes)
left.axvline(gel_frame, color="grey", linestyle="--", label="The gel forms")
left.set(title="The weight-average size", xlabel="Frame", ylabel="Molecules")
left.legend()
for followed in range(5):
    sizes = np.array([np.sum(ids[::3] == followed) for ids in ids_by_frame])
    right.plot(np.where(sizes > 0, sizes, np.nan), label=f"Id {followed}")
right.set(title="The five aggregates that began largest", xlabel="Frame")
right.legend()
plt.show()

# %%
# Put an aggregate in one piece
# -----------------------------
# An aggregate that crosses a face of the box is stored in several pieces. ``images_`` has the
# number of periods by which to move each atom, so that linked atoms lie side by side. Use the moved
# positions to measure a shape. Here is the largest aggregate just before the gel forms.

X, box = frames[gel_frame - 1]
in_largest = fof.set_params(boxsize=box).fit_predict(X, must_link=molecule) == 0
whole = (X + fof.images_ * box)[in_largest]
print(f"Its radius of gyration is {np.sqrt(whole.var(axis=0).sum()):.1f}.")

_, (left, right) = plt.subplots(1, 2, figsize=(9, 4.5), layout="constrained")
left.scatter(*X.T, s=4, c=np.where(in_largest, "C0", "lightgrey"))
right.scatter(*whole.T, s=4)
for ax, title in (left, "As stored"), (right, "In one piece"):
    ax.add_patch(plt.Rectangle((0, 0), box, box, fill=False, color="grey"))
    ax.set(title=title, aspect="equal")
plt.show()
