"""
Many small events in one fit
============================

A detector records 20,000 events, and each has a few showers of hits. The
events overlap in space, so a plain fit joins them all. ``within`` clusters
each event separately, in one call.
"""

import time

import matplotlib.pyplot as plt
import numpy as np

from sklearn_fof import friends_of_friends
from sklearn_fof.plot import GroupsDisplay

rng = np.random.default_rng(0)
n_events = 20_000
event_of_shower = np.repeat(np.arange(n_events), rng.integers(1, 6, n_events))
shower = np.repeat(np.arange(len(event_of_shower)), rng.integers(10, 30, len(event_of_shower)))
X = rng.uniform(0, 100, (len(event_of_shower), 2))[shower] + rng.normal(0, 1.5, (len(shower), 2))
event = event_of_shower[shower]

start = time.perf_counter()
labels = friends_of_friends(X, 4.0, within=event, min_cluster_size=5)
print(f"{len(X):,} hits in {n_events:,} events took {time.perf_counter() - start:.2f} s.")
print(f"{labels.max() + 1:,} groups were found, for {len(event_of_shower):,} showers.")

# %%
# The groups of all events are numbered together. To count those of each event,
# take the event of each group's first hit.

group, first_hit = np.unique(labels, return_index=True)
n_groups = np.bincount(event[first_hit[group >= 0]], minlength=n_events)

_, axes = plt.subplots(1, 3, figsize=(9, 3.3), sharey=True, layout="constrained")
for k, ax in enumerate(axes):
    GroupsDisplay.from_predictions(X[event == k], labels[event == k], n_centers=0, s=10, ax=ax)
    ax.set(title=f"Event {k}: {n_groups[k]} groups", xlim=(-5, 105), ylim=(-5, 105))
    ax.set(xlabel="x", ylabel="y")
plt.show()
