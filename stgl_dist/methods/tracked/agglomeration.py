"""Cuts by agglomeration: Louvain's method inside every community at once.

A node is one vertex's stay in one community during one window of time. Each community and window
has its own null model. The parts are only proposals, which the description length then judges.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from stgl_dist.jit import kernel
from stgl_dist.methods.tracked.contraction import Rows, contract, slot_of, stacked, table_mask
from stgl_dist.methods.tracked.model import Model, Partition
from stgl_dist.methods.tracked.record import Edges, gather, longest_row, row_sums
from stgl_dist.parallel.halo import Halo
from stgl_dist.parallel.layout import Layout
from stgl_dist.parallel.threads import in_threads, row_shares
from stgl_dist.seeding import stream, uniform

# Parts beyond this many share their slots for volumes, which only makes a cut a little finer.
_MOST_SLOTS = 1 << 22


@dataclass
class Level:
    """Local rows, whose columns are local nodes and then ghosts; each node's null model."""

    nodes: Layout
    rows: Rows
    halo: Halo
    group: np.ndarray


@kernel
def _inner_edges(
    edges: Edges, labels: np.ndarray, node: np.ndarray, wanted: np.ndarray, low: int, high: int
) -> Rows:
    indptr, _, neighbours, weights, _ = edges
    most = indptr[high] - indptr[low] + 1
    columns, inner = np.empty(most, neighbours.dtype), np.empty(most, weights.dtype)
    starts, done = np.zeros(high - low + 1, np.int64), np.uint64(0)
    theirs = np.empty(longest_row(indptr[low : high + 1]), labels.dtype)
    for a in range(low, high):
        own, first = labels[a], np.uint64(indptr[a])
        if wanted[own]:
            gather(labels, neighbours, indptr[a], indptr[a + 1], theirs)
            for e in range(first, np.uint64(indptr[a + 1])):
                columns[done], inner[done] = neighbours[e], weights[e]
                done += np.uint64((theirs[e - first] == own) & (weights[e] > 0))
        starts[a - low + 1] = done
    if len(node):
        for e in range(done):
            columns[e] = node[np.uint64(columns[e])]
    return Rows(starts, columns[:done], inner[:done])


def inner_edges(
    model: Model, partition: Partition, wanted: np.ndarray, node: np.ndarray | None = None
) -> Rows:
    """For each local pair of a ``wanted`` community, its edges inside it, to pairs or nodes."""
    record = model.record
    names = record.edges.neighbours[:0] if node is None else node
    return stacked(
        in_threads(
            lambda some: _inner_edges(
                record.edges, partition.labels, names, wanted, some.start, some.stop
            ),
            record.pair_shares,
        )
    )


def _first_level(
    model: Model, partition: Partition, wanted: np.ndarray, window: int
) -> tuple[Level, np.ndarray]:
    """The graph of stays, and each local pair's node."""
    record, cells = model.record, partition.cells
    labels, era = partition.own, record.snapshot // window
    begins = ~record.returning
    begins[1:] |= (labels[1:] != labels[:-1]) | (era[1:] != era[:-1])
    heads = np.flatnonzero(begins)
    nodes, index = Layout.of_sizes(record.team, len(heads)), record.edges.neighbours.dtype
    node = np.cumsum(begins, dtype=index) - 1
    theirs = record.halo.fetch(node.astype(np.int64) + nodes.start)()
    fresh = np.diff(theirs, prepend=-1) > 0  # ghosts ascend, and so do their nodes
    names = np.concatenate([node, nodes.size + np.cumsum(fresh, dtype=index) - 1], dtype=index)
    rows = inner_edges(model, partition, wanted, names)
    rows = rows._replace(indptr=rows.indptr[np.append(heads, record.size)])
    c = labels[heads]
    group = cells.start[c] + np.maximum(era[heads] * window - cells.born[c], 0)
    return Level(nodes, rows, Halo(nodes, theirs[fresh]), group), node


@kernel
def _chance(degree: float, volume: float, null: float, reach: float) -> float:
    """The weight that a node and a part share by chance, in a graph at most ``reach`` times theirs.

    The bound takes away modularity's resolution limit.
    """
    return degree * volume * max(null, 1 / (reach * (degree + volume)))


@kernel
def _best_parts(
    rows: Rows,
    low: int,
    high: int,
    batch: int,
    batches: np.ndarray,
    part: np.ndarray,
    degree: np.ndarray,
    null: np.ndarray,
    volume: np.ndarray,
    reach: float,
    key: np.uint64,
) -> np.ndarray:
    """The nodes of a batch that gain modularity elsewhere, each with its best part."""
    indptr, columns, weights = rows
    longest = longest_row(indptr[low : high + 1])
    keys, theirs = np.full(table_mask(longest) + 1, -1, np.int64), np.empty(longest, part.dtype)
    sums, slots = np.zeros(len(keys), np.int64), np.empty(longest + 1, np.uint64)
    moves, n_moves, fold = np.empty((high - low, 2), np.int64), 0, len(volume) - 1
    for a in range(low, high):
        if batches[a] != batch:
            continue
        own, held, total = part[a], 0, 0
        first, length = np.uint64(indptr[a]), np.uint64(indptr[a + 1] - indptr[a])
        gather(part, columns, indptr[a], indptr[a + 1], theirs)
        for e in range(length):
            weight = np.int64(weights[first + e]) * (columns[first + e] != a)
            held += weight * (theirs[e] == own)
            total += weight
        d = float(degree[a])
        best, top = own, held - _chance(d, volume[own & fold] - d, null[a], reach)
        if top >= total - held:  # no other part could do better
            continue
        mask, count = table_mask(np.int64(length)), 0
        for e in range(length):
            slot = np.uint64(slot_of(keys, mask, theirs[e]))
            slots[count] = slot
            count += keys[slot] < 0
            keys[slot] = theirs[e]
            sums[slot] += weights[first + e]
        for at in slots[:count]:
            other, linked = keys[at], sums[at]
            keys[at], sums[at] = -1, 0
            if other != own and linked >= top:
                gain = linked - _chance(d, float(volume[other & fold]), null[a], reach)
                tied = gain == top and best != own
                if gain > top or (tied and uniform(key, other) < uniform(key, best)):
                    best, top = other, gain
        if best != own:
            moves[n_moves, 0], moves[n_moves, 1] = a, best
            n_moves += 1
    return moves[:n_moves]


@kernel
def _apply(
    moves: np.ndarray,
    rows: Rows,
    part: np.ndarray,
    degree: np.ndarray,
    volume: np.ndarray,
    due: np.ndarray,
) -> None:
    fold = len(volume) - 1
    for m in range(len(moves)):
        a, best = moves[m, 0], moves[m, 1]
        volume[part[a] & fold] -= degree[a]
        volume[best & fold] += degree[a]
        part[a] = best
        for e in range(np.uint64(rows.indptr[a]), np.uint64(rows.indptr[a + 1])):
            due[np.uint64(rows.columns[e])] = True


@kernel
def _batches(due: np.ndarray, key: np.uint64, offset: int, count: int) -> np.ndarray:
    batch = np.full(len(due), -1, np.int8)
    for a in range(len(due)):
        if due[a]:
            batch[a] = int(uniform(key, offset + a) * count)
    return batch


def _best_in(rows: Rows, arguments: tuple[Any, ...], some: slice) -> np.ndarray:
    return _best_parts(rows, some.start, some.stop, *arguments)


def _local_moves(
    model: Model, level: Level, scale: np.ndarray, reach: float, sweeps: int, seed: int
) -> np.ndarray:
    """Each local node's part, named by a node. ``scale`` is each null model's factor."""
    nodes, rows, team, parameters = level.nodes, level.rows, level.nodes.team, model.parameters
    degree = row_sums(rows.indptr[:-1], rows.indptr[1:], rows.weights)
    index = np.int32 if nodes.n < 2**31 else np.int64
    part: np.ndarray = np.concatenate(
        [np.arange(nodes.start, nodes.stop), level.halo.ghosts]
    ).astype(index)
    volume = np.zeros(min(1 << nodes.n.bit_length(), _MOST_SLOTS), np.int64)
    np.add.at(volume, part[: nodes.size] & (len(volume) - 1), degree)
    null, due, some = scale[level.group], degree > 0, row_shares(rows.indptr)
    movable = team.sum(int(due.sum()))
    for sweep in range(sweeps):
        key, moved = stream(seed, sweep), 0
        batches = _batches(due, key, nodes.start, parameters.sweeps)
        due = np.zeros(len(part), bool)
        for batch in range(parameters.sweeps):
            arguments = batch, batches, part, degree, null, team.sum(volume), reach, key
            for moves in in_threads(partial(_best_in, rows, arguments), some):
                _apply(moves, rows, part, degree, volume, due)
                moved += len(moves)
            level.halo.refresh(part)
        due = level.halo.any(due)
        if team.sum(moved) <= parameters.negligible * movable:
            break
    return np.where(degree > 0, part[: nodes.size], -1)


def _coarser(level: Level, part: np.ndarray) -> tuple[Level, np.ndarray]:
    """The graph of the parts, and each local node's number in it; -1 for one with no edges."""
    fine, team, real = level.nodes, level.nodes.team, part >= 0
    group = np.full(fine.size, -1, np.int64)
    named, groups = fine.route(part[real], level.group[real])
    group[named - fine.start] = groups
    used = group >= 0
    nodes = Layout.of_sizes(team, int(used.sum()))
    coarse = np.full(fine.size, -1, np.int64)
    coarse[real] = fine.ask((nodes.start + np.cumsum(used) - 1).take, part[real])
    rows = contract(level.rows, coarse, nodes, level.halo.extended(coarse))
    halo, columns = Halo.of_columns(nodes, rows.columns)
    return Level(nodes, rows._replace(columns=columns), halo, group[used]), coarse


def agglomerate(
    model: Model, partition: Partition, wanted: np.ndarray, window: int, seed: int
) -> np.ndarray | None:
    """Labels in which the parts of the ``wanted`` communities are new; None if none is cut.

    Collective.
    """
    record, team, cells = model.record, model.record.team, partition.cells
    level, node = _first_level(model, partition, wanted, window)
    total, stays = np.zeros(len(cells.counts), np.int64), np.ones(level.nodes.size, np.int64)
    indptr = level.rows.indptr
    np.add.at(total, level.group, row_sums(indptr[:-1], indptr[1:], level.rows.weights))
    total = team.sum(total)
    if not total.any():
        return None
    scale = 1 / np.maximum(total, 1)
    steps: list[tuple[Layout, np.ndarray]] = []
    while True:
        reach = float(model.parameters.reach) if steps else np.inf
        sweeps = model.parameters.sweeps * (2 if partition.k == 1 else 1)
        part = _local_moves(model, level, scale, reach, sweeps, seed + len(steps))
        before = level.nodes.n
        level, coarse = _coarser(level, part)
        steps.append((level.nodes, coarse))
        into, counts = level.nodes.route(coarse[coarse >= 0], stays[coarse >= 0])
        stays = np.bincount(into - level.nodes.start, counts, level.nodes.size).astype(np.int64)
        if level.nodes.n >= (
            1 - model.parameters.negligible
        ) * before or level.nodes.n == np.count_nonzero(total):
            break

    # Refining is dear, so a part must stand out from its community by more than its labels cost.
    # One that holds most of its community stays that community.
    indptr, columns, weights = level.rows
    own = columns == np.repeat(np.arange(level.nodes.size), np.diff(indptr))
    inside, volume = (row_sums(indptr[:-1], indptr[1:], w) for w in (weights * own, weights))
    share, p = (
        np.minimum(volume * scale[level.group], 0.5),
        np.clip(inside / volume, 1e-9, 1 - 1e-9),
    )
    saving = inside * np.log(p / share) + (volume - inside) * np.log((1 - p) / (1 - share))
    saving *= model.evidence * (1 + model.extra) / (2 if record.edges.directed else 1) * (p > share)
    new = (2 * volume <= total[level.group]) & (saving > -stays * np.log(share))
    parts = Layout.of_sizes(team, int(new.sum()))
    if not parts.n:
        return None
    names = np.where(new, partition.k + parts.start + np.cumsum(new) - 1, -1)
    for nodes, coarse in reversed(steps):
        finer = np.full(len(coarse), -1)
        finer[coarse >= 0] = nodes.ask(names.take, coarse[coarse >= 0])
        names = finer
    names = names.astype(np.int32)[node]
    return np.where(names >= 0, names, partition.own)
