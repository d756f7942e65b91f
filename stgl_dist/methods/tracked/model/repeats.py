"""How much edges repeat one another, measured with no labels.

An edge is less than one observation if it lasts from one snapshot to the next, or if it is one of
the ten that a single meeting of five leaves. Both are measured on a sample of short random walks.
The ends of a walk of 2, 3 or 5 steps are alike only through their communities, and so show what
communities alone would give the two ends of an edge. docs/tracked.md has the formulas.
"""

from typing import NamedTuple

import numpy as np

from stgl_dist.core.arrays import index_type
from stgl_dist.core.jit import helper, inner_kernel
from stgl_dist.core.seeding import stream, uniform, uniforms
from stgl_dist.methods.tracked.graph.record import UNIT, Edges, Record, find_pairs
from stgl_dist.methods.tracked.parameters import Parameters
from stgl_dist.parallel.layout import Layout
from stgl_dist.parallel.threads import in_threads, shares

_STEPS = (1, 2, 3, 5)
_NOW, _NEXT, _EVER = range(3)  # the walk's own snapshot, an adjacent one, and all others
_TRIES = 8  # entries of a row among which a step picks by weight, so that hubs cost no more
_ONE = 2.0**24  # sums are in fixed point, and so the same on any number of ranks


class Repeats(NamedTuple):
    """A weight of ``dispersion`` in each of ``memory`` snapshots makes one observation."""

    dispersion: float = 1.0
    memory: float = 1.0


@helper
def _global(b: int, size: int, start: int, ghosts: np.ndarray) -> int:
    return start + b if b < size else ghosts[b - size]


@inner_kernel
def _step(
    edges: Edges,
    start: int,
    ghosts: np.ndarray,
    backwards: bool,
    key: np.uint64,
    pairs: np.ndarray,
    came_from: np.ndarray,
    walks: np.ndarray,
    found: np.ndarray,
) -> None:
    """Write a random neighbour of each local pair but the one that it came from; all are global."""
    for at, a in enumerate(pairs):
        low, high = edges.indptr[a], edges.middle[a]
        if backwards:
            low, high = high, edges.indptr[a + 1]
        total = 0
        for attempt in range(_TRIES if high > low else 0):
            draw = 2 * (walks[at] * _TRIES + attempt)
            e = low + int(uniform(key, draw) * (high - low))
            b = _global(edges.neighbours[e], len(edges.middle), start, ghosts)
            if b != came_from[at] and edges.weights[e] > 0:
                total += edges.weights[e]
                if uniform(key, draw + 1) * total < edges.weights[e]:
                    found[at] = b


@inner_kernel
def _weights(
    edges: Edges,
    start: int,
    ghosts: np.ndarray,
    sources: np.ndarray,
    targets: np.ndarray,
    found: np.ndarray,
) -> None:
    """Write the positive weight from each local pair to a global one.

    Rows must ascend in global numbers, as they do until the record is renumbered.
    """
    for at, a in enumerate(sources):
        low, high = edges.indptr[a], edges.middle[a] * (targets[at] >= 0)
        while low < high:
            middle = (low + high) // 2
            b = _global(edges.neighbours[middle], len(edges.middle), start, ghosts)
            if b == targets[at]:
                found[at] = max(edges.weights[middle], 0) / UNIT
            low, high = (middle + 1, high) if b < targets[at] else (low, middle)


class _Walks:
    """Walks that begin along evenly spread edges, from snapshot ``since`` on. Collective.

    ``sources``, shape (3, walks), has the local pair at which each begins, that vertex's adjacent
    pair, and one of its other pairs at random. ``counts`` says how many each stands for.
    """

    def __init__(self, record: Record, most: int, since: int) -> None:
        self.record = record
        local = np.arange(record.vertices.size, dtype=index_type(record.vertices.size))
        self._vertices = np.repeat(local, np.diff(record.first))
        edges = record.edges
        entries = Layout.of_sizes(record.comm, len(edges.weights))
        walks = np.arange(min(most, _TRIES * entries.n))
        at = ((walks + uniforms(stream(0, 31), walks)) * (entries.n / len(walks))).astype(np.int64)
        mine = (at >= entries.start) & (at < entries.stop)
        walks, at = walks[mine], at[mine] - entries.start
        pair = np.searchsorted(edges.indptr, at, side="right") - 1
        wanted = (at < edges.middle[pair]) & (edges.weights[at] > 0)
        wanted &= record.snapshot[pair] >= since
        self.walks, at, pair = walks[wanted], at[wanted], pair[wanted]
        self.weight = edges.weights[at] / UNIT

        vertex = self._vertex(pair)
        low, high = record.first[vertex], record.first[vertex + 1]
        low = low + (record.snapshot[low] < since)
        others = high - low - 1
        adjacent = np.where(pair + 1 < high, pair + 1, np.maximum(pair - 1, low))
        other = low + (uniforms(stream(0, 32), self.walks) * others).astype(np.int64)
        other = np.minimum(other + (other >= pair), high - 1)
        self.sources = np.array([pair, adjacent, other])
        self.counts = np.array([np.ones(len(pair)), others > 0, others])

        end = edges.neighbours[at].astype(np.int64)
        foreign = end >= record.size
        end[foreign] = record.halo.ghosts[end[foreign] - record.size] - record.pairs.start
        self.path = [pair + record.pairs.start, end + record.pairs.start]
        for step in range(2, _STEPS[-1] + 1):
            self._extend(step)

    def _vertex(self, pairs: np.ndarray) -> np.ndarray:
        return self._vertices[pairs].astype(np.int64)

    def _extend(self, step: int) -> None:
        """In a directed graph the steps go forwards and backwards in turn."""
        record = self.record
        backwards = record.edges.directed and step % 2 == 0
        fixed = record.edges, record.pairs.start, record.halo.ghosts, backwards, stream(0, 33, step)
        before, here = self.path[-2:]
        going = here >= 0

        def step_from(pairs: np.ndarray, came_from: np.ndarray, walks: np.ndarray) -> np.ndarray:
            reached = np.full(len(pairs), -1)
            in_threads(
                lambda s: _step(*fixed, pairs[s], came_from[s], walks[s], reached[s]),
                shares(len(pairs), 100 * len(pairs)),
            )
            return reached

        found = np.full(len(here), -1)
        found[going] = record.pairs.ask(step_from, here[going], before[going], self.walks[going])
        self.path.append(found)

    def sums(self, steps: int) -> np.ndarray:
        """The mean weight between the walks' two ends, and its mean by chance; shape (2, 3).

        The columns are for the walk's own snapshot, an adjacent one, and the sum of all others.
        """
        record = self.record
        valid = (self.path[steps] >= 0) & (self.path[steps] != self.path[0])
        sources, counts = self.sources[:, valid].ravel(), self.counts[:, valid]
        times = record.snapshot[sources]

        def pair_at(vertices: np.ndarray, times: np.ndarray) -> np.ndarray:
            found = find_pairs(record, vertices, times)
            return np.where(found < 0, -1, found + record.pairs.start)

        ends = record.pairs.ask(
            lambda pairs: self._vertex(pairs) + record.vertices.start, self.path[steps][valid]
        )
        targets = record.vertices.ask(pair_at, np.tile(ends, 3), times)
        into = np.zeros(len(targets))
        into[targets >= 0] = record.pairs.ask(record.degrees[1].take, targets[targets >= 0])
        seen = np.zeros(len(targets))
        _weights(record.edges, record.pairs.start, record.halo.ghosts, sources, targets, seen)
        chance = record.degrees[0][sources] * into / (UNIT * np.maximum(record.totals[times], 1))
        terms = np.reshape([seen, chance], (2, 3, -1)) * counts
        # Two hubs meet so often that a few such dyads would otherwise decide the means.
        share = self.weight[valid] / (1 + terms[1, _NOW] * (1 + counts[_EVER]))
        return self._total(terms * share) / max(self._total(share), 1 / _ONE)

    def _total(self, terms: np.ndarray) -> np.ndarray:
        return self.record.comm.sum(np.rint(terms * _ONE).astype(np.int64).sum(axis=-1)) / _ONE

    def onward(self) -> float:
        """The typical weight of the other edges at an edge's far end: a geometric mean."""
        into = self.record.pairs.ask(self.record.degrees[1].take, self.path[1]) / UNIT
        logs = self._total(self.weight * np.log1p(np.maximum(into - self.weight, 0)))
        return float(np.expm1(logs / max(self._total(self.weight), 1 / _ONE)))


def _one_step_back(near: np.ndarray, far: np.ndarray, steps: int) -> np.ndarray:
    """Continue a geometric decay backwards. A step is taken to lose at most half."""
    return near * np.clip(near / np.maximum(far, 1e-9), 1, 2**steps)


def measure(record: Record, parameters: Parameters, since: int = 0) -> Repeats:
    """The repeats among the edges from snapshot ``since`` on, which is 0 or 1. Collective."""
    walks = _Walks(record, parameters.walks, since)
    seen, chance = np.stack(
        in_threads(walks.sums, _STEPS) if record.comm.size == 1 else [*map(walks.sums, _STEPS)],
        axis=1,
    )
    _, two, three, five = np.maximum(seen / np.maximum(chance, 1e-12) - 1, 0)
    # Groups that point at each other, and two-sided graphs, show only after odd numbers of steps.
    affinity = 1 + np.maximum(_one_step_back(two, three, 1), _one_step_back(three, five, 2))
    # Only what carries over to the adjacent snapshot is put down to communities.
    once = seen[0, _NOW] - affinity[_NEXT] * chance[0, _NOW]
    fresh = seen[0, _NOW] - seen[0, _NEXT]
    once = max(once, fresh, seen[0, _NOW] / parameters.most_evidence, 1 / UNIT)
    again = max(seen[0, _EVER] - affinity[_EVER] * chance[0, _EVER], 0)
    closed = np.maximum(seen[1] - chance[1], 0)
    triangles = closed * walks.onward() / max(seen[0, _NOW], 1 / UNIT) ** 2
    fleeting = max(triangles[_NOW] - triangles[_NEXT], 0) if chance[1, _NEXT] else 0.0
    if not record.similarities:  # whose triangles all share the errors of one sample
        fleeting /= 1 + triangles[_NEXT]
    # One rank's numbers count, since processors may round a logarithm differently.
    return record.comm.broadcast(Repeats(float(once * (1 + fleeting)), float(1 + again / once)))
