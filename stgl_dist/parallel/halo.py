"""Rows of a distributed array that a rank needs and does not own."""

from collections.abc import Callable

import numpy as np

from stgl_dist.jit import kernel
from stgl_dist.parallel.csr import aligned
from stgl_dist.parallel.layout import Layout


def numbered(values: np.ndarray, n: int) -> tuple[np.ndarray, np.ndarray]:
    """The distinct values, all from 0 to n - 1, and each value's place among them."""
    if n > 4 * len(values):
        return np.unique(values, return_inverse=True)
    seen = np.zeros(n, bool)  # far quicker than a sort, and no larger than the values
    seen[values] = True
    return np.flatnonzero(seen), (np.cumsum(seen) - 1)[values]


def _spans(counts: np.ndarray) -> dict[int, slice]:
    ends = np.cumsum(counts)
    return {int(p): slice(ends[p] - counts[p], ends[p]) for p in np.flatnonzero(counts)}


def _as_slice(rows: np.ndarray) -> np.ndarray | slice:
    """A run of consecutive rows can be sent with no copy."""
    return slice(rows[0], rows[-1] + 1) if rows[-1] - rows[0] + 1 == len(rows) else rows


def _pack(local: np.ndarray, rows: np.ndarray | slice) -> np.ndarray:
    return np.ascontiguousarray(local[rows]) if isinstance(rows, slice) else local.take(rows, 0)


@kernel
def _add_rows(local: np.ndarray, rows: np.ndarray, arrived: np.ndarray) -> None:
    for i in range(len(rows)):
        target = local[rows[i]]
        for j in range(len(target)):
            target[j] += arrived[i, j]


class Halo:
    """A fixed pattern of exchange, with neighbouring ranks only. All of it is collective.

    ``ghosts`` are sorted, distinct global rows of ``layout`` that other ranks own.
    """

    def __init__(self, layout: Layout, ghosts: np.ndarray) -> None:
        self.team, self.ghosts = layout.team, ghosts.astype(np.int64, copy=False)
        counts = np.diff(np.searchsorted(self.ghosts, layout.offsets))
        wanted, asked = self.team.alltoall(self.ghosts, counts)
        self._theirs = _spans(counts)
        self._mine = {
            p: _as_slice(wanted[span] - layout.start) for p, span in _spans(asked).items()
        }
        self._asked = asked

    @classmethod
    def of_columns(cls, layout: Layout, columns: np.ndarray) -> tuple["Halo", np.ndarray]:
        """The halo of these global rows, and their places among the local rows and the ghosts."""
        if layout.team.size == 1:
            return cls(layout, columns[:0]), columns
        places = columns - layout.start
        foreign = (places < 0) | (places >= layout.size)
        ghosts, inverse = numbered(columns[foreign], int(layout.offsets[-1]))
        places[foreign] = layout.size + inverse
        return cls(layout, ghosts), places

    def refresh(self, values: np.ndarray) -> None:
        """Bring up to date the ghost rows, which follow the local ones in ``values``."""
        ghosts = values[len(values) - len(self.ghosts) :]
        self.team.swap(
            {p: _pack(values, rows) for p, rows in self._mine.items()},
            {p: ghosts[span] for p, span in self._theirs.items()},
        )()

    def extended(self, local: np.ndarray) -> np.ndarray:
        """The local rows, followed by the ghost rows."""
        if self.team.size == 1:
            return local
        return np.concatenate([local, self.fetch(local)()])

    def any(self, flags: np.ndarray) -> np.ndarray:
        """For each local row, whether any rank has flagged it; ``flags`` has the ghosts too."""
        local, ghosts = np.split(flags, [len(flags) - len(self.ghosts)])
        arrived = {p: np.empty(self._asked[p], bool) for p in self._mine}
        self.team.swap({p: ghosts[span] for p, span in self._theirs.items()}, arrived)()
        for p, rows in self._mine.items():
            local[rows] |= arrived[p]
        return local

    def fetch(self, local: np.ndarray) -> Callable[[], np.ndarray]:
        """Start to fetch the ghost rows; call the result to wait for them."""
        ghosts = aligned((len(self.ghosts), *local.shape[1:]), local.dtype)
        wait = self.team.swap(
            {p: _pack(local, rows) for p, rows in self._mine.items()},
            {p: ghosts[span] for p, span in self._theirs.items()},
        )

        def finish() -> np.ndarray:
            wait()
            return ghosts

        return finish

    def give(self, ghosts: np.ndarray) -> Callable[[np.ndarray], None]:
        """Start to send ghost rows to their owners; the result adds what came to a block."""
        arrived = {
            p: np.empty((self._asked[p], *ghosts.shape[1:]), ghosts.dtype) for p in self._mine
        }
        wait = self.team.swap({p: ghosts[span] for p, span in self._theirs.items()}, arrived)

        def finish(local: np.ndarray) -> None:
            wait()
            for p, rows in self._mine.items():
                if isinstance(rows, slice):
                    local[rows] += arrived[p]
                else:
                    _add_rows(local, rows, arrived[p])

        return finish
