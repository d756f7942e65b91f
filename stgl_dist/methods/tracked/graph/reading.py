"""From snapshots to the record: each rank reads its own vertices' rows."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from stgl_dist.core.arrays import distinct, index_type, offsets_of, places_in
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
    none = np.empty(0, np.int64)
    sources = np.concatenate([none, *(np.repeat(rows.vertices, rows.lengths) for rows in snapshot)])
    targets = np.concatenate([none, *(rows.columns for rows in snapshot)])
    weights = np.concatenate([none.astype(np.int16), *(rows.weights for rows in snapshot)])
    targets, sources, weights = vertices.route(targets, sources + vertices.start, weights)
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


class _Assembly:
    """Turns each snapshot's rows into the rows of the pairs, and uses them up. It is collective.

    ``out`` has the out-edges, and ``into`` the in-edges of a directed graph. The ghosts of each
    snapshot are at first numbered in the order of their vertices, ``ghosts_in``.
    """

    def __init__(
        self, vertices: Layout, out: list[list[_Rows]], into: list[list[_Rows]], directed: bool
    ) -> None:
        self.vertices = vertices
        self.out = out
        self.into = into
        self.directed = directed
        self.active = in_threads(self._active_in, range(len(out)))
        self.first, self.pairs_in = _paths(vertices, self.active)
        self.size = int(self.first[-1])
        self.entries = sum(len(each.columns) for rows in out + into for each in rows)
        comm = vertices.comm
        self.index = index_type(comm.max(self.size + self.entries * (comm.size > 1)))
        self.snapshot = np.empty(self.size, np.int32)
        self.ghosts_in = [self.first[:0]] * len(out)

    def _active_in(self, t: int) -> np.ndarray:
        index = index_type(self.vertices.n)
        rows = [np.empty(0, index), *(each.vertices for each in self.out[t] + self.into[t])]
        return distinct(rows, self.vertices.n).astype(index) if self.directed else np.hstack(rows)

    def _for_all_times(self, work: Callable[[int, np.ndarray], None]) -> None:
        """``work(t, current)``, where ``current`` has each active local vertex's pair at time t."""

        def some(times: slice) -> None:
            current: np.ndarray = np.empty(self.vertices.size, self.index)
            for t in range(times.start, times.stop):
                current[self.active[t]] = self.pairs_in[t]
                work(t, current)

        in_threads(some, shares(len(self.out), 1e6 * thread_count()))

    def _empty_edges(self) -> Edges:
        """Also fills ``snapshot`` and ``ghosts_in``."""
        vertices = self.vertices
        lengths = np.zeros((1 + self.directed, self.size), np.int64)  # out, and then in

        def measure(t: int, current: np.ndarray) -> None:
            self.snapshot[self.pairs_in[t]] = t
            for way, pieces in enumerate((self.out[t], self.into[t])):
                for rows in pieces:
                    lengths[way][current[rows.vertices]] = rows.lengths
            if vertices.comm.size > 1:
                columns = (rows.columns for rows in self.out[t] + self.into[t])
                foreign = [outside(each, vertices.start, vertices.stop) for each in columns]
                self.ghosts_in[t] = distinct(foreign, vertices.n).astype(index_type(vertices.n))

        self._for_all_times(measure)
        indptr = offsets_of(lengths.sum(axis=0) if self.directed else lengths[0])
        middle = indptr[:-1] + lengths[0] if self.directed else indptr[1:]
        entries = np.empty(self.entries, self.index), np.empty(self.entries, np.int16)
        return Edges(indptr, middle, *entries, self.directed)

    def _targets(self, columns: np.ndarray, t: int, current: np.ndarray, first: int) -> np.ndarray:
        """The pairs of these vertices at time t, whose ghosts are numbered from ``first`` on."""
        vertices = self.vertices
        if vertices.comm.size == 1:
            return look_up(current, columns)
        targets = current.take(columns - vertices.start, mode="clip")
        foreign = np.flatnonzero((columns < vertices.start) | (columns >= vertices.stop))
        targets[foreign] = first + places_in(self.ghosts_in[t], columns[foreign], vertices.n)
        return targets

    def edges(self, kind: type) -> tuple[Edges, np.ndarray]:
        """The edges, and their given weights, which are of this ``kind``."""
        edges = self._empty_edges()
        given: np.ndarray = np.empty(self.entries, kind)
        first_ghosts = self.size + offsets_of(np.array(list(map(len, self.ghosts_in))))

        def fill(t: int, current: np.ndarray) -> None:
            for pieces, starts in ((self.out[t], edges.indptr), (self.into[t], edges.middle)):
                for rows in pieces:
                    own = current.take(rows.vertices)
                    targets = self._targets(rows.columns, t, current, first_ghosts[t])
                    _fill(rows, own, starts.take(own), targets, edges, given)
            self.out[t] = self.into[t] = []
            self.active[t] = self.pairs_in[t] = self.first[:0]

        self._for_all_times(fill)
        return edges, given


def read_record(snapshots: Snapshots, comm: Communicator, vertices: Layout | None = None) -> Record:
    """Read this rank's ``vertices`` from all snapshots; by default, equally many. Collective."""
    M, directed = len(snapshots), snapshots.directed
    vertices = vertices or Layout.even(comm, snapshots.n_vertices)
    out: list[list[_Rows]] = []
    with comm.together(), progress("reading snapshots", M) as update:
        for start in range(0, M, 8):
            times = range(start, min(start + 8, M))
            out += in_threads(lambda t: _read(snapshots, t, vertices), times)
            update(len(out))
    kind = _transform(comm, out)
    into = [_transposed(vertices, snapshot, kind) if directed else [] for snapshot in out]
    assembly = _Assembly(vertices, out, into, directed)
    edges, given = assembly.edges(kind)
    return_free_memory()
    paths = Paths(vertices, M, assembly.first, assembly.snapshot)
    pairs = Layout.of_sizes(comm, assembly.size)
    halo = Halo(pairs, _ghost_pairs(paths, pairs, assembly.ghosts_in, edges.neighbours))
    return Record(vertices, M, paths.first, paths.snapshot, pairs, edges, given, halo)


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
