"""The tasks of a distributed fit, and the messages that they send to each other.

The input comes in *chunks* of consecutive rows, and space is cut into *tiles*. A *row* is a point's
index in the whole input. A task works on one chunk or one tile, and the tasks that run one function
form a *stage*. `_task_graph` connects the stages.

Tasks send NumPy records to later tasks, and a `Topic` is one kind of record. Given a column for
each field, ``topic.to(receiver, *columns)`` makes a message to the task of that number, and
``topic.to_each(receivers, *columns)`` sends record i to ``receivers[i]``. Any task may read a
message to `BROADCAST`. A stage that has only one task receives as number 0.

*Friends* are points within the linking length of each other. The user marks each point as
*linkable*, *attachable* or neither. To *link* is to join the linkable points that are friends, and
a *group* is a connected component of the result. A point in no group has the label -1, for noise.

A tile gets its *own points*, which lie in it, and *ghosts*, which are copies of the linkable points
of other tiles that lie near it. Within a tile, each point has a role:

- LINKABLE: an own point that links, and is no other tile's ghost.
- SHARED: an own point that links, and is a ghost in another tile.
- GHOST: a ghost, which links too.
- ATTACHABLE: an own point that does not link, but takes the label of its nearest linkable friend.
- IGNORED: a ghost that has been dropped, because it is not known to be a core point (see below).
  In the input, the same value marks a point that is neither linkable nor attachable.

A *tile group* is a group as one tile finds it, among its own points and ghosts. Its *local label*
is its number within that tile. It is *interior* if it has no ghost, and is then a whole group. It
is a *boundary group* if it has both own points and ghosts. The *leader* of a group is its lowest
row. Labels count from 0 in decreasing order of group size, and ties go to the lower leader. Points
that merely attach to a group count towards neither its size nor its leader.

A fit takes these steps:

1. Each chunk sends its points to the tiles, and each tile links what it receives.
2. The boundary groups are the nodes of the *boundary graph*, in which those that share a row are
   connected. One task finds its components. Interior groups are not sent to that task.
3. Each group is ranked by the task for the chunk that holds its leader. Its rank is its label.
4. The labels go to the tiles, which send them on to the chunks of their own points.
5. Each attachable row is sent the label of its nearest linkable friend.

A *singleton*, which is a linkable point with no friend, takes no part in steps 2 to 4. If
``min_cluster_size`` is 1, its chunk labels it, and knows it as a linkable row that has received no
label. Otherwise it is noise, as is every group below that size.

With ``min_samples > 1``, only *core points* link: linkable points with that many linkable friends,
themselves included. The other linkable points become attachable. Ghosts then come from two linking
lengths away, so that a tile can count in full the friends of every ghost that is a friend of an own
point. A linkable row with no label may then be noise, so singletons are treated like any other
group.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._fitting import Settings
from .._geometry.space import Space
from .._graph.labels import number_groups
from .._graph.union_find import UnionFind
from .._index.kdtree import KDTreeIndex
from .._kernels.dask.tile_routing import ATTACHABLE, GHOST, IGNORED, LINKABLE, ROLE_BITS, SHARED
from .._runtime.parallel import Workers
from ._messages import BROADCAST, Message, Topic
from ._tiles import Tiling

# The id of a tile group is ``(tile << LOCAL_LABEL_BITS) + local_label``.
LOCAL_LABEL_BITS = 32

# The topics follow. Their numbers only tell them apart; 0 is that of `FitTasks.points_topic`.
# A field named "tile_group" holds an id, and one named "row_in_chunk" counts from a chunk's start.

# From a chunk to a tile, one for each point that it sends there. The tag is
# ``(row << ROLE_BITS) + role``.
TAGS = Topic(12, tag="i8")

# From a tile to itself, for step 4: the row and the local label of each own point in a tile group.
MEMBERS = Topic(1, row="i8", local_label="i4")

# From a tile to the chunk that holds ``nearest_row``: the row of an attachable point, and that of
# its nearest linkable friend.
ATTACHMENTS = Topic(2, row="i8", nearest_row="i8")

# From a tile to the chunk that holds ``row``: a ghost or a shared point, and the boundary group
# that it is in.
BOUNDARY_POINTS = Topic(3, row="i8", tile_group="i8")

# From a tile to the one task that merges the boundary graph: a boundary group, with the number of
# its own points and the lowest of their rows.
BOUNDARY_GROUPS = Topic(4, tile_group="i8", size="i8", leader="i8")

# To the chunk that holds ``leader``: a tile group that needs a label, with the size and the leader
# of the whole group that it is part of. A tile sends these for its interior groups, and the merging
# task for the boundary groups.
LABEL_REQUESTS = Topic(5, tile_group="i8", size="i8", leader="i8")

# From a tile to the process that builds the task graph: how many BOUNDARY_POINTS and
# BOUNDARY_GROUPS the tile sends, and an upper bound on the LABEL_REQUESTS for its tile groups.
TOTALS = Topic(6, n_boundary_points="i8", n_boundary_groups="i8", n_label_requests="i8")

# From a tile to the process that builds the task graph: a chunk, and how many of its rows are
# singletons that the tile owns.
SINGLETON_COUNTS = Topic(7, chunk="i8", count="i8")

# From a `find_edges` task to the merging task: the ids of two boundary groups that share a row.
EDGES = Topic(8, first="i8", second="i8")

# From a `count_sizes` task to every `rank_groups` and `label_chunk` task: a group size, the number
# of the sender, and how many of the sender's groups have that size.
SIZE_COUNTS = Topic(9, size="i8", task="i8", count="i8")

# From a `rank_groups` task to a tile: one of its tile groups, and the final label of that group.
GROUP_LABELS = Topic(10, local_label="i4", label="i8")

# To the chunk that holds a row: that row, and its final label. Tiles send these for linkable rows,
# and other chunks (or the same one) for attachable rows.
ROW_LABELS = Topic(11, row_in_chunk="i4", label="i8")

# From a tile to a chunk, if ``min_samples > 1``: an own point of the tile that is a core point.
CORE_ROWS = Topic(13, row_in_chunk="i4")


@dataclass(frozen=True)
class FitTasks:
    """The tasks of one fit, as methods, with all that they know besides their messages.

    The first argument of a task is its number within its stage, which is usually that of a chunk or
    a tile. An argument of type ``pd.DataFrame`` holds messages.
    ``topic.read(messages, receiver)`` returns their records as a structured array, in the order of
    the senders. Without a receiver, it returns the records to all receivers.

    Three stages take ``single_task``. If it is false, there is a task for each chunk, which reads
    the messages to that chunk. If it is true, one task reads the messages to all the chunks.
    ``request_messages`` has a data frame of `LABEL_REQUESTS` for each stage that sends them.
    """

    space: Space  # the norm, with a period and a scale for each axis
    # The estimator's parameters. ``length`` is the linking length as a distance in ``space``, even
    # if the user gave it as a multiple of the mean separation of the points.
    settings: Settings
    tiling: Tiling  # how space is cut into tiles
    chunk_starts: np.ndarray  # the first row of each chunk, and then the number of rows
    dtype: np.dtype  # of the coordinates

    @property
    def points_topic(self) -> Topic:
        """The topic on which a chunk sends coordinates to a tile, in the order of the `TAGS`."""
        n_axes = len(self.space.periods)
        return Topic(0, x=(self.dtype, (n_axes,)))

    @property
    def counts_friends(self) -> bool:
        """Whether friends must be counted to tell which linkable points are core points."""
        return self.settings.min_samples > 1

    def chunk_of(self, rows: np.ndarray) -> np.ndarray:
        """Return the chunk that holds each row."""
        return np.searchsorted(self.chunk_starts, rows, side="right") - 1

    def route_chunk(self, chunk: int, X: np.ndarray, roles: np.ndarray) -> Iterator[Message]:
        """Send each point of a chunk to its own tile, and ghosts of it to the tiles nearby.

        ``roles`` holds the user's marks: LINKABLE, ATTACHABLE, or IGNORED for a point that is
        neither, and is not sent.

        A ghost keeps its coordinates, since a shift by a period would change their rounding.
        """
        for tile, tags, points in self.tiling.route(X, roles, self.chunk_starts[chunk]):
            yield Message(TAGS.number, tile, tags)
            yield Message(self.points_topic.number, tile, points.ravel())

    def link_tile(self, tile: int, messages: pd.DataFrame) -> Iterator[Message]:
        """Find a tile's groups, and the nearest linkable friend of each of its attachable points.

        It sends `CORE_ROWS`, `ATTACHMENTS`, and the messages of `describe_tile_groups`.
        """
        X = self.points_topic.read(messages, tile)["x"]
        # The tags are turned into rows in place. They come chunk by chunk, so they are sorted.
        rows = TAGS.read(messages, tile)["tag"]
        roles = rows.astype(np.int8) & ((1 << ROLE_BITS) - 1)
        rows >>= ROLE_BITS
        length, workers = self.settings.length, Workers(self.settings.n_threads)
        if self.counts_friends:
            roles = self.demote_non_core(X, roles, workers)
            core_rows = rows[(roles == LINKABLE) | (roles == SHARED)]
            chunks = self.chunk_of(core_rows)
            yield from CORE_ROWS.to_each(chunks, core_rows - self.chunk_starts[chunks])
        attachable = roles == ATTACHABLE
        linkable = ~attachable & (roles != IGNORED)
        if not linkable.any():
            return
        queries, query_rows = X[attachable], rows[attachable]
        if not linkable.all():
            X, rows, roles = X[linkable], rows[linkable], roles[linkable]

        # The points and the index are released early, to lower the peak of memory.
        index = KDTreeIndex(self.space, X, workers)
        del X
        if len(queries):
            nearest = index.nearest(queries, length, workers).points  # -1 if there is no friend
            nearest_rows = rows[nearest[nearest >= 0]]
            yield from ATTACHMENTS.to_each(
                self.chunk_of(nearest_rows), query_rows[nearest >= 0], nearest_rows
            )
        # Pairs up to 1 + epsilon lengths apart may link. ``epsilon`` is 0 unless the estimator has
        # mode="approximate".
        [union_find] = index.link([length], self.settings.epsilon, workers)
        del index
        min_size = 1 if self.counts_friends else 2  # A minimum of 2 leaves out the singletons.
        # This gives each point's local label (-1 in a group below min_size), and each group's size.
        groups = number_groups(union_find, min_size, workers)
        yield from self.describe_tile_groups(tile, rows, roles, groups.labels, groups.sizes)

    def demote_non_core(self, X: np.ndarray, roles: np.ndarray, workers: Workers) -> np.ndarray:
        """Change a tile's ``roles`` in place so that only core points link, and return them.

        An own point with too few friends becomes ATTACHABLE. A ghost with too few friends in this
        tile is not known to be a core point, and becomes IGNORED.
        """
        if len(linkable := np.flatnonzero(roles != ATTACHABLE)):
            # Counting may stop at ``enough``. No point has more friends than there are points, so
            # the cap changes no result.
            enough = min(self.settings.min_samples, len(linkable) + 1)
            index = KDTreeIndex(self.space, X[linkable], workers)
            non_core = linkable[index.count_friends(self.settings.length, enough, workers) < enough]
            roles[non_core] = np.where(roles[non_core] == GHOST, IGNORED, ATTACHABLE)
        return roles

    def describe_tile_groups(
        self,
        tile: int,
        rows: np.ndarray,
        roles: np.ndarray,
        local_labels: np.ndarray,
        sizes: np.ndarray,
    ) -> Iterator[Message]:
        """Send all that later tasks need to know about the groups of one tile.

        ``rows``, which is sorted, ``roles`` and ``local_labels`` have an entry for each point that
        was linked. The local label of a singleton that was left out is -1. ``sizes`` has the number
        of points in each tile group, ghosts included.
        """
        # ``replicated`` indexes the points that more than one tile has: ghosts and shared points.
        is_member, replicated = local_labels >= 0, np.flatnonzero(roles != LINKABLE)
        ghosts = replicated[roles[replicated] == GHOST]
        replicated_in_groups = replicated[is_member[replicated]]
        is_member[ghosts] = False
        members = np.flatnonzero(is_member)
        member_rows, member_labels = rows.take(members), local_labels.take(members)
        yield MEMBERS.to(tile, member_rows, member_labels)

        # The members are the own points in tile groups, so the tile's singletons are the points
        # that are neither members nor ghosts. Binary searches count those before each chunk.
        n_before = np.searchsorted(rows, self.chunk_starts)
        n_others_before = sum(
            np.searchsorted(part, self.chunk_starts) for part in (member_rows, rows[ghosts])
        )
        counts = np.diff(n_before - n_others_before)
        yield SINGLETON_COUNTS.to(BROADCAST, np.flatnonzero(counts), counts[counts > 0])

        own_sizes = np.bincount(member_labels, minlength=len(sizes))
        leaders = np.full(len(sizes), self.chunk_starts[-1])  # This is above every row.
        np.minimum.at(leaders, member_labels, member_rows)
        ids = (tile << LOCAL_LABEL_BITS) + np.arange(len(sizes), dtype=np.int64)
        # A tile group of ghosts alone is left to the tiles that own those points.
        boundary = (own_sizes > 0) & (own_sizes < sizes)
        yield BOUNDARY_GROUPS.to(0, ids[boundary], own_sizes[boundary], leaders[boundary])
        interior = own_sizes == sizes
        yield from self.request_labels(ids[interior], sizes[interior], leaders[interior])

        boundary_points = replicated_in_groups[boundary[local_labels[replicated_in_groups]]]
        chunks = self.chunk_of(rows[boundary_points])
        yield from BOUNDARY_POINTS.to_each(
            chunks, rows[boundary_points], ids[local_labels[boundary_points]]
        )
        n_requests = np.count_nonzero(
            boundary | (interior & (sizes >= self.settings.min_cluster_size))
        )
        yield TOTALS.to(BROADCAST, [len(boundary_points)], boundary.sum(), n_requests)

    def request_labels(
        self, ids: np.ndarray, sizes: np.ndarray, leaders: np.ndarray
    ) -> Iterator[Message]:
        """Send `LABEL_REQUESTS` for tile groups, given the sizes and leaders of their whole groups.

        A group below ``min_cluster_size`` is noise, so no label is requested for it.
        """
        kept = sizes >= self.settings.min_cluster_size
        chunks = self.chunk_of(leaders[kept])
        return LABEL_REQUESTS.to_each(chunks, ids[kept], sizes[kept], leaders[kept])

    def find_edges(
        self, task: int, messages: pd.DataFrame, *, single_task: bool
    ) -> Iterator[Message]:
        """Send `EDGES` that join the boundary groups whose `BOUNDARY_POINTS` share a row."""
        points = BOUNDARY_POINTS.read(messages, None if single_task else task)
        points = points.take(np.argsort(points["row"], kind="stable"))
        # Joining each record of a row to the next one connects them all.
        same_as_next = np.flatnonzero(np.diff(points["row"]) == 0)
        first, second = points["tile_group"][same_as_next], points["tile_group"][same_as_next + 1]
        order = np.lexsort((second, first))
        unique = order[is_run_start(first[order]) | is_run_start(second[order])]
        yield EDGES.to(0, first[unique], second[unique])

    def merge_boundary_groups(
        self, task: int, group_messages: pd.DataFrame, edge_messages: pd.DataFrame
    ) -> Iterator[Message]:
        """Find the components of the boundary graph, and request each boundary group's label."""
        groups, edges = BOUNDARY_GROUPS.read(group_messages), EDGES.read(edge_messages)
        # The groups come tile by tile, so their ids are sorted.
        ids = groups["tile_group"]
        union_find = UnionFind.singletons(len(groups))
        union_find.merge(*(np.searchsorted(ids, edges[end]) for end in ("first", "second")))
        roots = union_find.flatten()  # For each boundary group, the root of its component.
        sizes, leaders = np.zeros(len(groups), np.int64), groups["leader"].copy()
        np.add.at(sizes, roots, groups["size"])
        np.minimum.at(leaders, roots, groups["leader"])
        return self.request_labels(ids, sizes[roots], leaders[roots])

    def count_sizes(
        self, task: int, *request_messages: pd.DataFrame, single_task: bool
    ) -> Iterator[Message]:
        """Broadcast how many groups of each size have their leaders in this task's chunks."""
        requests = read_label_requests(request_messages, None if single_task else task)
        # A group has a request for each of its tile groups, all with one leader. Count it once.
        leaders = requests["leader"]
        order = np.argsort(leaders)
        sizes, counts = np.unique(
            requests["size"][order[is_run_start(leaders[order])]], return_counts=True
        )
        yield SIZE_COUNTS.to(BROADCAST, sizes, task, counts)

    def rank_groups(
        self,
        task: int,
        size_messages: pd.DataFrame,
        *request_messages: pd.DataFrame,
        single_task: bool,
    ) -> Iterator[Message]:
        """Answer the `LABEL_REQUESTS` to this task's chunks with `GROUP_LABELS`.

        A group's label is its rank among the groups of this task, plus the number of groups of
        other tasks that rank before it. `SIZE_COUNTS` gives that number.
        """
        requests = read_label_requests(request_messages, None if single_task else task)
        requests = requests.take(np.lexsort((requests["leader"], -requests["size"])))
        labels = np.cumsum(is_run_start(requests["leader"])) - 1
        elsewhere = SIZE_COUNTS.read(size_messages)
        elsewhere = elsewhere[elsewhere["task"] != task]
        # Another task's group ranks first if it is larger, or if it is as large and its task is
        # earlier, since its leader is then lower. One key sorts by both: it is -2 * size for this
        # task, one less for an earlier task, and one more for a later one.
        keys = -2 * elsewhere["size"] + np.where(elsewhere["task"] < task, -1, 1)
        order = np.argsort(keys)
        n_before = np.append(0, np.cumsum(elsewhere["count"][order]))
        labels += n_before[np.searchsorted(keys[order], -2 * requests["size"])]
        tiles, local_labels = np.divmod(requests["tile_group"], 1 << LOCAL_LABEL_BITS)
        return GROUP_LABELS.to_each(tiles, local_labels, labels)

    def label_members(
        self, tile: int, member_messages: pd.DataFrame, label_messages: pd.DataFrame
    ) -> Iterator[Message]:
        """Send the label of each of a tile's `MEMBERS` to its chunk, given the `GROUP_LABELS`."""
        members = MEMBERS.read(member_messages, tile)
        received = GROUP_LABELS.read(label_messages, tile)
        # A tile group that has received no label is noise.
        label_of_group = np.full(members["local_label"].max(initial=-1) + 1, -1, np.int64)
        label_of_group[received["local_label"]] = received["label"]
        rows, labels = members["row"], label_of_group.take(members["local_label"])
        return self.send_row_labels(np.ascontiguousarray(rows), labels)

    def send_row_labels(self, rows: np.ndarray, labels: np.ndarray) -> Iterator[Message]:
        """Send `ROW_LABELS` to the chunks of ``rows``, which must be sorted. Noise is not sent."""
        if labels.min(initial=0) < 0:
            rows, labels = rows[labels >= 0], labels[labels >= 0]
        bounds = np.searchsorted(rows, self.chunk_starts)
        for chunk in np.flatnonzero(np.diff(bounds)).tolist():
            part = slice(bounds[chunk], bounds[chunk + 1])
            yield ROW_LABELS.to(chunk, rows[part] - self.chunk_starts[chunk], labels[part])

    def label_chunk(
        self,
        chunk: int,
        roles: pd.Series,
        label_messages: pd.DataFrame,
        size_messages: pd.DataFrame,
        *,
        n_singletons_before: np.ndarray,
    ) -> pd.Series:
        """Return the labels of a chunk's rows, with -1 as yet for all points that do not link.

        ``roles`` are those of the input, in which every linkable row is LINKABLE.
        ``n_singletons_before[chunk]`` is the number of singletons in all earlier chunks.
        """
        labels, received = np.full(len(roles), -1, np.intp), ROW_LABELS.read(label_messages, chunk)
        labels[received["row_in_chunk"]] = received["label"]
        if self.settings.min_cluster_size == 1 and not self.counts_friends:
            # Singletons come after all the groups that were ranked, in the order of their rows.
            singletons = np.flatnonzero((labels < 0) & (roles.to_numpy() == LINKABLE))
            n_ranked = SIZE_COUNTS.read(size_messages)["count"].sum()
            first_label = n_ranked + n_singletons_before[chunk]
            labels[singletons] = np.arange(first_label, first_label + len(singletons))
        return pd.Series(labels, copy=False)

    def mark_core_rows(self, chunk: int, messages: pd.DataFrame) -> pd.Series:
        """Return a mask of the core points among a chunk's rows, given its `CORE_ROWS`."""
        is_core = np.zeros(self.chunk_starts[chunk + 1] - self.chunk_starts[chunk], bool)
        is_core[CORE_ROWS.read(messages, chunk)["row_in_chunk"]] = True
        return pd.Series(is_core, copy=False)

    def answer_attachments(
        self, chunk: int, labels: pd.Series, messages: pd.DataFrame
    ) -> Iterator[Message]:
        """Send the ``labels`` of a chunk's rows to the rows that attach to them (`ATTACHMENTS`)."""
        attachments = ATTACHMENTS.read(messages, chunk)
        attachments = attachments.take(np.argsort(attachments["row"]))
        nearest_labels = labels.to_numpy()[attachments["nearest_row"] - self.chunk_starts[chunk]]
        return self.send_row_labels(attachments["row"], nearest_labels)

    def label_attached_rows(
        self, chunk: int, labels: pd.Series, messages: pd.DataFrame
    ) -> pd.Series:
        """Return a copy of a chunk's ``labels``, with those from `answer_attachments` filled in."""
        complete, received = labels.to_numpy().copy(), ROW_LABELS.read(messages, chunk)
        complete[received["row_in_chunk"]] = received["label"]
        return pd.Series(complete, copy=False)


def read_label_requests(partitions: tuple[pd.DataFrame, ...], chunk: int | None) -> np.ndarray:
    """Return the `LABEL_REQUESTS` to ``chunk`` (to any chunk if None) from all the data frames."""
    return np.concatenate([LABEL_REQUESTS.read(messages, chunk) for messages in partitions])


def is_run_start(values: np.ndarray) -> np.ndarray:
    """Return a mask of the entries that begin a run of equal, non-negative values."""
    return np.diff(values, prepend=-1) != 0
