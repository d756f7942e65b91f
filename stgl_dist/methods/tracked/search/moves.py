"""Moves of single vertices: each takes its best whole path, given everyone else's.

The labels along a path are a Markov chain, so Viterbi's recursion finds that path.
"""

import numpy as np

from stgl_dist.core.arrays import offsets_of
from stgl_dist.core.jit import inner_kernel
from stgl_dist.core.seeding import uniforms
from stgl_dist.methods.tracked.graph.record import Edges
from stgl_dist.methods.tracked.model.moving import Choices, Savings, Weigher
from stgl_dist.methods.tracked.model.score import Model, Partition
from stgl_dist.methods.tracked.search.candidates import choices, prices
from stgl_dist.parallel.threads import in_threads, pieces

_AT_ONCE = 1 << 14  # entries of the tables, which then stay in the cache


@inner_kernel
def _viterbi(
    paths: Choices,
    savings: Savings,
    labels: np.ndarray,
    came: np.ndarray,
    moved: np.ndarray,
    names: np.ndarray,
) -> int:
    """List the pairs whose label is another on their best path, with that label; return how many.

    Each entry of ``having`` becomes the best saving up to it, and ``came`` its label before.
    """
    best, drawing, leaving = savings
    first = done = 0
    for p in range(len(paths.low)):
        width = paths.widths[p]
        last = first + (paths.high[p] - paths.low[p] - 1) * width
        for j in range(width):
            best[first + j] += drawing[first + j]
        for row in range(first, last, width):
            # The two best labels to come from, since a change cannot come from its own label.
            top = second = 0
            most = next_most = -np.inf
            for j in range(width):
                score = best[np.uint64(row + j)] + leaving[np.uint64(row + j)]
                second = top if score > most else j if score > next_most else second
                top = j if score > most else top
                next_most = max(next_most, min(most, score))
                most = max(most, score)
            for j in range(width):
                at = np.uint64(row + width + j)
                staying = best[np.uint64(row + j)]
                changing = (next_most if j == top else most) + drawing[at]
                came[at] = j if staying >= changing else second if j == top else top
                best[at] += max(staying, changing)
        top = 0
        for j in range(width):
            top = j if best[last + j] > best[last + top] else top
        for a in range(paths.high[p] - 1, paths.low[p] - 1, -1):
            moved[done] = a
            names[done] = paths.labels[paths.start[p] + top]
            done += names[done] != labels[a]
            top = came[first + (a - paths.low[p]) * width + top]
        first = last + width
    return done


@inner_kernel
def _flag_neighbours(edges: Edges, pairs: np.ndarray, flags: np.ndarray) -> None:
    for a in pairs:
        for e in range(np.uint64(edges.indptr[a]), np.uint64(edges.indptr[a + 1])):
            flags[np.uint64(edges.neighbours[e])] = True


def _best_paths(weigher: Weigher, paths: Choices) -> tuple[np.ndarray, np.ndarray]:
    """The pairs that move, and their new labels."""
    savings = weigher(paths)
    size = len(savings.having)
    moved, names = np.empty(size, np.int64), np.empty(size, np.int32)
    done = _viterbi(paths, savings, weigher.labels, np.empty(size, np.int32), moved, names)
    return moved[:done].copy(), names[:done].copy()


def sweep(
    model: Model, partition: Partition, due: np.ndarray, key: np.uint64, share: float = 1.0
) -> tuple[Partition, np.ndarray]:
    """Let a share of the vertices with a ``due`` pair move. Collective.

    They go in batches, chosen by a hash, and see the moves of the earlier ones. Returns the new
    partition, and the pairs that have a neighbour that moved.
    """
    record, count = model.record, model.parameters.batches
    vertices = record.active_vertices
    if not due.all():
        vertices = np.searchsorted(record.first, np.flatnonzero(due), side="right") - 1
        vertices = vertices[np.diff(vertices, prepend=-1) > 0]
    if share < 1:
        vertices = vertices[uniforms(key, record.pairs.start + record.first[vertices]) < share]
    price, firm = prices(model, partition)
    movers = choices(model, partition, vertices, price)
    batches = (uniforms(key, record.pairs.start + movers.low) * (count / share)).astype(np.int8)
    labels = partition.labels.copy()
    weigher = Weigher(model, partition, movers, labels, firm)

    all_moved = []
    for batch in range(count):
        paths = movers.only(np.flatnonzero(batches == batch))
        parts = [paths.only(some) for some in pieces(offsets_of(paths.entries), _AT_ONCE)]
        found = in_threads(lambda part: _best_paths(weigher, part), parts)
        moved, names = map(np.concatenate, zip(*found, strict=True))
        labels[moved] = names
        record.halo.update(labels, moved)
        all_moved.append(moved)
    moved, stale = np.concatenate(all_moved), np.zeros(len(labels), bool)
    _flag_neighbours(record.edges, moved, stale)
    return model.moved(partition, labels, moved), record.halo.any(stale)
