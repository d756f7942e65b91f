"""What the edges say for a labelling, and what the labels cost to describe, in nats."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from stgl_dist.clustering.blocks import count_blocks, indicators
from stgl_dist.clustering.linking import tally
from stgl_dist.parallel.csr import lanes
from stgl_dist.spectral.contacts import Contacts

_OTHER_ROLE = 0.7  # a difference in the share of edges that two clusters send


def _xlogx(x: np.ndarray) -> np.ndarray:
    return x * np.log(np.maximum(x, 1e-300))


def _over_pairs(counts: np.ndarray, measure: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """At [t, a, b] for a != b: the sum of ``measure(counts[t, a] + counts[t, b])``."""
    sums = np.zeros((*counts.shape[:2], counts.shape[1]))
    for a in range(1, counts.shape[1]):
        sums[:, a, :a] = measure(counts[:, a, None] + counts[:, :a]).sum(axis=2)
    return sums + sums.swapaxes(1, 2)


def mixing_entropy(counts: np.ndarray) -> np.ndarray:
    """At [t, a, b]: the cost of saying which of the two rows each item is in, given its column."""
    own = _xlogx(counts).sum(axis=2)
    return _over_pairs(counts, _xlogx) - own[:, :, None] - own[:, None]


def told_apart(edges: np.ndarray, directed: bool) -> np.ndarray:
    """At [t, a, b]: the log-likelihood lost by joining a and b, less what chance would give."""
    told, filled = np.zeros((2, *edges.shape))
    for side in (edges, edges.swapaxes(1, 2))[: 1 + directed]:
        told += mixing_entropy(side.sum(axis=2, keepdims=True)) - mixing_entropy(side)
        filled += _over_pairs(side, lambda cell: np.minimum(cell / 2, 1)) - 1
    if directed:  # senders differ from receivers, though their own degrees explain every edge
        flows = np.stack([edges.sum(axis=2), edges.sum(axis=1)], axis=2)
        sent = flows[:, :, 0] / (flows.sum(axis=2) + 1e-30)
        roles = mixing_entropy(flows.sum(axis=2, keepdims=True)) - mixing_entropy(flows)
        told += roles * (abs(sent[:, :, None] - sent[:, None]) > _OTHER_ROLE)
    # The four blocks within the pair become one, and not two rows plus two columns.
    aa, ab, ba = np.einsum("taa->ta", edges)[:, :, None], edges, edges.swapaxes(1, 2)
    bb = aa.swapaxes(1, 2)
    within = _xlogx(aa + ab) + _xlogx(ba + bb) + _xlogx(aa + ba) + _xlogx(ab + bb)
    within -= _xlogx(aa) + _xlogx(ab) + _xlogx(ba) + _xlogx(bb) + _xlogx(aa + ab + ba + bb)
    return told + within * (1 if directed else 0.5) - 0.5 * np.maximum(filled, 0)


def _last_seen(seen: np.ndarray) -> np.ndarray:
    """Each vertex's label when it was last active before each view, or -1."""
    last = np.full_like(seen, -1)
    for t in range(1, len(seen)):
        last[t] = np.where(seen[t - 1] >= 0, seen[t - 1], last[t - 1])
    return last


def _redundancy(contacts: Contacts, labels: np.ndarray, sent: np.ndarray, B: np.ndarray) -> float:
    """Compare the variance of each vertex's summed misfit with the sum of its variances."""
    shares = (B / (B.sum(axis=2, keepdims=True) + 1e-30)).astype(np.float32)
    summed, squares = np.zeros(sent.shape[1:], np.float32), 0.0
    for t, degree in enumerate(contacts.degrees[0]):
        misfit = sent[t] - degree[:, None] * shares[t].take(labels[t], axis=0)
        summed += misfit
        squares += float(np.vdot(misfit, misfit))
    together, apart = contacts.team.sum([float(np.vdot(summed, summed)), squares])
    return max(1.0, float(together / apart)) if apart > 1e-6 * contacts.squares.sum() else 1.0


class Evidence:
    """The summaries of labels (M, my vertices) below k. All of it is collective.

    Attributes
    ----------
    edges : ndarray of shape (M, k, k)
        The weight between clusters, as a number of independent edges.
    redundancy : float
        How many snapshots tell as much as one, because edges last. It is 1 if they are redrawn.
    """

    def __init__(self, contacts: Contacts, labels: np.ndarray, k: int) -> None:
        self.contacts, self.labels, self.k = contacts, labels, k
        members = indicators(labels, lanes(k))
        sent = contacts.follow(members)
        blocks = count_blocks(contacts, members, sent)
        self.redundancy = _redundancy(contacts, labels, sent, blocks.weights)
        self.edges, self.sizes = blocks.edges[:, :k, :k], blocks.sizes[:, :k]

    def _neighbours_in_time(self, order: slice) -> np.ndarray:
        seen = np.where(self.contacts.active, self.labels, -1)[order]
        return tally(self.contacts.team, seen, _last_seen(seen), self.k)[order, : self.k]

    @cached_property
    def came(self) -> np.ndarray:
        """At [t, a, b]: active members of a that were last seen in b; unseen ones come last."""
        return self._neighbours_in_time(slice(None))

    @cached_property
    def went(self) -> np.ndarray:
        """The same for where they are seen next."""
        return self._neighbours_in_time(slice(None, None, -1))

    @property
    def told(self) -> float:
        """The log-likelihood that the blocks add to the degrees, less what chance would give."""
        edges = self.edges
        margins = np.concatenate([edges.sum(axis=1), edges.sum(axis=2)], axis=1)
        gain = _xlogx(edges).sum() - _xlogx(margins).sum() + _xlogx(edges.sum(axis=(1, 2))).sum()
        free = np.minimum(edges, 1).sum(axis=(1, 2)) - np.minimum(margins, 1).sum(axis=1) + 1
        once = 1.0 if self.contacts.directed else 0.5  # an undirected edge is stored twice
        return once * float(gain - 0.5 * np.maximum(free, 0).sum())

    @property
    def cost(self) -> float:
        """What it takes to give each active vertex's label, knowing its last."""
        cost = _xlogx(self.came.sum(axis=1)).sum() - _xlogx(self.came).sum()
        return float(cost) - math.lgamma(self.sizes.any(axis=0).sum() + 1)  # names are arbitrary

    @property
    def saving(self) -> float:
        """By how much the labels shorten a description of the snapshots."""
        return self.told / self.redundancy - self.cost
