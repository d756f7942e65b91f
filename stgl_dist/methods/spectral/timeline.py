"""Each vertex's pairs on one rank, and the exchange with the ranks that hold their edges.

The product with W wants whole snapshots, and smoothing in time wants whole vertices. Rows travel
between these two partitions, so no rank waits for the snapshots before its own.
"""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from stgl_dist.core.arrays import aligned, index_type
from stgl_dist.core.jit import kernel
from stgl_dist.parallel.communicator import Communicator
from stgl_dist.parallel.layout import Layout

_LONG_RUN = 1000  # rows that are worth a message of their own, rather than a copy into one


@kernel
def _link(vertex: np.ndarray, last: np.ndarray, before: np.ndarray, after: np.ndarray) -> None:
    """Each row's neighbours in time among its vertex's rows; the row itself if there is none."""
    for i in range(len(vertex)):
        seen = last[vertex[i]]
        before[i] = i if seen < 0 else seen
        after[i] = i
        after[before[i]] = i
        last[vertex[i]] = i


def links(vertex: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """For rows in the order of time, of vertices below ``count``: the row before, and after."""
    index = index_type(len(vertex))
    before, after = np.empty(len(vertex), index), np.empty(len(vertex), index)
    _link(vertex, np.full(count, -1, index), before, after)
    return before, after


def _runs(owners: np.ndarray, lengths: np.ndarray) -> Iterator[tuple[int, slice]]:
    bounds = pairwise([0, *np.cumsum(lengths).tolist()])
    return zip(owners.tolist(), (slice(*ends) for ends in bounds), strict=True)


class Timeline:
    """The pairs of a rank's range of vertices, ordered by snapshot. All of it is collective.

    It is built from ``t * n + i`` for each of the rows whose edges this rank holds.

    Attributes
    ----------
    vertices : Layout
    snapshot, vertex : ndarray of shape (rows,)
        The vertex is counted from ``vertices.start``.
    offsets : ndarray of shape (M + 1,)
        Where each snapshot's rows start.
    before, after : ndarray of shape (rows,)
        The vertex's previous and next row, or the row itself.
    """

    def __init__(self, comm: Communicator, pairs: np.ndarray, n: int, n_snapshots: int) -> None:
        self.comm = comm
        self.vertices = Layout.even(comm, n)
        self._n_held = len(pairs)
        if comm.size > 1:
            self._plan(self.vertices.owners(pairs % n))
        snapshot, vertex = np.divmod(self.from_edges(pairs), n)
        self.snapshot = snapshot.astype(np.int32)
        self.vertex = (vertex - self.vertices.start).astype(index_type(n))
        self.offsets = np.searchsorted(self.snapshot, np.arange(n_snapshots + 1, dtype=np.int32))
        self.before, self.after = links(self.vertex, self.vertices.size)

    def _plan(self, owners: np.ndarray) -> None:
        """Cut the rows on both sides into runs that pair up as messages."""
        comm, self._order = self.comm, None
        firsts = np.flatnonzero(np.diff(owners, prepend=-1))
        if len(firsts) * _LONG_RUN > len(owners):
            self._order = comm.by_rank(owners)[0]
            owners = owners[self._order]
            firsts = np.flatnonzero(np.diff(owners, prepend=-1))
        lengths = np.diff(firsts, append=len(owners))
        self._held = list(_runs(owners[firsts], lengths))
        senders, coming = comm.route(owners[firsts], np.full(len(firsts), comm.rank), lengths)
        self._owned = list(_runs(senders, coming))
        self._n_owned = int(coming.sum())

    def _swap(
        self,
        source: np.ndarray,
        sent: list[tuple[int, slice]],
        target: np.ndarray,
        received: list[tuple[int, slice]],
    ) -> None:
        send: dict[int, list[np.ndarray]] = {}
        receive: dict[int, list[np.ndarray]] = {}
        for buffers, array, runs in ((send, source, sent), (receive, target, received)):
            for rank, rows in runs:
                buffers.setdefault(rank, []).append(array[rows])
        own = zip(send.pop(self.comm.rank, []), receive.pop(self.comm.rank, []), strict=True)
        wait = self.comm.swap(send, receive)
        for mine, place in own:
            place[...] = mine
        wait()

    def from_edges(
        self, held: np.ndarray, out: np.ndarray | None = None, spare: np.ndarray | None = None
    ) -> np.ndarray:
        """Rows as the timeline has them. On one rank that is ``held`` itself, and not ``out``.

        ``spare``, an array like ``held``, is overwritten in place of a new one for packing rows.
        """
        if self.comm.size == 1:
            return held
        out = aligned((self._n_owned, *held.shape[1:]), held.dtype) if out is None else out
        if self._order is None:
            packed = np.ascontiguousarray(held)
        else:  # under its default mode, ``take`` fills a hidden copy first
            packed = held.take(self._order, 0, out=spare, mode="clip")
        self._swap(packed, self._held, out, self._owned)
        return out

    def to_edges(
        self, owned: np.ndarray, out: np.ndarray | None = None, spare: np.ndarray | None = None
    ) -> np.ndarray:
        """The inverse of :meth:`from_edges`; ``spare`` is an array like ``out``."""
        if self.comm.size == 1:
            return owned
        out = aligned((self._n_held, *owned.shape[1:]), owned.dtype) if out is None else out
        packed = out
        if self._order is not None:
            packed = np.empty_like(out) if spare is None else spare
        self._swap(np.ascontiguousarray(owned), self._owned, packed, self._held)
        if self._order is not None:
            # As single items, whole rows are copied at once.
            item = np.dtype((np.void, out.itemsize * int(np.prod(out.shape[1:]))))
            out.reshape(-1).view(item)[self._order] = packed.reshape(-1).view(item)
        return out

    def by_vertex(self, values: np.ndarray) -> np.ndarray:
        """The sum of one number a row over each local vertex."""
        return np.bincount(self.vertex, values, self.vertices.size)
