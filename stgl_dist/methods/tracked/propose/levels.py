"""Coarser levels: Louvain's method groups the communities by the edges between them.

Each of its passes proposes families. The children then move between those, and the proposal that
shortens the description most is the next level. Nothing here depends on the search's seed.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from stgl_dist.methods.tracked.graph.contraction import Rows
from stgl_dist.methods.tracked.model.families import family_gains
from stgl_dist.methods.tracked.model.links import (
    EDGES,
    Links,
    find_links,
    pooled,
    renamed,
    without_gaps,
)
from stgl_dist.methods.tracked.model.neighbours import closest
from stgl_dist.methods.tracked.model.score import Model, Partition
from stgl_dist.methods.tracked.propose.louvain import Effort, coarser, local_moves
from stgl_dist.methods.tracked.propose.subgraphs import Level
from stgl_dist.parallel.communicator import Communicator
from stgl_dist.parallel.halo import Halo
from stgl_dist.parallel.layout import Layout

_NEIGHBOURS = 16  # of each community; its weaker links are mostly chance


def _strongest_links(links: Links, size: np.ndarray) -> np.ndarray:
    """Rows of two communities and the weight between them, over all time; on rank 0. Collective."""
    layout = links.communities
    rows = np.flatnonzero(size[layout.start : layout.stop])
    near = closest(links, rows, size, _NEIGHBOURS)
    at, place = np.nonzero(near.names[:, EDGES] >= 0)
    columns = layout.start + rows[at], near.names[at, EDGES, place], near.weights[at, EDGES, place]
    return layout.comm.route(np.zeros(len(at), np.int64), np.column_stack(columns))[0]


def _graph(table: np.ndarray, k: int) -> Level:
    """A link counts for both its ends if either has it."""
    weights = sp.csr_array((table[:, 2], table[:, :2].T.astype(np.int32)), (k, k))
    weights = weights.maximum(weights.T)
    scale = max(weights.max() / 2**30, 1)
    arrays = weights.indices.astype(np.int32), np.ceil(weights.data / scale).astype(np.int32)
    rows, nodes = Rows(weights.indptr.astype(np.int64), *arrays), Layout.even(Communicator(), k)
    return Level(nodes, rows, Halo(nodes, np.arange(0)), np.zeros(k, np.int64), np.arange(k))


def _proposals(model: Model, graph: Level) -> Iterator[np.ndarray]:
    """Ever coarser families for all nodes of a graph that one process holds."""
    k, total = graph.nodes.n, graph.rows.weights.sum(dtype=np.int64)
    effort = Effort(2 * model.parameters.sweeps, model.parameters.batches, 0.0)
    settings = np.array([1 / max(total, 1)]), np.inf, effort, 0
    level = replace(graph, rows=graph.rows._replace(columns=graph.rows.columns.copy()))
    node = np.arange(k)  # of each of the graph's nodes in the current level, or -1
    while total:
        before = level.nodes.n
        level, coarse = coarser(level, local_moves(level, *settings)[0])
        if not 1 < level.nodes.n < before:
            return
        node = np.append(coarse, -1)[node]
        part = local_moves(graph, *settings, start=node.clip(0))[0]
        yield without_gaps(np.where(part < 0, k + np.arange(k), part))


def next_level(
    model: Model, partition: Partition, names: np.ndarray | None = None
) -> tuple[np.ndarray, float]:
    """Each community's ancestor at the level above ``names``, and the nats saved. Collective."""
    comm = model.record.comm
    names = np.arange(partition.k) if names is None else names
    best, k = (names, 0.0), int(names.max()) + 1
    if k < 3:
        return best
    links = between = find_links(model, partition)
    cells = partition.cells
    if k < partition.k:
        cells = pooled(model, cells, links, names)
        between = renamed(links, names, np.ones(k, bool))
    # Communities that point at others stay alone.
    size = np.bincount(names, partition.sizes).astype(np.int64) * cells.plain
    table = _strongest_links(between, size)
    for parent in comm.on_root(lambda: list(_proposals(model, _graph(table, k)))):
        families = pooled(model, partition.cells, links, parent[names])
        gains = family_gains(comm, cells, families, parent, partition.score.fit)
        if (saving := math.fsum(gains)) > best[1]:
            alone = len(gains) + np.arange(k)
            best = without_gaps(np.where(gains[parent] > 0, parent, alone))[names], saving
    return best


def all_levels(model: Model, partition: Partition) -> tuple[list[np.ndarray], float]:
    """The levels above a partition, finest first, and its length with them. Collective."""
    levels: list[np.ndarray] = []
    length = partition.length
    while True:
        names, saving = next_level(model, partition, levels[-1] if levels else None)
        if not saving:
            return levels, float(length)
        levels.append(names)
        length -= saving
