"""How many directions count, in the record and in each snapshot. Groups number one more."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from stgl_dist.methods.eigen.eigengap import choose_by_gap

# A correlation counts if it exceeds the null's by this share, and by this many of its relative
# standard errors, which fall as the root of the number of active pairs.
_MARGIN, _ERRORS = 0.05, 6.0
_CLEAR_GAP = 0.2  # the share by which the correlation must fall for the choice to be clear
_FADED = 0.25  # the share of its best correlation below which a direction may have gone


@dataclass
class Correlations:
    """Canonical correlations, shape (M, d), descending in each snapshot.

    Attributes
    ----------
    mass : ndarray of shape (M,)
        Each snapshot's weight in the record's means.
    own : ndarray
        Those of the objective. A snapshot's own edges can make them large by themselves.
    carried : ndarray
        With each neighbour placed by its other snapshots alone, so that only what carries over
        from snapshot to snapshot adds to them.
    null : ndarray or None
        ``carried`` for the record with its vertices shuffled in each snapshot.
    """

    mass: np.ndarray
    own: np.ndarray
    carried: np.ndarray
    null: np.ndarray | None
    n_pairs: int

    @property
    def margin(self) -> float:
        return 1 + _MARGIN + _ERRORS / self.n_pairs**0.5

    def mean(self, values: np.ndarray) -> np.ndarray:
        return np.asarray(self.mass @ values / self.mass.sum())

    @property
    def excess(self) -> np.ndarray:
        """How far each of the record's correlations lies above what chance gives, shape (d,)."""
        chance = 0 if self.null is None else self.margin * np.maximum(self.mean(self.null), 0)
        # One pair's share of a correlation is the least that counts, even against a null of 0.
        return self.mean(self.carried) - chance - 1 / self.n_pairs


def choose(found: Correlations, low: int, high: int) -> dict[str, Any]:
    """The k from ``low`` to ``high`` with the largest gap after its k - 1 correlations.

    A group that exists for a short while hardly shows in the record's mean. So a larger k wins if
    two adjacent snapshots both have their own largest gap there, and it exceeds the record's.
    """
    d = found.own.shape[1]
    if found.null is None:  # the paper's coupling, whose correlations crowd below 1
        choice = choose_by_gap(np.append(1, found.mean(found.own)), low, min(high, d + 1))
        return choice | {"clear": not choice["no_structure"]}
    own = np.pad(found.own, ((0, 0), (0, 1)))  # for a record that has no more directions
    gaps = own[:, :-1] - own[:, 1:]
    levels = found.mean(own)
    mean_gaps = found.mean(gaps)
    allowed = np.arange(max(low, 2), min(high, d + 1) + 1)
    candidates = [
        {"k": k, "score": float(mean_gaps[k - 2]), "eigenvalue": float(levels[k - 2])}
        for k in allowed.tolist()
    ]
    ranked = allowed[np.argsort(-mean_gaps[allowed - 2].round(6), kind="stable")].tolist()
    choice = {"criterion": "gap of canonical correlations", "candidates": candidates}
    if not ranked:
        return choice | {"chosen": low, "runners_up": [], "clear": False, "no_structure": True}
    k = ranked[0]
    clear = bool(mean_gaps[k - 2] > _CLEAR_GAP * levels[k - 2])
    if (most := _most_in_a_snapshot(found, gaps, allowed, mean_gaps[k - 2])) > k:
        k, clear = most, True
    runners_up = [other for other in ranked if other != k][:3]
    return choice | {"chosen": k, "runners_up": runners_up, "clear": clear, "no_structure": False}


def _most_in_a_snapshot(
    found: Correlations, gaps: np.ndarray, allowed: np.ndarray, least_gap: float
) -> int:
    """The largest k at which two adjacent snapshots both have their largest gap, a clear one."""
    favourite = allowed[gaps[:, allowed - 2].argmax(axis=1)]
    at = np.arange(len(gaps)), favourite - 2
    sure = gaps[at] > np.maximum(least_gap, _CLEAR_GAP * found.own[at])
    # A small snapshot has a gap where its vertices run out, and chance correlations before it.
    sure &= found.mass >= found.mass.mean() / 2
    assert found.null is not None
    sure &= found.carried[at] > found.margin * found.null[:, 0]
    lasting = sure[:-1] & sure[1:] & (favourite[:-1] == favourite[1:])
    return int(favourite[:-1][lasting].max(initial=0))


def may_hide_a_gap(found: Correlations, choice: dict[str, Any]) -> bool:
    """Whether the last direction stands so far above chance that a larger gap could follow it."""
    largest = max((each["score"] for each in choice["candidates"]), default=0.0)
    return found.null is not None and bool(found.excess[-1] > largest)


def alive(found: Correlations, rejected: np.ndarray) -> np.ndarray:
    """The number of directions that count in each snapshot, shape (M,).

    A direction has gone from a snapshot if it has faded there, and is no stronger than chance or
    than the first direction that the record ``rejected``, shape (M,). Being weak is not enough,
    since sparse snapshots are weak throughout.
    """
    M, d = found.carried.shape
    if found.null is None or not d:
        return np.full(M, d)
    chance = found.margin * np.maximum(found.null[:, 0], rejected)
    faded = found.carried < _FADED * found.carried.max(axis=0)
    gone = faded & (found.carried <= chance[:, None])
    # The correlations descend, so only the last ones can have gone.
    return np.asarray(d - np.cumprod(gone[:, ::-1], axis=1).sum(axis=1))
