"""Who has which label in each snapshot, and who moves. All of it is collective.

The ranks own equal ranges of the labels. A *table* has the shape (snapshots, owned labels), and a
*cell* is one label in one snapshot.
"""

import numpy as np

from stgl_dist.labels.paths import LabelledPaths
from stgl_dist.parallel.layout import Layout

TRANSITION = np.dtype([(name, np.int64) for name in ("snapshot", "source", "target", "count")])


class Census:
    """The counts for ``paths``, whose labels are below k.

    Attributes
    ----------
    sizes : table
        The active members.
    stayed, left, came : table with one snapshot fewer
        Of the vertices that are active in both a snapshot and the next: those that keep the label,
        those that leave it, and those that come to it.
    """

    def __init__(self, paths: LabelledPaths, k: int) -> None:
        self.paths, self.k, self.comm = paths, k, paths.comm
        self.owned = Layout.even(paths.comm, k)
        t, labels = paths.snapshot, paths.labels
        self.sizes = self.count(t, labels)
        next_door = paths.returning[1:] & (np.diff(t) == 1)
        same = labels[1:] == labels[:-1]
        at = np.flatnonzero(next_door & same)
        self.stayed = self.count(t[at], labels[at])[:-1]
        self._moves = at = np.flatnonzero(next_door & ~same)
        self.left = self.count(t[at], labels[at])[:-1]
        self.came = self.count(t[at], labels[at + 1])[:-1]

    def tally(self, labels: np.ndarray, keys: np.ndarray, bound: int) -> tuple[np.ndarray, ...]:
        """Each (owned label, key) that occurs on any rank, ascending, and how often."""
        joint = labels * np.int64(bound) + keys
        if self.k * bound < 4 * len(joint):  # a count is then quicker than a sort, and no larger
            counts = np.bincount(joint)
            joint = np.flatnonzero(counts)
            counts = counts[joint]
        else:
            joint, counts = np.unique(joint, return_counts=True)
        if self.comm.size > 1:
            joint, counts = self.comm.route(self.owned.owners(joint // bound), joint, counts)
            joint, at = np.unique(joint, return_inverse=True)
            counts = np.bincount(at, counts, len(joint)).astype(np.int64)
        return *np.divmod(joint, bound), counts

    def count(self, t: np.ndarray, labels: np.ndarray) -> np.ndarray:
        """The table of how often each cell occurs on all ranks."""
        labels, t, counts = self.tally(labels, t, self.paths.n_snapshots)
        table = np.zeros((self.paths.n_snapshots, self.owned.size), np.int64)
        table[t, labels - self.owned.start] = counts
        return table

    def row_sums(self, table: np.ndarray) -> np.ndarray:
        """Over all labels."""
        return self.comm.sum(table.sum(axis=1))

    def look_up(self, table: np.ndarray, t: np.ndarray, labels: np.ndarray) -> np.ndarray:
        """The table's entries in a few cells, which all ranks name alike."""
        found = np.zeros(len(t), np.int64)
        is_mine = (labels >= self.owned.start) & (labels < self.owned.stop)
        found[is_mine] = table[t[is_mine], labels[is_mine] - self.owned.start]
        return self.comm.sum(found)

    def is_marked(self, table: np.ndarray, t: np.ndarray, labels: np.ndarray) -> np.ndarray:
        """A table of flags, few of which are set, in the cells that this rank names."""
        if self.comm.size == 1:
            return table[t, labels]
        times, columns = np.nonzero(table)
        marked = (columns + self.owned.start) * len(table) + times
        marked = np.concatenate(self.comm.allgather(marked))
        return np.isin(labels * np.int64(len(table)) + t, marked)

    def _transitions(self) -> np.ndarray:
        """Those of the owned labels, each as (snapshot, source + 1, target + 1) in base k + 1."""
        paths, at, side = self.paths, self._moves, self.k + 1
        keys = paths.snapshot[at] * np.int64(side) + paths.labels[at + 1]
        source, keys, moved = self.tally(paths.labels[at], keys, paths.n_snapshots * side)
        step, target = np.divmod(keys, side)
        found = [np.array([(step * side + source + 1) * side + target + 1, moved])]
        gone = self.sizes[:-1] - self.stayed - self.left
        new = self.sizes[1:] - self.stayed - self.came
        for table, is_source, is_target in ((self.stayed, 1, 1), (gone, 1, 0), (new, 0, 1)):
            step, column = np.nonzero(table)
            c = column + self.owned.start + 1
            keys = (step * side + c * is_source) * side + c * is_target
            found.append(np.array([keys, table[step, column]]))
        return np.hstack(found).T

    def for_writing(self) -> tuple[np.ndarray, np.ndarray]:
        """On rank 0, all ``sizes`` and the transitions between snapshots, with -1 for none.

        The other ranks get no rows of either.
        """
        comm, M, side = self.comm, self.paths.n_snapshots, self.k + 1
        mine = [self.sizes.T, self._transitions()]
        counts = np.outer([len(each) for each in mine], np.arange(comm.size) == 0)
        sizes, table = comm.deliver(mine, counts)
        keys, counts = table[np.argsort(table[:, 0], kind="stable")].T
        transitions = np.empty(len(keys), TRANSITION)
        step, source, target = np.unravel_index(keys, (M, side, side))
        transitions["snapshot"] = step
        transitions["source"] = source - 1
        transitions["target"] = target - 1
        transitions["count"] = counts
        sizes = np.empty((0, self.k), np.int64) if comm.rank else np.ascontiguousarray(sizes.T)
        return sizes, transitions
