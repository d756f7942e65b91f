"""The sparse graph of communities, whose rows are spread over the ranks."""

import math
from typing import NamedTuple

import numpy as np

from stgl_dist.core.arrays import index_type
from stgl_dist.core.jit import inner_kernel, kernel
from stgl_dist.linalg.simd import successor
from stgl_dist.methods.tracked.cells import DRAWS, KEPT, Cells, cell_of, empty_cells, pool
from stgl_dist.methods.tracked.contraction import Rows, contract, single_entries, written_rows
from stgl_dist.methods.tracked.model import Model, Partition
from stgl_dist.methods.tracked.record import Edges, gather
from stgl_dist.methods.tracked.terms import Score, kin_cost, kinship
from stgl_dist.parallel.heap import return_free_memory
from stgl_dist.parallel.layout import Layout
from stgl_dist.parallel.threads import in_threads, row_shares


class Links(NamedTuple):
    """Rows of this rank's communities; column ``d << bits | t`` is community d in snapshot t.

    ``edges`` has the weight between the two, and ``members`` the vertices that change from either
    to the other.
    """

    communities: Layout
    edges: Rows
    members: Rows


@inner_kernel
def time_bits(M: int) -> int:
    bits = 0
    while 1 << bits < M:
        bits += 1
    return bits


@kernel
def _crossing(
    edges: Edges,
    labels: np.ndarray,
    snapshot: np.ndarray,
    bits: int,
    begins: np.ndarray,
    ends: np.ndarray,
    room: Rows,
) -> None:
    """A row for each stay, with its edges to other communities."""
    indptr, _, neighbours, weights, _ = edges
    stops, columns, crossing = room
    theirs, done, fetched, base = np.empty(0, labels.dtype), np.uint64(0), 0, np.uint64(0)
    for s in range(len(begins)):
        if s == fetched:  # the labels for a run of adjacent stays are fetched at once
            fetched += 1
            while fetched < min(s + 64, len(begins)) and begins[fetched] == ends[fetched - 1]:
                fetched += 1
            low, high = indptr[begins[s]], indptr[ends[fetched - 1]]
            if len(theirs) < high - low:
                theirs = np.empty(2 * (high - low), labels.dtype)
            gather(labels, neighbours, low, high, theirs)
            base = np.uint64(low)
        c = labels[begins[s]]
        for a in range(begins[s], ends[s]):
            t, e, stop = snapshot[a], np.uint64(indptr[a]), np.uint64(indptr[a + 1])
            while e < stop:
                columns[done], crossing[done] = np.int64(theirs[e - base]) << bits | t, weights[e]
                done += np.uint64(theirs[e - base] != c)
                e = successor(e)
        stops[s] = done


def find_links(model: Model, partition: Partition, wanted: np.ndarray | None = None) -> Links:
    """The links of the ``wanted`` communities, by default all. Collective."""
    if "links" in partition.cache:
        return partition.cache["links"]
    if wanted is None or 2 * partition.sizes[wanted].sum() > partition.sizes.sum():
        wanted = np.ones(partition.k, bool)
    record, own, bits = model.record, partition.own, time_bits(model.record.n_snapshots)
    communities, width = Layout.even(record.comm, partition.k), partition.k << bits
    if len(record.edges.weights) > 1 << 25:  # links set the peak of a large run's memory
        return_free_memory()
    begins, ends = model.stays_in(partition, wanted)
    indptr, index = record.edges.indptr, index_type(width)
    entries = np.append(0, np.cumsum(indptr[ends] - indptr[begins]))

    def crossing(s: slice, room: Rows) -> None:
        _crossing(record.edges, partition.labels, record.snapshot, bits, begins[s], ends[s], room)

    edges = contract(written_rows(crossing, entries, index), own[begins], communities, width)
    if not wanted.all():  # every link is in the rows of both its ends
        rows = np.arange(communities.start, communities.stop, dtype=index)
        back = np.flatnonzero(~wanted[edges.columns >> bits])
        c, theirs = np.repeat(rows, np.diff(edges.indptr))[back], edges.columns[back]
        columns = np.append(edges.columns, c << bits | theirs & ((1 << bits) - 1))
        indptr = np.append(edges.indptr, len(edges.columns) + np.arange(1, len(back) + 1))
        both = Rows(indptr, columns, np.append(edges.weights, edges.weights[back]))
        edges = contract(both, np.append(rows, theirs >> bits), communities, width)
    at = model.changes(partition)
    at = at[wanted[own[at]] | wanted[own[at - 1]]]
    one, other = np.append(own[at], own[at - 1]), np.append(own[at - 1], own[at])
    columns = other.astype(index) << bits | np.tile(record.snapshot[at], 2)
    members = contract(
        single_entries(columns, np.ones(len(one), np.int32)), one, communities, width
    )
    links = Links(communities, edges, members)
    if wanted.all():
        partition.cache["links"] = links
    return links


@kernel
def _kin_log_ratios(
    edges: Rows, low: int, high: int, offset: int, score: Score, both_ways: int
) -> np.ndarray:
    cells, fit, (indptr, columns, weights) = score.cells, score.fit, edges
    M, k, bits = len(fit.totals), len(cells.born), time_bits(len(fit.totals))
    total = np.zeros(M + 1, np.int64)  # in fixed point: by snapshot, and net of the costs
    sums, head = np.zeros(k, np.int64), np.full(k, -1)
    between, lost = np.zeros(M, np.int64), np.zeros(M)
    least = kin_cost(score) / (fit.evidence * (1 + fit.extra) * both_ways * math.log(fit.kinship))
    earlier, seen = np.empty(0, np.int64), np.empty(k + 1, np.int64)
    for r in range(low, high):
        c, first, count = offset + r, indptr[r], 0
        if len(earlier) < indptr[r + 1] - first:
            earlier = np.empty(2 * (indptr[r + 1] - first), np.int64)
        for e in range(first, indptr[r + 1]):
            other = np.uint64(columns[e] >> bits)
            seen[count] = other
            count += head[other] < 0
            earlier[e - first], head[other] = head[other], e
            sums[other] += weights[e]
        for d in seen[:count]:
            if sums[d] > least and d < c and cells.partner[c] == c and cells.partner[d] == d:
                e = head[d]
                while e >= 0:
                    between[columns[e] - (d << bits)] += both_ways * weights[e]
                    e = earlier[e - first]
                log_ratio = kinship(c, d, between, score, lost)
                if log_ratio:
                    total[M] += round(2**16 * log_ratio)
                    for t in range(M):
                        total[t] -= int(2**16 * lost[t])
                        lost[t] = 0
                between[:] = 0
            sums[d], head[d] = 0, -1
    return total


def kin_log_ratios(model: Model, score: Score, links: Links) -> tuple[float, np.ndarray]:
    """The nats that all kin save, and what they save on each snapshot's edges. Collective."""
    arguments = links.communities.start, score, 1 if model.record.edges.directed else 2
    found = in_threads(
        lambda s: _kin_log_ratios(links.edges, s.start, s.stop, *arguments),
        row_shares(links.edges.indptr),
    )
    total = model.record.comm.sum(sum(found)) / 2**16
    return float(total[-1]), total[:-1]


@kernel
def _inner_links(
    rows: Rows, offset: int, names: np.ndarray, joined: np.ndarray, new: Cells
) -> np.ndarray:
    """For each new cell, the links that now lie inside it."""
    inner, bits = np.zeros(len(new.counts), np.int64), time_bits(len(new.changes))
    for r in range(len(rows.indptr) - 1):
        c = names[offset + r]
        for e in range(rows.indptr[r], rows.indptr[r + 1] if joined[c] else 0):
            d = rows.columns[e] >> bits
            if names[d] == c:
                inner[cell_of(new, c, rows.columns[e] - (d << bits))] += rows.weights[e]
    return inner


def merged(model: Model, score: Score, links: Links, heir: np.ndarray) -> tuple[Score, np.ndarray]:
    """The score once each community has joined its heir, and its new number. Collective."""
    record, old, M = model.record, score.cells, model.record.n_snapshots
    lasts = heir == np.arange(len(heir))
    names, k = (np.cumsum(lasts) - 1)[heir], int(lasts.sum())
    born, last = np.full(k, M), np.zeros(k, np.int64)
    np.minimum.at(born, names, old.born)
    np.maximum.at(last, names, old.ends - 1)
    new = empty_cells(born, last, names[old.partner[lasts]], M)
    pool(old, new, names)
    joined, (c, t) = np.bincount(names) > 1, new.places()
    rows = np.flatnonzero(joined[c])
    inner = [_inner_links(each, links.communities.start, names, joined, new) for each in links[1:]]
    edges, members = record.comm.sum(np.array([each[rows] for each in inner]))
    new.counts[rows, KEPT] += edges // (2 if record.edges.directed else 1)  # a link is in two rows
    new.counts[rows, DRAWS] -= members // 2
    new.changes[:] = old.changes - np.bincount(t[rows], members // 2, M).astype(np.int64)
    return model.score(new), names


@inner_kernel
def _renamed(
    rows: Rows, low: int, offset: int, names: np.ndarray, wanted: np.ndarray, bits: int, room: Rows
) -> None:
    (indptr, columns, weights), done = rows, np.uint64(0)
    for r in range(low, low + len(room.indptr)):
        c = names[offset + r]
        for e in range(np.uint64(indptr[r]), np.uint64(indptr[r + 1])):
            d = names[np.uint64(columns[e] >> bits)]
            room.columns[done], room.weights[done] = (
                d << bits | columns[e] & ((1 << bits) - 1),
                weights[e],
            )
            done += np.uint64((d != c) & (wanted[c] | wanted[np.uint64(d)]))
        room.indptr[r - low] = done


def renamed(model: Model, links: Links, names: np.ndarray, wanted: np.ndarray) -> Links:
    """The links of the ``wanted`` communities, after :func:`merged`. Collective."""
    mine, bits = links.communities, time_bits(model.record.n_snapshots)
    communities = Layout.even(mine.comm, len(wanted))

    def contracted(rows: Rows) -> Rows:
        def rename(some: slice, room: Rows) -> None:
            _renamed(rows, some.start, mine.start, names, wanted, bits, room)

        left = written_rows(rename, rows.indptr, rows.columns.dtype, 1)
        return contract(left, names[mine.start : mine.stop], communities, len(wanted) << bits)

    return Links(communities, contracted(links.edges), contracted(links.members))


def description_length(model: Model, partition: Partition) -> float:
    """The nats that describe the labels and the edges, less ``model.baseline``. Collective."""
    if partition.k == 1:
        return partition.length
    return (
        partition.length - kin_log_ratios(model, partition.score, find_links(model, partition))[0]
    )
