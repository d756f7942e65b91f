"""One name for a community through time: a label stays with most of its members."""

import numpy as np

from stgl_dist.clustering.pairing import best_partners
from stgl_dist.parallel.team import Team
from stgl_dist.spectral.contacts import Contacts

_KEPT_SHARE = 0.25  # of the smaller of two clusters, for one to continue the other


def tally(
    team: Team, one: np.ndarray, other: np.ndarray, k: int, weights: np.ndarray | None = None
) -> np.ndarray:
    """How often two (M, my vertices) arrays of labels coincide: shape (M, k + 1, k + 1).

    The label -1 is counted last. Collective.
    """
    counts = np.zeros((len(one), (k + 1) ** 2))
    for t, (a, b) in enumerate(zip(one, other, strict=True)):
        pairs = (a + np.intp(1)) * (k + 1) + b + 1
        counts[t] = np.bincount(pairs, None if weights is None else weights[t], (k + 1) ** 2)
    return np.roll(team.sum(counts).reshape(-1, k + 1, k + 1), -1, axis=(1, 2))


def members(
    team: Team, labels: np.ndarray, k: int, weights: np.ndarray | None = None
) -> np.ndarray:
    """The number or weight of vertices with each label in each view: shape (M, k). Collective."""
    return tally(team, labels, labels, k, weights).sum(axis=2)[:, :k]


def renamed(labels: np.ndarray, names: np.ndarray) -> np.ndarray:
    """``names[t, labels[t, i]]``, with -1 kept."""
    names = np.pad(names, ((0, 0), (0, 1)), constant_values=-1).astype(np.int32)
    return np.array([row[old] for row, old in zip(names, labels, strict=True)], np.int32)


def link(contacts: Contacts, labels: np.ndarray, k: int, *, most: float) -> np.ndarray:
    """A name for each view's k clusters, shape (M, k); -1 for an empty one. Collective.

    A cluster continues the one before with which it shares most members. Failing that it takes
    back a name that its members held when the name lapsed, or else a new one. Once there are
    ``most`` names, it takes the one that has been out of use for longest.
    """
    team, degrees = contacts.team, np.sum(contacts.degrees, axis=0)
    before = np.concatenate([np.full_like(labels[:1], -1), labels[:-1]])
    shared = tally(team, before, labels, k)
    # Equal halves are told apart by their edges, since the order of vertices must not matter.
    volumes = tally(team, before, labels, k, degrees)
    sizes = (volumes + shared)[:, :, :k].sum(axis=1)
    names = np.full((len(labels), k), -1)
    last_used: list[int] = []
    held = np.full(labels.shape[1], -1)
    for t in range(len(labels)):
        overlap, old = shared[t, :k, :k], names[t - 1].copy() if t else np.full(k, -1)
        smaller = np.minimum(overlap.sum(axis=1)[:, None], overlap.sum(axis=0))
        score = overlap + 0.5 * volumes[t, :k, :k] / max(volumes[t].sum(), 1e-30)
        score *= overlap > _KEPT_SHARE * smaller
        for a, b in enumerate(best_partners(score).tolist()):
            if score[a, b] > 0:
                names[t, b], old[a] = old[a], -1
        for a in np.flatnonzero(old >= 0).tolist():
            held[held == old[a]] = -1
            held[labels[t - 1] == a] = old[a]
        for name in names[t][names[t] >= 0]:
            last_used[name] = t
        new = [c for c in np.argsort(-sizes[t], kind="stable") if sizes[t, c] and names[t, c] < 0]
        if not new:
            continue
        count = len(last_used) + 1
        votes = team.sum([np.bincount(held[labels[t] == c] + 1, minlength=count) for c in new])
        for c, vote in zip(new, np.asarray(votes), strict=True):
            free = np.flatnonzero(np.array(last_used) < t)
            if len(free) and 2 * vote[1:][free].max() > vote.sum():
                name = free[vote[1:][free].argmax()]
            elif len(last_used) < most:
                name = len(last_used)
                last_used.append(t)
            else:
                name = free[np.array(last_used)[free].argmin()]
            names[t, c], last_used[name] = name, t
    return names


def carried(team: Team, labels: np.ndarray, chances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Extend each vertex's first and last label to the ends of time. Collective.

    Its chance fades at the rate at which other vertices change their labels.
    """
    known = (labels[1:] >= 0) & (labels[:-1] >= 0)
    moved, total = team.sum([np.sum(known & (labels[1:] != labels[:-1])), np.sum(known)])
    stay = np.float32(1 - moved / max(total, 1))
    labels, chances = labels.copy(), chances * (labels >= 0)
    for order in (slice(None), slice(None, None, -1)):
        names, values = labels[order], chances[order]
        for t in range(1, len(names)):
            missing = names[t] < 0
            names[t, missing], values[t, missing] = (
                names[t - 1, missing],
                stay * values[t - 1, missing],
            )
    return labels, chances
