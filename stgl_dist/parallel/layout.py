"""Which rank owns which rows. Row ``t * n + i`` is vertex i in snapshot t."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from stgl_dist.core.arrays import aligned
from stgl_dist.core.snapshots import Snapshots
from stgl_dist.parallel.communicator import Communicator

_ROW_COST = 4.0  # the dense work on a row, in stored entries

Slices = dict[int, list[slice]]


class Segment(NamedTuple):
    """Vertices ``start:stop`` of snapshot ``t``, which are ``rows`` of a rank's local arrays."""

    t: int
    start: int
    stop: int
    rows: slice


@dataclass(frozen=True, eq=False)
class Layout:
    """Rank p owns rows ``offsets[p]:offsets[p + 1]``, which may be none, of snapshots of n rows."""

    comm: Communicator
    n: int
    offsets: np.ndarray

    @classmethod
    def even(cls, comm: Communicator, n: int, n_snapshots: int = 1) -> "Layout":
        """Equal numbers of rows; with one snapshot, a partition of the vertices."""
        return cls(comm, n, np.arange(comm.size + 1) * (n * n_snapshots) // comm.size)

    @classmethod
    def of_sizes(cls, comm: Communicator, size: int) -> "Layout":
        """One snapshot, of which this rank has ``size`` rows. Collective."""
        sizes = np.zeros(comm.size + 1, np.int64)
        sizes[comm.rank + 1] = size
        offsets = np.cumsum(comm.sum(sizes))
        return cls(comm, int(offsets[-1]), offsets)

    @classmethod
    def balanced(
        cls, comm: Communicator, snapshots: Snapshots, *, skip_last: bool = False
    ) -> "Layout":
        """All snapshots, in equal shares of the stored entries. Collective."""
        n, M = snapshots.n_vertices, len(snapshots)
        used = M - skip_last
        costs = np.where(np.arange(M) < used, snapshots.entries, 0) + _ROW_COST * n
        before = np.concatenate([[0], np.cumsum(costs)])
        target = before[-1] * comm.rank / comm.size
        t = int(np.searchsorted(before, target, side="right")) - 1
        with comm.together():
            cost = target - before[t]
            row = snapshots._row_at(t, cost, _ROW_COST) if t < used else int(cost / _ROW_COST)
        return cls(comm, n, np.array([*comm.allgather(t * n + row), M * n], np.int64))

    @property
    def n_snapshots(self) -> int:
        return int(self.offsets[-1]) // self.n

    @property
    def start(self) -> int:
        return int(self.offsets[self.comm.rank])

    @property
    def stop(self) -> int:
        return int(self.offsets[self.comm.rank + 1])

    @property
    def size(self) -> int:
        return self.stop - self.start

    @cached_property
    def segments(self) -> list[Segment]:
        """This rank's share of each snapshot that it touches."""
        n, found = self.n, []
        for t in range(self.start // n, -(-self.stop // n) if self.size else 0):
            low, high = max(self.start, t * n), min(self.stop, (t + 1) * n)
            rows = slice(low - self.start, high - self.start)
            found.append(Segment(t, low - t * n, high - t * n, rows))
        return found

    def rows_of(self, t: int) -> slice:
        """The local rows in snapshot ``t``, which this rank touches."""
        return self.segments[t - self.segments[0].t].rows

    def owners(self, rows: np.ndarray) -> np.ndarray:
        return np.searchsorted(self.offsets, rows, side="right") - 1

    def route(self, rows: np.ndarray, *columns: np.ndarray) -> list[np.ndarray]:
        """Send global ``rows``, with their entries of the columns, to their owners. Collective."""
        if self.comm.size == 1:
            return [rows, *columns]
        return self.comm.route(self.owners(rows), rows, *columns)

    def ask(
        self, answer: Callable[..., np.ndarray], rows: np.ndarray, *columns: np.ndarray
    ) -> np.ndarray:
        """``answer(local rows, *columns)`` from the owners of these global rows. Collective."""
        comm = self.comm
        if comm.size == 1:
            return answer(rows, *columns)
        order, counts = comm.by_rank(self.owners(rows))
        coming = comm.counts_coming(counts)
        asked, *more = comm.exchange([each[order] for each in (rows, *columns)], counts, coming)
        (replies,) = comm.exchange([answer(asked - self.start, *more)], coming, counts)
        found = np.empty_like(replies)
        found[order] = replies
        return found

    def snapshot_sums(self, values: np.ndarray) -> np.ndarray:
        """Sum local rows within each snapshot, over all ranks: shape (M, ...). Collective."""
        sums = np.zeros((self.n_snapshots, *values.shape[1:]))
        for segment in self.segments:
            sums[segment.t] = values[segment.rows].sum(axis=0)
        return self.comm.sum(sums)

    def spread(self, per_snapshot: np.ndarray) -> np.ndarray:
        """Each local row's entry of an array that has one entry a snapshot."""
        snapshots = np.array([segment.t for segment in self.segments], np.intp)
        lengths = np.array([segment.stop - segment.start for segment in self.segments], np.intp)
        return np.repeat(per_snapshot[snapshots], lengths, axis=0)

    def parity(self, odd: int) -> "Layout":
        """The even or odd snapshots alone, renumbered 0, 1, ..., each row with the same owner."""
        snapshots, within = np.divmod(self.offsets, self.n)
        offsets = (snapshots + 1 - odd) // 2 * self.n + np.where(snapshots % 2 == odd, within, 0)
        return Layout(self.comm, self.n, offsets)

    def split(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Local rows of the even snapshots, and of the odd ones."""
        even, odd = (
            np.concatenate([values[:0], *(values[s.rows] for s in self.segments if s.t % 2 == p)])
            for p in (0, 1)
        )
        return even, odd

    def interleave(self, even: np.ndarray, odd: np.ndarray) -> np.ndarray:
        """The inverse of :meth:`split`."""
        halves = [(even, self.parity(0)), (odd, self.parity(1))]
        whole = np.empty((self.size, *even.shape[1:]), even.dtype)
        for t, _, _, rows in self.segments:
            values, half = halves[t % 2]
            whole[rows] = values[half.rows_of(t // 2)]
        return whole

    def move(self, values: np.ndarray, target: "Layout") -> np.ndarray:
        """Redistribute local rows to another layout, which may end earlier. Collective."""
        counts = np.diff(np.clip(target.offsets, self.start, self.stop))
        return self.comm.alltoall(values[: counts.sum()], counts)[0]

    @cached_property
    def _by_vertex(self) -> tuple[Slices, Slices]:
        """For each rank, the local rows of its vertices; and where its rows of ours go in a field.

        Both are in the order of snapshots, so that the slices of two ranks pair up as messages.
        """
        even = Layout.even(self.comm, self.n)
        ours, theirs = defaultdict(list), defaultdict(list)
        for _, start, stop, rows in self.segments:
            for p, low, high in even._owned(start, stop):
                ours[p].append(slice(rows.start + low, rows.start + high))
        for t in range(self.n_snapshots):
            for p, low, high in self._owned(t * self.n + even.start, t * self.n + even.stop):
                theirs[p].append(slice(t * even.size + low, t * even.size + high))
        return ours, theirs

    def _owned(self, start: int, stop: int) -> Iterator[tuple[int, int, int]]:
        """The owners of a range of rows, each with its part, counted from ``start``."""
        first, last = self.owners(np.array([start, stop - 1])).tolist()
        for p in range(first, last + 1):
            low, high = max(start, int(self.offsets[p])), min(stop, int(self.offsets[p + 1]))
            if low < high:
                yield p, low - start, high - start

    def _redistribute(
        self, values: np.ndarray, sent: Slices, received: Slices, size: int
    ) -> np.ndarray:
        values, out = np.ascontiguousarray(values), aligned((size, *values.shape[1:]), values.dtype)
        send, receive = (
            {p: [array[rows] for rows in each] for p, each in slices.items()}
            for array, slices in ((values, sent), (out, received))
        )
        own = zip(send.pop(self.comm.rank, []), receive.pop(self.comm.rank, []), strict=True)
        wait = self.comm.swap(send, receive)
        for source, target in own:
            target[...] = source
        wait()
        return out

    def to_vertices(self, values: np.ndarray) -> np.ndarray:
        """Redistribute rows as (n_snapshots, my vertices, ...), by ``Layout.even``. Collective."""
        mine = Layout.even(self.comm, self.n).size
        if self.comm.size > 1:
            values = self._redistribute(values, *self._by_vertex, self.n_snapshots * mine)
        return values.reshape(self.n_snapshots, mine, *values.shape[1:])

    def from_vertices(self, values: np.ndarray) -> np.ndarray:
        """The inverse of :meth:`to_vertices`. Collective."""
        values = values.reshape(values.shape[0] * values.shape[1], *values.shape[2:])
        if self.comm.size == 1:
            return values
        ours, theirs = self._by_vertex
        return self._redistribute(values, theirs, ours, self.size)
