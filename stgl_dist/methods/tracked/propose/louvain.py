"""Louvain's method (Blondel, Guillaume, Lambiotte and Lefebvre, 2008) on ranks.

Each node joins the part that adds most to the modularity. With the weight w between them, the
node's degree d, the part's volume v and the total weight m of their group, that is

    w - d v / min(m, reach (d + v))

The bound on m takes away the resolution limit. The parts then become the nodes of the next level.
Nodes move in batches, chosen by a hash of their names, and only if a neighbour has moved. A part's
volume is summed after each batch, by the owner of the node that the part is named after.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from stgl_dist.core.jit import helper, inner_kernel
from stgl_dist.core.seeding import stream, uniforms
from stgl_dist.linalg.simd import prefetch, successor
from stgl_dist.methods.tracked.graph.contraction import Rows, contract, scrambled, table_mask
from stgl_dist.methods.tracked.graph.record import look_up, row_sums, sums_by
from stgl_dist.methods.tracked.propose.subgraphs import Level
from stgl_dist.parallel.halo import Halo
from stgl_dist.parallel.layout import Layout
from stgl_dist.parallel.threads import in_threads, shares

_CACHED = 1 << 18  # nodes whose parts a processor's cache holds


class Effort(NamedTuple):
    sweeps: int
    batches: int
    few: float  # the share of the nodes that may still be moving when a level ends


class _State(NamedTuple):
    """For the local nodes. The first two also have the ghosts."""

    part: np.ndarray
    volume: np.ndarray  # of each node's part; for a process that runs alone, of each part
    is_by_part: bool
    degree: np.ndarray
    null: np.ndarray  # 1 / m
    upwards: np.ndarray  # whether ties go to the later part


@helper
def _chance(degree: float, volume: float, null: float, reach: float) -> float:
    return degree * volume * max(null, 1 / (reach * (degree + volume)))


@inner_kernel
def _best_parts(
    rows: Rows,
    nodes: np.ndarray,
    state: _State,
    reach: float,
    table: np.ndarray,
    met: np.ndarray,
    moves: np.ndarray,
    due: np.ndarray,
) -> int:
    """List the nodes that gain elsewhere, each with a neighbour in its best part; return how many.

    Their neighbours become ``due``. ``table`` is a hash table, full of 0, of rows of ``met``. Those
    are the parts around one node: the part, the weight to it, a neighbour in it, and its slot.
    """
    indptr, columns, weights = rows
    part, volume = state.part, state.volume
    done = 0
    for at, a in enumerate(nodes):
        if len(part) > _CACHED:
            soon = nodes[min(at + 2, len(nodes) - 1)]
            for column in columns[indptr[soon] : min(indptr[soon + 1], indptr[soon] + 32)]:
                prefetch(part, column)
        own = part[a]
        first, stop = np.uint64(indptr[a]), np.uint64(indptr[a + 1])
        held = total = 0
        e = first
        while e < stop:
            b = np.uint64(columns[e])
            weight = np.int64(weights[e]) * (b != np.uint64(a))
            held += weight * (part[b] == own)
            total += weight
            e = successor(e)
        d = float(state.degree[a])
        size = float(volume[np.uint64(own if state.is_by_part else a)])
        top = held - _chance(d, size - d, state.null[a], reach)
        if top >= total - held:  # no other part could do better
            continue

        mask = table_mask(2 * np.int64(stop - first))
        count = 0
        for j in range(first, stop):
            other = part[np.uint64(columns[j])]
            slot = np.uint64(scrambled(other) & mask)
            while table[slot] and met[table[slot], 0] != other:
                slot = (slot + np.uint64(1)) & np.uint64(mask)
            is_new = table[slot] == 0
            count += is_new
            row = np.uint64(count if is_new else table[slot])
            table[slot] = row
            met[row, 0] = other
            met[row, 1] = weights[j] + (0 if is_new else met[row, 1])
            met[row, 2] = columns[j]
            met[row, 3] = slot
        best, via = own, -1
        for other, linked, neighbour, place in met[1 : count + 1]:
            table[np.uint64(place)] = 0
            if linked >= top and other != own:
                size = float(volume[np.uint64(other if state.is_by_part else neighbour)])
                gain = linked - _chance(d, size, state.null[a], reach)
                if gain > top or (gain == top and via >= 0 and (other > best) == state.upwards[a]):
                    best, via, top = other, neighbour, gain
        if via >= 0:
            moves[done, 0] = a
            moves[done, 1] = via
            done += 1
            for j in range(first, stop):
                due[np.uint64(columns[j])] = True
    return done


def _moves(
    rows: Rows, state: _State, reach: float, due: np.ndarray, nodes: np.ndarray
) -> np.ndarray:
    longest = int((rows.indptr[nodes + 1] - rows.indptr[nodes]).max(initial=1))
    table = np.zeros(8 << longest.bit_length(), np.int32)
    met, moves = np.empty((longest + 1, 4), np.int64), np.empty((len(nodes), 2), np.int64)
    return moves[: _best_parts(rows, nodes, state, reach, table, met, moves, due)]


def _share_volumes(level: Level, state: _State) -> None:
    """Sum the volumes at the parts' owners, and bring the ghosts up to date. Collective."""
    size = level.nodes.size
    places = state.part[:size].copy()
    parts = Halo.of_columns(level.nodes, places)
    sums = sums_by(places, state.degree, size + len(parts.ghosts))[:, None]
    parts.scatter_reverse(sums[size:])(sums[:size])
    parts.refresh(sums)
    state.volume[:size] = sums[places, 0]
    level.halo.refresh(state.part, state.volume)


def _apply(level: Level, state: _State, moves: np.ndarray) -> None:
    """Each node of the first column joins the part of its neighbour in the second. Collective."""
    movers, via = moves.T
    old, new = state.part[movers], state.part[via]
    state.part[movers] = new
    if state.is_by_part:
        np.subtract.at(state.volume, old, state.degree[movers])
        np.add.at(state.volume, new, state.degree[movers])
    else:
        _share_volumes(level, state)


def local_moves(
    level: Level,
    null: np.ndarray,
    reach: float,
    effort: Effort,
    seed: int,
    start: np.ndarray | None = None,
) -> tuple[np.ndarray, bool]:
    """Each local node's part, named after a node, or -1 if it has no edge; and whether any moved.

    ``null`` is 1 / m for each group. The nodes begin alone. Those of a process that runs alone may
    instead begin in the parts ``start``. Collective.
    """
    nodes, rows, comm = level.nodes, level.rows, level.nodes.comm
    degree = row_sums(rows.indptr[:-1], rows.indptr[1:], rows.weights)
    part = np.append(np.arange(nodes.start, nodes.stop), level.halo.ghosts)
    part = (part if start is None else start[part]).astype(rows.columns.dtype)
    volume = level.halo.extended(degree.copy()) if start is None else sums_by(part, degree, nodes.n)
    state = _State(
        part, volume, comm.size == 1, degree, null[level.group], np.empty(nodes.size, bool)
    )
    cost = 30 + 8 * len(rows.columns) / max(nodes.size, 1)
    waiting, any_moved = np.flatnonzero(degree), False
    for sweep in range(effort.sweeps):
        draws = uniforms(stream(seed, sweep), level.names[waiting])
        draws = (draws * 2 * effort.batches).astype(np.int8)
        state.upwards[waiting] = draws & 1
        due, moved = np.zeros(len(part), bool), 0
        for batch in range(effort.batches):
            mine = waiting[draws >> 1 == batch]
            parts = [mine[some] for some in shares(len(mine), cost * len(mine))]
            moves = np.concatenate(in_threads(partial(_moves, rows, state, reach, due), parts))
            _apply(level, state, moves)
            moved += len(moves)
        moved = comm.sum(moved)
        any_moved |= moved > 0
        if moved <= effort.few * nodes.n:
            break
        waiting = np.flatnonzero(level.halo.any(due))
    return np.where(degree > 0, part[: nodes.size], -1), any_moved


def coarser(level: Level, part: np.ndarray) -> tuple[Level, np.ndarray]:
    """The graph of the parts, and each local node's number in it; -1 for one with no edges.

    The finer level's rows are used up. Collective.
    """
    fine, real = level.nodes, part >= 0
    places = part[real]
    parts = Halo.of_columns(fine, places)
    used = np.zeros(fine.size + len(parts.ghosts), bool)
    used[places] = True
    used = parts.any(used)
    nodes = Layout.of_sizes(fine.comm, int(used.sum()))
    coarse = np.full(fine.size, -1, part.dtype)
    coarse[real] = parts.extended(np.cumsum(used, dtype=part.dtype) + (nodes.start - 1))[places]
    look_up(level.halo.extended(coarse), level.rows.columns, out=level.rows.columns)
    finer, level.rows = [level.rows], Rows(*(x[:0].copy() for x in level.rows))
    rows = contract(finer.pop(), coarse, nodes, nodes.n)  # which may free them before it ends
    halo = Halo.of_columns(nodes, rows.columns)
    return Level(nodes, rows, halo, level.group[used], level.names[used]), coarse
