"""From first labels to final ones: refine, join what cannot be told apart, and name."""

from dataclasses import dataclass

import numpy as np

from stgl_dist.clustering.blocks import refine
from stgl_dist.clustering.evidence import Evidence
from stgl_dist.clustering.linking import link, members, renamed
from stgl_dist.clustering.merging import merges
from stgl_dist.spectral.contacts import Contacts

_FIRST_ROUNDS, _ROUNDS = 4, 20
_MOST_PASSES = 6
_REACH = 4  # in views
_BETTER = 10.0  # nats


@dataclass
class Fitted:
    """Labels (M, my vertices) of at most k clusters a view, and each one's posterior chance."""

    labels: np.ndarray
    chances: np.ndarray
    evidence: Evidence


def fit(
    contacts: Contacts, labels: np.ndarray, k: int, *, clear: bool, lasting: bool = False
) -> Fitted:
    """Refine and join in turn, until nothing more is joined. Collective.

    Labels from the summed graph are ``lasting``: an edge that was there before is then no fresh
    reason to leave them. ``clear`` says that an eigengap speaks for k clusters.
    """
    discount = Evidence(contacts, labels, k).redundancy if lasting else 1.0
    for done in range(_MOST_PASSES + 1):
        labels = renamed(labels, link(contacts, labels, k, most=k))
        labels, chances = refine(contacts, labels, k, _ROUNDS if done else _FIRST_ROUNDS, discount)
        evidence, merged = Evidence(contacts, labels, k), False
        while done < _MOST_PASSES:
            into = merges(evidence, lasting=lasting, clear=clear)
            if (into == np.arange(k)).all():
                break
            labels, merged = renamed(labels, into), True
            evidence = Evidence(contacts, labels, k)
        if done and not merged:
            break
    return Fitted(labels, chances, evidence)


def retried(fitted: Fitted, *, clear: bool) -> Fitted:
    """Fit again from a neighbour's labels where a view has fewer clusters. Collective.

    A poor start can lose a cluster in a few views, and refining never brings one back.
    """
    first = fitted.evidence
    contacts, k, labels = first.contacts, first.k, fitted.labels.copy()
    counts = np.count_nonzero(members(contacts.team, labels, k), axis=1)
    for order in (slice(None), slice(None, None, -1)) if counts.min() < counts.max() else ():
        names, have, reach = labels[order], counts[order].copy(), _REACH
        for t in range(1, len(names)):
            if have[t] < have[t - 1] and reach:
                np.copyto(names[t], names[t - 1], where=(names[t] >= 0) & (names[t - 1] >= 0))
                have[t], reach = have[t - 1], reach - 1
            else:
                reach = _REACH if have[t] >= have[t - 1] else 0
    if (np.count_nonzero(members(contacts.team, labels, k), axis=1) <= counts).all():
        return fitted
    again = fit(contacts, labels, k, clear=clear)
    gain = (again.evidence.told - first.told) / first.redundancy
    return again if gain - again.evidence.cost + first.cost > _BETTER else fitted
