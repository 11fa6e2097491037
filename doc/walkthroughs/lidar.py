"""
Segment a lidar scan
====================

A lidar's beams spread out, so the points on a distant object lie further apart
than two nearby objects do. No single linking length suits both. We want one
group for each object, with a length that grows with range.
"""

# %%
# The input
# ---------
# The sensor is at the origin, 1.8 metres above the ground. Its beams are 0.2 degrees apart from
# side to side, and 1 degree apart from top to bottom. The objects are upright cylinders: three
# people close by, and four larger things further away.

import matplotlib.pyplot as plt
import numpy as np

from sklearn_fof import friends_of_friends, group_catalog

rng = np.random.default_rng(0)
azimuth, elevation = np.radians(np.mgrid[-40:40:0.2, -15:5:1.0].reshape(2, -1))
beams = np.column_stack([np.cos(azimuth), np.sin(azimuth), np.tan(elevation)])
objects = [  # x, y, radius and height
    *[(5, 2.0, 0.25, 1.8), (5.2, 2.9, 0.25, 1.7), (7, -3, 0.25, 1.8)],
    *[(18, -3, 1, 1.6), (30, 4, 1, 3), (42, -2, 1.5, 3), (48, -15, 1.5, 4)],
]
reach = np.where(elevation < -0.01, -1.8 / beams[:, 2].clip(max=-0.01), np.inf)  # To the ground.
for x, y, radius, height in objects:
    along, aside = beams[:, :2] @ [x, y], beams[:, :2] @ [y, -x]
    hit = along - np.sqrt((radius**2 - aside**2).clip(0))
    is_hit = (abs(aside) < radius) & (hit * beams[:, 2] < height - 1.8) & (hit < reach)
    reach[is_hit] = hit[is_hit]
X = (beams * rng.normal(reach, 0.01)[:, None].clip(max=100))[reach < 60]

# %%
# Leave out the ground
# --------------------
# The ground touches every object, and would join them all. Mark only the points above it as
# ``linkable``, and the others get the label -1. If your ground is not level, fit a plane first,
# for example with scikit-learn's ``RANSACRegressor``.

above_ground = X[:, 2] > -1.8 + 0.15

# %%
# Let the length grow with range
# ------------------------------
# ``length_scale`` gives each point a factor on the linking length. Two points are linked if their
# distance is at most the length times the mean of their two factors. Take as the factor the gap
# between two beams at the point's range, with a floor for the sensor's noise. A linking length of 2
# then means "two gaps".

gap = np.maximum(np.linalg.norm(X, axis=1) * np.radians(1.0), 0.05)
common = {"linkable": above_ground, "min_cluster_size": 5}
results = {
    "0.2 m": friends_of_friends(X, 0.2, **common),
    "1.5 m": friends_of_friends(X, 1.5, **common),
    "Two gaps": friends_of_friends(X, 2, length_scale=gap, **common),
}

# %%
# The short length cuts each distant object into one group for each beam, and the long one joins two
# of the people. The growing length finds all seven objects. These are views from the sensor.

_, axes = plt.subplots(3, figsize=(8, 6), sharex=True, layout="constrained")
angles = np.degrees([np.arctan2(X[:, 1], X[:, 0]), np.arctan2(X[:, 2], np.hypot(*X[:, :2].T))])
for ax, (title, labels) in zip(axes, results.items(), strict=True):
    colors = [f"C{label}" if label >= 0 else "0.9" for label in labels]
    ax.scatter(*angles, s=9, marker="s", c=colors, linewidths=0)
    ax.set(title=f"{title}: {labels.max() + 1} groups", ylabel="Elevation, degrees")
axes[-1].set(xlabel="Azimuth, degrees")
plt.show()

# %%
# Measure the objects
# -------------------
# The catalogue has a row for each group, with its number of points, its centre and its radius.

catalog = group_catalog(X, results["Two gaps"])
print(catalog.to_frame().round(2).to_string())
