"""Moves of single vertices: each takes its best whole path, given everyone else's.

The labels along a path are a Markov chain, so Viterbi's recursion finds that path, and the
forward-backward recursion gives each label's posterior probability. A vertex weighs only its own
labels and those that its neighbours hold most, so it costs time in its edges, whatever k is.
"""

import math
from typing import NamedTuple

import numpy as np

from stgl_dist.jit import inner_kernel, kernel
from stgl_dist.methods.tracked.cells import DRAWS, IN, KEPT, LOOPS, OUT, SIZE, Cells, cell_of
from stgl_dist.methods.tracked.model import Fit, Model, Partition
from stgl_dist.methods.tracked.record import UNIT, Edges, gather
from stgl_dist.parallel.threads import in_threads
from stgl_dist.seeding import uniform

# Neighbours' labels were fitted to a vertex's own, and echo it. On block models, this share of the
# log-odds makes labels right about as often as they claim. It changes no label.
_ECHO = np.float32(0.7)


class _Paths(NamedTuple):
    """The local paths, with the labels now and as they were when the cells were counted."""

    first: np.ndarray
    snapshot: np.ndarray
    out: np.ndarray
    into: np.ndarray
    labels: np.ndarray
    counted: np.ndarray
    kept: np.ndarray


class _Chain(NamedTuple):
    """The costs of labels, in nats."""

    odds: np.ndarray  # of a change, by snapshot
    popularity: np.ndarray  # of a cell, among those who draw
    choice: np.ndarray  # what normalises that, by snapshot
    crowding: np.ndarray  # of one more living community, summed up to each snapshot
    evident: np.ndarray  # the cells whose labels are paid for afresh


class _Work(NamedTuple):
    """One thread's scratch: rows by community, and tables of a path's pairs by its labels."""

    sums: np.ndarray
    chosen: np.ndarray
    having: np.ndarray
    drawing: np.ndarray
    came: np.ndarray
    theirs: np.ndarray  # the labels at the other ends of a path's entries

    @classmethod
    def new(cls, k: int, cells: int, entries: int) -> "_Work":
        tables = np.empty(cells), np.empty(cells), np.empty(cells, np.int32)
        return cls(
            np.zeros((4, k + 1), np.int64),
            np.empty(k, np.int64),
            *tables,
            np.empty(entries, np.int32),
        )


@inner_kernel
def _choose(
    low: int, high: int, edges: Edges, paths: _Paths, cells: Cells, most: int, work: _Work
) -> int:
    """List the labels that the path ``low:high`` weighs, and return their number.

    A new label must somewhere have half the weight that the pair's own label has.
    """
    indptr, middle, neighbours, weights, directed = edges
    here, overall, seen, rivals = work.sums[0], work.sums[1], work.sums[2], work.sums[3]
    chosen, labels, theirs, count, n_rivals = work.chosen, paths.labels, work.theirs, 0, 0
    for a in range(low, high):
        if not directed and 3 * paths.kept[a] > 2 * paths.out[a]:
            continue
        own, n_seen, first = labels[a], 0, np.uint64(indptr[a])
        gather(labels, neighbours, indptr[a], indptr[a + 1], theirs)
        for e in range(first, np.uint64(indptr[a + 1])):
            d = np.uint64(theirs[e - first])
            c = cells.partner[d] if directed and e >= middle[a] else cells.source[d]
            seen[n_seen] = c
            n_seen += (here[np.uint64(c)] == 0) & (weights[e] > 0)
            here[np.uint64(c)] += weights[e]
        needed = here[own]
        for c in seen[:n_seen]:
            if 2 * here[c] >= needed and c != own:
                rivals[n_rivals] = c
                n_rivals += overall[c] == 0
                overall[c] += here[c]
            here[c] = 0
    for a in range(low, high):
        if here[labels[a]] == 0:
            chosen[count], here[labels[a]], overall[labels[a]] = labels[a], 1, 0
            count += 1
    for c in chosen[:count]:
        here[c] = 0
    for _ in range(min(most, n_rivals)):
        best = rivals[0]
        for c in rivals[:n_rivals]:
            best = c if overall[c] > overall[best] else best
        if overall[best]:
            chosen[count], overall[best] = best, 0
            count += 1
    for c in rivals[:n_rivals]:
        overall[c] = 0
    return count


@kernel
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
    """What a cell's saving grows by, per unit of evidence, when a pair's weights are added.

    This is ``cell_saving`` differenced by the midpoint rule, at a tenth of the cost.
    """
    kept_0 = min(max(kept_0, 0.0), out_0)
    in_1 = min(max(in_0 + into, 1.0), total * (1 - 1e-9))
    share = in_1 / total
    p = (prior * (share + (1 - share) * cohesion) + kept_0 + gained / 2) / (prior + out_0 + out / 2)
    p = min(max(p, share), 1 - 0.1 * (1 - share) * (1 - cohesion))
    saving = (out - gained) * math.log((1 - p) / (1 - share))
    if gained:
        saving += gained * math.log(p / share)
    # The others' edges are now shared among more targets inside, and fewer outside.
    return saving + into * (
        (out_0 - kept_0) / (total - in_1 + into / 2) - kept_0 / max(in_1 - into / 2, 1.0)
    )


@inner_kernel
def _weight_to(
    c: int, low: int, high: int, weights: np.ndarray, theirs: np.ndarray, first: np.uint64
) -> float:
    total = 0
    for e in range(np.uint64(low), np.uint64(high)):
        total += weights[e] * (theirs[e - first] == c)
    return float(total)


@inner_kernel
def _weigh(
    low: int,
    high: int,
    count: int,
    edges: Edges,
    paths: _Paths,
    cells: Cells,
    fit: Fit,
    chain: _Chain,
    work: _Work,
) -> None:
    """For each pair and chosen label: the nats saved by having it, and by drawing it."""
    indptr, middle, neighbours, weights, directed = edges
    n, theirs, first = cells.counts, work.theirs, np.uint64(indptr[low])
    cohesion, prior = fit.cohesion, fit.cohesion_prior / fit.evidence
    gather(paths.labels, neighbours, indptr[low], indptr[high], theirs)
    for a in range(low, high):
        t, own = paths.snapshot[a], paths.counted[a]
        out, into, was_sent = float(paths.out[a]), float(paths.into[a]), float(paths.kept[a])
        drew, total = a == low or paths.counted[a - 1] != own, max(float(fit.totals[t]), 2.0)
        for j in range(count):
            c = work.chosen[j]
            row, member = cell_of(cells, c, t), c == own
            sent = _weight_to(cells.partner[c], indptr[a], middle[a], weights, theirs, first)
            received = sent
            if directed or cells.partner[c] != c:
                begin = middle[a] if directed else indptr[a]
                received = _weight_to(cells.source[c], begin, indptr[a + 1], weights, theirs, first)
            # The counts as they would be without this pair.
            out_0, in_0 = n[row, OUT] - member * out, n[row, IN] - member * into
            kept_0 = n[row, KEPT] - member * was_sent
            if cells.partner[c] == c:
                kept_0 -= member * (received if directed else was_sent)
                itself = (UNIT * n[row, LOOPS] - member * out * into) / max(out_0, 1.0)
                gained, in_0 = sent + received, max(in_0 - itself, 0.0)
                saving = _joining(
                    gained, out, into, kept_0, out_0, in_0, max(total - into, 2.0), cohesion, prior
                )
            else:
                target = float(n[cell_of(cells, cells.partner[c], t), IN])
                saving = _joining(sent, out, 0.0, kept_0, out_0, target, total, cohesion, prior)
                source = cell_of(cells, cells.source[c], t)
                kept_0, out_0 = n[source, KEPT] - member * received, float(n[source, OUT])
                saving += _joining(received, 0.0, into, kept_0, out_0, in_0, total, cohesion, prior)
            saving *= fit.evidence
            if chain.evident[row]:
                afresh = math.log(fit.present[t] / (n[row, SIZE] - member + 0.5)) - 1
                saving += fit.extra * (saving - afresh / fit.memory)
            elif n[row, SIZE] == member:  # alone there, which is a loss
                saving *= 1 + fit.extra
            if row == len(n) - 1:  # the community would have to live longer
                born = cells.born[c]
                end = born + cells.start[c + 1] - cells.start[c]
                saving -= chain.crowding[max(t + 1, end)] - chain.crowding[end]
                saving -= chain.crowding[born] - chain.crowding[min(t, born)]
            at, drawing = (a - low) * count + j, chain.popularity[row]
            if drew and member:
                drawing = math.log(n[row, DRAWS])
            work.having[at], work.drawing[at] = saving, drawing - chain.choice[t]


@inner_kernel
def _viterbi(
    times: np.ndarray, count: int, odds: np.ndarray, work: _Work, path: np.ndarray
) -> None:
    best, came = work.having, work.came  # each pair's row becomes the best score up to it
    for j in range(count):
        best[j] += work.drawing[j]
    for a in range(1, len(times) + 1):
        row, top, second = (a - 1) * count, 0, -1
        for j in range(1, count):
            if best[row + j] > best[row + top]:
                top, second = j, top
            elif second < 0 or best[row + j] > best[row + second]:
                second = j
        for j in range(count if a < len(times) else 0):
            other, at = second if j == top else top, row + count + j
            changing = best[row + other] + odds[times[a]] + work.drawing[at]
            came[at] = j if best[row + j] >= changing else other
            best[at] += max(best[row + j], changing)
    for a in range(len(times) - 1, -1, -1):
        path[a] = work.chosen[top]
        top = came[a * count + top]


@inner_kernel
def _propose(
    vertices: np.ndarray,
    edges: Edges,
    paths: _Paths,
    cells: Cells,
    fit: Fit,
    chain: _Chain,
    most: int,
    work: _Work,
    proposed: np.ndarray,
) -> None:
    """Write the best paths of these vertices into ``proposed``; strike out those that stay."""
    for at in range(len(vertices)):
        low, high, moved = paths.first[vertices[at]], paths.first[vertices[at] + 1], False
        count = _choose(low, high, edges, paths, cells, most, work)
        if count > 1:
            _weigh(low, high, count, edges, paths, cells, fit, chain, work)
            _viterbi(paths.snapshot[low:high], count, chain.odds, work, proposed[low:high])
            for a in range(low, high):
                moved |= proposed[a] != paths.labels[a]
        if not moved:
            vertices[at] = -1


@inner_kernel
def _commit(
    movers: np.ndarray, edges: Edges, paths: _Paths, proposed: np.ndarray, stale: np.ndarray
) -> None:
    for v in movers:
        for a in range(paths.first[v], paths.first[v + 1]):
            if proposed[a] != paths.labels[a]:
                paths.labels[a], stale[a] = proposed[a], True
                for e in range(np.uint64(edges.indptr[a]), np.uint64(edges.indptr[a + 1])):
                    stale[np.uint64(edges.neighbours[e])] = True


@kernel
def draw_batches(
    first: np.ndarray, due: np.ndarray, key: np.uint64, offset: int, count: float
) -> np.ndarray:
    """A batch for each vertex, by a hash of its number; -1 if none of its pairs is due."""
    batch = np.full(len(first) - 1, -1, np.int32)
    for v in range(len(batch)):
        for a in range(first[v], first[v + 1]):
            if due[a]:
                batch[v] = int(uniform(key, offset + v) * count)
                break
    return batch


@kernel
def _widest(first: np.ndarray, labels: np.ndarray, k: int, more: int) -> int:
    widest = 0
    for v in range(len(first) - 1):
        stays = 1
        for a in range(first[v] + 1, first[v + 1]):
            stays += labels[a] != labels[a - 1]
        widest = max(widest, (first[v + 1] - first[v]) * (min(stays + more, k) + 1))
    return widest


def _room(model: Model, partition: Partition) -> tuple[int, int]:
    """The largest table that a local path needs, and the most entries that one has."""
    record = model.record
    return _widest(
        record.first, partition.labels, partition.k, model.parameters.candidates
    ), record.longest


def _arguments(
    model: Model, partition: Partition, labels: np.ndarray
) -> tuple[Edges, _Paths, Cells, Fit, _Chain, int]:
    record, cells, fit = model.record, partition.cells, partition.score.fit
    change = (cells.changes + fit.change_prior * fit.change) / (fit.returns + fit.change_prior)
    crowding = np.concatenate([[0], np.cumsum(np.log1p(fit.draws / np.maximum(fit.alive, 1)))])
    path = record.first, record.snapshot, *record.degrees
    paths = _Paths(*path, labels, partition.labels, partition.kept)
    draws = np.log1p(cells.counts[:, DRAWS]), np.log(np.maximum(fit.draws + fit.alive, 1))
    chain = _Chain(np.log(change / (1 - change)), *draws, crowding, partition.score.evident)
    return record.edges, paths, cells, fit, chain, model.parameters.candidates


def sweep(
    model: Model, partition: Partition, due: np.ndarray, key: np.uint64, share: float = 1.0
) -> tuple[Partition, np.ndarray]:
    """Let a share of the vertices with a ``due`` pair move. Collective.

    Returns the new partition, and the pairs that moved or have a neighbour that did.
    """
    record, count = model.record, model.parameters.sweeps
    labels, proposed = partition.labels.copy(), np.empty(record.size, np.int32)
    stale, arguments = np.zeros(len(labels), bool), _arguments(model, partition, labels)
    batches = draw_batches(record.first, due, key, record.vertices.start, count / share)

    room = _room(model, partition)

    def propose(work: tuple[int, slice]) -> np.ndarray:
        batch, some = work
        vertices = np.flatnonzero(batches[some] == batch) + some.start
        _propose(vertices, *arguments, _Work.new(partition.k, *room), proposed)
        return vertices[vertices >= 0]

    for batch in range(count):
        found = in_threads(propose, [(batch, some) for some in record.vertex_shares])
        in_threads(lambda movers: _commit(movers, *arguments[:2], proposed, stale), found)
        record.halo.refresh(labels)
    stale = record.halo.any(stale)
    if not record.team.max(bool(stale.any())):
        return partition, stale
    partner = partition.cells.partner
    return model.partition(labels, partner, kept=partition.kept, stale=stale), stale


@inner_kernel
def _posterior(
    begin: int,
    end: int,
    edges: Edges,
    paths: _Paths,
    cells: Cells,
    fit: Fit,
    chain: _Chain,
    most: int,
    work: _Work,
    ahead: np.ndarray,
    behind: np.ndarray,
    found: np.ndarray,
) -> None:
    fits, draws, odds = work.having, work.drawing, chain.odds
    stray = fit.evidence * (1 + fit.extra) * math.log(1 - fit.cohesion)
    for v in range(begin, end):
        low, high = paths.first[v], paths.first[v + 1]
        if low == high:
            continue
        count = _choose(low, high, edges, paths, cells, most, work)
        _weigh(low, high, count, edges, paths, cells, fit, chain, work)
        more = 1.0 if count < len(cells.born) else 0.0
        # One more state stands for all other labels, which no edge of the vertex favours. Its
        # fit is the unit, and what the others leave of the draws and of the forward sums is its.
        for a in range(low, high):
            row, left, total = (a - low) * count, more, 0.0
            rest, chance = stray * (paths.out[a] + paths.into[a]), math.exp(odds[paths.snapshot[a]])
            for at in range(row, row + count):
                fits[at] = math.exp(min(max(fits[at] - rest, -300.0), 300.0))
                draws[at] = math.exp(draws[at])
                before = ahead[at - count] if a > low else 0.0
                ahead[at] = fits[at] * (
                    before + (1 - before) * (chance if a > low else 1.0) * draws[at]
                )
                left, total = left - draws[at], total + ahead[at]
            other = found[a - 1] if a > low else 0.0
            other += (1 - other) * (chance if a > low else 1.0) * max(left, 0.0)
            for at in range(row, row + count):
                ahead[at] /= total + other
            found[a] = other / (total + other)
        behind[: count + 1] = 1.0
        for a in range(high - 1, low - 1, -1):
            row, own, total = (a - low) * count, 0.0, found[a] * behind[count]
            drawn, left = 0.0, more
            for j in range(count):
                total += ahead[row + j] * behind[j]
                own += ahead[row + j] * behind[j] * (work.chosen[j] == paths.labels[a])
                behind[j] *= fits[row + j]
                drawn, left = drawn + behind[j] * draws[row + j], left - draws[row + j]
            found[a], chance = own / total, math.exp(odds[paths.snapshot[a]])
            others, scale = behind[count] * max(left, 0.0), 0.0
            behind[count] += chance * drawn
            for j in range(count):
                behind[j] += chance * (max(drawn - behind[j] * draws[row + j], 0.0) + others)
                scale = max(scale, behind[j])
            scale = max(scale, behind[count])
            for j in range(count + 1):
                behind[j] /= scale


def posterior(model: Model, partition: Partition) -> np.ndarray:
    """The probability of each local pair's label, given all other vertices' labels."""
    found, k = np.ones(model.record.size, np.float32), partition.k
    arguments, room = _arguments(model, partition, partition.labels), _room(model, partition)

    def work(some: slice) -> None:
        scratch = _Work.new(k, *room), np.empty(room[0]), np.empty(k + 1)
        _posterior(some.start, some.stop, *arguments, *scratch, found)

    in_threads(work, model.record.vertex_shares)
    sure, unsure = found**_ECHO, np.maximum(1 - found, 0) ** _ECHO
    return sure / (sure + unsure)
