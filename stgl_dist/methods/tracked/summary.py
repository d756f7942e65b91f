"""What a result says of the communities: their coherence, and the evidence for their number."""

import math
from typing import Any

import numpy as np

from stgl_dist.core.jit import inner_kernel
from stgl_dist.methods.tracked.graph.record import Edges, Record
from stgl_dist.methods.tracked.model.score import Model
from stgl_dist.methods.tracked.posterior.solution import Solution
from stgl_dist.methods.tracked.search.bounds import Descent, halved
from stgl_dist.methods.tracked.search.rounds import Search
from stgl_dist.parallel.threads import in_threads

DECISIVE = math.log(20)  # nats by which one description is clearly shorter than another


@inner_kernel
def _add_weights(
    edges: Edges,
    given: np.ndarray,
    labels: np.ndarray,
    partner: np.ndarray,
    low: int,
    high: int,
    sums: np.ndarray,
) -> None:
    """Add the weight that the pairs ``low:high`` keep, and all that they send, by their label."""
    for a in range(low, high):
        kept = total = 0.0
        wanted = partner[labels[a]]
        for e in range(np.uint64(edges.indptr[a]), np.uint64(edges.middle[a])):
            kept += given[e] * (labels[np.uint64(edges.neighbours[e])] == wanted)
            total += given[e]
        sums[0, labels[a]] += kept
        sums[1, labels[a]] += total


def coherence(record: Record, found: Solution, level: int) -> np.ndarray:
    """The share of each community's positive weight out, as given, that goes to its partner."""
    names = found.ancestors[level].astype(np.int32)
    partner = np.empty(found.k(level), np.int64)
    partner[names] = names[found.partition.cells.partner]
    labels = names[found.partition.labels] if level else found.partition.labels

    def sums_of(some: slice) -> np.ndarray:
        sums = np.zeros((2, len(partner)))
        _add_weights(record.edges, record.given, labels, partner, some.start, some.stop, sums)
        return sums

    kept, total = record.comm.sum(sum(in_threads(sums_of, record.pair_shares)))
    return np.divide(kept, total, out=np.zeros(len(partner)), where=total > 0)


def lengths_by_k(
    search: Search, best: Solution, bounds: tuple[int, int] | None
) -> dict[int, float]:
    """The description length, less the baseline, from the best k down to 1. Collective.

    The evidence for a range of k includes its upper part.
    """
    model, partition = search.model, best.partition
    fewest, most = bounds or (1, 0)
    lengths = Descent(model, partition, 1, most, best.ancestors[1:]).lengths
    if fewest < most and partition.k < most:
        finer = halved(search, partition, min(most, 2 * partition.k))
        lengths = Descent(model, finer, partition.k, most).lengths | lengths
    if 1 not in lengths:
        lengths[1] = model.undivided.length
    return dict(sorted((lengths | {partition.k: best.length}).items()))


def evidence(model: Model, best: Solution, lengths: dict[int, float]) -> dict[str, Any]:
    """The entries ``description_length``, ``levels`` and ``model``."""
    hierarchy = [best.k(level) for level in range(len(best.ancestors))]
    levels = [
        {
            "k": k,
            "description_length": model.baseline + length,
            "score": lengths[1] - length,
            "clear": k in hierarchy and length + DECISIVE < lengths[1],
        }
        for k, length in lengths.items()
    ]
    fitted = {
        "dispersion": model.repeats.dispersion,
        "memory": model.repeats.memory,
        "cohesion": best.partition.score.fit.cohesion,
        "similarities": model.record.similarities,
    }
    return {"description_length": model.baseline + best.length, "levels": levels, "model": fitted}


def choice_of_k(
    model: Model, best: Solution, levels: list[dict[str, Any]], bounds: tuple[int, int] | None
) -> dict[str, Any]:
    """The entry of that name, but for what only the search knows. Collective."""
    fewest, most = bounds or (1, math.inf)
    k = best.partition.k
    scores = {each["k"]: each["score"] for each in levels}
    candidates = [each for each in levels if fewest <= each["k"] <= most]
    others = sorted((e["k"] for e in candidates if e["k"] != k), key=lambda k: -scores[k])
    return {
        "chosen": k,
        "criterion": "sum over labellings" if best.evidence else "description length",
        "candidates": candidates,
        "runners_up": others[:3],
        "clear": all(scores[other] + DECISIVE < scores[k] for other in others),
        "at_once": model.at_once(best.partition),
        "saving": best.evidence or scores[k],
    }
