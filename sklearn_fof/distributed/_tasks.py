"""The tasks of a distributed fit, in the order that they run.

Each tile links its own points and their ghosts. A node is one group of one tile. Nodes that have
both own points and ghosts are the boundary graph, and are the only ones merged in one place.
Groups are then ranked where their lowest rows are, and the labels go back by way of the tiles.
A singleton is never sent anywhere: it is a linkable row that receives no label.

With ``min_samples``, ghosts come from two lengths away, so a tile counts in full the friends of all
that its own points may meet. A row with no label may then be noise, so singletons are sent too.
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
from ._messages import EVERYONE, Letter, Topic
from ._tiles import Tiling

# A node is its tile, followed by this many bits for its group there.
GROUP_BITS = 32

TAGS = Topic(12, tag="i8")
MEMBERS = Topic(1, row="i8", group="i4")
ANCHORS = Topic(2, row="i8", anchor="i8")
CONTACTS = Topic(3, row="i8", node="i8")
NODES = Topic(4, node="i8", size="i8", leader="i8")
CLAIMS = Topic(5, node="i8", size="i8", leader="i8")
TOTALS = Topic(6, contacts="i8", nodes="i8", claims="i8")
SINGLETONS = Topic(7, chunk="i8", count="i8")
EDGES = Topic(8, one="i8", other="i8")
HISTOGRAM = Topic(9, size="i8", ranker="i8", count="i8")
GROUP_LABELS = Topic(10, group="i4", label="i8")
ROW_LABELS = Topic(11, place="i4", label="i8")
CORES = Topic(13, place="i4")


@dataclass(frozen=True)
class Plan:
    """All that the tasks know. ``k`` numbers a task within its stage."""

    space: Space
    settings: Settings  # with an absolute length
    tiling: Tiling
    starts: np.ndarray  # of the chunks
    dtype: np.dtype

    @property
    def points(self) -> Topic:
        return Topic(0, x=(self.dtype, (len(self.space.periods),)))

    @property
    def counts_friends(self) -> bool:
        return self.settings.min_samples > 1

    def chunk_of(self, rows: np.ndarray) -> np.ndarray:
        return np.searchsorted(self.starts, rows, side="right") - 1

    def route(self, k: int, X: np.ndarray, roles: np.ndarray) -> Iterator[Letter]:
        """Chunk k sends each point to its tile, and ghosts of it, with their own coordinates."""
        for tile, tags, points in self.tiling.route(X, roles, self.starts[k]):
            yield Letter(TAGS.number, tile, tags)
            yield Letter(self.points.number, tile, points.ravel())

    def link(self, k: int, mail: pd.DataFrame) -> Iterator[Letter]:
        """Tile k finds its groups, and the nearest linkable row of each attachable one."""
        X, rows = self.points.read(mail, k)["x"], TAGS.read(mail, k)["tag"]
        role = rows.astype(np.int8) & (1 << ROLE_BITS) - 1
        rows >>= ROLE_BITS
        length, workers = self.settings.length, Workers(self.settings.n_threads)
        if self.counts_friends:
            role = self.demote_sparse(X, role, workers)
            own = rows[(role == LINKABLE) | (role == SHARED)]
            chunks = self.chunk_of(own)
            yield from CORES.to_each(chunks, own - self.starts[chunks])
        attaching = role == ATTACHABLE
        linking = ~attaching & (role != IGNORED)
        if not linking.any():
            return
        queries, query_rows = X[attaching], rows[attaching]
        if not linking.all():
            X, rows, role = X[linking], rows[linking], role[linking]

        index = KDTreeIndex(self.space, X, workers)
        del X
        if len(queries):
            nearest = index.nearest(queries, length, workers)
            anchors = rows[nearest[nearest >= 0]]
            yield from ANCHORS.to_each(self.chunk_of(anchors), query_rows[nearest >= 0], anchors)
        [forest] = index.link([length], self.settings.epsilon, workers)
        del index
        groups = number_groups(forest, 1 if self.counts_friends else 2, workers)
        yield from self.report(k, rows, role, groups.labels, groups.sizes)

    def demote_sparse(self, X: np.ndarray, role: np.ndarray, workers: Workers) -> np.ndarray:
        """The roles once only core points link. A ghost that is not known to be core is dropped."""
        if len(linking := np.flatnonzero(role != ATTACHABLE)):
            enough = min(self.settings.min_samples, len(linking) + 1)
            index = KDTreeIndex(self.space, X[linking], workers)
            sparse = linking[index.count_friends(self.settings.length, enough, workers) < enough]
            role[sparse] = np.where(role[sparse] == GHOST, IGNORED, ATTACHABLE)
        return role

    def report(
        self, k: int, rows: np.ndarray, role: np.ndarray, groups: np.ndarray, sizes: np.ndarray
    ) -> Iterator[Letter]:
        """Describe the groups of tile k, in which singletons that are not sent are noise."""
        grouped, edge = groups >= 0, np.flatnonzero(role != LINKABLE)
        ghosts, contacts = edge[role[edge] == GHOST], edge[grouped[edge]]
        grouped[ghosts] = False
        members = np.flatnonzero(grouped)
        member_rows, member_groups = rows.take(members), groups.take(members)
        yield MEMBERS.to(k, member_rows, member_groups)
        everyone, others = np.searchsorted(rows, self.starts), (member_rows, rows[ghosts])
        counts = np.diff(everyone - sum(np.searchsorted(part, self.starts) for part in others))
        yield SINGLETONS.to(EVERYONE, np.flatnonzero(counts), counts[counts > 0])

        own_sizes = np.bincount(member_groups, minlength=len(sizes))
        leaders = np.full(len(sizes), self.starts[-1])
        np.minimum.at(leaders, member_groups, member_rows)
        nodes = (k << GROUP_BITS) + np.arange(len(sizes), dtype=np.int64)
        boundary = (own_sizes > 0) & (own_sizes < sizes)
        yield NODES.to(0, nodes[boundary], own_sizes[boundary], leaders[boundary])
        inner = own_sizes == sizes
        yield from self.claim(nodes[inner], sizes[inner], leaders[inner])

        contacts = contacts[boundary[groups[contacts]]]
        receivers = self.chunk_of(rows[contacts])
        yield from CONTACTS.to_each(receivers, rows[contacts], nodes[groups[contacts]])
        n_claims = np.count_nonzero(boundary | (inner & (sizes >= self.settings.min_size)))
        yield TOTALS.to(EVERYONE, [len(contacts)], boundary.sum(), n_claims)

    def claim(self, nodes: np.ndarray, sizes: np.ndarray, leaders: np.ndarray) -> Iterator[Letter]:
        """Ask for the labels of nodes, given the size and lowest row of their whole groups."""
        kept = sizes >= self.settings.min_size
        return CLAIMS.to_each(self.chunk_of(leaders[kept]), nodes[kept], sizes[kept], leaders[kept])

    def match(self, k: int, mail: pd.DataFrame, *, pooled: bool) -> Iterator[Letter]:
        """Nodes that share a row are joined."""
        contacts = CONTACTS.read(mail, None if pooled else k)
        contacts = contacts.take(np.argsort(contacts["row"], kind="stable"))
        same = np.flatnonzero(np.diff(contacts["row"]) == 0)
        ones, others = contacts["node"][same], contacts["node"][same + 1]
        order = np.lexsort((others, ones))
        first = order[changes(ones[order]) | changes(others[order])]
        yield EDGES.to(0, ones[first], others[first])

    def merge(self, k: int, node_mail: pd.DataFrame, edge_mail: pd.DataFrame) -> Iterator[Letter]:
        """Find the components of the boundary graph."""
        nodes, edges = NODES.read(node_mail), EDGES.read(edge_mail)
        forest = UnionFind.singletons(len(nodes))
        forest.merge(*(np.searchsorted(nodes["node"], edges[end]) for end in ("one", "other")))
        roots = forest.flatten()
        sizes, leaders = np.zeros(len(nodes), np.int64), nodes["leader"].copy()
        np.add.at(sizes, roots, nodes["size"])
        np.minimum.at(leaders, roots, nodes["leader"])
        return self.claim(nodes["node"], sizes[roots], leaders[roots])

    def count(self, k: int, *mails: pd.DataFrame, pooled: bool) -> Iterator[Letter]:
        """Count the groups of each size whose lowest rows are in chunk k, or in all."""
        claims = read_claims(mails, None if pooled else k)
        leaders = claims["leader"]
        order = np.argsort(leaders)
        sizes, counts = np.unique(
            claims["size"][order[changes(leaders[order])]], return_counts=True
        )
        yield HISTOGRAM.to(EVERYONE, sizes, k, counts)

    def rank(
        self, k: int, counts: pd.DataFrame, *mails: pd.DataFrame, pooled: bool
    ) -> Iterator[Letter]:
        """A group's label is its rank here, plus the groups that other tasks have before it."""
        claims = read_claims(mails, None if pooled else k)
        claims = claims.take(np.lexsort((claims["leader"], -claims["size"])))
        labels = np.cumsum(changes(claims["leader"])) - 1
        others = HISTOGRAM.read(counts)
        others = others[others["ranker"] != k]
        keys = -2 * others["size"] + np.where(others["ranker"] < k, -1, 1)
        order = np.argsort(keys)
        before = np.append(0, np.cumsum(others["count"][order]))
        labels += before[np.searchsorted(keys[order], -2 * claims["size"])]
        tiles, groups = np.divmod(claims["node"], 1 << GROUP_BITS)
        return GROUP_LABELS.to_each(tiles, groups, labels)

    def spread(self, k: int, linked: pd.DataFrame, ranked: pd.DataFrame) -> Iterator[Letter]:
        """Tile k sends its members' labels to their chunks."""
        members, named = MEMBERS.read(linked, k), GROUP_LABELS.read(ranked, k)
        table = np.full(members["group"].max(initial=-1) + 1, -1, np.int64)
        table[named["group"]] = named["label"]
        rows, labels = members["row"], table.take(members["group"])
        return self.send_labels(np.ascontiguousarray(rows), labels)

    def send_labels(self, rows: np.ndarray, labels: np.ndarray) -> Iterator[Letter]:
        """``input_rows`` rise. Noise is not sent."""
        if labels.min(initial=0) < 0:
            rows, labels = rows[labels >= 0], labels[labels >= 0]
        edges = np.searchsorted(rows, self.starts)
        for chunk in np.flatnonzero(np.diff(edges)).tolist():
            part = slice(edges[chunk], edges[chunk + 1])
            yield ROW_LABELS.to(chunk, rows[part] - self.starts[chunk], labels[part])

    def label(
        self,
        k: int,
        roles: pd.Series,
        mail: pd.DataFrame,
        counts: pd.DataFrame,
        *,
        before: np.ndarray,
    ) -> pd.Series:
        """The labels of chunk k, but for attachable rows. ``before`` counts earlier singletons."""
        labels, sent = np.full(len(roles), -1, np.intp), ROW_LABELS.read(mail, k)
        labels[sent["place"]] = sent["label"]
        if self.settings.min_size == 1 and not self.counts_friends:
            alone = np.flatnonzero((labels < 0) & (roles.to_numpy() == LINKABLE))
            first = HISTOGRAM.read(counts)["count"].sum() + before[k]
            labels[alone] = np.arange(first, first + len(alone))
        return pd.Series(labels, copy=False)

    def mark_cores(self, k: int, mail: pd.DataFrame) -> pd.Series:
        core = np.zeros(self.starts[k + 1] - self.starts[k], bool)
        core[CORES.read(mail, k)["place"]] = True
        return pd.Series(core, copy=False)

    def answer(self, k: int, labels: pd.Series, mail: pd.DataFrame) -> Iterator[Letter]:
        """Chunk k sends the labels of its anchors to the rows that attach to them."""
        anchors = ANCHORS.read(mail, k)
        anchors = anchors.take(np.argsort(anchors["row"]))
        found = labels.to_numpy()[anchors["anchor"] - self.starts[k]]
        return self.send_labels(anchors["row"], found)

    def attach(self, k: int, labels: pd.Series, mail: pd.DataFrame) -> pd.Series:
        complete, sent = labels.to_numpy().copy(), ROW_LABELS.read(mail, k)
        complete[sent["place"]] = sent["label"]
        return pd.Series(complete, copy=False)


def read_claims(mails: tuple[pd.DataFrame, ...], receiver: int | None) -> np.ndarray:
    return np.concatenate([CLAIMS.read(mail, receiver) for mail in mails])


def changes(values: np.ndarray) -> np.ndarray:
    """Where each run of equal values, none negative, begins."""
    return np.diff(values, prepend=-1) != 0
