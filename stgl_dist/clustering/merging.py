"""Which clusters a snapshot cannot tell apart. Evidence is in nats throughout."""


import numpy as np
from scipy.special import xlogy

from stgl_dist.clustering.blocks import count_blocks, indicators, information
from stgl_dist.clustering.linking import tally
from stgl_dist.spectral.contacts import Contacts, lanes

_VISIBLE = 10.0  # evidence that shows two clusters to be apart, or
_VISIBLE_SHARE = 0.01  # this share of what they show at their clearest, if that is more
_EVENT_COST = 5.0  # of a split or a merge


def _lost_by_joining(counts: np.ndarray) -> np.ndarray:
    """At [t, a, b]: by how much ``sum x log x`` over counts[t] grows if rows a and b are added."""
    own = xlogy(counts, counts).sum(axis=2)
    lost = np.zeros((*own.shape, own.shape[1]))
    for a in range(1, own.shape[1]):
        joined = counts[:, a, None] + counts[:, :a]
        lost[:, a, :a] = xlogy(joined, joined).sum(axis=2) - own[:, a, None] - own[:, :a]
    return lost + lost.swapaxes(1, 2)


def _told_by_edges(edges: np.ndarray) -> np.ndarray:
    """At [t, a, b]: by how much ``information`` falls if a and b are joined."""
    told = np.zeros(edges.shape)
    for side in (edges, edges.swapaxes(1, 2)):
        told += _lost_by_joining(side.sum(axis=2, keepdims=True)) - _lost_by_joining(side)
    # The four blocks within the pair become one, and not two rows plus two columns.
    aa, ab, ba = np.einsum("taa->ta", edges)[:, :, None], edges, edges.swapaxes(1, 2)
    bb = aa.swapaxes(1, 2)
    told += sum(xlogy(x, x) for x in (aa + ab, ba + bb, aa + ba, ab + bb))
    return told - sum(xlogy(x, x) for x in (aa, ab, ba, bb, aa + ab + ba + bb))


def _last_seen(seen: np.ndarray) -> np.ndarray:
    """Each vertex's label when it was last active before each view, or -1."""
    last = np.full_like(seen, -1)
    for t in range(1, len(seen)):
        last[t] = np.where(seen[t - 1] >= 0, seen[t - 1], last[t - 1])
    return last


def _redundancy(contacts: Contacts, members: np.ndarray, sent: np.ndarray, B: np.ndarray) -> float:
    """How many snapshots tell as much as one, because edges last. It is 1 if they are redrawn."""
    shares = (B / (B.sum(axis=2, keepdims=True) + 1e-30)).astype(np.float32)
    summed, squares = np.zeros(sent.shape[1:]), 0.0
    for t, degree in enumerate(contacts.degrees[0]):
        misfit = sent[t] - degree[:, None] * (members[t] @ shares[t])
        summed += misfit
        squares += float(np.vdot(misfit, misfit))
    together, apart = contacts.team.sum([float(np.vdot(summed, summed)), squares])
    return max(1.0, together / apart) if apart > 1e-6 * contacts.squares.sum() else 1.0


class Evidence:
    """What the edges say for a labelling, and what it costs to describe. Built collectively."""

    def __init__(self, contacts: Contacts, labels: np.ndarray, k: int) -> None:
        team, members = contacts.team, indicators(labels, lanes(k))
        sent = contacts.follow(members)
        blocks = count_blocks(contacts, members, sent)
        self.redundancy = _redundancy(contacts, members, sent, blocks.weights)
        del members, sent
        self.once = 1.0 if contacts.directed else 0.5  # an undirected edge is stored twice
        self.edges = blocks.edges[:, :k, :k]
        self.exists = tally(team, labels, labels, k)[:, :k, :k].any(axis=2)
        seen = np.where(contacts.active, labels, -1)
        self.came = tally(team, seen, _last_seen(seen), k)[:, :k]
        self.went = tally(team, seen, _last_seen(seen[::-1])[::-1], k)[:, :k]

    def saving(self) -> float:
        """By how much the labels shorten a description of the snapshots."""
        told = self.once * (information(self.edges) - 0.5 * np.minimum(self.edges, 1).sum((1, 2)))
        origins = self.came.sum(axis=1)
        cost = xlogy(origins, origins).sum() - xlogy(self.came, self.came).sum()
        return float(told.sum() / self.redundancy - cost)

    def merges(self, removable: int) -> np.ndarray:
        """The cluster that each one should join in each view, shape (M, k); most stay themselves.

        Two clusters are joined over a stretch of views that have the edges to tell them apart and
        do not. Up to ``removable`` are joined for good, since they never repay their labels.
        """
        edges, (M, k) = self.edges, self.exists.shape
        both = self.exists[:, :, None] & self.exists[:, None] & np.tri(k, k, -1, dtype=bool)
        sides = np.concatenate([edges, edges.swapaxes(1, 2)], axis=2)
        filled = np.stack([np.minimum((sides[:, a, None] + sides) / 2, 1).sum(2) for a in range(k)], 1)
        told = self.once * (_told_by_edges(edges) - 0.5 * np.maximum(filled - 2, 0))
        volume = self.once * sides.sum(axis=2)
        power = volume[:, :, None] * volume[:, None] / (volume[:, :, None] + volume[:, None] + 1e-30)
        forwards, backwards = _lost_by_joining(self.came), _lost_by_joining(self.went)
        # Labels that were fitted to a view's noise seem to be told apart, but do not last.
        net = told - np.minimum(forwards, backwards)
        clearest = (np.maximum(net, 0) / (power + 20) * both).max(axis=0) * power
        needed = np.minimum(clearest / 4, np.maximum(_VISIBLE, _VISIBLE_SHARE * clearest))
        for_joining = np.clip(needed - net, None, np.maximum(needed, clearest / 2))
        joined = _stretches(np.where(both, for_joining, 0)) & both
        worth = ((told / self.redundancy - forwards) * both * ~joined).sum(axis=0)
        needless = (worth < 0) & (both & ~joined).any(axis=0)

        into, busy = np.tile(np.arange(k), (M, 1)), np.zeros((M, k), bool)
        likeness = (told * both * (joined | needless)).sum(0) / ((power * both * (joined | needless)).sum(0) + 1e-9)
        for a, b in sorted(np.argwhere(joined.any(axis=0) | needless), key=lambda p: likeness[*p]):
            free = ~busy[:, a] & ~busy[:, b]
            views = joined[:, a, b] & free
            if needless[a, b] and removable > 0 and free[both[:, a, b]].all():
                views, removable = both[:, a, b], removable - 1
            into[views, a] = b
            busy[views, a] = busy[views, b] = True
        return into


def _stretches(scores: np.ndarray) -> np.ndarray:
    """The runs along axis 0 with the highest total score, less a cost for each end (Viterbi)."""
    leads = np.empty(scores.shape)
    lead = np.zeros(scores.shape[1:])
    for t, score in enumerate(scores):
        leads[t] = lead = np.clip(lead, -_EVENT_COST, _EVENT_COST) + score
    inside = np.empty(scores.shape, bool)
    inside[-1] = leads[-1] > 1e-9
    for t in reversed(range(len(scores) - 1)):
        inside[t] = leads[t] > np.where(inside[t + 1], -_EVENT_COST, _EVENT_COST)
    return inside
