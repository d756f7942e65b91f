"""The labels that one vertex might take, and the nats that each would save in each snapshot.

A vertex weighs only its own labels and those that its neighbours hold most, so it costs time in
its edges, whatever k is.
"""

import math
from typing import NamedTuple

import numpy as np

from stgl_dist.core.jit import inner_kernel
from stgl_dist.linalg.simd import prefetch, successor
from stgl_dist.methods.tracked.cells import (
    DRAWS,
    IN,
    KEPT,
    LOOPS,
    OUT,
    SIZE,
    Cells,
    cell_of,
    end_of,
)
from stgl_dist.methods.tracked.model import Model, Partition
from stgl_dist.methods.tracked.record import UNIT, Edges, gather
from stgl_dist.methods.tracked.special import inlined, log
from stgl_dist.methods.tracked.terms import Fit

_TILE = 64  # terms are queued in columns of this length, so that their logarithms vectorise
_CACHED = 1 << 21  # labels that a processor's cache holds
_LOGS = np.log(np.maximum(np.arange(1024), 1))


class Paths(NamedTuple):
    """The local paths. A vertex's own labels are still those that the cells count."""

    first: np.ndarray
    snapshot: np.ndarray
    out: np.ndarray
    into: np.ndarray
    labels: np.ndarray
    kept: np.ndarray


class Chain(NamedTuple):
    """The costs of labels, in nats, and which of them are worth weighing."""

    odds: np.ndarray  # of a change, by snapshot
    choice: np.ndarray  # what normalises a cell's popularity among those who draw, by snapshot
    crowding: np.ndarray  # of one more living community, summed up to each snapshot
    evident: np.ndarray  # the cells whose labels are paid for afresh
    price: np.ndarray  # the weight that might pay for one change to each community
    most: int  # new labels to weigh
    plain: bool  # whether all communities are their own partners

    @classmethod
    def of(cls, model: Model, partition: Partition, margin: float) -> "Chain":
        """A label that falls short by less than about ``margin`` nats a change is still weighed."""
        cells, fit, plain = partition.cells, partition.score.fit, partition.plain
        change = (cells.changes + fit.change_prior * fit.change) / (fit.returns + fit.change_prior)
        odds, choices = np.log(change / (1 - change)), np.maximum(fit.draws + fit.alive, 1)
        crowding = np.append(0, np.cumsum(np.log1p(fit.draws / np.maximum(fit.alive, 1))))

        def rarity(by_snapshot: np.ndarray, own: np.ndarray) -> np.ndarray:
            running = np.append(0, np.cumsum(by_snapshot))
            return np.log((running[cells.ends] - running[cells.born] + 1) / (own + 1))

        cost = rarity(choices, cells.by_community(DRAWS) + np.diff(cells.start)) - odds.max()
        rate = rarity(fit.totals, cells.by_community(IN)) - math.log(1 - fit.cohesion)
        rate *= fit.evidence * (1 + fit.extra) * (1 if model.record.edges.directed else 2)
        # The estimate is for large cells, and a small record can afford to weigh every rival.
        price = np.maximum(cost - margin, 0) / rate * plain * (model.large)
        most, evident = model.parameters.candidates, partition.score.evident
        return cls(odds, np.log(choices), crowding, evident, price, most, bool(plain.all()))


class Work(NamedTuple):
    """One thread's scratch: rows by community, and tables of a path's pairs by its labels."""

    sums: np.ndarray
    chosen: np.ndarray
    having: np.ndarray
    drawing: np.ndarray
    came: np.ndarray
    theirs: np.ndarray  # the labels at the other ends of a path's entries
    tile: np.ndarray

    @classmethod
    def new(cls, k: int, table: int, entries: int) -> "Work":
        tables = np.empty(table + _TILE), np.empty(table), np.empty(table, np.int32)
        rows = np.zeros((7, k + 2), np.int64), np.empty(k, np.int64)
        return cls(*rows, *tables, np.empty(entries, np.int32), np.ones(10 * _TILE))


@inner_kernel
def look_ahead(following: int, later: int, edges: Edges, paths: Paths) -> None:
    """Prefetch the labels around the ``following`` vertex, and the rows of a ``later`` one."""
    if len(paths.labels) > _CACHED:
        first = edges.indptr[paths.first[later]]
        prefetch(edges.neighbours, first)
        prefetch(edges.weights, first)
        low, high = edges.indptr[paths.first[following]], edges.indptr[paths.first[following + 1]]
        for b in edges.neighbours[low : min(high, low + 64)]:
            prefetch(paths.labels, b)


@inlined
def _is_doubtful(a: int, paths: Paths, directed: bool) -> bool:
    return directed | (3 * paths.kept[a] <= 2 * paths.out[a])


@inner_kernel
def _rivals(
    low: int,
    high: int,
    fetched: bool,
    edges: Edges,
    paths: Paths,
    cells: Cells,
    chain: Chain,
    work: Work,
) -> int:
    """List the other labels near the path, with their weights and whether they might pay.

    A rival must somewhere have half the weight of the pair's own label. It must also pay for a
    change on each side on which it could not simply take over the rest of the stay.
    """
    indptr, middle, neighbours, weights, directed = edges
    here, overall, lead, serious = work.sums[0], work.sums[1], work.sums[2], work.sums[3]
    seen, rivals, labels, theirs = work.sums[4], work.sums[5], paths.labels, work.theirs
    count, end, before, after, base = 0, low, 0, 0, np.uint64(indptr[low])
    for a in range(low, high):
        own = labels[a]
        if a == end:
            before = after = 0
            while end < high and labels[end] == own:
                after, end = after + paths.kept[end], end + 1
        after -= paths.kept[a]
        if _is_doubtful(a, paths, directed):
            if not fetched:
                gather(
                    labels, neighbours, indptr[a], indptr[a + 1], theirs[indptr[a] - indptr[low] :]
                )
            n_seen, e = np.uint64(0), np.uint64(indptr[a])
            while e < np.uint64(indptr[a + 1]):
                c = np.uint64(theirs[e - base])
                if not chain.plain:
                    inward = directed and e >= np.uint64(middle[a])
                    c = np.uint64(cells.partner[c] if inward else cells.source[c])
                seen[n_seen] = c
                n_seen += np.uint64((here[c] == 0) & (weights[e] > 0))
                here[c] += weights[e]
                e = successor(e)
            needed = here[own]
            for at in range(n_seen):
                c = np.uint64(seen[at])
                weight, here[c] = here[c], 0
                if (2 * weight >= needed) & (seen[at] != own):
                    rivals[count] = c
                    count += overall[c] == 0
                    overall[c] += weight
                    lead[c] += 2 * weight - needed
                    spare = 2 * overall[c] - needed
                    changes = int(spare < before) + int(spare < after)
                    serious[c] |= lead[c] >= 2 * changes * chain.price[c]
        before += paths.kept[a]
    return count


@inner_kernel
def choose(
    low: int,
    high: int,
    least: int,
    edges: Edges,
    paths: Paths,
    cells: Cells,
    chain: Chain,
    work: Work,
) -> int:
    """List the labels that the path ``low:high`` weighs, and return their number.

    If there are at least ``least``, ``work.theirs`` is ready for :func:`weigh`.
    """
    indptr, labels, chosen, doubtful, n_rivals = edges.indptr, paths.labels, work.chosen, 0, 0
    taken, overall, lead, serious = work.sums[0], work.sums[1], work.sums[2], work.sums[3]
    for a in range(low, high):
        doubtful += (indptr[a + 1] - indptr[a]) * _is_doubtful(a, paths, edges.directed)
    fetched = 3 * doubtful > indptr[high] - indptr[low]
    if fetched:
        gather(labels, edges.neighbours, indptr[low], indptr[high], work.theirs)
    if doubtful:
        n_rivals = _rivals(low, high, fetched, edges, paths, cells, chain, work)
    count, rivals, own = 0, work.sums[5], -1
    for a in range(low, high):
        if labels[a] != own:
            own = labels[a]
            if not taken[own]:
                chosen[count], taken[own], serious[own] = own, 1, 0
                count += 1
    for c in chosen[:count]:
        taken[c] = 0
    left = 0
    for c in rivals[:n_rivals]:
        rivals[left] = c
        left += serious[c]
        overall[c], lead[c], serious[c] = overall[c] * serious[c], 0, 0
    for _ in range(min(chain.most, left)):
        best = rivals[0]
        for c in rivals[: left if left > 1 else 0]:
            best = c if overall[c] > overall[best] else best
        chosen[count], overall[best] = best, 0
        count += 1
    for c in rivals[:left]:
        overall[c] = 0
    if count >= least and not fetched:
        gather(labels, edges.neighbours, indptr[low], indptr[high], work.theirs)
    return count


@inlined
def _joining(
    gained: float,
    out: float,
    into: float,
    kept_0: float,
    out_0: float,
    in_0: float,
    total: float,
    cohesion: float,
    prior: float,
) -> float:
    """What a cell's log ratio grows by, per unit of evidence, when a pair's weights are added.

    This is ``cell_log_ratio`` differenced by the midpoint rule, at a tenth of the cost.
    """
    kept_0 = min(max(kept_0, 0.0), out_0)
    in_1 = min(max(in_0 + into, 1.0), total * (1 - 1e-9))
    share = in_1 / total
    p = (prior * (share + (1 - share) * cohesion) + kept_0 + gained / 2) / (prior + out_0 + out / 2)
    p = min(max(p, share), 1 - 0.1 * (1 - share) * (1 - cohesion))
    log_ratio = (out - gained) * log((1 - p) / (1 - share)) + gained * log(p / share)
    # The others' edges are now shared among more targets inside, and fewer outside.
    return log_ratio + into * (
        (out_0 - kept_0) / (total - in_1 + into / 2) - kept_0 / max(in_1 - into / 2, 1.0)
    )


@inner_kernel
def _flush(tile: np.ndarray, count: int, cohesion: float, prior: float, found: np.ndarray) -> None:
    """Work out the queued terms, eight at a time, so ``found`` needs room to spare."""
    for j in range((count + 7) & -8):
        gained, out, into = tile[j], tile[_TILE + j], tile[2 * _TILE + j]
        kept_0, out_0, in_0 = tile[3 * _TILE + j], tile[4 * _TILE + j], tile[5 * _TILE + j]
        in_0 = max(in_0 - tile[6 * _TILE + j] / max(out_0, 1.0), 0.0)  # it cannot pick itself
        log_ratio = _joining(
            gained, out, into, kept_0, out_0, in_0, tile[7 * _TILE + j], cohesion, prior
        )
        found[j] = tile[8 * _TILE + j] * log_ratio + tile[9 * _TILE + j]


@inner_kernel
def _joining_with_partners(
    a: int, c: int, sent: float, received: float, paths: Paths, cells: Cells, fit: Fit
) -> float:
    """:func:`_joining` for the cell, and for the one that points at it."""
    n, t, member = cells.counts, paths.snapshot[a], c == paths.labels[a]
    row, source = cell_of(cells, c, t), cell_of(cells, cells.source[c], t)
    out, into = float(paths.out[a]), float(paths.into[a])
    common = max(float(fit.totals[t]), 2.0), fit.cohesion, fit.cohesion_prior / fit.evidence
    kept_0, out_0 = n[row, KEPT] - member * float(paths.kept[a]), n[row, OUT] - member * out
    target = float(n[cell_of(cells, cells.partner[c], t), IN])
    log_ratio = _joining(sent, out, 0.0, kept_0, out_0, target, *common)
    kept_0, out_0 = n[source, KEPT] - member * received, float(n[source, OUT])
    return log_ratio + _joining(
        received, 0.0, into, kept_0, out_0, n[row, IN] - member * into, *common
    )


@inlined
def _add_weights(
    low: int,
    high: int,
    base: int,
    weights: np.ndarray,
    work: Work,
    via: np.ndarray,
    plain: bool,
    sums: np.ndarray,
) -> None:
    """Sum these entries by the place, among the chosen, of the label that they favour."""
    e = np.uint64(low)
    while e < np.uint64(high):
        d = np.uint64(work.theirs[e - np.uint64(base)])
        sums[np.uint64(work.sums[6, d if plain else np.uint64(via[d])])] += weights[e]
        e = successor(e)


@inner_kernel
def weigh(
    low: int,
    high: int,
    count: int,
    edges: Edges,
    paths: Paths,
    cells: Cells,
    fit: Fit,
    chain: Chain,
    work: Work,
) -> None:
    """For each pair and chosen label: the nats saved by having it, and by drawing it."""
    indptr, middle, _, weights, directed = edges
    n, tile, nowhere, base = cells.counts, work.tile, len(cells.counts) - 1, indptr[low]
    sending, receiving, place = work.sums[0], work.sums[1], work.sums[6]
    prior, at, queued = fit.cohesion_prior / fit.evidence, 0, 0
    two_ways = directed | (not chain.plain)
    for j in range(count):
        place[work.chosen[j]] = j + 1
        for a in range(low, min(high, low + 8) if nowhere > _CACHED // 16 else low):
            prefetch(n, n.shape[1] * cell_of(cells, work.chosen[j], paths.snapshot[a]))
    for a in range(low, high):
        t, own, total = paths.snapshot[a], paths.labels[a], float(fit.totals[paths.snapshot[a]])
        out, into, was_sent = float(paths.out[a]), float(paths.into[a]), float(paths.kept[a])
        drew = (a == low) | (paths.labels[max(a - 1, 0)] != own)
        _add_weights(indptr[a], middle[a], base, weights, work, cells.source, chain.plain, sending)
        if two_ways:
            begin = middle[a] if directed else indptr[a]
            _add_weights(
                begin, indptr[a + 1], base, weights, work, cells.partner, chain.plain, receiving
            )
        for j in range(count):
            c = work.chosen[j]
            row, member = np.uint64(cell_of(cells, c, t)), 1.0 * (c == own)
            sent = float(sending[j + 1])
            received = float(receiving[j + 1]) if two_ways else sent
            sending[j + 1] = receiving[j + 1] = 0
            alone = n[row, SIZE] == member  # which is a loss
            factor, rest = fit.evidence * (1 + fit.extra * alone), 0.0
            if fit.extra and chain.evident[row]:
                afresh = math.log(fit.present[t] / (n[row, SIZE] - member + 0.5)) - 1
                factor, rest = fit.evidence * (1 + fit.extra), -fit.extra * afresh / fit.memory
            if row == nowhere:  # the community would have to live longer
                born, end = cells.born[c], end_of(cells, c)
                rest -= chain.crowding[max(t + 1, end)] - chain.crowding[end]
                rest -= chain.crowding[born] - chain.crowding[min(t, born)]
            if not chain.plain and cells.partner[c] != c:
                rest += factor * _joining_with_partners(a, c, sent, received, paths, cells, fit)
                factor = 0.0
            # The counts are as they would be without this pair.
            q = np.uint64(queued)
            tile[q], tile[q + np.uint64(_TILE)] = sent + received, out
            tile[q + np.uint64(2 * _TILE)] = into
            mine = was_sent + (received if directed else was_sent)
            tile[q + np.uint64(3 * _TILE)] = n[row, KEPT] - member * mine
            tile[q + np.uint64(4 * _TILE)] = n[row, OUT] - member * out
            tile[q + np.uint64(5 * _TILE)] = n[row, IN] - member * into
            tile[q + np.uint64(6 * _TILE)] = UNIT * n[row, LOOPS] - member * out * into
            tile[q + np.uint64(7 * _TILE)] = max(total - into, 2.0)
            tile[q + np.uint64(8 * _TILE)], tile[q + np.uint64(9 * _TILE)] = factor, rest
            others = n[row, DRAWS] + 1 - (drew & (c == own))
            popularity = _LOGS[others] if others < len(_LOGS) else log(float(others))
            work.drawing[at + queued] = popularity - chain.choice[t]
            queued += 1
            if queued == _TILE:
                _flush(tile, queued, fit.cohesion, prior, work.having[at:])
                at, queued = at + _TILE, 0
    _flush(tile, queued, fit.cohesion, prior, work.having[at:])
    sending[0] = receiving[0] = 0
    for c in work.chosen[:count]:
        place[c] = 0
