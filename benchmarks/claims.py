"""Feng and Modi's claims, measured on edited copies of the kernels. This needs the test extra."""

import importlib.util
import re
import shutil
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from itertools import product
from pathlib import Path
from types import ModuleType

import numpy as np

from hatch_build import compile_kernel
from sklearn_fof import _kernels, friends_of_friends
from sklearn_fof._geometry.kernel_params import KernelParams
from sklearn_fof._geometry.space import Space
from sklearn_fof._kdtree.build import KDTree, build_tree
from sklearn_fof._kdtree.link import ComponentState, NodePairStack, entry_within_node
from sklearn_fof._runtime.kernels import BUILD
from sklearn_fof._runtime.parallel import Workers

from .race import Track, digest
from .report import Report, number

VARIANTS = ["product", "no safeguard", "linked list", "no self-connected nodes"]
COUNTERS = ["sifts", "pairs", "operations", "queries"]

# Each edit is a kernel's file, a pattern that must occur in it, and its replacement. These apply to
# every variant. They keep one overload of the traversal, and add the calls that count its work.
COUNTING_EDITS = [
    ("link/link_components", r" or\n(#     \(float.*\n)+", ",\n"),
    (
        "link/within_leaf",
        r"from \.\.common\.bitmask.*",
        r"\g<0>\nfrom ..graph.union_find import count_leaf",
    ),
    (
        "link/within_leaf",
        r"\n\n\ndef connect_leaf",
        r"\n    count_leaf(state[PARENT], start, count, 1)\g<0>",
    ),
    (
        "link/within_leaf",
        r"    state\[UNJOINED\]\[m\] = 0",
        r"    count_leaf(state[PARENT], start, int(nodes[m, N_LANES]), 0)\n\g<0>",
    ),
    (
        "link/between_leaves",
        r"from \.\.common\.bitmask.*",
        r"\g<0>\nfrom ..link.component_state import PARENT"
        r"\nfrom ..graph.union_find import PAIRS, SIFTS, tally",
    ),
    ("link/between_leaves", r"( +)hits = \(", r"\1tally(state[PARENT], SIFTS)\n\g<0>"),
    ("link/between_leaves", r"( +)hits &= hits - 1", r"\1tally(state[PARENT], PAIRS)\n\g<0>"),
    ("link/component_state", r"( +)set_parent\(state", r"\1root = set_parent(state"),
]
# These make the variant in which no node is ever known to be connected.
NO_CONNECTED_NODES_EDITS = [
    ("link/component_state", r"return int\(state\[UNJOINED\]\[m\]\)", "return 2**32 - 1"),
    ("link/link_components", r"finish_node\(nodes, state.*", "pass"),
    ("link/link_components", r"both_small = .*", "both_small = False"),
]


def compile_variant(folder: Path, variant: str, counting: bool) -> ModuleType:
    source = shutil.copytree(Path(_kernels.__file__).parent, folder / "kernels")
    shutil.copy(Path(__file__).with_name("variants") / "union_find.py", source / "graph")
    (source / "graph" / "switches.py").write_text(
        f"COUNTING = {counting}\nSAFEGUARD = {variant != 'no safeguard'}\n"
        f"LINKED_LIST = {variant == 'linked list'}\n"
    )
    for name, pattern, replacement in COUNTING_EDITS + NO_CONNECTED_NODES_EDITS * (
        variant == VARIANTS[-1]
    ):
        text, count = re.subn(pattern, replacement, (source / f"{name}.py").read_text())
        if not count:
            raise RuntimeError(f"The kernel {name} no longer has {pattern!r}; update this file.")
        (source / f"{name}.py").write_text(text)
    compile_kernel(source / "link" / "link_components.py", folder / "link_components.so", BUILD)
    spec = importlib.util.spec_from_file_location("link_components", folder / "link_components.so")
    return importlib.util.module_from_spec(spec)


def walk(
    kernel: ModuleType, tree: KDTree, metric: KernelParams
) -> tuple[float, dict[str, int], str]:
    """One walk of the whole tree: its seconds, its counters, and the digest of its groups."""
    n = len(tree.order)
    parent = np.concatenate([np.arange(n), np.arange(n), np.ones(n), np.zeros(4)]).astype(np.int32)
    known = ComponentState(
        parent, np.empty(n, np.uint32), np.full(len(tree.nodes), 2**32 - 1, np.uint32)
    )
    arrays = tree.points_and_boxes, tree.nodes, tree.widths, tuple(metric), *known
    stack, counts, start = (
        NodePairStack([entry_within_node(0)]),
        np.zeros(4, np.int64),
        time.perf_counter(),
    )
    while stack.top:
        stack.top, _ = kernel.link_node_pairs(*arrays, *stack.with_room())
        counts += parent[-4:]
        parent[-4:] = 0
    seconds, roots = time.perf_counter() - start, parent[:n]
    while not np.array_equal(roots, higher := roots[roots]):
        roots = higher
    labels = np.empty_like(roots)
    labels[tree.order] = roots
    return seconds, dict(zip(COUNTERS, counts.tolist(), strict=True)), digest(labels)


def claims(track: Track, report: Report) -> None:
    builds = list(product(VARIANTS, [False, True]))
    with tempfile.TemporaryDirectory() as folder, ThreadPoolExecutor(2) as pool:
        tasks = [
            pool.submit(compile_variant, Path(folder, str(k)), *b) for k, b in enumerate(builds)
        ]
        kernels = {build: task.result() for build, task in zip(builds, tasks, strict=True)}

    columns = {}
    for workload, separations in product(["cosmo-128", "cusps-128"], [0.2, 0.5]):
        X, length, box = track.load(workload)
        length *= separations / 0.2
        space = Space(0, np.full(3, box), np.ones(3))
        case = build_tree(X, space.scales, Workers()), space.kernel_params(length, 0, X.dtype)
        counted = [walk(kernels[variant, True], *case) for variant in VARIANTS]
        expected = digest(friends_of_friends(X, length, boxsize=box))
        track.require({run[2] for run in counted} == {expected}, f"a variant on {workload}")
        rounds = [
            [walk(kernels[v, False], *case)[0] for v in VARIANTS] for _ in range(track.rounds)
        ]
        columns[f"{workload} at {separations}"] = figures(
            [run[1] for run in counted], np.median(rounds, 0)
        )
    titles = next(iter(columns.values()))
    rows = ([title, *(column[title] for column in columns.values())] for title in titles)
    report.table("claims", ["", *columns], rows)


def figures(counts: list[dict[str, int]], times: np.ndarray) -> dict[str, str]:
    usual, plain, found = counts[0], counts[-1], {}
    for variant, count in zip(VARIANTS[:3], counts, strict=False):
        found[f"operations per root query, {variant}"] = number(
            count["operations"] / count["queries"]
        )
    for variant, seconds in zip(VARIANTS[1:], times[1:], strict=True):
        found[f"time over the product's, {variant}"] = number(seconds / times[0], "x")
    for key, what in ("pairs", "merges"), ("sifts", "distances"):
        found[f"{what} saved by self-connected nodes"] = f"{1 - usual[key] / plain[key]:.0%}"
    return found
