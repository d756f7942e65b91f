"""Sums over a snapshot's edges, which are read a part at a time."""

from collections.abc import Iterator

import numpy as np

from stgl_dist.core.snapshots import Snapshots
from stgl_dist.results.contents import Contents
from stgl_dist.results.timeline import members


def entries(graph: Snapshots, t: int) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Sources, targets and weights in snapshot t. An undirected edge comes both ways."""
    start = 0
    for piece in graph._pieces(t, 0, graph.n_vertices):
        stop = start + piece.shape[0]
        sources = np.repeat(np.arange(start, stop), np.diff(piece.indptr))
        yield sources, piece.indices, piece.data.astype(np.float64)
        start = stop


def strengths(result: Contents, graph: Snapshots, main: np.ndarray) -> np.ndarray:
    """Each vertex's weight to the members of community ``main``, and to all others; shape (2, n).

    Members are those of the edge's snapshot. Directed edges count at both ends.
    """
    n = graph.n_vertices
    sums = np.zeros(2 * n)
    for t in range(len(graph)):
        labels = members(result, t)
        for sources, targets, weights in entries(graph, t):
            for own, other in [(sources, targets), (targets, sources)][: 1 + graph.directed]:
                outside = (labels[other] != main[own]) | (main[own] < 0)
                np.add.at(sums, outside * np.int64(n) + own, weights)
    return sums.reshape(2, n)
