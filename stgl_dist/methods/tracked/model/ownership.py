"""Each community's cells have one owner. Other ranks borrow those that they use.

The ranks own equal ranges of the communities. All of them know a few numbers for each community,
such as its life, and a few for each snapshot, but none knows every cell. All of it is collective.
"""

from collections.abc import Callable

import numpy as np

from stgl_dist.core.arrays import ranges
from stgl_dist.core.jit import inner_kernel
from stgl_dist.methods.tracked.model.cells import Cells, pool
from stgl_dist.parallel.communicator import Communicator
from stgl_dist.parallel.halo import add_rows
from stgl_dist.parallel.layout import Layout

_NEVER = np.iinfo(np.int32).max


class Spans:
    """For each of k communities, the snapshots ``since:until``; at first, none. Not collective."""

    def __init__(self, k: int) -> None:
        self.since = np.full(k, _NEVER, np.int64)
        self.until = np.zeros(k, np.int64)

    def add(self, labels: np.ndarray, snapshots: np.ndarray) -> "Spans":
        """Widen the spans to cover these cells. Label -1 is passed over."""
        labels, snapshots = (np.ascontiguousarray(each, np.int32) for each in (labels, snapshots))
        _widen(labels, snapshots, self.since, self.until)
        return self

    def add_held(self, cells: Cells, names: np.ndarray) -> "Spans":
        """Widen them to cover the cells that are held, under their communities' new ``names``."""
        held = np.flatnonzero(np.diff(cells.start))
        return self.add(names[held], cells.since[held]).add(names[held], cells.until[held] - 1)

    def of_all(self, comm: Communicator) -> tuple[np.ndarray, np.ndarray]:
        """The spans that cover those of all ranks. Collective."""
        earliest, until = comm.max(np.array([-self.since, self.until]))
        return -earliest, until


@inner_kernel
def _widen(labels: np.ndarray, snapshots: np.ndarray, since: np.ndarray, until: np.ndarray) -> None:
    for at in range(len(labels)):
        c = labels[at]
        if c >= 0 and snapshots[at] < since[c]:
            since[c] = snapshots[at]
        if c >= 0 and snapshots[at] >= until[c]:
            until[c] = snapshots[at] + 1


def owned_cells(
    comm: Communicator, born: np.ndarray, ends: np.ndarray, partner: np.ndarray
) -> Cells:
    """This rank's empty cells of communities with these lives. Not collective."""
    layout = Layout.even(comm, len(born))
    until = born.copy()
    until[layout.start : layout.stop] = ends[layout.start : layout.stop]
    source = np.empty_like(partner)
    source[partner] = np.arange(len(partner))
    return Cells(born, born, born, born, ends, partner, source).spanning(born, until)


class Loan:
    """The cells that one rank uses. A process that runs alone uses its own, with no copy.

    ``wanted()`` gives the spans. With a community come its partner and its source, whose counts
    its term needs. ``cells`` has the layout of the loan, and empty counts if it is a real one.
    """

    def __init__(self, comm: Communicator, owned: Cells, wanted: Callable[[], Spans]) -> None:
        self.comm, self.owned, self.cells = comm, owned, owned
        if comm.size == 1:
            return
        spans, kin = wanted(), [owned.partner, owned.source]
        since = np.minimum.reduce([spans.since, *(spans.since[each] for each in kin)])
        until = np.maximum.reduce([spans.until, *(spans.until[each] for each in kin)])
        since = since.clip(owned.born, owned.ends)
        until = until.clip(since, owned.ends)
        self.cells = owned.spanning(since, until)

        layout = Layout.even(comm, len(since))
        mine = slice(layout.start, layout.stop)
        requests = np.array([since, until - since], np.int32).T
        each = np.diff(layout.offsets), np.full(comm.size, layout.size)
        asked = comm.exchange([requests], *each)[0].reshape(comm.size, layout.size, 2)
        starts = asked[:, :, 0] + (owned.start[mine] - owned.since[mine])
        self._lent_rows = ranges(starts.ravel(), asked[:, :, 1].ravel())
        self._lent = asked[:, :, 1].sum(axis=1)
        self._borrowed = np.diff(self.cells.start[layout.offsets])

    def fetch(self, values: np.ndarray) -> np.ndarray:
        """From a row for each owned cell and the empty one, the same for the borrowed cells."""
        if self.comm.size == 1:
            return values
        lent = values.take(self._lent_rows, axis=0)
        (arrived,) = self.comm.exchange([lent], self._lent, self._borrowed)
        return np.concatenate([arrived, values[-1:]])

    def fetched(self) -> Cells:
        """The borrowed cells with their counts."""
        return self.cells._replace(counts=self.fetch(self.owned.counts))

    def total(self, values: np.ndarray) -> np.ndarray:
        """The other way: each owned cell's sum of all ranks' whole numbers for it."""
        if self.comm.size == 1:
            return values
        (arrived,) = self.comm.exchange([values[:-1]], self._borrowed, self._lent)
        width = values[0].size
        sums = np.zeros((len(self.owned.counts), width), np.int64)
        add_rows(sums, self._lent_rows, arrived.reshape(-1, width))
        return sums.reshape(-1, *values.shape[1:])

    def summed(self) -> Cells:
        """The owned cells, with the sums of what the ranks have counted into ``cells``."""
        return self.owned._replace(counts=self.total(self.cells.counts))


def pooling_loan(comm: Communicator, old: Cells, names: np.ndarray, new: Cells) -> Loan:
    """The ``new`` cells that the owned ``old`` ones become, under these names."""
    return Loan(comm, new, lambda: Spans(len(new.born)).add_held(old, names))


def pooled_values(loan: Loan, old: Cells, names: np.ndarray, values: np.ndarray) -> np.ndarray:
    """For each owned cell of a :func:`pooling_loan`, the sum of its old cells' whole numbers."""
    sums = np.zeros(len(loan.cells.counts), np.int64)
    pool(old, np.ascontiguousarray(values), names, loan.cells, sums)
    return loan.total(sums)
