"""
A pipeline and a grid search
============================

Tune the length after a scaler, with true labels and without.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import make_blobs
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_fof import FriendsOfFriends
from sklearn_fof.model_selection import FullDataSplit, cluster_scorer
from sklearn_fof.plot import GroupsDisplay

X, y = make_blobs(1500, centers=[[0, 0], [12, 1], [2, 13], [15, 16]], random_state=0)
X[:, 1] *= 1000
lengths = np.geomspace(0.005, 3, 20)

search = GridSearchCV(
    Pipeline([("scale", StandardScaler()), ("fof", FriendsOfFriends(min_cluster_size=5))]),
    {"fof__linking_length": lengths},
    scoring={name: cluster_scorer(name) for name in ("stability", "silhouette", "adjusted_rand")},
    refit="stability",
    cv=FullDataSplit(),
).fit(X, y)
print(f"Best length: {search.best_params_['fof__linking_length']:.2f}")

_, (left, right) = plt.subplots(1, 2, figsize=(9, 4), layout="constrained")
for name in search.scoring:
    left.semilogx(lengths, search.cv_results_[f"mean_test_{name}"], "o-", label=name)
left.set(xlabel="Linking length", ylabel="Score")
left.legend()
GroupsDisplay.from_estimator(search, X, ax=right)
plt.show()
