"""From first labels to final ones: refine, join what cannot be told apart, and name."""

from dataclasses import dataclass

import numpy as np

from stgl_dist.clustering.blocks import refine
from stgl_dist.clustering.evidence import Evidence
from stgl_dist.clustering.linking import link, renamed
from stgl_dist.clustering.merging import merges
from stgl_dist.spectral.contacts import Contacts

_FIRST_ROUNDS, _ROUNDS = 4, 20
_MOST_PASSES = 6


@dataclass
class Fitted:
    """Labels (M, my vertices) of at most k clusters a view, and each one's posterior chance."""

    labels: np.ndarray
    chances: np.ndarray
    evidence: Evidence


def fit(contacts: Contacts, labels: np.ndarray, k: int, discount: float = 1.0) -> Fitted:
    """Alternate the two until nothing more is joined. Collective."""
    for done in range(_MOST_PASSES + 1):
        labels = renamed(labels, link(contacts, labels, k, most=k))
        labels, chances = refine(contacts, labels, k, _ROUNDS if done else _FIRST_ROUNDS, discount)
        evidence, merged = Evidence(contacts, labels, k), False
        while done < _MOST_PASSES and ((into := merges(evidence)) != np.arange(k)).any():
            labels, merged = renamed(labels, into), True
            evidence = Evidence(contacts, labels, k)
        if done and not merged:
            break
    return Fitted(labels, chances, evidence)
