"""
De-duplicate records
====================

A table of customers has been typed in more than once, with small mistakes.
We want one row for each customer, and an id for each that stays the same
when more rows arrive.
"""

# %%
# The input
# ---------
# There are 1,500 made-up customers. Of the 2,400 rows, the last 200 will arrive later.

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from sklearn.feature_extraction.text import TfidfVectorizer

from sklearn_fof import (
    FriendsOfFriends,
    friends_of_friends_path,
    group_representatives,
    match_labels,
)
from sklearn_fof.model_selection import LinkingLengthSearch

rng = np.random.default_rng(0)
syllables = [consonant + vowel for consonant in "bdfgklmnprstvz" for vowel in "aeiou"]
customers = [
    "{}{}{} {}{}{} Ltd, {number} {}{}{} Road".format(*parts, number=rng.integers(1, 200)).title()
    for parts in rng.choice(syllables, (1500, 9))
]


def mistype(text: str) -> str:
    """Leave out up to three characters."""
    return "".join(np.delete(list(text), rng.integers(len(text), size=rng.integers(4))))


texts = rng.permutation(customers + [mistype(text) for text in rng.choice(customers, 900)])
all_records = pd.DataFrame({"text": texts})
records = all_records[:-200].copy()

# %%
# Turn the texts into vectors
# ---------------------------
# Short runs of characters survive typing mistakes better than whole words do. The *cosine distance*
# of two such vectors is 0 for equal texts, and 1 for texts that have no run in common.
#
# Replace missing texts, and placeholders such as "N/A", by an empty string. Each such record is
# then a group of its own.

vectorizer = TfidfVectorizer(analyzer="char_wb", ngram_range=(2, 3))
X = vectorizer.fit_transform(records["text"].fillna(""))

# %%
# Choose the linking length
# -------------------------
# Two records are *friends* if their distance is at most the linking length, and a *group* is a set
# of records that chains of friends connect. As the length grows, the number of groups falls while
# copies join their originals. It then stays level, until unrelated records begin to link. The score
# "plateau" finds that level stretch.

search = LinkingLengthSearch(FriendsOfFriends(metric="cosine"), scoring="plateau").fit(X)
length = search.best_linking_length_

lengths = np.linspace(0.02, 0.8, 40)
n_groups = friends_of_friends_path(X, lengths, metric="cosine").max(axis=1) + 1
_, ax = plt.subplots(figsize=(6, 3.5), layout="constrained")
ax.plot(lengths, n_groups)
ax.axvline(length, color="grey", linestyle="--", label=f"The chosen length, {length:.2f}")
ax.set(xlabel="Linking length, as a cosine distance", ylabel="Number of groups")
ax.legend()
plt.show()

# %%
# Keep one record of each group
# -----------------------------
# Leave ``min_cluster_size`` at 1, so that a record without a copy is a group of its own. At 2, all
# such records would share the label -1, and ``drop_duplicates`` would keep only one of them.
#
# `~sklearn_fof.group_representatives` picks the member that is nearest to all the others. To keep
# the newest record instead, pass the dates as its ``priority``.

fof = FriendsOfFriends(length, metric="cosine")
records["id"] = fof.fit_predict(X)
rows, records["distance"] = group_representatives(X, records["id"], metric="cosine")
unique_records = records.iloc[rows]
print(f"{len(records):,} records belong to {len(unique_records):,} customers. The first has:")
print(records[records["id"] == 0].round(2))

# %%
# Look for chaining
# -----------------
# If A resembles B and B resembles C, all three are one group, however unlike A and C are. A record
# that is further from its representative than the linking length has joined through such a chain.
# Review those groups by eye, and use no ``priority`` for this check. It finds only chains: two
# different customers who are friends themselves will pass it, and only a shorter length parts them.
# The longer length below shows what too much chaining looks like.

for tried in length, 0.7:
    labels = FriendsOfFriends(tried, metric="cosine").fit_predict(X)
    _, distances = group_representatives(X, labels, metric="cosine")
    print(
        f"At {tried:.2f}, {np.sum(distances > tried)} records are chained, "
        f"and the largest group has {np.sum(labels == 0)}."
    )

# %%
# Keep the ids when new records arrive
# ------------------------------------
# Append the new records to the old ones, and fit again. A fit numbers its groups by size, so the
# labels change. `~sklearn_fof.match_labels` gives each group its old id, and each new group a new
# one. Fit the vectoriser again too. Otherwise it would ignore the runs of characters that only the
# new records have, and so could make different records look equal.
#
# Store ``first_new`` from batch to batch, so that the id of a group that has merged into another is
# never given to a new one.

first_new = records["id"].max() + 1
labels = fof.fit_predict(vectorizer.fit_transform(all_records["text"].fillna("")))
all_records["id"] = match_labels(records["id"], labels, first_new=first_new)
first_new = max(first_new, all_records["id"].max() + 1)

is_known = all_records["id"][-200:].isin(records["id"])
print(f"{is_known.sum()} of the 200 new records belong to known customers.")
print(f"{np.mean(all_records['id'][:-200] == records['id']):.1%} of the old records keep their id.")
