"""Other numbers of communities than the best: on by merges or by cuts, under the same score."""

import math

import numpy as np

from stgl_dist.methods.tracked.cells import SIZE
from stgl_dist.methods.tracked.identity import named
from stgl_dist.methods.tracked.laplacian import bisect
from stgl_dist.methods.tracked.links import (
    description_length,
    find_links,
    kin_log_ratios,
    merged,
    renamed,
)
from stgl_dist.methods.tracked.merges import best_merges, matched
from stgl_dist.methods.tracked.model import Model, Partition
from stgl_dist.methods.tracked.record import look_up
from stgl_dist.methods.tracked.search import Search

_SINGLY = 32  # so near the number that is sought, communities merge one at a time


class Descent:
    """The cheapest merges from a partition down to ``fewest`` communities. Collective.

    ``lengths`` has the description length, less the baseline, at each k on the way. Far from
    ``fewest`` and from ``watched``, the way goes in strides.
    """

    def __init__(self, model: Model, start: Partition, fewest: int, watched: int = 0) -> None:
        self.model, self.start, self.lengths = model, start, dict[int, float]()
        self._names: dict[int, tuple[np.ndarray, np.ndarray]] = {}
        score, links = start.score, find_links(model, start)
        names = np.arange(start.k, dtype=np.int32)
        while True:
            k = len(score.cells.born)
            if k not in self.lengths:
                self.lengths[k] = score.length - kin_log_ratios(model, score, links)[0]
                self._names[k] = names, score.cells.partner
            if k <= fewest:
                return
            best = best_merges(model, score, links, np.ones(k, bool), forced=True)
            if not (possible := np.flatnonzero(best[:, 1] >= 0)).size:  # only partners are left
                score = model.partition(look_up(names, start.own)).score
                continue
            goal = watched if k > watched > fewest else fewest
            stride = max(min((k - goal) * (3 if goal == 1 else 2) // 4, k - goal - _SINGLY), 1)
            order = possible[np.argsort(-best[possible, 0], kind="stable")]
            # In a stride the dearer half waits, since a cheap merge may come free for it.
            order = order if goal == 1 else order[: max(len(order) // 2, 1)]
            heir = matched(order, best[:, 1], score.cells.by_community(SIZE), stride, goal == 1)
            score, step = merged(model, score, links, heir)
            links = renamed(model, links, step, np.ones(len(score.cells.born), bool))
            names = step.astype(np.int32)[names]

    def at(self, k: int) -> Partition:
        names, partner = self._names[k]
        if k == self.start.k:
            return self.start
        return self.model.partition(look_up(names, self.start.own), partner)


def halved(search: Search, partition: Partition, least: int) -> Partition:
    """Bisect every community until there are so many, or none can be cut. Collective."""
    model, record = search.model, search.model.record
    while partition.k < least:
        everyone = np.ones(partition.k, bool)
        cut = model.relabelled(partition, bisect(model, partition, everyone, search.next_seed())[0])
        if cut.k == partition.k:  # no edges to go by, so a bit of the vertex's number decides
            if partition.k >= record.pairs.n - record.returns.sum():
                break
            odd = (record.vertex_of_pairs() >> search.draws % record.vertices.n.bit_length()) & 1
            cut = model.relabelled(partition, partition.own + odd.astype(np.int32) * partition.k)
        partition = search.move(cut, fewest=min(cut.k, least))
    return partition


def with_k(search: Search, k: int) -> Partition:
    """The best partition that is found with k communities, or as near as can be. Collective."""
    starts = [search.partition]
    if search.partition.k < k:
        for factor in (2, 4, 8):
            if (finer := search.finer(factor)).k >= k:
                break
        starts = [halved(search, start, k) for start in (search.partition, finer)]
    found = []
    for start in starts:
        near = min(k, start.k)
        found.append(search.move(Descent(search.model, start, near).at(near), fewest=near))
    return min(
        found, key=lambda partition: (-partition.k, description_length(search.model, partition))
    )


DECISIVE = math.log(20)  # nats by which one k is clearly better than another


def within_bounds(
    search: Search, bounds: tuple[int, int] | None
) -> tuple[Partition, dict[int, float]]:
    """The best partition within the bounds, and the length at each k from there down to 1."""
    model, (fewest, most) = search.model, bounds or (1, 0)
    for turns_left in reversed(range(model.parameters.rounds)):
        search.restart(named(model, search.partition))
        descent = Descent(model, search.partition, 1, most)
        lengths = descent.lengths
        k = min(lengths, key=lambda k: (lengths[k], k))
        shorter = turns_left and lengths[k] < search.length - DECISIVE
        if not (shorter and search.offer(search.refine(descent.at(k)))):
            break
    best = search.partition
    if fewest < most and best.k < most:  # the evidence for a range includes its upper part
        finer = halved(search, best, min(most, max(2 * best.k, fewest)))
        lengths = Descent(model, finer, best.k, most).lengths | lengths
    if bounds and not fewest <= best.k <= most:
        within = [k for k in lengths if fewest <= k <= most]
        k = fewest if best.k < fewest or not within else min(within, key=lambda k: lengths[k])
        best = with_k(search, k)
        if best.k > search.partition.k:
            lengths = Descent(model, best, search.partition.k).lengths | lengths
        lengths[best.k] = description_length(search.model, best)
    return best, dict(sorted(lengths.items()))
