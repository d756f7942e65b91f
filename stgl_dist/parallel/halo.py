"""Rows of a distributed array that a rank needs and does not own."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from stgl_dist.core.arrays import aligned, distinct, index_type, places_in, ranges
from stgl_dist.core.jit import kernel
from stgl_dist.parallel.layout import Layout


@kernel
def outside(indices: np.ndarray, start: int, stop: int) -> np.ndarray:
    """The indices that are not in ``start:stop``."""
    found, count = np.empty(len(indices) + 1, indices.dtype), np.uint64(0)
    for j in indices:
        found[count] = j
        count += np.uint64((j < start) | (j >= stop))
    return found[:count]


@kernel
def _localise(indices: np.ndarray, start: int, stop: int, places: np.ndarray) -> None:
    count, last = 0, len(places) - 1
    for e in range(len(indices)):
        j = indices[e]
        foreign = (j < start) | (j >= stop)
        ghost = stop + places[min(count, last)] if last >= 0 else 0
        indices[e] = (ghost if foreign else j) - start
        count += foreign


def _spans(counts: np.ndarray) -> dict[int, slice]:
    ends = np.cumsum(counts)
    return {int(p): slice(ends[p] - counts[p], ends[p]) for p in np.flatnonzero(counts)}


def _as_slice(rows: np.ndarray) -> np.ndarray | slice:
    """A run of consecutive rows can be sent with no copy."""
    return slice(rows[0], rows[-1] + 1) if rows[-1] - rows[0] + 1 == len(rows) else rows


def _pack(local: np.ndarray, rows: np.ndarray | slice) -> np.ndarray:
    return np.ascontiguousarray(local[rows]) if isinstance(rows, slice) else local.take(rows, 0)


@kernel
def add_rows(local: np.ndarray, rows: np.ndarray, arrived: np.ndarray) -> None:
    """``local[rows] += arrived``, for two-dimensional arrays and rows that may repeat."""
    for i in range(len(rows)):
        target = local[rows[i]]
        for j in range(len(target)):
            target[j] += arrived[i, j]


class Halo:
    """A fixed pattern of exchange, with neighbouring ranks only. All of it is collective.

    ``ghosts`` are sorted, distinct global rows of ``layout`` that other ranks own.
    """

    def __init__(self, layout: Layout, ghosts: np.ndarray) -> None:
        self.comm, self.ghosts = layout.comm, ghosts.astype(np.int64, copy=False)
        counts = np.diff(np.searchsorted(self.ghosts, layout.offsets))
        narrow = index_type(int(layout.offsets[-1]))
        wanted, asked = self.comm.alltoall(self.ghosts.astype(narrow), counts)
        self._theirs = _spans(counts)
        self._mine = {
            p: _as_slice(wanted[span] - layout.start) for p, span in _spans(asked).items()
        }
        self._asked, self._layout = asked, layout

    @classmethod
    def of_columns(cls, layout: Layout, columns: np.ndarray) -> "Halo":
        """The halo of these global rows, which are renumbered in place: local rows, then ghosts."""
        if layout.comm.size == 1:
            return cls(layout, columns[:0])
        foreign, n = outside(columns, layout.start, layout.stop), int(layout.offsets[-1])
        ghosts = distinct([foreign], n)
        places = places_in(ghosts, foreign, n).astype(columns.dtype, copy=False)
        _localise(columns, layout.start, layout.stop, places)
        return cls(layout, ghosts)

    @cached_property
    def _readers(self) -> tuple[np.ndarray, np.ndarray]:
        """Who has each local row as a ghost, in CSR form.

        An entry is a place in the rows that all the other ranks want, taken rank after rank.
        """
        local = np.arange(self._layout.size, dtype=index_type(self._layout.size))
        wanted = np.concatenate([local[:0], *(local[rows] for rows in self._mine.values())])
        indptr = np.cumsum(np.bincount(wanted + 1, minlength=len(local) + 1))
        return indptr, np.argsort(wanted, kind="stable").astype(index_type(len(wanted)))

    def update(self, values: np.ndarray, changed: np.ndarray) -> None:
        """:meth:`refresh` for whole numbers, of which only the ``changed`` local rows are sent."""
        comm = self.comm
        if comm.size == 1:
            return
        indptr, readers = self._readers
        copies = indptr[changed + 1] - indptr[changed]
        places = readers[ranges(indptr[changed], copies)]
        ends = np.cumsum(self._asked)
        order, counts = comm.by_rank(np.searchsorted(ends, places, side="right"))
        among_theirs = places[order] - np.repeat(ends - self._asked, counts)
        news = np.column_stack([among_theirs, np.repeat(values[changed], copies)[order]])
        arrived, coming = comm.alltoall(news, counts)
        first_ghosts = self._layout.size + np.searchsorted(self.ghosts, self._layout.offsets[:-1])
        values[np.repeat(first_ghosts, coming) + arrived[:, 0]] = arrived[:, 1]

    def to_owners(self, rows: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Whole numbers for local and ghost rows; returns all ranks' numbers for the local rows."""
        layout = self._layout
        if self.comm.size == 1:
            return rows, values
        ghost = rows >= layout.size
        theirs = self.ghosts[rows[ghost] - layout.size]
        (arrived,) = self.comm.route(
            layout.owners(theirs), np.column_stack([theirs, values[ghost]])
        )
        all_rows = np.append(rows[~ghost], (arrived[:, 0] - layout.start).astype(rows.dtype))
        return all_rows, np.append(values[~ghost], arrived[:, 1].astype(values.dtype))

    def refresh(self, *arrays: np.ndarray) -> None:
        """Bring up to date the ghost rows, which follow the local ones in each array."""
        ghosts = [values[len(values) - len(self.ghosts) :] for values in arrays]
        self.comm.swap(
            {p: [_pack(values, rows) for values in arrays] for p, rows in self._mine.items()},
            {p: [each[span] for each in ghosts] for p, span in self._theirs.items()},
        )()

    def extended(self, local: np.ndarray) -> np.ndarray:
        """The local rows, followed by the ghost rows."""
        if self.comm.size == 1:
            return local
        return np.concatenate([local, self.scatter_forward(local)()])

    def any(self, flags: np.ndarray) -> np.ndarray:
        """For each local row, whether any rank has flagged it; ``flags`` has the ghosts too."""
        local, ghosts = np.split(flags, [len(flags) - len(self.ghosts)])
        # As bits, since there is a flag for every ghost and few are set.
        arrived = {p: np.empty(-(-self._asked[p] // 8), np.uint8) for p in self._mine}
        self.comm.swap({p: np.packbits(ghosts[s]) for p, s in self._theirs.items()}, arrived)()
        for p, rows in self._mine.items():
            at = np.flatnonzero(np.unpackbits(arrived[p]).view(bool))
            local[at + rows.start if isinstance(rows, slice) else rows[at]] = True
        return local

    def scatter_forward(self, local: np.ndarray) -> Callable[[], np.ndarray]:
        """Start to get the ghost rows from their owners; call the result to wait for them."""
        ghosts = aligned((len(self.ghosts), *local.shape[1:]), local.dtype)
        wait = self.comm.swap(
            {p: _pack(local, rows) for p, rows in self._mine.items()},
            {p: ghosts[span] for p, span in self._theirs.items()},
        )

        def finish() -> np.ndarray:
            wait()
            return ghosts

        return finish

    def scatter_reverse(self, ghosts: np.ndarray) -> Callable[[np.ndarray], None]:
        """Start to send ghost rows to their owners; the result adds what came to a block."""
        arrived = {
            p: np.empty((self._asked[p], *ghosts.shape[1:]), ghosts.dtype) for p in self._mine
        }
        wait = self.comm.swap({p: ghosts[span] for p, span in self._theirs.items()}, arrived)

        def finish(local: np.ndarray) -> None:
            wait()
            for p, rows in self._mine.items():
                if isinstance(rows, slice):
                    local[rows] += arrived[p]
                else:
                    add_rows(local, rows, arrived[p])

        return finish
