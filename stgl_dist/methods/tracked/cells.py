"""Cells: one community in one snapshot. The model sees the labels through their counts alone.

Every rank holds the table of them.
"""

from typing import NamedTuple

import numpy as np

from stgl_dist.jit import inner_kernel, kernel
from stgl_dist.methods.tracked.record import UNIT, Edges

# The columns of a cell: its pairs; those whose label was drawn and not kept; their weight out and
# in; the weight that they send to the partner; and the sum of out times in, over UNIT.
SIZE, DRAWS, OUT, IN, KEPT, LOOPS = range(6)


class Cells(NamedTuple):
    """Community c lives from ``born[c]`` on, in rows ``start[c]:start[c + 1]`` of ``counts``.

    Its edges favour ``partner[c]``, which is c as a rule; ``source`` is the inverse permutation.
    ``changes`` counts the returning vertices that change label, by snapshot.
    """

    born: np.ndarray
    start: np.ndarray
    counts: np.ndarray
    partner: np.ndarray
    source: np.ndarray
    changes: np.ndarray

    def rows(self, c: np.ndarray, t: np.ndarray) -> np.ndarray:
        """:func:`cell_of` for arrays."""
        rows = self.start[c] + t - self.born[c]
        return np.where(
            (t >= self.born[c]) & (rows < self.start[c + 1]), rows, len(self.counts) - 1
        )

    def places(self) -> tuple[np.ndarray, np.ndarray]:
        """The community and the snapshot of each row."""
        c = np.repeat(np.arange(len(self.born)), np.diff(self.start))
        return c, np.arange(len(c)) - (self.start[:-1] - self.born)[c]

    def by_community(self, column: int) -> np.ndarray:
        return np.add.reduceat(self.counts[:-1, column], self.start[:-1])


@inner_kernel
def cell_of(cells: Cells, c: int, t: int) -> int:
    """The row of community c in snapshot t; outside its life, the last row, which is empty."""
    row = cells.start[c] + t - cells.born[c]
    return row if cells.start[c] <= row < cells.start[c + 1] else len(cells.counts) - 1


@kernel
def count_kept(
    edges: Edges,
    labels: np.ndarray,
    partner: np.ndarray,
    low: int,
    high: int,
    stale: np.ndarray,
    kept: np.ndarray,
) -> None:
    indptr, middle, neighbours, weights, _ = edges
    for a in range(low, high):
        if stale[a]:
            wanted, total = partner[labels[a]], 0
            for e in range(np.uint64(indptr[a]), np.uint64(middle[a])):
                total += weights[e] * (labels[np.uint64(neighbours[e])] == wanted)
            kept[a] = total


@kernel
def mark_touched(old: np.ndarray, new: np.ndarray, touched: np.ndarray) -> None:
    for a in range(len(old)):
        if old[a] != new[a]:
            touched[old[a]] = touched[new[a]] = True


@kernel
def find_lives(labels: np.ndarray, snapshot: np.ndarray, k: int, M: int) -> np.ndarray:
    """Minus each label's first snapshot, and its last; a maximum over ranks gives both."""
    lives = np.full((2, k), -M, np.int64)
    for a in range(len(snapshot)):
        c, t = np.uint64(labels[a]), snapshot[a]
        if -t > lives[0, c]:
            lives[0, c] = -t
        if t > lives[1, c]:
            lives[1, c] = t
    return lives


@inner_kernel
def count_cells(
    cells: Cells,
    labels: np.ndarray,
    snapshot: np.ndarray,
    returning: np.ndarray,
    out: np.ndarray,
    into: np.ndarray,
    kept: np.ndarray,
) -> None:
    n = cells.counts
    for a in range(len(snapshot)):
        c, t = np.uint64(labels[a]), snapshot[a]
        row = n[np.uint64(cells.start[c] + t - cells.born[c])]
        changed = returning[a] and labels[a - 1] != labels[a]
        if changed:
            cells.changes[t] += 1
        row[SIZE] += 1
        row[DRAWS] += changed or not returning[a]
        row[OUT] += out[a]
        row[IN] += into[a]
        row[KEPT] += kept[a]
        row[LOOPS] += int(float(out[a]) * into[a] / UNIT)


def empty_cells(born: np.ndarray, last: np.ndarray, partner: np.ndarray, M: int) -> Cells:
    start = np.concatenate([[0], np.cumsum(last - born + 1)])
    counts = np.zeros((start[-1] + 1, LOOPS + 1), np.int64)
    return Cells(born, start, counts, partner, np.argsort(partner), np.zeros(M, np.int64))


def partners_among(partner: np.ndarray, used: np.ndarray) -> np.ndarray:
    """The permutation on the labels in use, each of which skips those that are gone."""
    found = partner[used]
    while not (there := used[found]).all():
        found = np.where(there, found, partner[found])
    return (np.cumsum(used) - 1)[found]
