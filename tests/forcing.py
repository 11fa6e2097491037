"""Overrule the planner, so that small inputs reach every index."""

import numpy as np

from sklearn_fof._index import auto
from sklearn_fof._index.filtered import index as sieved
from sklearn_fof._index.filters import gemm as products
from sklearn_fof._kdtree import build as tree
from sklearn_fof._metrics import build_index as choice


class Forcing:
    """Makes the planner take the way with some number: a tree for -1, and else that sieve."""

    def __init__(self, monkeypatch):
        self.way, self.n_designs, plan_sieve = -1, 1, sieved.plan_sieve
        self.rng = np.random.default_rng(0)

        def plan(designs, *args):
            self.n_designs = len(designs)
            # Half of the time, it seeks the nearest in rounds.
            chosen = plan_sieve([designs[self.way % len(designs)]], *args)
            return chosen._replace(friends=self.rng.choice([0, np.inf]))

        monkeypatch.setattr(sieved, "plan_sieve", plan)
        monkeypatch.setattr(products, "ANALYSIS_SHARE", np.inf)
        monkeypatch.setattr(products, "WIDTH", 64)
        monkeypatch.setattr(tree, "SUBTREE_COORDINATES", 1)
        monkeypatch.setattr(choice, "FEW_AXES", 0)
        monkeypatch.setattr(sieved, "FEW_POINTS", 0)
        for module in auto, sieved:
            monkeypatch.setattr(module, "tree_wins", lambda *_: self.way < 0)
            monkeypatch.setattr(module, "tree_finds_sooner", lambda *_: True)

    def __iter__(self):
        self.way, self.n_designs = -1, 1
        while self.way < self.n_designs:
            yield self.way
            self.way += 1
