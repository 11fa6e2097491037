"""Wire the stages of a distributed fit together. The number of rounds is fixed."""

from functools import partial
from typing import NamedTuple

import dask
import dask.array as da
import numpy as np
import pandas as pd

from .._fitting import Progress
from .._kernels.dask.tile_routing import LINKABLE
from . import _tasks as stages
from ._inputs import Lazy
from ._messages import pool, run, run_on_chunks
from ._results import equals
from ._shuffle import Deliver


class Outcome(NamedTuple):
    labels: da.Array
    core: da.Array  # a mask of the rows
    n_groups: int
    n_boundary_groups: int


def find_groups(
    plan: stages.Plan,
    X: da.Array,
    roles: da.Array,
    n_tiles: int,
    attaches: bool,
    progress: Progress,
    deliver: Deliver,
) -> Outcome:
    n_chunks = X.numblocks[0]
    with progress.stage(f"Linking {len(X):,} points in {n_tiles:,} tiles"):
        routed = run_on_chunks(plan.route, X, roles)
        linked = run(
            plan.link, n_tiles, deliver(routed, n_tiles, stages.TAGS, plan.points)
        ).persist()
        news = pool(linked, stages.TOTALS, stages.SINGLETONS).compute()
    totals, singletons = stages.TOTALS.read(news), stages.SINGLETONS.read(news)
    before = np.zeros(n_chunks + 1, np.int64)
    np.add.at(before, singletons["chunk"] + 1, singletons["count"])

    def n_tasks_for(n_records: int) -> int:
        """Records that are fewer than a tile's points need no shuffle."""
        return 1 if n_records <= len(X) // n_tiles else n_chunks

    with progress.stage(f"Merging {totals['nodes'].sum():,} boundary groups, and labelling"):
        merged = merge_boundary(plan, deliver, linked, n_tasks_for(totals["contacts"].sum()))
        counts, ranked = rank_groups(
            plan, deliver, [linked, merged], n_tasks_for(totals["claims"].sum())
        )
        spread = run(plan.spread, n_tiles, linked, deliver(ranked, n_tiles, stages.GROUP_LABELS))
        label, meta = partial(plan.label, before=np.cumsum(before)), pd.Series([], dtype=np.intp)
        sent = deliver(spread, n_chunks, stages.ROW_LABELS)
        role_frame = run_on_chunks(as_series, roles, meta=pd.Series([], dtype=roles.dtype))
        series = run(label, n_chunks, role_frame, sent, counts, meta=meta)
        if attaches or plan.counts_friends:
            series = series.persist()
            answers = run(plan.answer, n_chunks, series, deliver(linked, n_chunks, stages.ANCHORS))
            sent = deliver(answers, n_chunks, stages.ROW_LABELS)
            series = run(plan.attach, n_chunks, series, sent, meta=meta)
        labels = series.persist().to_dask_array(lengths=X.chunks[0])
        last = labels.map_blocks(highest, chunks=(1,), meta=np.empty(0, np.intp)).compute().max()
        core = equals(roles, LINKABLE)
        if plan.counts_friends:
            sent, meta = deliver(linked, n_chunks, stages.CORES), pd.Series([], dtype=bool)
            series = run(plan.mark_cores, n_chunks, sent, meta=meta).persist()
            core = series.to_dask_array(lengths=X.chunks[0])
            core.any().compute()  # It must be read before the mail is gone.
    return Outcome(labels, core, int(last) + 1, int(totals["nodes"].sum()))


def merge_boundary(plan: stages.Plan, deliver: Deliver, linked: Lazy, n_tasks: int) -> Lazy:
    match = partial(plan.match, pooled=n_tasks == 1)
    edges = run(match, n_tasks, deliver(linked, n_tasks, stages.CONTACTS))
    return run(plan.merge, 1, pool(linked, stages.NODES), pool(edges, stages.EDGES))


def rank_groups(
    plan: stages.Plan, deliver: Deliver, claimants: list[Lazy], n_tasks: int
) -> tuple[Lazy, Lazy]:
    """The mail that counts the groups, and the mail that labels them."""
    claims = [deliver(mail, n_tasks, stages.CLAIMS) for mail in claimants]
    claims = list(dask.persist(*claims))
    counts = pool(run(partial(plan.count, pooled=n_tasks == 1), n_tasks, *claims), stages.HISTOGRAM)
    return counts, run(partial(plan.rank, pooled=n_tasks == 1), n_tasks, counts, *claims)


def as_series(k: int, block: np.ndarray) -> pd.Series:
    return pd.Series(block)


def highest(labels: np.ndarray) -> np.ndarray:
    return labels.max(initial=-1, keepdims=True)
