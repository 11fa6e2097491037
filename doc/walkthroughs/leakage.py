"""
Keep near-copies out of the test data
=====================================

If a row is in the training data and its near-copy is in the test data, a model
can score well by memory alone. Friends-of-friends groups prevent that: no two
rows in different groups are within the linking length of each other.
"""

# %%
# The input
# ---------
# Each of 600 samples was measured up to six times, and nothing records which rows are repeats.
# The rows could as well be embeddings of images or texts, under ``metric="cosine"``. Another
# 2,000 samples stand for the future, and will show how good the model really is.

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import make_classification
from sklearn.ensemble import RandomForestClassifier
from sklearn.model_selection import GroupKFold, KFold, cross_val_score
from sklearn.neighbors import NearestNeighbors

from sklearn_fof import friends_of_friends

rng = np.random.default_rng(0)
samples, classes = make_classification(2600, n_informative=8, flip_y=0.3, random_state=0)
repeats = rng.permutation(np.arange(600).repeat(rng.integers(1, 7, 600)))
X, y = samples[repeats] + rng.normal(0, 0.05, (len(repeats), 20)), classes[repeats]

# %%
# Find the near-copies
# --------------------
# Each row's distance to its nearest neighbour shows two kinds of row: those with a near-copy, and
# those without. Any linking length in the gap between them will do.

nearest, _ = NearestNeighbors(n_neighbors=1).fit(X).kneighbors()
groups = friends_of_friends(X, linking_length=1.0)

_, ax = plt.subplots(figsize=(6, 3.2), layout="constrained")
ax.hist(nearest[:, 0], bins=80, log=True)
ax.axvline(1.0, color="grey", linestyle="--", label="The linking length")
ax.set(xlabel="Distance to the nearest other row", ylabel="Rows")
ax.legend()
plt.show()

# %%
# Check the size of the largest group, which has the label 0. It must fit into one fold. If it
# holds much of the data, the length is too long. Leave ``min_cluster_size`` and ``min_samples`` at
# 1: noise would get the label -1, which a splitter takes for one more group.

print(f"{len(X):,} rows form {groups.max() + 1} groups. The largest has {np.sum(groups == 0)}.")

# %%
# Split by group
# --------------
# ``GroupKFold`` keeps each group within one fold. So do ``StratifiedGroupKFold`` and, for a single
# split, ``GroupShuffleSplit``. Only the score with groups comes near the one on new samples.

model = RandomForestClassifier(50, random_state=0)
by_row = cross_val_score(model, X, y, cv=KFold(5, shuffle=True, random_state=0))
by_group = cross_val_score(model, X, y, cv=GroupKFold(5), groups=groups)
on_new_samples = model.fit(X, y).score(samples[600:], classes[600:])

print(f"Accuracy with rows split at random: {by_row.mean():.0%}")
print(f"Accuracy with groups kept together: {by_group.mean():.0%}")
print(f"Accuracy on new samples:            {on_new_samples:.0%}")
