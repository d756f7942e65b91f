"""Which clusters a snapshot cannot tell apart. Evidence is in nats."""

import math
from collections.abc import Iterator

import numpy as np

from stgl_dist.clustering.evidence import Evidence, mixing_entropy, told_apart
from stgl_dist.clustering.linking import members

_VISIBLE = 10.0  # the evidence that shows two clusters to be apart, or
_VISIBLE_SHARE = 0.01  # this share of what they show at their clearest, if that is more
_EVENT_COST = 5.0  # of a split or a merge
_FEW_EDGES = 20.0  # a view with fewer does not set the standard for the others
_AFRESH = 0.7  # labels that cost this share of their full price do not carry over from before


def merges(evidence: Evidence, *, lasting: bool, clear: bool) -> np.ndarray:
    """The cluster that each one should join in each view, shape (M, k). Collective.

    Two clusters are joined over views that have the edges to tell them apart and do not, and
    over a spell in which they do not repay the cost of their labels. Clusters that are known to
    be ``lasting`` stay apart through brief gatherings. If a ``clear`` eigengap speaks for them,
    edges that last count in every view.
    """
    contacts, edges, k = evidence.contacts, evidence.edges, evidence.k
    exists = members(contacts.team, evidence.labels, k) > 0
    both = exists[:, :, None] & exists[:, None] & np.tri(k, k, -1, dtype=bool)
    told = told_apart(edges, contacts.directed)
    volume = (edges.sum(axis=1) + edges.sum(axis=2)) * (1 if contacts.directed else 0.5)
    power = volume[:, :, None] * volume[:, None] / (volume[:, :, None] + volume[:, None] + 1e-30)
    (came, afresh), (went, final) = _switching(evidence.came), _switching(evidence.went)
    # Labels that were fitted to noise seem to be told apart, but by less than their changes cost.
    net = told - np.maximum(came * ~afresh, went * ~final)
    clearest = (np.maximum(net, 0) / (power + _FEW_EDGES) * both).max(axis=0) * power
    needed = np.minimum(clearest / 4, np.maximum(_VISIBLE, _VISIBLE_SHARE * clearest))
    joined = _stretches(both * np.minimum(needed - net, clearest / 2)) & both
    if lasting:
        _drop_gatherings(joined, both & (net > 2 * needed))
    contrast = told / (power + _FEW_EDGES)
    # A gap vouches for the pairs that are about as distinct as most.
    least = 0.7 * np.median(contrast[both]) if clear and both.any() else np.inf
    afresh[1:] |= final[:-1]
    joined |= _worthless(both & ~joined, afresh, told, contrast >= least, evidence)

    into, busy = np.tile(np.arange(k), (len(edges), 1)), np.zeros(exists.shape, bool)
    runs = sorted(_runs(joined), key=lambda run: contrast[slice(*run[2:]), *run[:2]].mean())
    for a, b, start, stop in runs:
        views = start + np.flatnonzero(~busy[start:stop, a] & ~busy[start:stop, b])
        into[views, a] = b
        busy[views, a] = busy[views, b] = True
    return into


def _switching(flows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """What it costs to sort known members into each pair, and whether they are sorted afresh."""
    known = flows[:, :, :-1]
    cost, full = mixing_entropy(known), mixing_entropy(known.sum(axis=2, keepdims=True))
    return cost, (cost > _AFRESH * full) & (full > 0.2 * full.max(axis=0))


def _worthless(
    apart: np.ndarray, afresh: np.ndarray, told: np.ndarray, vouched: np.ndarray, evidence: Evidence
) -> np.ndarray:
    """The spells in which two clusters tell less about the edges than their labels cost."""
    starts = afresh.copy()
    starts[0] = True
    starts[1:] |= apart[1:] != apart[:-1]
    spells = (np.cumsum(starts.T) - 1).reshape(starts.T.shape).T
    ends = np.zeros(starts.shape)
    ends[1:] += starts[1:]
    ends[:-1] += starts[1:]
    ones, others = evidence.sizes[:, :, None], evidence.sizes[:, None]
    cost = mixing_entropy(evidence.came) + _EVENT_COST * ends
    terms = apart, vouched, told, cost, np.minimum(ones, others), np.maximum(ones, others)
    length, trusted, gain, price, smaller, larger = (
        np.bincount(spells[apart], each[apart], spells.max() + 1) for each in terms
    )
    discount = np.where(2 * trusted > length, 1, np.clip(length, 1, evidence.redundancy))
    worth = gain / discount - price + math.log(2)
    # Among many vertices one or two hubs always stand out by chance.
    strays = (smaller < 3 * length) & (larger > 10 * smaller) & (gain < _VISIBLE * smaller)
    return apart & ((worth < 0) | (strays & (smaller > 0)))[spells]


def _stretches(scores: np.ndarray) -> np.ndarray:
    """The runs along axis 0 with the highest total score, less a cost for each end (Viterbi)."""
    leads, lead = np.empty(scores.shape), np.zeros(scores.shape[1:])
    for t, score in enumerate(scores):
        leads[t] = lead = np.clip(lead, -_EVENT_COST, _EVENT_COST) + score
    inside = np.empty(scores.shape, bool)
    inside[-1] = leads[-1] > 1e-9
    for t in reversed(range(len(scores) - 1)):
        inside[t] = leads[t] > np.where(inside[t + 1], -_EVENT_COST, _EVENT_COST)
    return inside


def _runs(joined: np.ndarray) -> Iterator[tuple[int, int, int, int]]:
    for a, b in np.argwhere(joined.any(axis=0)):
        ends = np.flatnonzero(np.diff(joined[:, a, b], prepend=False, append=False))
        yield from ((a, b, start, stop) for start, stop in ends.reshape(-1, 2))


def _drop_gatherings(joined: np.ndarray, distinct: np.ndarray) -> None:
    """Communities that mingle briefly and part again, as classes do at lunch, have not merged.

    Where that happens, a stretch as brief at either end of the record is taken for the same.
    """
    M, runs, longest = len(joined), list(_runs(joined)), 0
    for a, b, start, stop in runs:
        undone = distinct[:start, a, b].any() and distinct[stop:, a, b].any()
        if undone and stop - start <= min(max(M // 6, 1), 10):
            longest = max(longest, stop - start)
    for a, b, start, stop in runs:
        if stop - start <= longest and distinct[:, a, b].sum() > stop - start:
            joined[start:stop, a, b] = False
