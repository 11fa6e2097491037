"""
Near-duplicate texts
====================

A pipeline turns texts into TF-IDF rows, and groups those whose cosine similarity is at least 0.8.
The texts here are the first sentences of scikit-learn's own docstrings. For embeddings, put
the model in the place of the vectoriser.
"""

import inspect

import numpy as np
from sklearn.feature_extraction.text import TfidfVectorizer
from sklearn.pipeline import make_pipeline
from sklearn.utils import all_estimators

from sklearn_fof import FriendsOfFriends, group_representatives

methods = [
    method for _, kind in all_estimators() for _, method in inspect.getmembers(kind, callable)
]
texts = np.unique([inspect.getdoc(method).split("\n")[0] for method in methods if method.__doc__])

fof = FriendsOfFriends(0.2, metric="cosine", min_cluster_size=2)
pipeline = make_pipeline(TfidfVectorizer(), fof)
labels = pipeline.fit_predict(texts)

print(f"{np.sum(labels >= 0)} of {len(texts)} texts fall into {fof.n_clusters_} groups.")
for label in range(3):
    print("", *texts[labels == label][:4], sep="\n")

# %%
# The medoid of a group is the text to keep. A text that is further from it than the linking length
# has joined the group through a chain of others.

rows, distances = group_representatives(pipeline[0].transform(texts), labels, metric="cosine")
furthest = np.nanargmax(distances)
print(f"{np.sum(distances > 0.2)} texts are chained. The furthest from its medoid:")
print(texts[furthest], texts[rows[labels[furthest]]], sep="\n")

# %%
# A new text joins the group of its nearest neighbour, if that is near enough.

print(pipeline.predict([texts[labels == 0][0].upper(), "Find halos in a periodic box."]))
