"""From snapshots to the record: each rank reads its own vertices' rows."""

import math
from typing import Any, NamedTuple

import numpy as np

from stgl_dist.core.arrays import distinct, index_type, places_in
from stgl_dist.core.jit import inner_kernel
from stgl_dist.core.log import progress
from stgl_dist.core.snapshots import Snapshots
from stgl_dist.labels.paths import Paths
from stgl_dist.linalg.simd import prefetch
from stgl_dist.methods.tracked.graph.record import (
    HEAVIEST,
    PAIR_COST,
    Edges,
    Record,
    find_pairs,
    look_up,
)
from stgl_dist.parallel.communicator import Communicator
from stgl_dist.parallel.halo import Halo, outside
from stgl_dist.parallel.heap import return_free_memory
from stgl_dist.parallel.layout import Layout
from stgl_dist.parallel.threads import in_threads, shares, thread_count

_ASKED = 1 << 21  # ghosts at a time, since a question takes ten times the room of its answer
_LOG_UNIT = 2**20  # logarithms are summed in fixed point


class _Rows(NamedTuple):
    """Rows of one snapshot that have entries: local vertices, ascending, and their lengths."""

    vertices: np.ndarray
    lengths: np.ndarray
    columns: np.ndarray
    weights: np.ndarray
    given: np.ndarray


def equal_shares(snapshots: Snapshots, comm: Communicator) -> Layout:
    """Ranges of the vertices that have about equal numbers of entries and pairs. Collective."""
    even = Layout.even(comm, snapshots.n_vertices)
    if comm.size == 1:
        return even
    costs = np.ones(even.size, np.int64)
    with comm.together():
        for t in np.flatnonzero(snapshots.entries).tolist():
            lengths = snapshots._row_lengths(t, even.start, even.stop)
            costs += lengths + PAIR_COST * (lengths > 0)
    line = Layout.of_sizes(comm, int(costs.sum()))
    before = line.start + np.cumsum(costs) - costs
    below = np.searchsorted(before, Layout.even(comm, line.n).offsets)
    return Layout(comm, even.n, comm.sum(below))


def _read(snapshots: Snapshots, t: int, vertices: Layout) -> list[_Rows]:
    found = []
    first = 0
    for W in snapshots._shared_pieces(t, vertices.start, vertices.stop):
        if W.nnz:
            columns, weights = W.indices, W.data
            if vertices.comm.size > 1:  # a slice would keep other ranks' rows alive
                columns, weights = columns.copy(), weights.copy()
            index = index_type(max(vertices.n, W.nnz))
            rows = np.flatnonzero(W.indptr[1:] != W.indptr[:-1])
            lengths = (W.indptr[rows + 1] - W.indptr[rows]).astype(index, copy=False)
            found.append(_Rows((first + rows).astype(index), lengths, columns, weights, weights))
        first += W.shape[0]
    return found


@inner_kernel
def _log_sum(weights: np.ndarray, largest: float) -> int:
    """The sum of ``log |w| - largest``, in units of 1 / _LOG_UNIT."""
    total = value = 0
    last = 0.0
    for weight in weights:
        if weight != last:  # most records repeat a few weights
            last = float(weight)
            value = round((math.log(abs(last)) - largest) * _LOG_UNIT)
        total += value
    return total


@inner_kernel
def _saturate(weights: np.ndarray, typical: float, stored: np.ndarray) -> None:
    """``typical`` is the log of the geometric mean."""
    last = 0.0
    value = 0
    for e in range(len(weights)):
        if weights[e] != last:
            last = float(weights[e])
            ratio = math.exp(min(math.log(abs(last)) - typical, 40.0))
            value = max(round(HEAVIEST * ratio / (2 + ratio)), 1) * (1 if last > 0 else -1)
        stored[e] = value


def _transform(comm: Communicator, out: list[list[_Rows]]) -> type:
    """Replace w, in geometric means, by ``3 w / (2 + w)``, so that no few edges outvote the rest.

    A negative weight keeps its sign. Returns the type in which the given weights are kept.
    """
    pieces = [rows for snapshot in out for rows in snapshot]
    sizes = (max(float(rows.weights.max()), -float(rows.weights.min())) for rows in pieces)
    heaviest = comm.max(max(sizes, default=0.0))
    largest = math.log(heaviest)
    are_counts = not comm.max(any(rows.given.dtype != np.uint8 for rows in pieces))
    logs = sum(in_threads(lambda rows: _log_sum(rows.weights, largest), pieces))
    # Python's own integers travel, since their sum may need more than 64 bits.
    sums = comm.allgather((logs, sum(len(rows.weights) for rows in pieces)))
    logs, entries = map(sum, zip(*sums, strict=True))
    typical = largest + logs / entries / _LOG_UNIT
    del pieces

    def transform(snapshot: list[_Rows]) -> None:
        for at, rows in enumerate(snapshot):
            given = rows.given if are_counts else (rows.given / heaviest).astype(np.float32).clip(0)
            stored = np.empty(len(given), np.int16)
            _saturate(rows.weights, typical, stored)
            snapshot[at] = rows._replace(weights=stored, given=given)

    in_threads(transform, out)
    return np.uint8 if are_counts else np.float32


def _transposed(vertices: Layout, snapshot: list[_Rows], kind: type) -> list[_Rows]:
    """The in-edges of this rank's vertices. Collective."""
    sources, targets, weights = (
        np.concatenate([np.empty(0, dtype), *arrays], dtype=dtype)
        for dtype, arrays in (
            (
                np.int64,
                [np.repeat(r.vertices + np.int64(vertices.start), r.lengths) for r in snapshot],
            ),
            (np.int64, [r.columns for r in snapshot]),
            (np.int16, [r.weights for r in snapshot]),
        )
    )
    targets, sources, weights = vertices.route(targets, sources, weights)
    order = np.argsort(targets, kind="stable")
    rows, lengths = np.unique(targets, return_counts=True)
    index = index_type(max(vertices.n, len(order)))
    entries: Any = sources[order].astype(index), weights[order], np.zeros(len(order), kind)
    return [_Rows((rows - vertices.start).astype(index), lengths.astype(index), *entries)]


@inner_kernel
def _fill(
    rows: _Rows, own: np.ndarray, places: np.ndarray, pairs: np.ndarray, edges: Edges, given: Any
) -> None:
    """Copy rows to their ``places``. Each is the pair ``own``; its entries lead to ``pairs``."""
    taken = np.uint64(0)
    for r in range(len(places)):
        prefetch(edges.neighbours, places[min(r + 8, len(places) - 1)])
        prefetch(edges.weights, places[min(r + 8, len(places) - 1)])
        prefetch(given, places[min(r + 8, len(places) - 1)])
        for at in range(np.uint64(places[r]), np.uint64(places[r] + rows.lengths[r])):
            edges.neighbours[at] = pairs[taken]
            edges.weights[at] = rows.weights[taken] * (pairs[taken] != own[r])  # loops say nothing
            given[at] = rows.given[taken]
            taken += np.uint64(1)


def _paths(vertices: Layout, active: list[np.ndarray]) -> tuple[np.ndarray, list[np.ndarray]]:
    """Each local vertex's first pair, and the pairs of each snapshot's ``active`` vertices."""
    first = np.zeros(vertices.size + 1, index_type(sum(map(len, active))))
    pairs = []
    for each in active:  # for now, ``first`` counts each vertex's pairs so far
        pairs.append(first[1:][each])
        first[1:][each] = pairs[-1] + 1
    np.cumsum(first, out=first)
    for turns, each in zip(pairs, active, strict=True):
        turns += first[each]
    return first.astype(np.int64), pairs


def read_record(snapshots: Snapshots, comm: Communicator, vertices: Layout | None = None) -> Record:
    """Read this rank's ``vertices`` from all snapshots; by default, equally many. Collective."""
    M, n, directed = len(snapshots), snapshots.n_vertices, snapshots.directed
    vertices = vertices or Layout.even(comm, n)
    with comm.together(), progress("reading snapshots", M) as update:
        out: list[list[_Rows]] = []
        for start in range(0, M, 8):
            times = range(start, min(start + 8, M))
            out += in_threads(lambda t: _read(snapshots, t, vertices), times)
            update(len(out))
    kind = _transform(comm, out)
    into = [_transposed(vertices, snapshot, kind) if directed else [] for snapshot in out]

    def active_in(t: int) -> np.ndarray:
        rows = [np.empty(0, index_type(n)), *(each.vertices for each in out[t] + into[t])]
        return distinct(rows, n).astype(index_type(n)) if directed else np.concatenate(rows)

    active = in_threads(active_in, range(M))
    first, pairs_in = _paths(vertices, active)
    size, entries = int(first[-1]), sum(len(each.columns) for rows in out + into for each in rows)
    index = index_type(comm.max(size + entries * (comm.size > 1)))
    snapshot = np.empty(size, np.int32)
    indptr, middle = np.zeros(size + 1, np.int64), np.zeros(size if directed else 0, np.int64)
    ghosts_in, turns = [first[:0]] * M, [range(M)[s] for s in shares(M, 1e6 * thread_count())]

    def foreign_in(t: int) -> list[np.ndarray]:
        return [
            outside(each.columns, vertices.start, vertices.stop)
            if comm.size > 1
            else each.columns[:0]
            for each in out[t] + into[t]
        ]

    def measure(times: range) -> None:
        current: np.ndarray = np.empty(vertices.size, index)
        for t in times:
            current[active[t]], snapshot[pairs_in[t]] = pairs_in[t], t
            for each in out[t]:
                (middle if directed else indptr[1:])[current[each.vertices]] = each.lengths
            for each in into[t]:
                indptr[1:][current[each.vertices]] = each.lengths
            ghosts_in[t] = distinct(foreign_in(t), n).astype(index_type(n))

    in_threads(measure, turns)
    if directed:
        indptr[1:] += middle
    np.cumsum(indptr, out=indptr)
    middle = middle + indptr[:-1] if directed else indptr[1:]
    edges = Edges(indptr, middle, np.empty(entries, index), np.empty(entries, np.int16), directed)
    given: np.ndarray = np.empty(entries, kind)
    before = size + np.cumsum([0, *map(len, ghosts_in)])

    def fill(times: range) -> None:
        current: np.ndarray = np.empty(vertices.size, index)
        for t in times:
            current[active[t]] = pairs_in[t]
            pieces = [(each, indptr) for each in out[t]] + [(each, middle) for each in into[t]]
            for each, starts in pieces:
                own = current.take(each.vertices)
                if comm.size == 1:
                    targets = look_up(current, each.columns)
                else:
                    targets = current.take(each.columns - vertices.start, mode="clip")
                    foreign = (each.columns < vertices.start) | (each.columns >= vertices.stop)
                    targets[foreign] = before[t] + places_in(ghosts_in[t], each.columns[foreign], n)
                _fill(each, own, starts.take(own), targets, edges, given)
            out[t], into[t], active[t], pairs_in[t] = [], [], first[:0], first[:0]

    in_threads(fill, turns)
    return_free_memory()
    pairs = Layout.of_sizes(comm, size)
    ghosts = _ghost_pairs(Paths(vertices, M, first, snapshot), pairs, ghosts_in, edges.neighbours)
    return Record(vertices, M, first, snapshot, pairs, edges, given, Halo(pairs, ghosts))


def _ghost_pairs(
    paths: Paths, pairs: Layout, ghosts_in: list[np.ndarray], neighbours: np.ndarray
) -> np.ndarray:
    """The ghosts' global numbers, into whose order ``neighbours`` is put. Collective.

    Until now they are numbered by snapshot, and ``ghosts_in`` has their vertices.
    """
    vertices = paths.vertices
    if vertices.comm.size == 1:
        return paths.first[:0]
    known = distinct(ghosts_in, vertices.n)
    theirs = [places_in(known, each, vertices.n) for each in ghosts_in]
    starts, places = _paths(Layout.even(Communicator(), len(known)), theirs)
    times = np.empty(starts[-1], np.int32)
    for t, each in enumerate(places):
        times[each] = t
    if len(times):
        local = np.arange(pairs.size, dtype=neighbours.dtype)
        numbers = np.concatenate([local, *places], dtype=neighbours.dtype)
        numbers[pairs.size :] += pairs.size
        look_up(numbers, neighbours, out=neighbours)
    del theirs, places

    def pair_numbers(asked: np.ndarray, times: np.ndarray) -> np.ndarray:
        return pairs.start + find_pairs(paths, asked, times)

    asked = np.repeat(known.astype(index_type(vertices.n)), np.diff(starts))
    found = np.empty(len(times), np.int64)
    for low in range(0, vertices.comm.max(len(times)), _ASKED):
        some = slice(low, low + _ASKED)
        found[some] = vertices.ask(pair_numbers, asked[some], times[some])
    return found
