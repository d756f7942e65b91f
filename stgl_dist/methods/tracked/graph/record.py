"""The record as one graph on its active (vertex, snapshot) pairs, distributed by vertex.

A rank owns a range of vertices with their whole paths. Its pairs are numbered by vertex and then
by snapshot, and the ghost pairs of other ranks follow them. Weights are whole numbers, so that
every sum is the same on any number of ranks and threads.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from stgl_dist.core.arrays import index_type
from stgl_dist.core.jit import helper, inner_kernel, last_not_above
from stgl_dist.labels.paths import Paths
from stgl_dist.parallel.halo import Halo
from stgl_dist.parallel.layout import Layout
from stgl_dist.parallel.threads import in_threads, row_shares, shares

_AT_ONCE = 1 << 16  # pairs, so that temporary arrays stay in the cache
UNIT = 1024  # the stored weight of a typical edge
HEAVIEST = 3 * UNIT  # so that no few edges outvote the rest
PAIR_COST = 10  # the entries that cost the search as much time as a pair does


class Edges(NamedTuple):
    """CSR rows of the local pairs, whose ``neighbours`` are local or ghost pairs.

    Pair a has the out-edges ``indptr[a]:middle[a]``. If the graph is directed, its in-edges follow
    them up to ``indptr[a + 1]``. ``weights`` are in units of 1 / UNIT.
    """

    indptr: np.ndarray
    middle: np.ndarray
    neighbours: np.ndarray
    weights: np.ndarray
    directed: bool


class Origin(NamedTuple):
    """The paths in the order of the input, and each local pair's global number among those."""

    paths: Paths
    pairs: Layout
    numbers: np.ndarray


@dataclass(eq=False)
class Record(Paths):
    """The paths with their edges. ``given`` has the entries' weights as they came, up to scale."""

    pairs: Layout
    edges: Edges
    given: np.ndarray
    halo: Halo
    similarities: bool = False  # whether the weights are contrasts of a dense matrix
    # The class that the user has fixed for each local pair, or -1; empty if there are none.
    held: np.ndarray = field(default_factory=lambda: np.empty(0, np.int32))
    n_held: int = 0  # classes
    origin: Origin | None = None  # if the vertices have been renumbered

    @property
    def input(self) -> Paths:
        """This rank's paths in the order of the input."""
        return self.origin.paths if self.origin else self

    def input_numbers(self, pairs: np.ndarray) -> np.ndarray:
        """The global numbers that these local pairs had in the order of the input."""
        return self.origin.numbers[pairs] if self.origin else pairs + self.pairs.start

    def from_input(self, values: np.ndarray) -> np.ndarray:
        """A value for each local pair, from one for each pair of :attr:`input`. Collective."""
        return self.origin.pairs.ask(values.take, self.origin.numbers) if self.origin else values

    def to_input(self, values: np.ndarray) -> np.ndarray:
        """The inverse of :meth:`from_input`. Collective."""
        if not self.origin:
            return values
        numbers, values = self.origin.pairs.route(self.origin.numbers, values)
        found = np.empty_like(values)
        found[numbers - self.origin.pairs.start] = values
        return found

    @property
    def size(self) -> int:
        return self.pairs.size

    @cached_property
    def work(self) -> int:
        """The size of the record, in entries or in what its pairs cost. Collective."""
        return max(self.entries, PAIR_COST * self.pairs.n)

    @cached_property
    def entries(self) -> int:
        """On all ranks. Collective."""
        return int(self.comm.sum(len(self.edges.weights)))

    @cached_property
    def degrees(self) -> tuple[np.ndarray, np.ndarray]:
        """Each local pair's positive weight out and in. Collective."""
        indptr, middle, _, weights, directed = self.edges
        kind = index_type(HEAVIEST * self.comm.max(self.longest))
        out = row_sums(indptr[:-1], middle, weights, kind)
        return out, row_sums(middle, indptr[1:], weights, kind) if directed else out

    @cached_property
    def against(self) -> np.ndarray:
        """The size of each local pair's negative weight out; empty if no rank has any."""
        indptr, middle, _, weights, _ = self.edges
        if not self.comm.max(bool(weights.min(initial=0) < 0)):
            return self.degrees[0][:0]
        return row_sums(indptr[:-1], middle, -weights, self.degrees[0].dtype.type)

    @cached_property
    def totals(self) -> np.ndarray:
        """The weight in each snapshot, with an undirected edge counted both ways. Collective."""
        return self.comm.sum(sums_by(self.snapshot, self.degrees[0], self.n_snapshots))

    @cached_property
    def loop_unit(self) -> float:
        """The unit in which no sum of a snapshot's products of degrees overflows. Collective."""
        heaviest = self.comm.max(int(self.degrees[1].max(initial=0)))
        return max(float(UNIT), heaviest * int(self.totals.max()) / 2**62)

    @cached_property
    def present(self) -> np.ndarray:
        """The number of pairs in each snapshot. Collective."""
        return self.comm.sum(np.bincount(self.snapshot, minlength=self.n_snapshots))

    @cached_property
    def entropy(self) -> float:
        """Of the edges' targets, drawn by their weight alone. Collective."""
        total = 0
        for low in range(0, self.size, _AT_ONCE):
            into = self.degrees[1][low : low + _AT_ONCE]
            everyone = self.totals[self.snapshot[low : low + _AT_ONCE]]
            surprise = np.log(np.maximum(everyone, 1) / np.maximum(into, 1))
            total += int(np.rint(into * surprise).astype(np.int64).sum())
        return float(self.comm.sum(total))

    def vertex_numbers(self) -> np.ndarray:
        """The vertex of each local and ghost pair. Collective."""
        return self.halo.extended(self.vertex_of_pairs(index_type(self.vertices.n)))

    @cached_property
    def active_vertices(self) -> np.ndarray:
        """The local vertices that have a pair."""
        return np.flatnonzero(np.diff(self.first))

    @cached_property
    def longest(self) -> int:
        """The most entries of a local vertex."""
        return int(np.diff(self.edges.indptr[self.first]).max(initial=1))

    @cached_property
    def vertex_shares(self) -> list[slice]:
        """Ranges of local vertices for threads."""
        return row_shares(self.edges.indptr[self.first])

    @cached_property
    def pair_shares(self) -> list[slice]:
        return [slice(self.first[s.start], self.first[s.stop]) for s in self.vertex_shares]


@helper
def gather(values: np.ndarray, columns: np.ndarray, low: int, high: int, out: np.ndarray) -> None:
    """``out[:high - low] = values[columns[low:high]]``.

    In a loop of their own the cache misses overlap; among stores that depend on them they do not.
    """
    for e in range(np.uint64(high - low)):
        out[e] = values[np.uint64(columns[np.uint64(low) + e])]


@inner_kernel
def _look_up(table: np.ndarray, keys: np.ndarray, out: np.ndarray) -> None:
    for at in range(len(keys)):
        out[at] = table[np.uint64(keys[at])]


def look_up(table: np.ndarray, keys: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
    """``table[keys]``, on all threads and with no wider copy of the keys, which may be ``out``."""
    found = np.empty(len(keys), table.dtype) if out is None else out
    parts = shares(len(keys), len(keys) / 2)
    in_threads(lambda some: _look_up(table, keys[some], found[some]), parts)
    return found


@inner_kernel
def _row_sums(starts: np.ndarray, stops: np.ndarray, weights: np.ndarray, sums: np.ndarray) -> None:
    for a in range(len(starts)):
        total = 0
        for e in range(np.uint64(starts[a]), np.uint64(stops[a])):
            total += max(weights[e], 0)
        sums[a] = total


def row_sums(
    starts: np.ndarray, stops: np.ndarray, weights: np.ndarray, kind: type = np.int64
) -> np.ndarray:
    """The sum of the positive weights in each row."""
    sums: np.ndarray = np.empty(len(starts), kind)
    in_threads(
        lambda some: _row_sums(starts[some], stops[some], weights, sums[some]),
        shares(len(starts), 4 * len(starts)),
    )
    return sums


def sums_by(groups: np.ndarray, values: np.ndarray, count: int) -> np.ndarray:
    """``np.bincount`` with weights, in whole numbers."""
    sums = np.zeros(count, np.int64)
    np.add.at(sums, groups, values.astype(np.int64, copy=False))
    return sums


@inner_kernel
def _find_pairs(
    first: np.ndarray,
    snapshot: np.ndarray,
    vertices: np.ndarray,
    times: np.ndarray,
    found: np.ndarray,
) -> None:
    for at in range(len(vertices)):
        low = first[vertices[at]]
        high = first[vertices[at] + 1]
        pair = low + last_not_above(snapshot[low:high], times[at])
        found[at] = pair if low < high and snapshot[pair] == times[at] else -1


def find_pairs(paths: Paths, vertices: np.ndarray, times: np.ndarray) -> np.ndarray:
    """The local pair of each local vertex at each time, or -1 if it is not active."""
    found = np.empty(len(vertices), np.int64)
    asked = vertices.astype(np.int64, copy=False), times.astype(np.int32, copy=False)
    _find_pairs(paths.first, paths.snapshot, *asked, found)
    return found
