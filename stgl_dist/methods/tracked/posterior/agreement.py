"""How far several searches agree: on the whole, on each community, pair and event. Collective."""

import math
from dataclasses import dataclass

import numpy as np

from stgl_dist.labels.census import Census
from stgl_dist.labels.events import Event, find_events
from stgl_dist.labels.moves import contingency, matched_labels
from stgl_dist.methods.tracked.model.score import Model
from stgl_dist.methods.tracked.posterior.solution import Solution, paths_of
from stgl_dist.parallel.communicator import Communicator


@dataclass
class Agreement:
    """Of one level of the best solution with the others. With no others, two fields are None."""

    confidence: np.ndarray  # of each local pair
    support: np.ndarray | None  # of each community: its mean Jaccard index with its best match
    ari: float | None


def compare(
    comm: Communicator, one: np.ndarray, other: np.ndarray, k: int
) -> tuple[float, np.ndarray]:
    """The adjusted Rand index, and the best Jaccard index of each of ``one``'s communities."""
    rows, columns, counts = contingency(comm, one, other, k)
    ones, others = np.bincount(rows, counts), np.bincount(columns, counts)
    jaccard = np.zeros(len(ones))
    np.maximum.at(jaccard, rows, counts / (ones[rows] + others[columns] - counts))
    both, first, second = (math.fsum(x * (x - 1.0)) for x in (counts, ones, others))
    chance = first * second / max(ones.sum() * (ones.sum() - 1), 1)
    room = (first + second) / 2 - chance
    return (both - chance) / room if room > 0 else 1.0, jaccard


def agreement(comm: Communicator, best: Solution, level: int, others: list[Solution]) -> Agreement:
    """A coarse level is compared with whichever level of another solution is most like it."""
    if not others:
        return Agreement(best.confidence[level], None, None)
    labels, own = best.labels(level), best.confidence[level]
    confidence, supports, aris = own.copy(), [], []
    for other in others:
        levels = range(len(other.ancestors) if level else 1)
        scores = [compare(comm, labels, other.labels(each), other.k(each)) for each in levels]
        like = max(levels, key=lambda each: scores[each][0])
        theirs, sure = other.labels(like), other.confidence[like]
        match = matched_labels(comm, labels, theirs, best.k(level), other.k(like))
        # Where the other has another label, it leaves this one at most the rest of its probability.
        confidence += np.where(match[labels] == theirs, sure, np.minimum(1 - sure, own))
        aris.append(scores[like][0])
        supports.append(scores[like][1])
    confidence = (confidence / (len(others) + 1)).clip(0, 1)
    return Agreement(confidence, np.mean(supports, axis=0), float(np.mean(aris)))


def event_support(
    model: Model, best: Solution, events: list[Event], others: list[Solution]
) -> list[float]:
    """The share of the other searches that have each event, for the same community or its part.

    It may come a snapshot sooner or later.
    """
    found = np.zeros(len(events))
    for other in others if events else []:
        labels, k = other.partition.own, other.partition.k
        paths = paths_of(model, labels, other.confidence[0])
        match = matched_labels(model.record.comm, best.partition.own, labels, best.partition.k, k)
        theirs = {
            (event["kind"], event["snapshot"] + lag, c)
            for event in find_events(Census(paths, k))
            for c in (event["cluster"], *event["others"])
            for lag in (-1, 0, 1)
        }
        for at, event in enumerate(events):
            involved = match[event["others"] or [event["cluster"]]].tolist()
            found[at] += any((event["kind"], event["snapshot"], c) in theirs for c in involved)
    return list(found / len(others))
