"""Connect the tasks of a distributed fit into Dask graphs, and run them.

To *link* points is to find their *groups*: the connected components of the pairs within the linking
length. A point in no group of at least ``min_cluster_size`` points is *noise*.

The input comes in *chunks* of rows, and space is cut into *tiles*. Each tile links its own points
and *ghosts*, which are copies of the nearby points of other tiles. A group that a tile finds is a
*boundary group* if it has both own points and ghosts. Boundary groups are merged across the tiles.
Then all groups are ranked, largest first. A group's rank is its label, which goes to the chunks.

A *stage* is a set of tasks that run one method of `FitTasks`. The number of stages does not grow
with the data. Tasks send each other *messages*, which are arrays of records. A *topic*, such as
`TAGS`, is a kind of record, and `_tasks` describes each.

- ``run_stage(method, n_tasks, *frames)`` gives task k partition k of each Dask frame, or the whole
  of a frame that has one partition. It returns a lazy frame of the messages that the tasks send,
  or, if it is given a ``meta``, a series of their results.
- ``run_stage_on_chunks(method, *arrays)`` is similar, but task k gets k and chunk k of each array.
- ``shuffle(frame, n_tasks, *topics)`` brings the messages on those topics to their receivers.
  A method that is given ``single_task=True`` reads the messages to all receivers, not just its own.
- ``gather_topics(frame, *topics)`` puts them all in one partition, and ``TOPIC.read`` unpacks them.
"""

from functools import partial
from typing import NamedTuple

import dask
import dask.array as da
import numpy as np
import pandas as pd

from .._fitting import Progress
from .._kernels.dask.tile_routing import LINKABLE
from ._inputs import DaskFrame
from ._messages import gather_topics, run_stage, run_stage_on_chunks
from ._results import equals
from ._shuffle import Shuffle
from ._tasks import (
    ATTACHMENTS,
    BOUNDARY_GROUPS,
    BOUNDARY_POINTS,
    CORE_ROWS,
    EDGES,
    GROUP_LABELS,
    LABEL_REQUESTS,
    ROW_LABELS,
    SINGLETON_COUNTS,
    SIZE_COUNTS,
    TAGS,
    TOTALS,
    FitTasks,
)


class FitResult(NamedTuple):
    """What a distributed fit finds. Both arrays have the row chunks of X."""

    labels: da.Array  # -1 for noise
    is_core: da.Array  # a mask of the rows that are core points
    n_groups: int
    n_boundary_groups: int


def find_groups(
    tasks: FitTasks,
    X: da.Array,
    roles: da.Array,
    n_tiles: int,
    has_attachable: bool,
    progress: Progress,
    shuffle: Shuffle,
) -> FitResult:
    """Run all the stages of a fit. The labels are computed and persisted when this returns.

    ``roles`` marks each row of ``X``, in the same chunks, as LINKABLE (it may form groups),
    ATTACHABLE (it may only join one) or IGNORED. Only *core points* link: the linkable points with
    at least ``min_samples`` linkable points within the linking length.
    ``has_attachable`` says whether the user gave a mask of attachable rows.

    ``tasks`` holds the fit's parameters and the methods that the stages run. A ``progress.stage``
    block reports one step of the fit to the user, and covers several stages of tasks.
    """
    n_chunks = X.numblocks[0]
    with progress.stage(f"Linking {len(X):,} points in {n_tiles:,} tiles"):
        routed = run_stage_on_chunks(tasks.route_chunk, X, roles)
        # A tile receives the row and role of each point (TAGS), and its coordinates. Several later
        # stages read the tiles' messages, so those are persisted.
        linked = run_stage(
            tasks.link_tile, n_tiles, shuffle(routed, n_tiles, TAGS, tasks.points_topic)
        ).persist()
        counts = gather_topics(linked, TOTALS, SINGLETON_COUNTS).compute()
    # Each tile reports the TOTALS of the records that later stages will read, and how many of each
    # chunk's rows are singletons: linkable points with no friend. With min_samples=1 those skip
    # the ranking. Unless they are noise, they get the last labels, in the order of their rows.
    # With a higher min_samples, the counts of singletons are not used.
    totals, singleton_counts = TOTALS.read(counts), SINGLETON_COUNTS.read(counts)
    n_boundary_groups = int(totals["n_boundary_groups"].sum())
    # Entry k + 1 is for chunk k, so entry k of the cumulative sum is for all earlier chunks.
    n_singletons = np.zeros(n_chunks + 1, np.int64)
    np.add.at(n_singletons, singleton_counts["chunk"] + 1, singleton_counts["count"])

    def n_tasks_for(n_records: int) -> int:
        """Return the number of tasks for a stage that reads this many records.

        One task can take as many records as the mean tile has points, and then needs no shuffle.
        """
        return 1 if n_records <= len(X) // n_tiles else n_chunks

    with progress.stage(f"Merging {n_boundary_groups:,} boundary groups, and labelling"):
        merged = run_merging_stages(
            tasks, shuffle, linked, n_tasks_for(totals["n_boundary_points"].sum())
        )
        size_counts, ranked = run_ranking_stages(
            tasks, shuffle, [linked, merged], n_tasks_for(totals["n_label_requests"].sum())
        )

        # The labels go to the tiles, and from there to the chunks.
        member_labels = run_stage(
            tasks.label_members, n_tiles, linked, shuffle(ranked, n_tiles, GROUP_LABELS)
        )
        label_chunk = partial(tasks.label_chunk, n_singletons_before=np.cumsum(n_singletons))
        meta = pd.Series([], dtype=np.intp)
        received = shuffle(member_labels, n_chunks, ROW_LABELS)
        role_series = run_stage_on_chunks(as_series, roles, meta=pd.Series([], dtype=roles.dtype))
        series = run_stage(label_chunk, n_chunks, role_series, received, size_counts, meta=meta)

        # Attachable points, and linkable points that are not core, take the labels of their nearest
        # core points, which ATTACHMENTS names. `counts_friends` means that min_samples is above 1.
        if has_attachable or tasks.counts_friends:
            series = series.persist()
            answers = run_stage(
                tasks.answer_attachments, n_chunks, series, shuffle(linked, n_chunks, ATTACHMENTS)
            )
            received = shuffle(answers, n_chunks, ROW_LABELS)
            series = run_stage(tasks.label_attached_rows, n_chunks, series, received, meta=meta)
        labels = series.persist().to_dask_array(lengths=X.chunks[0])
        chunk_maxima = labels.map_blocks(max_label, chunks=(1,), meta=np.empty(0, np.intp))
        n_groups = int(chunk_maxima.compute().max()) + 1

        # With min_samples=1, every linkable row is a core point.
        is_core = equals(roles, LINKABLE)
        if tasks.counts_friends:
            received, meta = shuffle(linked, n_chunks, CORE_ROWS), pd.Series([], dtype=bool)
            series = run_stage(tasks.mark_core_rows, n_chunks, received, meta=meta).persist()
            is_core = series.to_dask_array(lengths=X.chunks[0])
            # Wait for the mask. ``shuffle`` may pass messages through temporary files, which are
            # removed after this function returns.
            is_core.any().compute()
    return FitResult(labels, is_core, n_groups, n_boundary_groups)


def run_merging_stages(
    tasks: FitTasks, shuffle: Shuffle, linked: DaskFrame, n_tasks: int
) -> DaskFrame:
    """Merge the boundary groups, and return the messages that request their labels.

    ``linked`` holds the messages from the tiles. Its BOUNDARY_POINTS give the boundary group of
    each point that more than one tile has. From those, ``n_tasks`` tasks find the EDGES, which are
    the pairs of boundary groups that share a row, and then one task merges them all.
    """
    find_edges = partial(tasks.find_edges, single_task=n_tasks == 1)
    edges = run_stage(find_edges, n_tasks, shuffle(linked, n_tasks, BOUNDARY_POINTS))
    return run_stage(
        tasks.merge_boundary_groups,
        1,
        gather_topics(linked, BOUNDARY_GROUPS),
        gather_topics(edges, EDGES),
    )


def run_ranking_stages(
    tasks: FitTasks, shuffle: Shuffle, request_frames: list[DaskFrame], n_tasks: int
) -> tuple[DaskFrame, DaskFrame]:
    """Rank the groups whose `LABEL_REQUESTS` are in ``request_frames``, in ``n_tasks`` tasks.

    A request names a group that one tile found, and gives the size of the whole merged group.

    Return two frames of messages: the `SIZE_COUNTS`, which count the groups of each size and are
    in one partition, and the `GROUP_LABELS`, which have yet to be shuffled to the tiles.
    """
    requests = [shuffle(messages, n_tasks, LABEL_REQUESTS) for messages in request_frames]
    requests = list(dask.persist(*requests))  # Both stages read them.
    count_sizes = partial(tasks.count_sizes, single_task=n_tasks == 1)
    size_counts = gather_topics(run_stage(count_sizes, n_tasks, *requests), SIZE_COUNTS)
    rank_groups = partial(tasks.rank_groups, single_task=n_tasks == 1)
    return size_counts, run_stage(rank_groups, n_tasks, size_counts, *requests)


def as_series(chunk: int, block: np.ndarray) -> pd.Series:
    """Return one chunk of a 1-D array as a partition of a series. Its number is not used."""
    return pd.Series(block)


def max_label(labels: np.ndarray) -> np.ndarray:
    """Return the highest label of a chunk, or -1 if it is empty, in an array of length 1."""
    return labels.max(initial=-1, keepdims=True)
