"""The sparse graph of communities, whose rows are spread over the ranks."""

import math
from typing import NamedTuple

import numpy as np

from stgl_dist.jit import inner_kernel, kernel
from stgl_dist.methods.tracked.cells import DRAWS, KEPT, Cells, cell_of, empty_cells
from stgl_dist.methods.tracked.contraction import Rows, contract, stacked
from stgl_dist.methods.tracked.model import Model, Partition, Score, kinship
from stgl_dist.methods.tracked.record import Edges, gather, longest_row
from stgl_dist.parallel.layout import Layout
from stgl_dist.parallel.threads import in_threads, row_shares


class Links(NamedTuple):
    """Rows of this rank's communities; column ``d * M + t`` is community d in snapshot t.

    ``edges`` has the weight between the two, and ``members`` the vertices that change from either
    to the other.
    """

    communities: Layout
    edges: Rows
    members: Rows


@kernel
def _crossing(
    edges: Edges,
    labels: np.ndarray,
    snapshot: np.ndarray,
    M: int,
    wanted: np.ndarray,
    low: int,
    high: int,
) -> Rows:
    indptr, _, neighbours, weights, _ = edges
    most = indptr[high] - indptr[low] + 1
    columns, crossing = np.empty(most, np.int64), np.empty(most, weights.dtype)
    starts, done = np.zeros(high - low + 1, np.int64), np.uint64(0)
    theirs = np.empty(longest_row(indptr[low : high + 1]), labels.dtype)
    for a in range(low, high):
        c, t, first = labels[a], snapshot[a], np.uint64(indptr[a])
        if wanted[c]:
            gather(labels, neighbours, indptr[a], indptr[a + 1], theirs)
            for e in range(first, np.uint64(indptr[a + 1])):
                columns[done], crossing[done] = np.int64(theirs[e - first]) * M + t, weights[e]
                done += np.uint64(theirs[e - first] != c)
        starts[a - low + 1] = done
    return Rows(starts, columns[:done], crossing[:done])


def find_links(model: Model, partition: Partition, wanted: np.ndarray | None = None) -> Links:
    """The links of the ``wanted`` communities, by default all. Collective."""
    if "links" in partition.cache:
        return partition.cache["links"]
    if wanted is None or 2 * partition.sizes[wanted].sum() > partition.sizes.sum():
        wanted = np.ones(partition.k, bool)
    record, M = model.record, model.record.n_snapshots
    labels, communities = partition.labels, Layout.even(record.team, partition.k)
    own = labels[: record.size]
    crossing = in_threads(
        lambda s: _crossing(record.edges, labels, record.snapshot, M, wanted, s.start, s.stop),
        record.pair_shares,
    )
    edges = contract(
        stacked(crossing), own if wanted.all() else np.where(wanted[own], own, -1), communities
    )
    if not wanted.all():  # every link is in the rows of both its ends
        rows = np.arange(communities.start, communities.stop)
        c, (d, t) = np.repeat(rows, np.diff(edges.indptr)), np.divmod(edges.columns, M)
        back = ~wanted[d]
        mirrored = Rows(np.arange(back.sum() + 1), c[back] * M + t[back], edges.weights[back])
        edges = contract(stacked([edges, mirrored]), np.append(rows, d[back]), communities)
    at = record.changes(own)
    at = at[wanted[own[at]] | wanted[own[at - 1]]]
    one, other = np.append(own[at], own[at - 1]), np.append(own[at - 1], own[at])
    columns = other.astype(np.int64) * M + np.tile(record.snapshot[at], 2)
    changes = Rows(np.arange(len(one) + 1), columns, np.ones(len(one), np.int64))
    links = Links(communities, edges, contract(changes, one, communities))
    if wanted.all():
        partition.cache["links"] = links
    return links


@kernel
def _kin_savings(
    edges: Rows, low: int, high: int, offset: int, score: Score, both_ways: int
) -> np.ndarray:
    cells, fit = score.cells, score.fit
    M, k = len(fit.totals), len(cells.born)
    total = np.zeros(M + 1, np.int64)  # in fixed point: by snapshot, and net of the costs
    indptr, columns, weights = edges
    sums, head, between, lost = (
        np.zeros(k, np.int64),
        np.full(k, -1),
        np.zeros(M, np.int64),
        np.zeros(M),
    )
    least = math.log(k * M * (M + 1) / 2) / (
        fit.evidence * (1 + fit.extra) * both_ways * math.log(fit.kinship)
    )
    for r in range(low, high):
        c, first = offset + r, indptr[r]
        earlier, seen, count = (
            np.empty(indptr[r + 1] - first, np.int64),
            np.empty(indptr[r + 1] - first, np.int64),
            0,
        )
        for e in range(first, indptr[r + 1]):
            d = columns[e] // M
            if d < c:
                seen[count] = d
                count += head[d] < 0
                earlier[e - first], head[d] = head[d], e
                sums[d] += weights[e]
        for d in seen[:count]:
            if sums[d] > least and cells.partner[c] == c and cells.partner[d] == d:
                e = head[d]
                while e >= 0:
                    between[columns[e] - d * M], e = both_ways * weights[e], earlier[e - first]
                total[M] += round(2**16 * kinship(c, d, between, score, lost))
                for t in range(M):
                    total[t] -= int(2**16 * lost[t])
                    between[t], lost[t] = 0, 0
            sums[d], head[d] = 0, -1
    return total


def kin_savings(model: Model, score: Score, links: Links) -> tuple[float, np.ndarray]:
    """The nats that all kin save, and what they save on each snapshot's edges. Collective."""
    arguments = links.communities.start, score, 1 if model.record.edges.directed else 2
    found = in_threads(
        lambda s: _kin_savings(links.edges, s.start, s.stop, *arguments),
        row_shares(links.edges.indptr),
    )
    total = model.record.team.sum(sum(found)) / 2**16
    return float(total[-1]), total[:-1]


@inner_kernel
def _pool(old: Cells, new: Cells, names: np.ndarray) -> None:
    for c, name in enumerate(names):
        for row in range(old.start[c], old.start[c + 1]):
            target = cell_of(new, name, old.born[c] + row - old.start[c])
            for column in range(old.counts.shape[1]):
                new.counts[target, column] += old.counts[row, column]


@kernel
def _renamed(
    rows: Rows,
    offset: int,
    names: np.ndarray,
    M: int,
    new: Cells,
    inner: np.ndarray,
    by_snapshot: np.ndarray,
) -> Rows:
    """The links that remain between communities; the others are added to ``inner``, by cell."""
    indptr, columns, weights = rows
    left = Rows(np.zeros_like(indptr), np.empty_like(columns), np.empty_like(weights))
    done = 0
    for r in range(len(indptr) - 1):
        c = names[offset + r]
        for e in range(indptr[r], indptr[r + 1]):
            d = columns[e] // M
            t = columns[e] - d * M
            if names[d] == c:
                inner[cell_of(new, c, t)] += weights[e]
                by_snapshot[t] += weights[e]
            else:
                left.columns[done], left.weights[done] = names[d] * M + t, weights[e]
                done += 1
        left.indptr[r + 1] = done
    return Rows(left.indptr, left.columns[:done], left.weights[:done])


def merged(
    model: Model, score: Score, links: Links, heir: np.ndarray
) -> tuple[Score, Links, np.ndarray]:
    """The score and links once each community has joined its heir; its new number. Collective."""
    record, old, M = model.record, score.cells, model.record.n_snapshots
    lasts = heir == np.arange(len(heir))
    names, k = (np.cumsum(lasts) - 1)[heir], int(lasts.sum())
    born, last = np.full(k, M), np.zeros(k, np.int64)
    np.minimum.at(born, names, old.born)
    np.maximum.at(last, names, old.born + np.diff(old.start) - 1)
    new = empty_cells(born, last, names[old.partner[lasts]], M)
    _pool(old, new, names)
    mine, communities = links.communities, Layout.even(record.team, k)
    inner, by_snapshot = np.zeros((2, len(new.counts)), np.int64), np.zeros((2, M), np.int64)
    rows = [
        contract(
            _renamed(each, mine.start, names, M, new, inner[side], by_snapshot[side]),
            names[mine.start : mine.stop],
            communities,
        )
        for side, each in enumerate(links[1:])
    ]
    inner = record.team.sum(inner)  # every link is in two rows
    new.counts[:, KEPT] += inner[0] // (2 if record.edges.directed else 1)
    new.counts[:, DRAWS] -= inner[1] // 2
    new.changes[:] = old.changes - record.team.sum(by_snapshot[1]) // 2
    return model.score(new), Links(communities, *rows), names


def description_length(model: Model, partition: Partition) -> float:
    """The nats that describe the labels and the edges, less ``model.baseline``. Collective."""
    if partition.k == 1:
        return partition.length
    return partition.length - kin_savings(model, partition.score, find_links(model, partition))[0]
