"""From the labels of trajectories to those of boxes, and what the sets retain there."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from stgl_dist.methods.multiview.cloud import Cloud, Stencil

_SNAPSHOTS = 5  # in which the area of a seeded set is taken


@dataclass
class Vote:
    """One snapshot, the same on all ranks but for ``stencil``. A last box stands for none."""

    stencil: Stencil
    counts: np.ndarray
    leader: np.ndarray  # the set with the most trajectories in each box, or -1
    votes: np.ndarray  # how many those are
    least: np.ndarray  # a box with fewer counts as holding other water too

    @property
    def labels(self) -> np.ndarray:
        """The set that holds more than half of each box, or -1."""
        return np.where(2 * self.votes > np.maximum(self.counts, self.least), self.leader, -1)

    @property
    def confidence(self) -> np.ndarray:
        """The share of each box that agrees with its label."""
        share = self.votes / np.maximum(self.counts, np.maximum(self.least, 1e-12))
        return np.asarray(np.maximum(share, 1 - share) * (self.counts > 0))

    def without_own_vote(self, labels: np.ndarray) -> np.ndarray:
        """The label of each local trajectory's box, as a fresh particle would find it."""
        home, own = self.stencil.home, self.stencil.own_votes
        leader = self.leader[home]
        votes, counts = self.votes[home] - own * (labels == leader), self.counts[home] - own
        return np.where(2 * votes > np.maximum(counts, self.least[home]) + 1e-9, leader, -1)


def vote(cloud: Cloud, snapshot: int, labels: np.ndarray, k: int) -> Vote:
    """Count the members of sets 0 to k - 1 in each box. Collective."""
    stencil, n = cloud.stencil(snapshot), cloud.grid.size
    counts = cloud.comm.sum(cloud.count(stencil))
    at = np.flatnonzero((labels >= 0) & (stencil.home < n))
    boxes = stencil.boxes[at]
    weights = np.ones(boxes.size) if stencil.weights is None else stencil.weights[at].ravel()
    places = boxes.ravel(), np.repeat(labels[at], boxes.shape[1])
    table = cloud.total(sp.csr_array((weights, places), (n, k + 1))).tocoo()
    leader, votes = np.full(n + 1, -1, np.int32), np.zeros(n + 1)
    np.maximum.at(votes, table.row, table.data)
    leading = table.data == votes[table.row]
    np.maximum.at(leader, table.row[leading], table.col[leading])
    return Vote(stencil, np.append(counts, 0), leader, votes, np.append(cloud.least(counts), 0))


def outcome(cloud: Cloud, labels: np.ndarray, k: int) -> np.ndarray:
    """Each set's retention, least area and greatest area, shape (3, k). Collective.

    Retention is the share of the water in its boxes at first that is in them at last. An observed
    track is taken from its own first snapshot to its last, and weighted by that span.
    """
    size, seeded = cloud.layout.size, cloud.tracks.per_box is not None
    origin, end, first, last = np.full((4, size), -1)
    areas = []
    for snapshot in cloud.spread(_SNAPSHOTS) if seeded else range(cloud.n_snapshots):
        found = vote(cloud, snapshot, labels, k)
        areas.append(np.bincount(found.labels[:-1] + 1, cloud.areas, k + 1)[1:])
        here, known = found.without_own_vote(labels), found.stencil.known
        new = known & (first < 0)
        origin[new], first[new] = here[new], snapshot
        end[known], last[known] = here[known], snapshot
    spans = last - first
    sums = [np.bincount(origin + 1, w, k + 1)[1:] for w in (spans * (end == origin), spans)]
    stayed, total = cloud.comm.sum(np.array(sums, float))
    return np.array([stayed / np.maximum(total, 1), np.min(areas, axis=0), np.max(areas, axis=0)])
