"""Cuts by agglomeration: Louvain's method inside every community at once.

A node is one vertex's stay in one community during one window of time. Each community and window
has its own null model. The parts are only proposals, which the description length then judges.
"""

from functools import partial

import numpy as np

from stgl_dist.core.jit import inner_kernel
from stgl_dist.core.seeding import stream
from stgl_dist.methods.tracked.graph.record import row_sums, sums_by
from stgl_dist.methods.tracked.model.score import Model, Partition
from stgl_dist.methods.tracked.propose.louvain import Effort, coarser, local_moves
from stgl_dist.methods.tracked.propose.subgraphs import Level, Subgraph, spread, subgraphs
from stgl_dist.parallel.layout import Layout

# The observations by which a node of a large record is placed. Groups that need more than this to
# show are few and large, and the spectral cut, which sees every edge, finds those.
_OBSERVATIONS = 32
_FEW = 0.02  # the share of the whole record's nodes that may still be moving when a level ends


@inner_kernel
def _add_times(
    snapshot: np.ndarray, begins: np.ndarray, ends: np.ndarray, sums: np.ndarray
) -> None:
    for s in range(len(begins)):
        for t in snapshot[begins[s] : ends[s]]:
            sums[0, s] += 1
            sums[1, s] += t
            sums[2, s] += np.int64(t) * t


def _tallies(snapshot: np.ndarray, begins: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """Shape (3, nodes): each one's pairs, and the sums of their snapshots and of the squares."""
    sums = np.zeros((3, len(begins)), np.int64)
    _add_times(snapshot, begins, ends, sums)
    return sums


def _pooled(group: np.ndarray, tallies: np.ndarray, count: int) -> np.ndarray:
    return np.array([sums_by(group, row, count) for row in tallies])


def _duration(tallies: np.ndarray) -> np.ndarray:
    """The standard deviation of the pairs' times, with each spread over its snapshot."""
    mean, square = tallies[1:3] / np.maximum(tallies[0], 1)
    return np.sqrt(np.maximum(square - mean**2, 0) + 1 / 12)


def _stands_out(
    model: Model, level: Level, tallies: np.ndarray, total: np.ndarray, duration: np.ndarray
) -> np.ndarray:
    """Whether each part stands out from its group by more than its members' labels would cost.

    Refining is dear, so no other is proposed. One that holds most of its group stays as it is.
    ``total`` and ``duration`` are the groups', and the last row of ``tallies`` counts the stays.
    """
    indptr, columns, weights = level.rows
    own = columns == np.repeat(np.arange(level.nodes.size, dtype=columns.dtype), np.diff(indptr))
    inside, volume = (row_sums(indptr[:-1], indptr[1:], w) for w in (weights * own, weights))
    share = np.clip(volume / np.maximum(total[level.group], 1), 1e-300, 0.5)
    p = np.clip(inside / np.maximum(volume, 1), 1e-9, 1 - 1e-9)
    # A part that lives for less time than its community is more of it meanwhile.
    p_null = np.minimum(share * np.maximum(duration[level.group] / _duration(tallies), 1), p)
    log_ratio = inside * np.log(p / p_null) + (volume - inside) * np.log((1 - p) / (1 - p_null))
    log_ratio *= model.evidence / model.pace / (2 if model.record.edges.directed else 1)
    return (2 * volume <= total[level.group]) & (log_ratio > -tallies[-1] * np.log(share))


def _parts(
    model: Model, graph: Subgraph, effort: Effort, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """The name of each local node's part, or -1 if it stays put; and those of the local parts."""
    level: Level = graph
    comm, indptr = graph.nodes.comm, graph.rows.indptr
    degree = row_sums(indptr[:-1], indptr[1:], graph.rows.weights)
    sums = comm.sum(
        _pooled(graph.group, np.vstack([graph.details, degree]), len(graph.communities))
    )
    total, duration = sums[-1], _duration(sums)
    tallies = np.vstack([graph.details, np.ones_like(degree)])
    del degree, indptr

    steps: list[tuple[Layout, np.ndarray]] = []
    for number in range(model.parameters.rounds):
        reach = float(model.parameters.reach) if number else np.inf
        part, moved = local_moves(level, 1 / np.maximum(total, 1), reach, effort, seed + number)
        if number and not moved:
            break
        before = level.nodes.n
        level, coarse = coarser(level, part)
        steps.append((level.nodes, coarse))
        parts, tallies = level.nodes.route(coarse[coarse >= 0], tallies.T[coarse >= 0])
        tallies = _pooled(parts - level.nodes.start, tallies.T, level.nodes.size)
        if level.nodes.n > (1 - effort.few) * before:
            break

    new = _stands_out(model, level, tallies, total, duration)
    names = np.where(new, level.names, -1)
    for nodes, coarse in reversed(steps):
        finer = np.full(len(coarse), -1)
        finer[coarse >= 0] = nodes.ask(names.take, coarse[coarse >= 0])
        names = finer
    return names, level.names[new]


def agglomerate(
    model: Model, partition: Partition, wanted: np.ndarray, window: int, seed: int
) -> np.ndarray | None:
    """Labels in which the parts of the ``wanted`` communities are new; None if none is cut.

    Collective.
    """
    record, parameters = model.record, model.parameters
    is_start = partition.k == 1  # its groups may be vast, and slow to nucleate
    effort = Effort((1 + is_start) * parameters.sweeps, parameters.batches, _FEW * is_start)
    per_observation = record.entries / max(2 * model.evidence * record.totals.sum(), 1)
    most = (1 + is_start) * _OBSERVATIONS * max(per_observation, 1)
    most = max(most, parameters.budget / record.vertices.n)
    sample = record.entries if record.entries <= parameters.budget else int(most), stream(seed, 32)

    found, parts = [], []
    describe = partial(_tallies, record.snapshot)
    for graph in subgraphs(model, partition, wanted, window, describe, sample):
        names, new = _parts(model, graph, effort, seed)
        names = graph.back(names)
        found.append([each[names >= 0] for each in (graph.begins, graph.ends, names)])
        parts.append(new)
        del graph
    known = np.sort(np.concatenate(record.comm.allgather(np.concatenate(parts))))
    if not len(known):
        return None
    labels = partition.own.copy()
    for begins, ends, names in found:
        spread(begins, ends, partition.k + np.searchsorted(known, names), labels)
    return labels
