"""
The percolation threshold of discs
==================================

In a periodic box, a group percolates if it is linked to an image of itself.
``wraps_`` says exactly whether it is. The curves for boxes of different sizes
cross at the threshold, which for overlapping discs is 1.128 discs to the area
of one (Mertens and Moore 2012).
"""

import matplotlib.pyplot as plt
import numpy as np

from sklearn_fof import FriendsOfFriends

rng = np.random.default_rng(0)


def fit_discs(n_discs: int, density: float) -> tuple[np.ndarray, FriendsOfFriends]:
    """Place discs of diameter 1 in a box that gives them the density, and cluster them."""
    side = np.sqrt(n_discs * np.pi / 4 / density)
    X = rng.uniform(0, side, (n_discs, 2))
    return X, FriendsOfFriends(1.0, boxsize=side).fit(X)


_, (left, right) = plt.subplots(1, 2, figsize=(9, 4), layout="constrained")
densities = np.linspace(0.95, 1.3, 8)
for n_discs in (300, 5000):
    shares = [
        np.mean([fit_discs(n_discs, density)[1].wraps_[:, 0].any() for _ in range(100)])
        for density in densities
    ]
    left.plot(densities, shares, "o-", label=f"{n_discs:,} discs")
left.axvline(1.128, color="grey", linewidth=1)
left.set(xlabel="Discs to the area of one", ylabel="Share of boxes that wrap along x")
left.legend()

# Below the threshold, the largest group crosses the faces of the box, but does not wrap.
# ``images_`` moves its points by whole periods, so that it lies in one piece.
X, fof = fit_discs(5000, 1.08)
in_largest = fof.labels_ == 0
whole = X + fof.images_ * fof.boxsize
right.scatter(*X[in_largest].T, s=4, color="lightgrey", label="In the box")
right.scatter(*whole[in_largest].T, s=1, label="In one piece")
right.add_patch(plt.Rectangle((0, 0), fof.boxsize, fof.boxsize, fill=False, color="grey"))
right.set(title=f"The largest group: wraps_ is {fof.wraps_[0]}", aspect="equal")
right.legend(markerscale=3)
plt.show()
