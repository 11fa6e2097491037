"""Link the friends in a kd-tree on several threads, which neither lock nor copy the union-find.

Friends are points within the linking length. The kernel is a dual-tree traversal (Feng and Modi
2017), which visits each pair of nearby nodes once. Points are named by their positions in the
tree's order, and ``tree.order`` has the row of X at each. The tree is divided into subtrees, whose
root nodes are ``tree.subtrees``, and each of which holds one range of positions. The nodes may also
form a forest, whose trees are never linked to each other. Several small trees then form one
subtree.

First each subtree is linked on its own, in its own range of the union-find. Then each is linked to
the subtrees before it, in rounds. During a round the union-find is only read: a task records its
few merges as pending unions, and they are applied when the round ends. A task whose table of
pending unions fills up goes on in the next round.

A lane is one of the up to 32 points of a leaf, or children of any other node. A set of lanes is a
uint32 bit mask. A node's children are consecutive nodes: column CHILD of ``tree.nodes`` holds the
first of them, and column N_LANES their number.
"""

from typing import NamedTuple

import numpy as np

from .._geometry.kernel_params import KernelParams
from .._graph.union_find import UnionFind
from .._kernels.common.bitmask import LANES
from .._kernels.common.pair_buffer import SECOND
from .._kernels.tree.dual_tree import STACK_COLUMNS
from .._kernels.tree.layout import CHILD, N_LANES
from .._runtime import kernels
from .._runtime.memory import Scratch, temporary_array
from .._runtime.parallel import Workers
from .build import KDTree

# The number of free entries that a stack gets when it is made or enlarged.
SPARE_STACK_ENTRIES = 256

# The number of slots in a task's hash table of pending unions, which must be a power of two. The
# kernel stops once half are in use, but then still links its queue of pairs of leaves, each
# with fewer than 2 * 32 merges. So this must be at least 4 * 32 times the capacity of that queue,
# which is `_kernels.link.between_leaves.QUEUE_SIZE`.
PENDING_UNION_SLOTS = 1 << 14

# In place of a table of pending unions, this tells the kernel to merge in the union-find directly.
NO_PENDING_UNIONS = np.empty((0, 2), np.int32)

# The mask that holds all 32 lanes.
ALL_LANES = 2**32 - 1

# A stack entry is (node, parent node, first child, lanes). It says that ``node`` has yet to be
# paired with node ``first child + lane`` for each lane in the mask, which are children of the
# parent node. If ``node`` is itself the parent node, each of those is paired with itself instead.
StackEntry = tuple[int, int, int, int]


class ComponentState(NamedTuple):
    """What the traversal knows about the components so far, in the order that the kernel takes.

    `_kernels.link.component_state` reads and updates these arrays.

    Attributes
    ----------
    parent : int32 array of shape (n_points,)
        The union-find's parent of each point.
    same_component : uint32 array of shape (n_points,)
        For each point, the lanes of its leaf that are joined to it by links inside that leaf.
    unjoined : uint32 array of shape (n_nodes,)
        For each node, the lanes that are not known to lie wholly in its first point's component.
    pending_unions : int32 array of shape (PENDING_UNION_SLOTS + 1, 2), or `NO_PENDING_UNIONS`
        One task's hash table, whose slots hold a root and the lower root that it is to join. A slot
        is free if its first item is 0. ``pending_unions[-1, SECOND]`` counts the slots in use. With
        such a table, the kernel only reads the other three arrays, so threads can share them.
    """

    parent: np.ndarray
    same_component: np.ndarray
    unjoined: np.ndarray
    pending_unions: np.ndarray = NO_PENDING_UNIONS


class NodePairStack:
    """The pairs of nodes that a traversal has yet to visit, which it takes from the end.

    ``top`` is the stack's size, and ``entries[:top]`` holds one `StackEntry` to a row. A kernel
    changes the entries in place and returns the new ``top``. See `_kernels.tree.dual_tree`.
    """

    def __init__(self, entries: list[StackEntry]) -> None:
        self.entries = np.empty((len(entries) + SPARE_STACK_ENTRIES, STACK_COLUMNS), np.uint32)
        self.top = len(entries)
        for k, entry in enumerate(entries):
            self.entries[k] = entry

    def with_room(self) -> tuple[np.ndarray, int]:
        """Enlarge the stack if it is nearly full, and return ``entries`` and ``top`` for a kernel.

        A kernel cannot enlarge the stack itself, so it returns early when it runs out of room.
        """
        if len(self.entries) - self.top < SPARE_STACK_ENTRIES // 2:
            room = np.empty((self.top + SPARE_STACK_ENTRIES, STACK_COLUMNS), np.uint32)
            self.entries = np.concatenate([self.entries[: self.top], room])
        return self.entries, self.top


def link_tree(tree: KDTree, params: KernelParams, workers: Workers) -> UnionFind:
    """Return a union-find over the tree's positions, in which every pair of friends is joined.

    ``params`` holds the metric and the linking length, and ``workers`` runs tasks on threads.
    """
    n, ranges = len(tree.order), tree.subtree_ranges
    # The kernel initialises ``parent`` and ``same_component`` as it links inside each leaf.
    union_find = UnionFind(temporary_array((n,), np.int32), tree.order, ranges)
    unjoined = temporary_array((len(tree.nodes),), np.uint32, tree.points.nbytes)
    unjoined[: tree.offsets[0]] = ALL_LANES  # Each subtree's task does this for its other nodes.
    state = ComponentState(union_find.parent, temporary_array((n,), np.uint32), unjoined)
    phases = params.phases()

    def link_inside(k: int) -> None:
        """Link the points of subtree k to each other, and make each one's root its parent."""
        unjoined[tree.offsets[k] : tree.offsets[k + 1]] = ALL_LANES
        entries = entries_within_nodes(tree.subtrees[k])
        for phase in phases:
            traverse(tree, phase, state, NodePairStack(entries), workers)
        if len(ranges) > 1:
            kernels.union_find.flatten(union_find.parent, *ranges[k])

    # A single thread takes the subtrees in their order in memory.
    workers.map(link_inside, tree.subtrees_by_size() if workers.count > 1 else range(len(ranges)))
    if tree.upper_nodes:
        link_subtrees(tree, phases, state, union_find, workers)
    return union_find


def link_subtrees(
    tree: KDTree,
    phases: list[KernelParams],
    state: ComponentState,
    union_find: UnionFind,
    workers: Workers,
) -> None:
    """Link each subtree to those before it, with a traversal under each of some parameters."""
    entries, scratch = entries_across_subtrees(tree), Scratch(np.zeros)
    # A task whose table of pending unions has filled up keeps its stacks here for the next round.
    unfinished: dict[int, list[NodePairStack]] = {}

    def link_across(k: int) -> np.ndarray:
        """Do one round of subtree k's traversals, and return the pairs of roots to be joined."""
        stacks = unfinished.pop(k, None) or [NodePairStack(entries[k]) for _ in phases]
        if workers.count == 1:  # A single thread may merge at once.
            pending = NO_PENDING_UNIONS
        else:  # Each thread reuses one table, which is empty again once its unions are taken.
            pending = scratch.take("pending_unions", (PENDING_UNION_SLOTS + 1, 2), np.int32)
        own_state = state._replace(pending_unions=pending)
        for phase, stack in zip(phases, stacks, strict=True):
            traverse(tree, phase, own_state, stack, workers)
            if stack.top:
                unfinished[k] = stacks
        return kernels.link_components.take_pending_unions(pending) if len(pending) else pending

    # The last subtrees have the most before them, so they start first.
    tasks = [k for k in reversed(range(len(entries))) if entries[k]]
    while tasks:
        union_find.merge(*np.concatenate(workers.map(link_across, tasks)).T)
        tasks = sorted(unfinished, reverse=True)


def entries_within_nodes(nodes: range) -> list[StackEntry]:
    """Return stack entries that pair each of some consecutive nodes with itself.

    They cover all the pairs inside each node, and none between two of them.
    """
    # Each entry takes up to LANES nodes, of which the first stands in for their parent node.
    firsts = nodes[::LANES][::-1]
    return [(m, m, m, (1 << min(nodes.stop - m, LANES)) - 1) for m in firsts]


def entries_across_subtrees(tree: KDTree) -> list[list[StackEntry]]:
    """Return, for each subtree, the stack entries that pair it with its tree's earlier points.

    Those points lie in the earlier siblings of the subtree's root and of its ancestors. The root's
    own siblings, which are the nearest, come last and so are visited first.
    """
    # earlier[m] covers the points before node m, as entries that lack their first field. The root
    # of a whole tree has none.
    earlier: dict[int, list[tuple[int, int, int]]] = {}
    for m in tree.upper_nodes:
        child, n_lanes = tree.nodes.item(m, CHILD), tree.nodes.item(m, N_LANES)
        for lane in range(n_lanes):
            earlier_siblings = [(m, child, (1 << lane) - 1)] if lane else []
            earlier[child + lane] = earlier.get(m, []) + earlier_siblings
    first_roots = (roots.start for roots in tree.subtrees)
    return [[(root, *rest) for rest in earlier.get(root, [])] for root in first_roots]


def traverse(
    tree: KDTree,
    params: KernelParams,
    state: ComponentState,
    stack: NodePairStack,
    workers: Workers,
) -> None:
    """Link the pairs of nodes on the stack, and update ``state`` and ``stack`` in place.

    Stop when the stack is empty, or when half of the slots for pending unions are in use.
    """
    # A node's width is the longest side of its bounding box, after each side is divided by its
    # axis' scale, which is usually 1 or the user's ``feature_scale``.
    arguments = tree.points_and_boxes, tree.nodes, tree.widths, tuple(params), *state
    pending = state.pending_unions
    # Each call does a bounded amount of work, so that the task can be stopped in between.
    while stack.top and (
        pending is NO_PENDING_UNIONS or pending[-1, SECOND] < PENDING_UNION_SLOTS // 2
    ):
        workers.raise_if_stopped()
        stack.top, work = kernels.link_components.link_node_pairs(*arguments, *stack.with_room())
        workers.work += work  # This counts the coordinates read, for choosing between algorithms.
