"""Test the claims of Feng and Modi (2017) on edited copies of the linking kernel.

Each *variant* of the kernel is compiled twice: once to be timed, and once to count its work.

- "product" has the algorithm that the package ships.
- "no safeguard" compresses the path only for the point whose root is asked for.
- "linked list" keeps each component as a linked list, in place of the union-find's tree.
- "no self-connected nodes" never learns that all the points of a node are in one component.

A copy of the kernels' source is edited by regular expressions, and its union-find is replaced by
``variants/union_find.py``. Compiling needs Pythran and Hatchling, which the ``test`` extra has.
"""

import importlib.util
import re
import shutil
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from itertools import product
from pathlib import Path
from types import ModuleType
from typing import NamedTuple

import numpy as np

from hatch_build import compile_kernel
from sklearn_fof import _kernels, friends_of_friends
from sklearn_fof._geometry.kernel_params import KernelParams
from sklearn_fof._geometry.space import Space
from sklearn_fof._kdtree.build import KDTree, build_tree
from sklearn_fof._kdtree.link import ALL_LANES, ComponentState, NodePairStack, entries_within_nodes
from sklearn_fof._kernels.distance.kinds import EUCLIDEAN
from sklearn_fof._runtime.kernels import BUILD
from sklearn_fof._runtime.parallel import Workers

from .report import Report, format_number
from .runner import Runner, partition_digest

# The variants, under their names in the table. `table_column` relies on this order.
VARIANTS = ["product", "no safeguard", "linked list", "no self-connected nodes"]

# The counters, in the order in which they end the array ``parent`` of variants/union_find.py:
# - prefilter passes: SIMD tests of one point against all the points of a leaf;
# - candidate pairs: pairs that passed such a test, and whose roots were then looked up;
# - operations: moves from a point to its parent, and points that were given a new root;
# - root queries: calls of ``splay``, which is the union-find's find.
COUNTERS = ["prefilter passes", "candidate pairs", "operations", "root queries"]
N_COUNTERS = len(COUNTERS)

# An edit is a kernel's file, a pattern that must occur in it, and the pattern's replacement.
# These edits apply to every variant.
COMMON_EDITS = [
    # Keep only the first overload, for float32 points in three dimensions, to compile sooner.
    ("link/link_components", r" or\n(#     \(float.*\n)+", ",\n"),
    # Call `count_leaf` as `link_within_leaf` ends, and as `connect_leaf` does.
    (
        "link/within_leaf",
        r"from \.\.common\.bitmask.*",
        r"\g<0>\nfrom ..graph.union_find import count_leaf",
    ),
    (
        "link/within_leaf",
        r"\n\n\ndef is_surely_connected",
        r"\n    count_leaf(state[PARENT], start, count, 1)\g<0>",
    ),
    (
        "link/within_leaf",
        r"    state\[UNJOINED\]\[m\] = 0",
        r"    count_leaf(state[PARENT], start, int(nodes[m, N_LANES]), 0)\n\g<0>",
    ),
    # Count the prefilter passes and the candidate pairs between two leaves.
    (
        "link/between_leaves",
        r"from \.\.common\.bitmask.*",
        r"\g<0>\nfrom ..link.component_state import PARENT"
        r"\nfrom ..graph.union_find import CANDIDATE_PAIRS, PREFILTER_PASSES, tally",
    ),
    ("link/between_leaves", r"( +)hits = \(", r"\1tally(state[PARENT], PREFILTER_PASSES)\n\g<0>"),
    (
        "link/between_leaves",
        r"( +)hits = without_lowest_lane",
        r"\1tally(state[PARENT], CANDIDATE_PAIRS)\n\g<0>",
    ),
    # With linked lists either root may survive a merge, so use the one that `set_parent` returns.
    ("link/component_state", r"( +)set_parent\(state", r"\1root = set_parent(state"),
]

# These further edits make the variant in which no node is ever known to be connected.
NO_CONNECTED_NODES_EDITS = [
    ("link/component_state", r"return int\(state\[UNJOINED\]\[m\]\)", "return 2**32 - 1"),
    ("link/link_components", r"finish_node\(nodes, state.*", "pass"),
    ("link/link_components", r"both_small = .*", "both_small = False"),
]


class Traversal(NamedTuple):
    """The time of one traversal, its value of each of the `COUNTERS`, and a hash of its groups."""

    seconds: float
    counts: dict[str, int]
    digest: str


def compile_variant(folder: Path, variant: str, counting: bool) -> ModuleType:
    """Compile a variant of `link_components` in ``folder``, and return the loaded module.

    Without ``counting``, the module leaves its counters at 0.
    """
    source = shutil.copytree(Path(_kernels.__file__).parent, folder / "kernels")
    shutil.copy(Path(__file__).with_name("variants") / "union_find.py", source / "graph")
    (source / "graph" / "switches.py").write_text(
        f"COUNTING = {counting}\nSAFEGUARD = {variant != 'no safeguard'}\n"
        f"LINKED_LIST = {variant == 'linked list'}\n"
    )
    further_edits = NO_CONNECTED_NODES_EDITS if variant == "no self-connected nodes" else []
    for name, pattern, replacement in COMMON_EDITS + further_edits:
        text, n_matches = re.subn(pattern, replacement, (source / f"{name}.py").read_text())
        if not n_matches:
            raise RuntimeError(
                f"The kernel {name} does not match {pattern!r}. Update benchmarks/claims.py."
            )
        (source / f"{name}.py").write_text(text)
    compile_kernel(source / "link" / "link_components.py", folder / "link_components.so", BUILD)
    spec = importlib.util.spec_from_file_location("link_components", folder / "link_components.so")
    return importlib.util.module_from_spec(spec)


def traverse(kernel: ModuleType, tree: KDTree, params: KernelParams) -> Traversal:
    """Link the whole tree with one compiled variant, on one thread and without subtrees."""
    n = len(tree.order)
    # The variants' union-find holds the parents, each point's successor in its linked list, the
    # lists' sizes, and the counters. Every point starts alone.
    parts = [np.arange(n), np.arange(n), np.ones(n), np.zeros(N_COUNTERS)]
    parent = np.concatenate(parts).astype(np.int32)
    unjoined = np.full(len(tree.nodes), ALL_LANES, np.uint32)
    state = ComponentState(parent, np.empty(n, np.uint32), unjoined)
    counts = np.zeros(N_COUNTERS, np.int64)
    start = time.perf_counter()
    for phase in params.phases():
        arguments = tree.points_and_boxes, tree.nodes, tree.widths, tuple(phase), *state
        stack = NodePairStack(entries_within_nodes(range(1)))
        while stack.top:
            stack.top, _ = kernel.link_node_pairs(*arguments, *stack.with_room())
            # Empty the int32 counters after each call, so that they do not overflow.
            counts += parent[-N_COUNTERS:]
            parent[-N_COUNTERS:] = 0
    seconds, roots = time.perf_counter() - start, parent[:n]
    # Replace each parent by its own parent, until all are roots.
    while not np.array_equal(roots, ancestors := roots[roots]):
        roots = ancestors
    labels = np.empty_like(roots)
    labels[tree.order] = roots
    named_counts = dict(zip(COUNTERS, counts.tolist(), strict=True))
    return Traversal(seconds, named_counts, partition_digest(labels))


def claims(runner: Runner, report: Report) -> None:
    """Write the table "claims", and check that every variant finds the package's groups."""
    # A build is a variant, and whether it counts its work.
    builds = list(product(VARIANTS, [False, True]))
    with tempfile.TemporaryDirectory() as folder, ThreadPoolExecutor(2) as pool:
        futures = [
            pool.submit(compile_variant, Path(folder, str(k)), *build)
            for k, build in enumerate(builds)
        ]
        kernels = {build: future.result() for build, future in zip(builds, futures, strict=True)}

    columns = {}
    for workload, relative_length in product(["cosmo-128", "cusps-128"], [0.2, 0.5]):
        X, length, boxsize = runner.load(workload)
        length *= relative_length / 0.2  # The workload's own length is 0.2 mean separations.
        space = Space(EUCLIDEAN, np.full(3, boxsize), np.ones(3))
        tree, params = (
            build_tree(X, space.scales, Workers()),
            space.kernel_params(length, 0, X.dtype),
        )
        counted = [traverse(kernels[variant, True], tree, params) for variant in VARIANTS]
        expected = partition_digest(friends_of_friends(X, length, boxsize=boxsize))
        runner.check(
            {traversal.digest for traversal in counted} == {expected},
            f"a variant of the kernel finds different groups on {workload}",
        )
        times = [
            [traverse(kernels[variant, False], tree, params).seconds for variant in VARIANTS]
            for _ in range(runner.rounds)
        ]
        columns[f"{workload} at {relative_length}"] = table_column(
            [traversal.counts for traversal in counted], np.median(times, 0)
        )
    titles = next(iter(columns.values()))
    rows = ([title, *(column[title] for column in columns.values())] for title in titles)
    report.table("claims", ["", *columns], rows)


def table_column(counts: list[dict[str, int]], times: np.ndarray) -> dict[str, str]:
    """Return one column's cells by row title, given the counts and seconds of each variant."""
    with_connected, without_connected, column = counts[0], counts[-1], {}
    for variant, count in zip(VARIANTS[:3], counts, strict=False):
        per_query = count["operations"] / count["root queries"]
        column[f"operations per root query, {variant}"] = format_number(per_query)
    for variant, seconds in zip(VARIANTS[1:], times[1:], strict=True):
        column[f"time over the product's, {variant}"] = format_number(seconds / times[0], "x")
    for counter, title in ("candidate pairs", "merges"), ("prefilter passes", "distances"):
        saved = 1 - with_connected[counter] / without_connected[counter]
        column[f"{title} saved by self-connected nodes"] = f"{saved:.0%}"
    return column
