"""Labels that the user has fixed. Every labelling is made to respect them before it is scored."""

import numpy as np

from stgl_dist.labels.moves import matched_labels
from stgl_dist.methods.tracked.graph.record import Record


def with_held(record: Record, labels: np.ndarray) -> np.ndarray:
    """The labels, with each fixed class whole in a community that no other class is in.

    A class goes where most of it is already, and else to a new community. Collective.
    """
    if not record.n_held:
        return labels
    at = np.flatnonzero(record.held >= 0)
    k = record.comm.max(int(labels.max(initial=0))) + 1
    home = matched_labels(record.comm, record.held[at], labels[at], record.n_held, k)
    home[home < 0] = k + np.arange(np.count_nonzero(home < 0))
    labels = labels.copy()
    labels[at] = home[record.held[at]]
    return labels


def holders(record: Record, labels: np.ndarray, k: int) -> np.ndarray:
    """Which of k communities have a fixed class, given the local pairs' labels. Collective."""
    found = np.zeros(k, bool)
    if not record.n_held:
        return found
    found[labels[record.held >= 0]] = True
    return record.comm.max(found) > 0
