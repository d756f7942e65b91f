"""The labels that a vertex weighs in a move: its own, and those that its neighbours hold most.

So a move costs time in the vertex's edges, whatever k is. Most vertices have no serious rival,
and are not weighed at all.
"""

import math
from typing import NamedTuple

import numpy as np

from stgl_dist.core.arrays import offsets_of
from stgl_dist.core.jit import helper, inner_kernel
from stgl_dist.linalg.simd import prefetch, successor
from stgl_dist.methods.tracked.graph.record import Edges
from stgl_dist.methods.tracked.model.moving import Choices
from stgl_dist.methods.tracked.model.score import Model, Partition
from stgl_dist.parallel.threads import in_threads, row_shares


class _Labelling(NamedTuple):
    first: np.ndarray  # each local vertex's first pair
    labels: np.ndarray
    kept: np.ndarray
    out: np.ndarray
    partner: np.ndarray
    source: np.ndarray
    is_plain: bool  # whether all communities are their own partners
    price: np.ndarray  # the weight that might pay for one change to each community


class _Tally(NamedTuple):
    """One thread's scratch. The first four have an entry for each community, and begin empty."""

    here: np.ndarray  # its weight at one pair
    overall: np.ndarray  # and at all those where it is a rival
    lead: np.ndarray  # twice that, less the weight of the pairs' own labels
    serious: np.ndarray  # whether it might pay
    seen: np.ndarray  # the labels around one pair
    rivals: np.ndarray  # those of the path


def prices(model: Model, partition: Partition) -> tuple[np.ndarray, np.ndarray]:
    """For each community, the weight that might pay for a change to it, and what pays for two.

    Each is the nats of changes, over those that a unit of weight to the community saves.
    """
    cells, fit = partition.cells, partition.score.fit
    _, draws, into = partition.score.sums

    def rarity(by_snapshot: np.ndarray, own: np.ndarray) -> np.ndarray:
        running = offsets_of(by_snapshot)
        return np.log((running[cells.ends] - running[cells.born] + 1) / (own + 1))

    cost = rarity(np.maximum(fit.draws + fit.alive, 1), draws + cells.ends - cells.born)
    cost -= math.log(fit.change)
    inside = rarity(fit.totals, into)
    per_weight = fit.evidence / fit.pace * (1 if model.record.edges.directed else 2)
    # These are estimates, so a label that seems to fall short is weighed if there is time.
    hopeful = np.maximum(cost - 1 - model.effort, 0) / (inside - math.log(1 - fit.cohesion))
    wary = 2 * cost.max() / np.maximum(inside + math.log(fit.cohesion), 1e-9)
    return hopeful / per_weight * partition.plain, wary / per_weight


@helper
def _rivals(low: int, high: int, edges: Edges, now: _Labelling, tally: _Tally) -> int:
    """List the other labels near the path ``low:high``, and return their number.

    A rival must somewhere have half the weight of the pair's own label. To be serious, it must also
    pay for a change on each side on which it could not simply take over the rest of the stay.
    """
    indptr, middle, neighbours, weights, directed = edges
    here, overall, lead, serious, seen, rivals = tally
    count = before = after = 0
    end = low
    for a in range(low, high):
        own = now.labels[a]
        if a == end:  # a stay begins; ``before`` and ``after`` have what it keeps around pair a
            before = after = 0
            while end < high and now.labels[end] == own:
                after += now.kept[end]
                end += 1
        after -= now.kept[a]
        if directed | (3 * now.kept[a] <= 2 * now.out[a]):
            for b in neighbours[indptr[a] : indptr[min(a + 2, high)]]:  # so that the misses overlap
                prefetch(now.labels, b)
            n_seen = np.uint64(0)
            e = np.uint64(indptr[a])
            while e < np.uint64(indptr[a + 1]):
                c = np.uint64(now.labels[np.uint64(neighbours[e])])
                if not now.is_plain:
                    c = np.uint64(now.partner[c] if e >= np.uint64(middle[a]) else now.source[c])
                seen[n_seen] = c
                n_seen += np.uint64((here[c] == 0) & (weights[e] > 0))
                here[c] += max(weights[e], 0)
                e = successor(e)
            needed = here[own]
            for at in range(n_seen):
                c = np.uint64(seen[at])
                weight = here[c]
                here[c] = 0
                if (2 * weight >= needed) & (seen[at] != own):
                    rivals[count] = c
                    count += overall[c] == 0
                    overall[c] += weight
                    lead[c] += 2 * weight - needed
                    spare = 2 * overall[c] - needed
                    changes = (spare < before) + (spare < after)
                    serious[c] |= lead[c] >= 2 * changes * now.price[c]
        before += now.kept[a]
    return count


@inner_kernel
def _choose(
    vertices: np.ndarray,
    edges: Edges,
    now: _Labelling,
    most: int,
    tally: _Tally,
    widths: np.ndarray,
    chosen: np.ndarray,
) -> None:
    """Write each vertex's labels to ``chosen``, and their number; none if it has only one."""
    taken, overall, lead, serious, _, rivals = tally
    done = 0
    for at, v in enumerate(vertices):
        low, high = now.first[v], now.first[v + 1]
        n_rivals = _rivals(low, high, edges, now, tally)
        first = done
        for a in range(low, high):
            own = now.labels[a]
            if not taken[own]:
                chosen[done] = own
                taken[own] = 1
                serious[own] = 0
                done += 1
        for j in range(first, done):
            taken[chosen[j]] = 0
        left = 0
        for j in range(n_rivals):
            c = rivals[j]
            rivals[left] = c
            left += serious[c]
            overall[c] *= serious[c]
            lead[c] = serious[c] = 0
        for _ in range(min(most, left)):
            best = rivals[0]
            for j in range(1, left):
                best = rivals[j] if overall[rivals[j]] > overall[best] else best
            chosen[done] = best
            overall[best] = 0
            done += 1
        for j in range(left):
            overall[rivals[j]] = 0
        done = done if done > first + 1 else first
        widths[at] = done - first


def choices(model: Model, partition: Partition, vertices: np.ndarray, price: np.ndarray) -> Choices:
    """The labels that these local vertices weigh; those that have no choice are left out."""
    record, cells, most = model.record, partition.cells, model.parameters.candidates
    labelling = record.first, partition.labels, partition.kept, record.degrees[0]
    kin = cells.partner, cells.source, bool(partition.plain.all())
    now = _Labelling(*labelling, *kin, price)
    room = offsets_of(record.first[vertices + 1] - record.first[vertices] + most)
    widths = np.empty(len(vertices), np.int64)

    def choose(some: slice) -> np.ndarray:
        chosen = np.empty(room[some.stop] - room[some.start], np.int32)
        tally = _Tally(*np.zeros((6, partition.k + 1), np.int64))
        _choose(vertices[some], record.edges, now, most, tally, widths[some], chosen)
        return chosen[: widths[some].sum()]

    chosen = np.concatenate(in_threads(choose, row_shares(room, 30)))
    at = np.flatnonzero(widths)
    low, high = record.first[vertices[at]], record.first[vertices[at] + 1]
    return Choices(low, high, offsets_of(widths)[at], widths[at], chosen)
