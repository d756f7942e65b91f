"""A degree-corrected block model for each snapshot, with labels that persist from one to the next.

Weights need not be counts: the Poisson likelihood is divided by their measured dispersion.
"""

from dataclasses import dataclass

import numpy as np

from stgl_dist.clustering.linking import tally
from stgl_dist.clustering.paths import likeliest, posteriors
from stgl_dist.parallel.csr import aligned, lanes
from stgl_dist.spectral.contacts import Contacts, turned

_PRIOR_EDGES = 2.0  # the weight of a block's rate over all snapshots, in each one
_PRIOR_MOVES = 20.0  # likewise for the chance to keep a label
_RARE = 0.15
_SETTLED = 3e-4  # the share of labels that may still change in the last round


@dataclass
class Blocks:
    """``weights[t, a, b]`` goes from cluster a to b; ``sizes[t, a]`` members are active.

    An amount of weight carries the evidence of ``weight / dispersion[t]`` independent edges.
    """

    weights: np.ndarray
    sizes: np.ndarray
    dispersion: np.ndarray

    @property
    def edges(self) -> np.ndarray:
        return self.weights / self.dispersion[:, None, None]

    def log_chances(self) -> tuple[np.ndarray, np.ndarray]:
        """At [t, b, a]: the evidence for a in a unit of weight that goes to b, or comes from b."""
        edges = self.edges
        sent, received = edges.sum(axis=2, keepdims=True), edges.sum(axis=1, keepdims=True)
        by_chance = sent * received / (sent.sum(axis=1, keepdims=True) + 1e-30)
        overall = (edges.sum(axis=0) + 0.5) / (by_chance.sum(axis=0) + 0.5)
        rates = (edges + _PRIOR_EDGES * overall) / (by_chance + _PRIOR_EDGES)
        forwards = rates / ((rates * received).sum(axis=2, keepdims=True) + 1e-30)
        backwards = rates / ((rates * sent).sum(axis=1, keepdims=True) + 1e-30)
        # A cluster that hardly ever sends is no place for a vertex that does, and likewise.
        share = (sent + 0.5) / (sent + received.swapaxes(1, 2) + 1)
        forwards *= np.minimum(share / _RARE, 1)
        backwards *= np.minimum((1 - share) / _RARE, 1).swapaxes(1, 2)
        total, scale = sent.sum(axis=1, keepdims=True) + 1e-30, self.dispersion[:, None, None]
        return np.log(forwards * total).swapaxes(1, 2) / scale, np.log(backwards * total) / scale


def indicators(labels: np.ndarray, width: int) -> np.ndarray:
    rows, out = np.eye(width + 1, width, dtype=np.float32), aligned((*labels.shape, width), "f4")
    return rows.take(labels, axis=0, out=out, mode="wrap")


def count_blocks(contacts: Contacts, beliefs: np.ndarray, sent: np.ndarray) -> Blocks:
    """The blocks under these beliefs, given ``sent = W beliefs``. Collective."""
    weights = contacts.gram(beliefs, sent)
    sizes = contacts.gram(contacts.active[:, :, None].astype(np.float32), beliefs)[:, 0]
    pairs = sizes[:, :, None] * sizes[:, None] + 1  # or small blocks would seem to have no noise
    spread = contacts.squares - (weights**2 / pairs).sum(axis=(1, 2))
    spread, total = np.maximum(spread, 1e-3 * contacts.squares), weights.sum(axis=(1, 2))
    return Blocks(weights, sizes, (spread + 1e-30) / (total + 1e-30))


def _steps(moves: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Each step's chances: its own moves, and a prior of staying or else joining any cluster."""
    lasting = (shares[:-1] > 0) & (shares[1:] > 0)
    stay = (np.einsum("taa->ta", moves)[lasting].sum() + 1) / (moves.sum(axis=2)[lasting].sum() + 2)
    prior = stay * lasting[:, :, None] * np.eye(shares.shape[1]) + (1 - stay) * shares[1:, None]
    steps = (moves + _PRIOR_MOVES * prior) * (shares[1:, None] > 0)
    return steps / (steps.sum(axis=2, keepdims=True) + 1e-30)


def log_likelihoods(contacts: Contacts, beliefs: np.ndarray, discount: float = 1.0) -> np.ndarray:
    """Each vertex's evidence for each cluster, from its edges in each view. Collective."""
    logs = contacts.follow(beliefs)
    forwards, backwards = count_blocks(contacts, beliefs, logs).log_chances()
    logs = turned(logs, forwards / discount)
    if contacts.directed:
        logs += turned(contacts.follow(beliefs, True), backwards / discount)
    return logs


def refine(
    contacts: Contacts, labels: np.ndarray, k: int, rounds: int, discount: float
) -> tuple[np.ndarray, np.ndarray]:
    """Labels and their posterior chances after rounds of variational EM. Collective.

    ``labels`` (M, my vertices) are below k, and -1 where a vertex is not alive. A cluster that
    is empty in a view stays so. The evidence of edges is divided by ``discount``.
    """
    team, alive, width = contacts.team, contacts.alive, lanes(k)
    beliefs, present = indicators(labels, width), alive[:, :, None].astype(np.float32)
    moves = tally(team, labels[:-1], labels[1:], width)[:, :width, :width]
    exists, total = contacts.gram(present, beliefs)[:, 0] > 0, team.sum(int(alive.sum()))
    for _ in range(rounds):
        shares = (contacts.gram(present, beliefs)[:, 0] + 0.01) * exists
        shares /= shares.sum(axis=1, keepdims=True) + 1e-30
        beliefs = log_likelihoods(contacts, beliefs, discount)
        moves = team.sum(posteriors(beliefs, alive, shares, _steps(moves, shares)))
        before, labels = labels, likeliest(beliefs, alive)
        if team.sum(int(np.count_nonzero(labels != before))) <= _SETTLED * total:
            break
    chances = np.take_along_axis(beliefs, labels[:, :, None], axis=2)[:, :, 0]
    return labels, np.minimum(chances, 1)
