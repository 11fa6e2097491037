"""
Cross-match two catalogues on the sky
=====================================

An optical survey and an X-ray survey cover the same field. We want the optical
counterpart of each X-ray source, the sources for which that is in doubt, and
the number of matches that are mere chance.
"""

# %%
# The input
# ---------
# Both tables have a right ascension and a declination in degrees. Of the 2,000 X-ray sources, 1,500
# have a counterpart, and their positions are off by about an arcsecond along each axis. The field
# lies across the right ascension of 0.

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from sklearn_fof import FriendsOfFriends, friends_graph

rng = np.random.default_rng(0)
sky = rng.uniform([-2, 59], [2, 61], (100_500, 2))
seen_in_x_rays = sky[-2000:] + rng.normal(0, [2 / 3600, 1 / 3600], (2000, 2))
optical = pd.DataFrame(sky[:-500] % 360, columns=["ra", "dec"])
x_ray = pd.DataFrame(seen_in_x_rays % 360, columns=["ra", "dec"])

# %%
# Find the nearest counterpart
# ----------------------------
# The metric "great_circle" takes the declination first. Its distances are arcs on a sphere, and
# they are in arcseconds if the sphere's radius is the number of arcseconds in a radian.
#
# Fit on one catalogue, with the search radius as the linking length.
# `~sklearn_fof.FriendsOfFriends.nearest_friend` then gives each source of the other catalogue its
# nearest row within that radius, or -1 if there is none.

on_sky = {"metric": "great_circle", "metric_params": {"radius": np.degrees(1) * 3600}}
columns, radius = ["dec", "ra"], 3.5
fof = FriendsOfFriends(radius, **on_sky).fit(optical[columns])
x_ray["separation"], x_ray["match"] = fof.nearest_friend(x_ray[columns])

matched = x_ray[x_ray["match"] >= 0].join(optical, on="match", rsuffix="_optical")
print(f"{len(matched):,} of {len(x_ray):,} sources have a match.")
print(matched.head().round(5).to_string())

# %%
# Find the matches that are in doubt
# ----------------------------------
# `~sklearn_fof.friends_graph` lists every pair within the radius, as a sparse matrix with a row for
# each X-ray source and a column for each optical one. A match is in doubt if the source has a
# second candidate, or if another source has taken the same counterpart.

candidates = friends_graph(x_ray[columns], radius, Y=optical[columns], **on_sky)
n_candidates = np.diff(candidates.indptr)
in_doubt = (n_candidates[matched.index] > 1) | matched["match"].duplicated(keep=False)
print(f"{in_doubt.sum()} matches are in doubt.")

# %%
# Count the chance matches
# ------------------------
# Move one catalogue by much more than the radius, and match again. Every match is then an accident.
# The count is an upper limit, since in the real match a nearer true counterpart often wins. A good
# radius ends about where the two histograms meet.

moved = x_ray[columns] + [60 / 3600, 0]
by_chance, _ = fof.nearest_friend(moved)
print(f"At most about {np.isfinite(by_chance).sum()} matches are chance.")

_, ax = plt.subplots(figsize=(6, 3.5), layout="constrained")
bins = np.linspace(0, radius, 15)
ax.hist(matched["separation"], bins, label="The real positions")
ax.hist(by_chance[np.isfinite(by_chance)], bins, label="Moved by one arcminute")
ax.set(xlabel="Separation, arcseconds", ylabel="Matches")
ax.legend()
plt.show()
