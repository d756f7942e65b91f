"""The record as one graph on its active (vertex, snapshot) pairs, distributed by vertex.

A rank owns a range of vertices with their whole paths. Its pairs are numbered by vertex and then
by snapshot, and the ghost pairs of other ranks follow them. Weights are whole numbers, so that
every sum is the same on any number of ranks and threads.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from stgl_dist.clustering.paths import Paths
from stgl_dist.graph.snapshots import Snapshots
from stgl_dist.jit import inner_kernel, kernel
from stgl_dist.log import progress
from stgl_dist.parallel.halo import Halo
from stgl_dist.parallel.layout import Layout
from stgl_dist.parallel.matrix import distinct
from stgl_dist.parallel.team import Team
from stgl_dist.parallel.threads import in_threads, row_shares

UNIT = 1024  # the stored weight of a typical edge
_LOG_UNIT = 2**20  # logarithms are summed in fixed point


class Edges(NamedTuple):
    """CSR rows of the local pairs. If directed, a row's in-edges start at ``middle``."""

    indptr: np.ndarray
    middle: np.ndarray
    neighbours: np.ndarray
    weights: np.ndarray
    directed: bool


@dataclass(eq=False)
class Record(Paths):
    """The paths with their edges. ``given`` has the entries' weights as they came, up to scale."""

    pairs: Layout
    edges: Edges
    given: np.ndarray
    halo: Halo

    @property
    def size(self) -> int:
        return self.pairs.size

    @cached_property
    def degrees(self) -> tuple[np.ndarray, np.ndarray]:
        """Each local pair's weight out and in."""
        indptr, middle, _, weights, directed = self.edges
        out = row_sums(indptr[:-1], middle, weights)
        return out, row_sums(middle, indptr[1:], weights) if directed else out

    @cached_property
    def totals(self) -> np.ndarray:
        """The weight in each snapshot, with an undirected edge counted both ways. Collective."""
        totals = np.zeros(self.n_snapshots, np.int64)
        np.add.at(totals, self.snapshot, self.degrees[0])
        return self.team.sum(totals)

    @cached_property
    def returns(self) -> np.ndarray:
        """The number of such pairs in each snapshot. Collective."""
        return self.team.sum(np.bincount(self.snapshot[self.returning], minlength=self.n_snapshots))

    @cached_property
    def present(self) -> np.ndarray:
        """The number of pairs in each snapshot. Collective."""
        return self.team.sum(np.bincount(self.snapshot, minlength=self.n_snapshots))

    @cached_property
    def entropy(self) -> float:
        """Of the edges' targets, drawn by their weight alone. Collective."""
        into, totals = self.degrees[1], np.maximum(self.totals, 1)
        own = np.rint(into * np.log(np.maximum(into, 1) / totals[self.snapshot])).astype(np.int64)
        return -float(self.team.sum(int(own.sum())))

    def vertex_numbers(self) -> np.ndarray:
        """The vertex of each local and ghost pair. Collective."""
        index = np.int32 if self.vertices.n < 2**31 else np.int64
        return self.halo.extended(self.vertex_of_pairs(index))

    def changes(self, labels: np.ndarray) -> np.ndarray:
        """The local pairs whose label is not that of their vertex's pair before."""
        return 1 + np.flatnonzero((labels[1:] != labels[:-1]) & self.returning[1:])

    @cached_property
    def longest(self) -> int:
        """The most entries of a local vertex."""
        return longest_row(self.edges.indptr[self.first])

    @cached_property
    def vertex_shares(self) -> list[slice]:
        """Ranges of local vertices for threads."""
        return row_shares(self.edges.indptr[self.first])

    @cached_property
    def pair_shares(self) -> list[slice]:
        return [slice(self.first[s.start], self.first[s.stop]) for s in self.vertex_shares]


@inner_kernel
def gather(values: np.ndarray, columns: np.ndarray, low: int, high: int, out: np.ndarray) -> None:
    """``out[:high - low] = values[columns[low:high]]``.

    In a loop of their own the cache misses overlap; among stores that depend on them they do not.
    """
    for e in range(np.uint64(high - low)):
        out[e] = values[np.uint64(columns[np.uint64(low) + e])]


@kernel
def longest_row(indptr: np.ndarray) -> int:
    longest = 1
    for a in range(len(indptr) - 1):
        longest = max(longest, indptr[a + 1] - indptr[a])
    return longest


@kernel
def row_sums(starts: np.ndarray, stops: np.ndarray, weights: np.ndarray) -> np.ndarray:
    sums = np.zeros(len(starts), np.int64)
    for a in range(len(starts)):
        total = 0
        for e in range(np.uint64(starts[a]), np.uint64(stops[a])):
            total += weights[e]
        sums[a] = total
    return sums


class _Rows(NamedTuple):
    """Rows of one snapshot that have entries: local vertices, ascending, and their lengths."""

    vertices: np.ndarray
    lengths: np.ndarray
    columns: np.ndarray
    weights: np.ndarray
    given: np.ndarray


@kernel
def _occupied(indptr: np.ndarray, first: int) -> tuple[np.ndarray, np.ndarray]:
    most = min(len(indptr), indptr[-1] + 1)
    rows, lengths, count = np.empty(most, np.int64), np.empty(most, np.int64), 0
    for i in range(len(indptr) - 1):
        rows[count], lengths[count] = first + i, indptr[i + 1] - indptr[i]
        count += lengths[count] > 0
    return rows[:count].copy(), lengths[:count].copy()


def _read(snapshots: Snapshots, t: int, vertices: Layout) -> list[_Rows]:
    found, first = [], 0
    for W in snapshots._pieces(t, vertices.start, vertices.stop):
        if W.nnz:
            # A slice would keep other ranks' rows alive.
            columns, weights = (
                x.copy() if vertices.team.size > 1 else x for x in (W.indices, W.data)
            )
            found.append(_Rows(*_occupied(W.indptr, first), columns, weights, weights))
        first += W.shape[0]
    return found


@kernel
def _log_sum(weights: np.ndarray, largest: float) -> int:
    total, last, value = 0, -1.0, 0
    for weight in weights:
        if weight != last:  # most records repeat a few weights
            last, value = float(weight), round((math.log(float(weight)) - largest) * _LOG_UNIT)
        total += value
    return total


@kernel
def _saturated(weights: np.ndarray, typical: float) -> np.ndarray:
    stored, last, value = np.empty(len(weights), np.uint16), -1.0, 0
    for e in range(len(weights)):
        if weights[e] != last:
            last = float(weights[e])
            ratio = math.exp(min(math.log(last) - typical, 40.0))
            value = max(round(UNIT * 3 * ratio / (2 + ratio)), 1)
        stored[e] = value
    return stored


def _transform(team: Team, out: list[list[_Rows]]) -> type:
    """Replace w, in geometric means, by ``3 w / (2 + w)``, so that no few edges outvote the rest.

    Returns the type in which the given weights are kept.
    """
    pieces = [rows for snapshot in out for rows in snapshot]
    heaviest = team.max(max((float(rows.weights.max()) for rows in pieces), default=0.0))
    largest, counts = (
        math.log(heaviest),
        not team.max(any(r.given.dtype != np.uint8 for r in pieces)),
    )
    logs = sum(in_threads(lambda rows: _log_sum(rows.weights, largest), pieces))
    sums = team.allgather((logs, sum(len(rows.weights) for rows in pieces)))
    typical = largest + sum(each[0] for each in sums) / sum(each[1] for each in sums) / _LOG_UNIT
    del pieces

    def transform(snapshot: list[_Rows]) -> None:
        for at, rows in enumerate(snapshot):
            given = rows.given if counts else (rows.given / heaviest).astype(np.float32)
            snapshot[at] = rows._replace(weights=_saturated(rows.weights, typical), given=given)

    in_threads(transform, out)
    return np.uint8 if counts else np.float32


def _transposed(vertices: Layout, snapshot: list[_Rows], kind: type) -> list[_Rows]:
    """The in-edges of this rank's vertices. Collective."""
    sources, targets, weights = (
        np.concatenate([np.empty(0, dtype), *arrays], dtype=dtype)
        for dtype, arrays in (
            (np.int64, [np.repeat(r.vertices + vertices.start, r.lengths) for r in snapshot]),
            (np.int64, [r.columns for r in snapshot]),
            (np.uint16, [r.weights for r in snapshot]),
        )
    )
    targets, sources, weights = vertices.route(targets, sources, weights)
    order = np.argsort(targets, kind="stable")
    rows, lengths = np.unique(targets, return_counts=True)
    index = np.int32 if vertices.n < 2**31 else np.int64
    entries: Any = sources[order].astype(index), weights[order], np.zeros(len(order), kind)
    return [_Rows(rows - vertices.start, lengths, *entries)]


@kernel
def _fill(
    rows: _Rows,
    starts: np.ndarray,
    current: np.ndarray,
    first_vertex: int,
    foreign: np.ndarray,
    edges: Edges,
    given: np.ndarray,
) -> None:
    """Copy rows into place; ``foreign`` numbers, in order, the entries that lead to ghosts."""
    f, pairs = 0, np.empty(len(rows.columns), current.dtype)
    for e in range(len(rows.columns)):  # apart from the copy, so that the cache misses overlap
        j = rows.columns[e] - first_vertex
        if 0 <= j < len(current):
            pairs[e] = current[j]
        else:
            pairs[e] = foreign[f]
            f += 1
    taken = np.uint64(0)
    for r in range(len(rows.vertices)):
        own = current[rows.vertices[r]]
        for at in range(np.uint64(starts[own]), np.uint64(starts[own] + rows.lengths[r])):
            edges.neighbours[at], given[at] = pairs[taken], rows.given[taken]
            edges.weights[at] = rows.weights[taken] * (pairs[taken] != own)  # a loop says nothing
            taken += np.uint64(1)


@kernel
def renumber_ghosts(neighbours: np.ndarray, size: int, places: np.ndarray) -> None:
    for e in range(len(neighbours)):
        if neighbours[e] >= size:
            neighbours[e] = size + places[neighbours[e] - size]


@kernel
def find_pairs(
    first: np.ndarray, snapshot: np.ndarray, vertices: np.ndarray, times: np.ndarray
) -> np.ndarray:
    """The local pair of each local vertex at each time, or -1 if it is not active."""
    found = np.empty(len(vertices), np.int64)
    for q in range(len(vertices)):
        low, high = first[vertices[q]], first[vertices[q] + 1]
        stop = high
        while low < high:
            middle = (low + high) // 2
            low, high = (middle + 1, high) if snapshot[middle] < times[q] else (low, middle)
        found[q] = low if low < stop and snapshot[low] == times[q] else -1
    return found


def _places(values: np.ndarray, ascending: np.ndarray, n: int) -> np.ndarray:
    if n > 8 * len(values):
        return np.searchsorted(ascending, values)
    table = np.empty(n, np.int32)  # quicker than a search, and no larger than a few edges
    table[ascending] = np.arange(len(ascending))
    return table[values]


def read_record(snapshots: Snapshots, team: Team) -> Record:
    """Read this rank's vertices from every snapshot. Collective."""
    M, n, directed = len(snapshots), snapshots.n_vertices, snapshots.directed
    vertices = Layout.even(team, n)
    with team.together(), progress("reading snapshots", M) as update:
        out: list[list[_Rows]] = []
        for start in range(0, M, 8):
            times = range(start, min(start + 8, M))
            out += in_threads(lambda t: _read(snapshots, t, vertices), times)
            update(len(out))
    kind = _transform(team, out)
    into = [_transposed(vertices, snapshot, kind) if directed else [] for snapshot in out]

    first = np.zeros(vertices.size + 1, np.int64)
    active = []
    for t in range(M):
        rows = np.concatenate([first[:0], *(each.vertices for each in out[t] + into[t])])
        active.append(np.unique(rows) if directed else rows)
        first[1:][active[t]] += 1
    size = int(np.cumsum(first, out=first)[-1])
    snapshot, current = np.empty(size, np.int32), first[:-1] - 1
    indptr, middle = np.zeros(size + 1, np.int64), np.zeros(size if directed else 0, np.int64)
    for t in range(M):
        current[active[t]] += 1
        snapshot[current[active[t]]] = t
        for each in out[t] + into[t]:
            indptr[1:][current[each.vertices]] += each.lengths
        for each in out[t] if directed else []:
            middle[current[each.vertices]] = each.lengths
    entries = int(np.cumsum(indptr, out=indptr)[-1])
    index = np.int32 if team.max(size + entries * (team.size > 1)) < 2**31 else np.int64
    middle = middle + indptr[:-1] if directed else indptr[1:]
    edges = Edges(indptr, middle, np.empty(entries, index), np.empty(entries, np.uint16), directed)

    given: np.ndarray = np.empty(entries, kind)
    current, keys, n_ghosts = (first[:-1] - 1).astype(index), [first[:0]], 0
    for t in range(M):
        current[active[t]] += 1
        pieces = [(each, indptr) for each in out[t]] + [(each, middle) for each in into[t]]
        out[t], into[t] = [], []
        foreign = [
            each.columns[(each.columns < vertices.start) | (each.columns >= vertices.stop)]
            if team.size > 1
            else each.columns[:0]
            for each, _ in pieces
        ]
        wanted = distinct(foreign, n)
        for (each, starts), columns in zip(pieces, foreign, strict=True):
            places = (size + n_ghosts + _places(columns, wanted, n)).astype(index)
            _fill(each, starts, current, vertices.start, places, edges, given)
        keys.append(wanted * M + t)
        n_ghosts += len(wanted)

    pairs = Layout.of_sizes(team, size)
    key = np.concatenate(keys)
    order = np.argsort(key)
    if len(key):
        places = np.empty_like(order)
        places[order] = np.arange(len(order))
        renumber_ghosts(edges.neighbours, size, places)

    def pair_numbers(asked: np.ndarray, times: np.ndarray) -> np.ndarray:
        return pairs.start + find_pairs(first, snapshot, asked, times)

    ghosts = vertices.ask(pair_numbers, *np.divmod(key[order], M))
    return Record(vertices, M, first, snapshot, pairs, edges, given, Halo(pairs, ghosts))
