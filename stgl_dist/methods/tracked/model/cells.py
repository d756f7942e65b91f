"""Cells: one community in one snapshot. The model sees the labels through their counts alone.

A rank holds only some cells: those that it owns, or those that it has borrowed (``ownership``).
"""

from typing import NamedTuple

import numpy as np

from stgl_dist.core.arrays import offsets_of, ranges
from stgl_dist.core.jit import helper, inner_kernel

# The columns of a cell's counts.
SIZE = 0  # its pairs
DRAWS = 1  # those whose label is not their vertex's last
GOING_ON = 2  # those whose vertex appears again
LEAVING = 3  # those whose vertex next has another label
OUT = 4  # their positive weight out
IN = 5  # and in
KEPT = 6  # the signed weight that they send to the partner
AGAINST = 7  # the size of their negative weight out
LOOPS = 8  # the sum of out times in, in the record's ``loop_unit``
COLUMNS = 9


class Cells(NamedTuple):
    """Every array but ``counts`` has an entry for each community, whether it is held or not.

    Rows ``start[c]:start[c + 1]`` of ``counts`` are community c's cells from snapshot ``since[c]``
    on. One more row, which is empty, stands for every cell that is not held.

    The community lives from ``born[c]`` until before ``ends[c]``. Its edges favour ``partner[c]``,
    which is c as a rule; ``source`` is the inverse permutation.
    """

    since: np.ndarray
    start: np.ndarray
    counts: np.ndarray
    born: np.ndarray
    ends: np.ndarray
    partner: np.ndarray
    source: np.ndarray

    @property
    def until(self) -> np.ndarray:
        """The snapshot after each community's last cell that is held."""
        return self.since + np.diff(self.start)

    @property
    def plain(self) -> np.ndarray:
        """Which communities are their own partners."""
        return self.partner == np.arange(len(self.partner))

    def rows(self, c: np.ndarray, t: np.ndarray) -> np.ndarray:
        """:func:`cell_of` for arrays."""
        rows = self.start[c] + t - self.since[c]
        is_held = (t >= self.since[c]) & (rows < self.start[c + 1])
        return np.where(is_held, rows, len(self.counts) - 1)

    def places(self) -> tuple[np.ndarray, np.ndarray]:
        """The community and the snapshot of each row but the last."""
        lengths = np.diff(self.start)
        return np.repeat(np.arange(len(lengths)), lengths), ranges(self.since, lengths)

    def by_community(self, values: np.ndarray, how: np.ufunc = np.add) -> np.ndarray:
        """Each community's sum of a value for each row; 0 for those that are not held."""
        found = np.zeros(len(self.born), values.dtype)
        held = np.flatnonzero(self.start[1:] > self.start[:-1])
        found[held] = how.reduceat(values[: self.start[-1]], self.start[held])
        return found

    def spanning(self, since: np.ndarray, until: np.ndarray) -> "Cells":
        """Empty cells of the same communities, for these snapshots."""
        start = offsets_of(np.maximum(until - since, 0))
        counts = np.zeros((start[-1] + 1, COLUMNS), np.int64)
        return self._replace(since=since, start=start, counts=counts)


@helper
def cell_of(cells: Cells, c: int, t: int) -> int:
    """The row of community c in snapshot t, or the empty one."""
    at = np.uint64(c)
    row = cells.start[at] + t - cells.since[at]
    is_held = (cells.start[at] <= row) & (row < cells.start[at + np.uint64(1)])
    return row if is_held else len(cells.counts) - 1


@inner_kernel
def _pool(
    old: Cells, source: np.ndarray, names: np.ndarray, new: Cells, target: np.ndarray
) -> None:
    width = len(source) // len(old.counts)
    for c, name in enumerate(names):
        if name >= 0:
            old_base = old.start[c] - old.since[c]
            new_base = new.start[name] - new.since[name]
            low = max(old.since[c], new.since[name])
            high = min(old.start[c + 1] - old_base, new.start[name + 1] - new_base)
            one = np.uint64(width * (old_base + low))
            other = np.uint64(width * (new_base + low))
            for at in range(np.uint64(width * max(high - low, 0))):
                target[other + at] += source[one + at]


def pool(old: Cells, values: np.ndarray, names: np.ndarray, new: Cells, out: np.ndarray) -> None:
    """Add the ``values`` of each old community's cells to ``out`` at its new name, if not -1.

    Both have a row of whole numbers for each row of their cells.
    """
    _pool(old, values.reshape(-1), names.astype(np.int64, copy=False), new, out.reshape(-1))


def partners_among(partner: np.ndarray, used: np.ndarray) -> np.ndarray:
    """The permutation on the labels in use, each of which skips those that are gone."""
    found = partner[used]
    while not (there := used[found]).all():
        found = np.where(there, found, partner[found])
    return (np.cumsum(used) - 1)[found]
