"""The record that an update searches: the anchor, a lag of old snapshots, and the new ones.

One snapshot seldom pays for a change, and the last old labels were given with no sight of what
followed. So the search may relabel the lag too, as in fixed-lag smoothing.
"""

from dataclasses import replace

import numpy as np

from stgl_dist.core.snapshots import Snapshots
from stgl_dist.labels.paths import LabelledPaths
from stgl_dist.methods.tracked import parameters
from stgl_dist.methods.tracked.graph.reading import read_record
from stgl_dist.methods.tracked.graph.record import Record
from stgl_dist.methods.tracked.graph.similarities import with_contrast
from stgl_dist.methods.tracked.propose.given import completed
from stgl_dist.methods.tracked.update.anchor import Anchored, everyones, flows, partners, survey
from stgl_dist.methods.tracked.update.inheritance import labels_at, pair_before

# The lag is the fewest snapshots that give the mean vertex so many edges, within these bounds.
LAG_EDGES = 30
LEAST_LAG = 3
MOST_LAG = 30


def lag_start(entries: np.ndarray, pairs: np.ndarray) -> int:
    """The lag's first snapshot, from the entries and the active pairs of each old one."""
    filled = np.flatnonzero(entries)[::-1][:MOST_LAG]
    degrees = np.cumsum(entries[filled] / np.maximum(pairs[filled], 1))
    count = max(int(np.searchsorted(degrees, LAG_EDGES)) + 1, LEAST_LAG)
    return int(filled[:count].min(initial=len(entries)))


class ShortRecord:
    """What follows the ``old`` labels, which are numbered below k. Making one is collective.

    Attributes
    ----------
    record : Record
        Its snapshot 0 is the anchor, and its snapshot 1 is the whole record's ``start``.
    is_new : ndarray of bool
        For each local pair, whether it comes after the ``lag``.
    labels : ndarray
        For each local pair, its vertex's old label by then; else its neighbours', else k.
    anchored : ndarray
        Each local vertex's label in the anchor, or -1.
    latest : ndarray of shape (n,)
        Every vertex's last old label, or -1.
    partner : ndarray of shape (k,)
    """

    def __init__(self, snapshots: Snapshots, old: LabelledPaths, k: int) -> None:
        first_new = old.n_snapshots
        pairs = old.comm.sum(np.bincount(old.snapshot, minlength=first_new))
        self.start = lag_start(snapshots.entries[:first_new], pairs)
        self.lag = first_new - self.start
        self.latest = everyones(old.vertices, labels_at(old, pair_before(old, first_new)))
        fullest = self.start + int(snapshots.entries[self.start :][: max(self.lag, 1)].argmax())
        between = flows(snapshots, fullest, old.vertices, self.latest, k)
        self.partner = partners(between, snapshots.directed)
        # A label with no confidence was only a lodging, and says nothing of its vertex.
        settled = replace(old, labels=np.where(old.confidence > 0, old.labels, np.int32(-1)))
        self.anchored = labels_at(settled, pair_before(old, self.start))
        self.record = self._read(snapshots, old)
        self.is_new = self.record.snapshot > self.lag
        self.labels = completed(self.record, self._known_labels(settled), k)

    def _read(self, snapshots: Snapshots, old: LabelledPaths) -> Record:
        active, weight = survey(snapshots, self.start, old.vertices)
        held = np.where(active, everyones(old.vertices, self.anchored), -1)
        record = read_record(Anchored(snapshots, self.start, held, self.partner, weight), old.comm)
        record = with_contrast(record, parameters.DEFAULTS.dense, since=1)
        # The anchor's labels are fixed, so that any other pays for its members' changes.
        anchor = np.repeat(self.anchored, np.diff(record.first))
        used = np.unique(held[held >= 0])
        classes = np.where(record.snapshot == 0, np.searchsorted(used, anchor), -1)
        return replace(record, held=classes.astype(np.int32), n_held=len(used))

    def _known_labels(self, old: LabelledPaths) -> np.ndarray:
        """For each local pair, its vertex's latest old label by then, or -1."""
        record = self.record
        vertex = record.vertex_of_pairs() - record.vertices.start
        recent = np.flatnonzero(old.snapshot >= self.start)
        if not len(recent):
            return self.anchored[vertex]
        owner = np.searchsorted(old.first, recent, side="right") - 1
        keys = owner * record.n_snapshots + old.snapshot[recent] - self.start + 1
        at = np.searchsorted(keys, vertex * record.n_snapshots + record.snapshot, side="right") - 1
        is_own = (at >= 0) & (owner[at] == vertex)
        return np.where(is_own, old.labels[recent[at]], self.anchored[vertex])

    def housed(self) -> np.ndarray:
        """``labels``, with the largest old community for the pairs that have none."""
        largest = np.bincount(self.latest[self.latest >= 0]).argmax()
        return np.where(self.labels == len(self.partner), largest, self.labels)
