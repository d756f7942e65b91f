"""Moves of single vertices: each takes its best whole path, given everyone else's.

The labels along a path are a Markov chain, so Viterbi's recursion finds that path, and the
forward-backward recursion gives each label's posterior probability.
"""

import math

import numpy as np

from stgl_dist.core.jit import inner_kernel, kernel
from stgl_dist.core.seeding import uniform
from stgl_dist.methods.tracked.candidates import Chain, Paths, Work, choose, look_ahead, weigh
from stgl_dist.methods.tracked.cells import Cells
from stgl_dist.methods.tracked.model import Model, Partition
from stgl_dist.methods.tracked.record import Edges
from stgl_dist.methods.tracked.terms import Fit
from stgl_dist.parallel.threads import in_threads, row_shares

# Neighbours' labels were fitted to a vertex's own, and echo it. On block models, this share of the
# log-odds makes labels right about as often as they claim. It changes no label.
_ECHO = np.float32(0.7)
# The nats by which a label may seem to fall short, and still be weighed for a move or a posterior.
_NEAR, _POSSIBLE = 1.0, 5.0


@inner_kernel
def _viterbi(times: np.ndarray, count: int, odds: np.ndarray, work: Work, path: np.ndarray) -> None:
    best, came = work.having, work.came  # each pair's row becomes the best score up to it
    for j in range(count):
        best[j] += work.drawing[j]
    for a in range(1, len(times) + 1):
        row, top, second, most, next_most = (a - 1) * count, 0, 0, -np.inf, -np.inf
        for j in range(count):
            score = best[np.uint64(row + j)]
            second = top if score > most else j if score > next_most else second
            top = j if score > most else top
            most, next_most = max(most, score), max(next_most, min(most, score))
        for j in range(count if a < len(times) else 0):
            at, staying = np.uint64(row + count + j), best[np.uint64(row + j)]
            changing = (next_most if j == top else most) + odds[times[a]] + work.drawing[at]
            came[at] = j if staying >= changing else second if j == top else top
            best[at] += max(staying, changing)
    for a in range(len(times) - 1, -1, -1):
        path[a] = work.chosen[top]
        top = came[a * count + top]


@inner_kernel
def _propose(
    vertices: np.ndarray,
    edges: Edges,
    paths: Paths,
    cells: Cells,
    fit: Fit,
    chain: Chain,
    work: Work,
    moved: np.ndarray,
    names: np.ndarray,
    stale: np.ndarray,
) -> int:
    """List the pairs that these vertices' best paths rename, and mark their neighbours stale."""
    done = 0
    for at, v in enumerate(vertices):
        look_ahead(
            vertices[min(at + 1, len(vertices) - 1)],
            vertices[min(at + 3, len(vertices) - 1)],
            edges,
            paths,
        )
        low, high = paths.first[v], paths.first[v + 1]
        count = choose(low, high, 2, edges, paths, cells, chain, work)
        if count > 1:
            weigh(low, high, count, edges, paths, cells, fit, chain, work)
            path = names[done:]
            _viterbi(paths.snapshot[low:high], count, chain.odds, work, path)
            for a in range(low, high):
                if path[a - low] != paths.labels[a]:
                    moved[done], names[done], stale[a] = a, path[a - low], True
                    done += 1
                    for e in range(np.uint64(edges.indptr[a]), np.uint64(edges.indptr[a + 1])):
                        stale[np.uint64(edges.neighbours[e])] = True
    return done


@kernel
def _draw_batches(
    first: np.ndarray, due: np.ndarray, key: np.uint64, offset: int, count: float, batch: np.ndarray
) -> None:
    """A batch for each vertex, by a hash of its number; -1 if none of its pairs is due."""
    for v in range(len(batch)):
        waiting = False
        for a in range(np.uint64(first[v]), np.uint64(first[v + 1])):
            waiting |= due[a]
        batch[v] = int(uniform(key, offset + v) * count) if waiting else -1


@kernel
def _room(
    vertices: np.ndarray, first: np.ndarray, labels: np.ndarray, k: int, more: int
) -> tuple[int, int]:
    """The largest table that one of these paths needs, and the number of their pairs."""
    widest, pairs = 0, 0
    for v in vertices:
        length, stays = first[v + 1] - first[v], first[v + 1] - first[v]
        if length > 256:  # a short path's bound is small enough
            stays = 1
            for a in range(first[v] + 1, first[v + 1]):
                stays += labels[a] != labels[a - 1]
        widest, pairs = max(widest, length * (min(stays + more, k) + 1)), pairs + length
    return widest, pairs


def _arguments(
    model: Model, partition: Partition, labels: np.ndarray, margin: float
) -> tuple[Edges, Paths, Cells, Fit, Chain]:
    record = model.record
    paths = Paths(record.first, record.snapshot, *record.degrees, labels, partition.kept)
    return (
        record.edges,
        paths,
        partition.cells,
        partition.score.fit,
        Chain.of(model, partition, margin),
    )


def sweep(
    model: Model, partition: Partition, due: np.ndarray, key: np.uint64, share: float = 1.0
) -> tuple[Partition, np.ndarray]:
    """Let a share of the vertices with a ``due`` pair move. Collective.

    Returns the new partition, and the pairs that moved or have a neighbour that did.
    """
    record, count, first = model.record, model.parameters.sweeps, model.record.first
    labels, batches = partition.labels.copy(), np.empty(record.vertices.size, np.int32)
    stale, arguments = np.zeros(len(labels), bool), _arguments(model, partition, labels, _NEAR)
    in_threads(
        lambda s: _draw_batches(
            first[s.start :], due, key, record.vertices.start + s.start, count / share, batches[s]
        ),
        row_shares(first, 1),
    )

    def propose(vertices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        table, pairs = _room(vertices, first, labels, partition.k, model.parameters.candidates)
        moved, names = np.empty(pairs, np.int64), np.empty(pairs, np.int32)
        work = Work.new(partition.k, table, record.longest)
        done = _propose(vertices, *arguments, work, moved, names, stale)
        return moved[:done], names[:done]

    all_moved = []
    for batch in range(count):
        vertices = np.flatnonzero(batches == batch)
        work = np.append(0, np.cumsum(first[vertices + 1] - first[vertices]))
        found = in_threads(propose, [vertices[some] for some in row_shares(work, 50)])
        moved, names = (np.concatenate(each) for each in zip(*found, strict=True))
        labels[moved] = names
        record.halo.update(labels, moved)
        all_moved.append(moved)
    moved = np.sort(np.concatenate(all_moved))
    if not record.comm.sum(len(moved)):
        return partition, stale[: record.size]
    return model.moved(partition, labels, moved), record.halo.any(stale)


@inner_kernel
def _posterior(
    begin: int,
    end: int,
    edges: Edges,
    paths: Paths,
    cells: Cells,
    fit: Fit,
    chain: Chain,
    work: Work,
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
        look_ahead(min(v + 1, end - 1), min(v + 3, end - 1), edges, paths)
        count = choose(low, high, 1, edges, paths, cells, chain, work)
        weigh(low, high, count, edges, paths, cells, fit, chain, work)
        more = 1.0 if count < len(cells.born) else 0.0
        # One more state stands for all other labels, which no edge of the vertex favours. Its
        # fit is the unit, and what the others leave of the draws and of the forward sums is its.
        for a in range(low, high):
            row, left, total = (a - low) * count, more, 0.0
            rest, p_change = (
                stray * (paths.out[a] + paths.into[a]),
                math.exp(odds[paths.snapshot[a]]),
            )
            for at in range(row, row + count):
                fits[at] = math.exp(min(max(fits[at] - rest, -300.0), 300.0))
                draws[at] = math.exp(draws[at])
                before = ahead[at - count] if a > low else 0.0
                ahead[at] = fits[at] * (
                    before + (1 - before) * (p_change if a > low else 1.0) * draws[at]
                )
                left, total = left - draws[at], total + ahead[at]
            other = found[a - 1] if a > low else 0.0
            other += (1 - other) * (p_change if a > low else 1.0) * max(left, 0.0)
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
            found[a], p_change = own / total, math.exp(odds[paths.snapshot[a]])
            others, scale = behind[count] * max(left, 0.0), 0.0
            behind[count] += p_change * drawn
            for j in range(count):
                behind[j] += p_change * (max(drawn - behind[j] * draws[row + j], 0.0) + others)
                scale = max(scale, behind[j])
            scale = max(scale, behind[count])
            for j in range(count + 1):
                behind[j] /= scale


def posterior(model: Model, partition: Partition) -> np.ndarray:
    """The probability of each local pair's label, given all other vertices' labels."""
    found, k = np.ones(model.record.size, np.float32), partition.k
    record, arguments = model.record, _arguments(model, partition, partition.labels, _POSSIBLE)

    def work(some: slice) -> None:
        vertices = np.arange(some.start, some.stop)
        table, _ = _room(vertices, record.first, partition.labels, k, model.parameters.candidates)
        scratch = Work.new(k, table, record.longest), np.empty(table), np.empty(k + 1)
        _posterior(some.start, some.stop, *arguments, *scratch, found)
        own = found[record.first[some.start] : record.first[some.stop]]
        sure, unsure = own**_ECHO, np.maximum(1 - own, 0) ** _ECHO
        own[:] = sure / (sure + unsure)

    in_threads(work, record.vertex_shares)
    return found
