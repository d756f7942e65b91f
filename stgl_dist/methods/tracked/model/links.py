"""The sparse graph of communities. Each community's row is with the owner of its cells."""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from stgl_dist.core.arrays import index_type, offsets_of
from stgl_dist.core.jit import helper, inner_kernel
from stgl_dist.linalg.simd import successor
from stgl_dist.methods.tracked.graph.contraction import Rows, contract, written_rows
from stgl_dist.methods.tracked.graph.record import Edges, gather
from stgl_dist.methods.tracked.model.cells import DRAWS, KEPT, LEAVING, Cells, cell_of, pool
from stgl_dist.methods.tracked.model.families import family_gains
from stgl_dist.methods.tracked.model.fit import Score
from stgl_dist.methods.tracked.model.ownership import Loan, Spans, owned_cells
from stgl_dist.methods.tracked.model.score import Model, Partition
from stgl_dist.parallel.heap import return_free_memory
from stgl_dist.parallel.layout import Layout

# The kinds of links between two communities: the weight of their edges, and the vertices that
# change from either to the other, by the snapshot of the new label and by that of the old.
EDGES, ARRIVALS, DEPARTURES = range(3)


class Links(NamedTuple):
    """The column ``d << shift | t << 2 | kind`` is a link to community d in snapshot t.

    Every link is in the rows of both its ends.
    """

    communities: Layout
    rows: Rows
    shift: int


@helper
def snapshot_and_kind(column: int, shift: int) -> tuple[int, int]:
    rest = column & ((1 << shift) - 1)
    return rest >> 2, rest & 3


@inner_kernel
def _crossing(
    edges: Edges,
    labels: np.ndarray,
    snapshot: np.ndarray,
    returning: np.ndarray,
    shift: int,
    begins: np.ndarray,
    ends: np.ndarray,
    room: Rows,
) -> None:
    """A row for each stay, the pairs ``begins:ends``, with its links to other communities."""
    indptr, _, neighbours, weights, _ = edges
    stops, columns, amounts = room
    done = np.uint64(0)
    for s in range(len(begins)):
        c = labels[begins[s]]
        # The labels are fetched into the room first, in a loop whose cache misses overlap.
        gather(labels, neighbours, indptr[begins[s]], indptr[ends[s]], columns[done:])
        fetched = done
        for a in range(begins[s], ends[s]):
            when = snapshot[a] << 2 | EDGES
            e = np.uint64(indptr[a])
            while e < np.uint64(indptr[a + 1]):
                d = columns[fetched]
                fetched += np.uint64(1)
                columns[done] = np.int64(d) << shift | when
                amounts[done] = weights[e]
                done += np.uint64(d != c)
                e = successor(e)
        for a in (begins[s], ends[s]):  # a change of label lies between the pairs a - 1 and a
            if a < len(returning) and returning[a]:
                other = np.int64(labels[a - 1] if labels[a] == c else labels[a]) << shift
                columns[done] = other | snapshot[a] << 2 | ARRIVALS
                columns[done + np.uint64(1)] = other | snapshot[a - 1] << 2 | DEPARTURES
                amounts[done] = amounts[done + np.uint64(1)] = 1
                done += np.uint64(2)
        stops[s] = done


def _mirrored(links: Links, wanted: np.ndarray) -> Links:
    """With the links from the ``wanted`` communities to the others in the rows of those too."""
    communities, (indptr, columns, weights), shift = links
    own = np.arange(communities.start, communities.stop, dtype=columns.dtype)
    back = np.flatnonzero(~wanted[columns >> shift])
    sources = np.repeat(own, np.diff(indptr))[back]
    both = Rows(
        np.append(indptr, len(columns) + np.arange(1, len(back) + 1)),
        np.append(columns, sources << shift | columns[back] & ((1 << shift) - 1)),
        np.append(weights, weights[back]),
    )
    group = np.append(own, columns[back] >> shift)
    return links._replace(rows=contract(both, group, communities, len(wanted) << shift))


def find_links(model: Model, partition: Partition, wanted: np.ndarray | None = None) -> Links:
    """The links of the ``wanted`` communities, by default all. Collective."""
    if "links" in partition.cache:
        return partition.cache["links"]
    if wanted is None or 2 * partition.sizes[wanted].sum() > partition.sizes.sum():
        wanted = np.ones(partition.k, bool)
    record = model.record
    if len(record.edges.weights) > 1 << 25:  # links set the peak of a large run's memory
        return_free_memory()
    shift = (record.n_snapshots - 1).bit_length() + 2
    begins, ends = model.stays_in(partition, wanted)
    arguments = record.edges, partition.labels, record.snapshot, record.returning, shift
    most = offsets_of(record.edges.indptr[ends] - record.edges.indptr[begins] + 4)
    crossing = written_rows(
        lambda some, room: _crossing(*arguments, begins[some], ends[some], room),
        most,
        index_type(partition.k << shift),
    )
    communities = Layout.even(record.comm, partition.k)
    rows = contract(crossing, partition.own[begins], communities, partition.k << shift)
    links = Links(communities, rows, shift)
    if not wanted.all():
        return _mirrored(links, wanted)
    partition.cache["links"] = links
    return links


@inner_kernel
def _count_inner(
    rows: Rows,
    shift: int,
    offset: int,
    names: np.ndarray,
    joined: np.ndarray,
    new: Cells,
    inner: np.ndarray,
) -> None:
    """Add the links that now lie inside a ``new`` cell to ``inner``, shape (cells, kinds)."""
    for r in range(len(rows.indptr) - 1):
        c = names[offset + r]
        for e in range(np.uint64(rows.indptr[r]), np.uint64(rows.indptr[r + 1] * joined[c])):
            if names[np.uint64(rows.columns[e] >> shift)] == c:
                t, kind = snapshot_and_kind(rows.columns[e], shift)
                inner[cell_of(new, c, t), kind] += rows.weights[e]


def pooled(model: Model, old: Cells, links: Links, names: np.ndarray) -> Cells:
    """The owned cells once the communities have these names, which have no gaps. Collective.

    Only communities that are their own partners may share a name, and ``links`` must have theirs.
    """
    comm, names = model.record.comm, names.astype(np.int64, copy=False)
    joined = np.bincount(names) > 1
    lives = Spans(len(joined)).add(names, old.born).add(names, old.ends - 1)
    partner = np.empty(len(joined), np.int64)
    partner[names] = names[old.partner]
    # A link may lie outside the life of one of its ends, so the whole new life is borrowed.
    mine = names[links.communities.start : links.communities.stop]
    loan = Loan(
        comm,
        owned_cells(comm, lives.since, lives.until, partner),
        lambda: Spans(len(joined)).add(mine, lives.since[mine]).add(mine, lives.until[mine] - 1),
    )
    pool(old, old.counts, names, loan.cells, loan.cells.counts)
    inner = np.zeros((len(loan.cells.counts), 3), np.int64)
    _count_inner(links.rows, links.shift, links.communities.start, names, joined, loan.cells, inner)
    new, inner = loan.summed(), loan.total(inner)
    new.counts[:, KEPT] += inner[:, EDGES] >> model.record.edges.directed
    new.counts[:, DRAWS] -= inner[:, ARRIVALS] >> 1
    new.counts[:, LEAVING] -= inner[:, DEPARTURES] >> 1
    return new


def without_gaps(names: np.ndarray) -> np.ndarray:
    """The same groups, numbered in the order of their first members."""
    _, first, inverse = np.unique(names, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[inverse]


def family_savings(model: Model, score: Score, links: Links, levels: list[np.ndarray]) -> float:
    """The nats that coarser levels save. Each has every community's ancestor. Collective."""
    saving, cells = 0.0, score.cells
    for finer, coarser in pairwise([np.arange(len(cells.born)), *levels]):
        if coarser.max() < finer.max():
            families = pooled(model, score.cells, links, coarser)
            parent = np.empty(len(cells.born), np.int64)
            parent[finer] = coarser
            gains = family_gains(model.record.comm, cells, families, parent, score.fit)
            saving += math.fsum(gains)
            cells = families
    return saving


@inner_kernel
def _rename(
    rows: Rows, shift: int, sources: np.ndarray, names: np.ndarray, wanted: np.ndarray, room: Rows
) -> None:
    """Copy the links that still join two communities, of which one is ``wanted``."""
    indptr, columns, weights = rows
    done = np.uint64(0)
    for r, c in enumerate(sources):
        for e in range(np.uint64(indptr[r]), np.uint64(indptr[r + 1])):
            d = names[np.uint64(columns[e] >> shift)]
            room.columns[done] = d << shift | columns[e] & ((1 << shift) - 1)
            room.weights[done] = weights[e]
            done += np.uint64((d != c) & (wanted[c] | wanted[np.uint64(d)]))
        room.indptr[r] = done


def renamed(links: Links, names: np.ndarray, wanted: np.ndarray) -> Links:
    """The links of the ``wanted`` communities, once the old ones have these names. Collective."""
    old, rows, shift = links
    sources = names[old.start : old.stop]

    def rename(some: slice, room: Rows) -> None:
        part = rows._replace(indptr=rows.indptr[some.start :])
        _rename(part, shift, sources[some], names, wanted, room)

    left = written_rows(rename, rows.indptr, rows.columns.dtype, 1)
    communities = Layout.even(old.comm, len(wanted))
    return Links(communities, contract(left, sources, communities, len(wanted) << shift), shift)
