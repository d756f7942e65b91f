"""Labels that follow a group's members, where the eigenvectors follow its walkers."""

import numpy as np

from stgl_dist.linalg.pairing import best_partners
from stgl_dist.parallel.layout import Layout


def by_membership(
    layout: Layout,
    labels: np.ndarray,
    active: np.ndarray,
    k: int,
    memberships: np.ndarray | None = None,
) -> np.ndarray:
    """Rename each snapshot's labels so that as many vertices as possible keep theirs. Collective.

    An active vertex votes for the name it had when it was last active, so a group is known again
    after an absence. No snapshot's partition changes, and -1 stays -1. The columns of
    ``memberships`` are renamed with the labels, in place.
    """
    k = k if memberships is None else memberships.shape[1]
    rows = {segment.t: segment.rows for segment in layout.segments}
    old, present = layout.to_vertices(labels), layout.to_vertices(active)
    new = np.empty_like(old)
    remembered = np.full(old.shape[1], -1, np.int64)
    names = np.arange(k)
    for t, here in enumerate(old):
        counted = present[t] & (here >= 0)
        voting = counted & (remembered >= 0)
        pairs = here[voting].astype(np.int64) * k + remembered[voting]
        votes = layout.comm.sum(np.bincount(pairs, minlength=k * k)).reshape(k, k) * (k + 1)
        votes[np.arange(k), names] += 1  # ties leave the last snapshot's renaming as it is
        names = best_partners(votes)
        new[t] = np.append(names, -1)[here]
        remembered[counted] = new[t, counted]
        if memberships is not None and t in rows:
            memberships[rows[t]] = memberships[rows[t]][:, np.argsort(names)]
    return layout.from_vertices(new)
