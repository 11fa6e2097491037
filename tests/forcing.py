"""Make small inputs take the paths of large ones, and check that they did.

The package links either on a kd-tree, or with a candidate filter: a cheap bound whose candidate
pairs are then verified by the exact distance. A cost model chooses among them, and is overruled
here. A large kd-tree is divided into subtrees, which are built and linked as separate tasks.
"""

from functools import partial

import numpy as np

from sklearn_fof._index import cost_model, selection
from sklearn_fof._index.auto import AutoIndex, SegmentedAutoIndex
from sklearn_fof._index.filters import gemm
from sklearn_fof._index.filters.base import CandidateFilter, build_filter
from sklearn_fof._index.filters.block_hash import BlockHashFilter
from sklearn_fof._index.filters.code_scan import CodeScanFilter
from sklearn_fof._index.filters.radius_query import RadiusQueryFilter
from sklearn_fof._kdtree import build
from sklearn_fof._runtime.parallel import Workers, row_slices

# The choice that stands for the kd-tree. Any other is a position in a metric's list of filters.
TREE = -1


def force_small_subtrees(monkeypatch):
    """Divide even a tree of a few hundred points into subtrees, and check that this works."""
    monkeypatch.setattr(build, "SUBTREE_COORDINATES", 1)
    tree = build.build_tree(np.arange(200.0)[:, None], np.ones(1), Workers())
    assert len(tree.subtrees) > 1, "Small subtrees were not forced."


class ForcedChoices:
    """Iterating over this forces the kd-tree, and then each of the metric's filters in turn.

    After each pass of the loop, it compares the indexes that were built with the one forced.
    So a test fails, instead of testing one index many times, if the package stops asking the
    functions that are replaced here. ``seen`` collects the class names of all that were built.
    An input that leaves no choice gets a single pass, and adds nothing to ``seen``.
    """

    def __init__(self, monkeypatch):
        self.choice, self.n_filters, self.seen = TREE, 1, set()
        self.rng = np.random.default_rng(0)
        self.start_pass()
        self.force(monkeypatch)
        self.watch(monkeypatch)

    def start_pass(self):
        """Forget the indexes that the last pass of the loop built."""
        self.was_asked = False  # Whether there was a choice between the tree and a filter.
        self.trees, self.filters, self.forced_filters = [], [], []

    def force(self, monkeypatch):
        """Replace the functions that choose an index by ones that obey ``choice``."""
        plan_filter = selection.plan_filter

        def choose_index(*args):
            self.was_asked = True
            return "tree" if self.choice == TREE else "filter"

        def plan_forced_filter(factories, *args):
            factories = getattr(factories[0], "on_offer", factories)  # A plan may be made again.
            self.n_filters, factory = len(factories), factories[self.choice % len(factories)]

            def make_filter(*args):
                self.forced_filters.append(made := build_filter(factory, *args, Workers(2)))
                return made

            # With infinitely many friends, nearest points are searched for in rounds.
            make_filter.on_offer = factories
            plan = plan_filter([make_filter], *args)
            # A filter that skips crowds is replaced at its first pause, as the other costs nothing.
            is_crowded = self.rng.random() < 0.5
            n_friends, skips_crowds = np.inf if is_crowded else 0, is_crowded and args[-1]
            return plan._replace(friends_per_point=n_friends, cost=0, skips_crowds=skips_crowds)

        monkeypatch.setattr(selection, "choose_index", choose_index)
        monkeypatch.setattr(selection, "plan_filter", plan_forced_filter)
        # The rows of one id in ``within`` get an index of their own if they are more than this.
        monkeypatch.setattr(selection, "max_small_segment", lambda _: 12)
        # Offer the filters to inputs of any size, and principal axes too.
        monkeypatch.setattr(cost_model, "ALWAYS_TREE_FEATURES", 0)
        monkeypatch.setattr(cost_model, "MAX_PCA_SHARE", np.inf)
        # Offer dense filters to more sparse rows, let a few points make a crowd, and take
        # the paths for few components, for few rows with NaN and for many ties.
        monkeypatch.setattr(cost_model, "MIN_DENSE_FILL", 0.15)
        monkeypatch.setattr(cost_model, "MIN_DENSE_WEIGHT", 0)
        monkeypatch.setattr(cost_model, "MIN_CONVERTED_ROWS", 0)
        monkeypatch.setattr(cost_model, "MIN_CROWD", 3)
        monkeypatch.setattr(cost_model, "MAX_UNPAUSED_POINTS", 0)
        monkeypatch.setattr(cost_model, "MIN_SORTED_QUERIES", 20)
        monkeypatch.setattr(cost_model, "COUNT_SAMPLE_STEPS", (3, 2))
        monkeypatch.setattr(cost_model, "REBUILD_PAIR_SHARE", 0.99)
        monkeypatch.setattr(cost_model, "BORUVKA_COMPONENT_SHARE", 0.5)
        monkeypatch.setattr(cost_model, "BORUVKA_MIN_OUTSIDE", 0)
        monkeypatch.setattr(cost_model, "LIKELY_NEAREST_CANDIDATES", 0.5)
        monkeypatch.setattr(cost_model, "MAX_INCOMPLETE_SHARE", 0.8)
        monkeypatch.setattr(cost_model, "MST_MANY_TIES", 0)
        monkeypatch.setattr(cost_model, "MST_TIE_SHARE", 0.01)
        # Count by matrix products wherever points have friends.
        monkeypatch.setattr(cost_model, "SURE_FRIEND_GAIN", 0)
        # Let the estimate settle even a single pair of short rows.
        monkeypatch.setattr(cost_model, "MIN_ESTIMATED_FEATURES", 5)
        monkeypatch.setattr(cost_model, "MIN_ESTIMATED_VALUES", 0)
        monkeypatch.setattr(cost_model, "MIN_SLICED_POINTS", 20)
        # Give a few hundred points several batches and tiles of products, and several subtrees.
        monkeypatch.setattr(gemm, "row_slices", partial(row_slices, n_values=3000))
        monkeypatch.setattr(gemm, "TILE_POINTS", 64)
        monkeypatch.setattr(gemm, "PAIRS_PER_YIELD", 100)
        monkeypatch.setattr(gemm, "TILES_PER_YIELD", 3)
        force_small_subtrees(monkeypatch)

    def watch(self, monkeypatch):
        """Record each tree and each filter that is built, in ``trees`` and ``filters``."""
        init_filter, auto_tree = CandidateFilter.__init__, AutoIndex.tree

        def record_filter(made, *args):
            (self.trees if isinstance(made, RadiusQueryFilter) else self.filters).append(made)
            init_filter(made, *args)

        def record_tree(index, workers):
            tree = auto_tree(index, workers)
            # If all the segments are small, there is no choice.
            if not isinstance(index, SegmentedAutoIndex) or index.typical_large_segment:
                self.trees.append(tree)
            return tree

        monkeypatch.setattr(CandidateFilter, "__init__", record_filter)
        monkeypatch.setattr(AutoIndex, "tree", record_tree)

    def __iter__(self):
        self.choice, self.n_filters = TREE, 1
        while self.choice < self.n_filters:
            self.start_pass()
            yield self.choice
            # A filter may build others: one on converted rows, or scans of unhashed rows.
            parts = [getattr(made, "inner", made) for made in self.forced_filters]
            if any(isinstance(made, BlockHashFilter) for made in parts):
                parts += [made for made in self.filters if type(made) is CodeScanFilter]
            forced = set(map(id, self.forced_filters + parts))
            self.filters += [made for made in self.trees if id(made) in forced]
            self.trees = [made for made in self.trees if id(made) not in forced]
            unforced = set(map(id, self.filters)) ^ forced
            assert not unforced, "A filter was built that was not forced."
            tree_was_forced = self.was_asked and self.choice == TREE
            assert bool(self.trees) == tree_was_forced, "The forced index did not take effect."
            self.seen |= {type(index).__name__ for index in self.trees + self.filters}
            self.choice += 1
